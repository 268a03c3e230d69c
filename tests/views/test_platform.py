"""Watching and steering a live run: the buttons in a real browser, and `trace --follow`."""

import contextlib
import json
import os
import re
import signal
from http.client import HTTPConnection
from urllib.parse import urlsplit

from playwright.sync_api import expect

from gridparley.deploy.limits import reserve_port
from gridparley.traces.control import control, read_secret
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from gridparley.views.inspector.report import write_report
from support import packaged
from support.hosts import Loopback, hosts_file, sshd
from support.inspecting import inspector
from support.processes import GRIDPARLEY, Process, Run, gridparley, local_digest, sets

LONG = "market.rounds=1000000"


@contextlib.contextmanager
def steering(run):
    """Yields the link that has the secret."""
    with Process(GRIDPARLEY, "inspect", run, "--port", "0") as process:
        process.says("#secret=")
        assert "secret" not in process.out
        yield re.search(r"http\S+", process.err)[0]
        process.popen.terminate()
        process.wait()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_the_buttons_pause_step_continue_and_stop_and_a_resume_needs_its_own_secret(page, tmp_path):
    how = "--paused", "--link", "shared", "--containers", "2"
    with Run(tmp_path / "run", "chongqing", *how, *sets(LONG)) as run:
        run.held()
        with steering(run.folder) as link:
            page.goto(link)
            standing = page.locator("#standing")
            expect(standing).to_contain_text(re.compile("paused.*before the first round"))
            expect(page.locator("#state")).to_contain_text("paused")
            assert "secret" not in page.evaluate("location.href")
            expect(page.get_by_role("button", name="Pause")).to_be_disabled()
            expect(page.get_by_role("button", name="Move")).to_have_count(0)
            expect(page.locator(".member", has_text="gen5")).to_be_visible()
            for round_ in (1, 2):
                press(page, "Step")
                expect(standing).to_contain_text(re.compile(f"paused.*after round {round_}$"))
            assert run.status()["round"] == 2
            page.get_by_role("link", name=re.compile("Messages")).click()
            expect(page.locator(".notice", has_text="let one round run")).to_have_count(2)
            expect(page.locator(".notice + .row").last).to_contain_text("cfp")
            page.go_back()

            press(page, "Continue")
            run.until(lambda: run.status()["round"] > 3)
            press(page, "Pause")
            expect(standing).to_contain_text("paused")
            assert run.status()["state"] == "paused"
            press(page, "Stop")
            press(page, "Cancel")
            press(page, "Stop")
            press(page, "Stop the run")
            expect(standing).to_contain_text("gridparley resume finishes it")
            assert run.popen.wait(60) != 0

            with Process(GRIDPARLEY, "resume", run.folder) as resumed:
                page.evaluate("sessionStorage.clear()")  # the next test has a secret that is stale
                page.get_by_label("paste its secret").fill(
                    resumed.until(lambda: read_secret(run.folder))
                )
                press(page, "Unlock")
                press(page, "Pause")
                acts = ["pause", "resume", "stop", "pause", "continue", "step", "step", "pause"]
                expect(page.locator("#act-table td:nth-child(3)")).to_have_text(acts)
                control(run.folder, "stop")
            page.close()  # it watches for a resume, and would miss the inspector


def test_only_the_own_page_with_the_secret_can_steer(browser, tmp_path):
    with Run(tmp_path / "run", "microgrid", "--paused", "--engine", "local") as run:
        run.held()
        secret = read_secret(run.folder)
        with inspector(run.folder) as url:
            own = urlsplit(url).netloc

            def ask(path, body=None, **headers):
                with contextlib.closing(HTTPConnection(own)) as connection:
                    connection.request("POST" if body else "GET", path, body, headers)
                    response = connection.getresponse()
                    assert secret not in response.read().decode()
                    return response.status

            right = json.dumps({"secret": secret, "act": "continue"})
            for body, headers, status in [
                (right, {}, 403),
                (right, {"Origin": "null"}, 403),
                (right, {"Origin": "http://127.0.0.1:1"}, 403),
                (right, {"Origin": "http://example.org", "Host": "example.org"}, 403),
                ('{"secret": "guess", "act": "continue"}', {"Origin": f"http://{own}"}, 403),
                ('{"act": "continue"}', {"Origin": f"http://{own}"}, 400),
                ("[" * 9999, {"Origin": f"http://{own}"}, 400),
                (right.replace("continue", "resume"), {"Origin": f"http://{own}"}, 400),
            ]:
                assert ask("/api/control", body, **headers) == status
            assert ask(f"/api/control?act=continue&secret={secret}") == 405
            for name in ("status", "run", "progress", "acts", "agents", "messages"):
                assert ask(f"/api/{name}") == 200
            with browser.new_page() as page:
                page.goto(f"{url}?view=platform")
                expect(page.get_by_role("button", name="Step")).to_be_disabled()
                page.goto(f"{url}?view=platform#secret=stale")
                press(page, "Step")
                expect(page.locator("#steering-note")).to_contain_text("not the run's secret")
                expect(page.get_by_label("paste its secret")).to_be_visible()
            assert gridparley("trace", run.folder, "--operator").count("\n") == 1
            assert ask("/api/control", right, Origin=f"http://{own}") == 200
        assert run.result()["digest"] == local_digest("microgrid")


def test_watching_outlasts_a_take_over_and_a_move(page, tmp_path):
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(packaged.prosody(tmp_path / "server"))
        port = stack.enter_context(reserve_port())
        options = stack.enter_context(sshd(Loopback(), 1, tmp_path / "far", port))
        hosts = hosts_file(tmp_path / "hosts.toml", Loopback(), {1: options})
        how = "--hosts", hosts, *server.options, "--link=shared", "--containers=2", "--standby"
        run = stack.enter_context(Run(tmp_path / "run", "direct-procurement", "--paused", *how))
        run.held()
        follower = stack.enter_context(
            Process(GRIDPARLEY, "trace", run.folder, "--follow", "--format", "jsonl")
        )
        page.goto(stack.enter_context(steering(run.folder)))
        follower.until(lambda: '"register"' in follower.out, "the set-up")
        run.held(rounds=2)
        expect(page.get_by_label("Container standby")).to_contain_text("standing by")
        os.kill(run.pids()["exchange"], signal.SIGKILL)
        expect(page.locator("#act-table")).to_contain_text("the standby took over")
        expect(page.get_by_label("Container exchange")).to_contain_text(re.compile(r"Restarts\s*1"))
        press(page, "Step")
        expect(page.locator("#standing")).to_contain_text(re.compile("paused.*after round 2$"))
        (far,) = {row["name"] for row in run.status()["containers"]} - {"exchange", "standby"}
        press(page, f"Move {far}")
        moved = page.get_by_label("Host here").get_by_label(f"Container {far}")
        expect(moved).to_contain_text("running")
        press(page, "Continue")
        assert run.result()["digest"] == local_digest("direct-procurement")
        followed = [json.loads(line) for line in follower.wait().out.splitlines()]
        with Trace(run.folder) as trace:
            keys = sorted((m.sender, m.receiver, m.seq) for m in trace.messages())
        assert sorted((m["sender"], m["receiver"], m["seq"]) for m in followed) == keys
        expect(page.locator("#state")).to_contain_text("complete")
        expect(page.locator("#message-count")).to_have_text(str(len(keys)))
        page.get_by_role("link", name=re.compile("Messages")).click()
        restarts = page.locator('#timeline [data-kind="restart"]')
        expect(restarts).to_contain_text(["exchange started again", f"{far} started again"])
        page.get_by_label("Real time").check()
        expect(page.locator("#waits .keys")).to_contain_text("travelling or queueing")
        page.close()
    assert verify(run.folder).difference is None

    with Process(GRIDPARLEY, "trace", run.folder) as table:
        assert len(table.wait().out.splitlines()) == 1 + len(keys)
        assert f"-- the operator moved {far} to here" in table.err
    lines = gridparley("trace", run.folder, "--operator", "--format", "jsonl").splitlines()
    assert [(act["act"], act["round"]) for act in map(json.loads, lines)] == [
        ("pause", 0), ("step", 0), ("step", 0), ("take-over", 1), ("step", 1), ("move", 2),
        ("continue", 2),
    ]  # fmt: skip
    assert "the standby took over" in write_report(run.folder).read_text()
