"""What a standby costs, how soon it takes over, and how live a trace across hosts is."""

import contextlib
import json
import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from measuring import (
    CHROMIUM,
    GRIDPARLEY,
    LIMIT_S,
    BenchmarkError,
    Row,
    agree,
    by_turns,
    duration,
    without_chromium,
)
from pools import market_s

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.control import control, read_status
from gridparley.traces.trace import Trace

_FIRST_FAR = """
    SELECT min(sent_at) FROM messages WHERE sent_at > ?
    AND sender NOT IN ('exchange', 'df') AND receiver NOT IN ('exchange', 'df')
"""
# The diagram's count has reached the end of the round, and so that message is there too.
_SHOWS = """count => {
    const text = document.querySelector('#message-pager .position')?.textContent ?? ''
    return Number(text.replaceAll(',', '').match(/(\\d+)\\D*$/)?.[1]) >= count
}"""


@contextlib.contextmanager
def _running(folder: Path, *arguments: Any, prefix: Any = ()) -> Iterator[subprocess.Popen[bytes]]:
    command = [*prefix, *GRIDPARLEY, "run", *map(str, arguments), "--out", str(folder), "--paused"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        try:
            _wait(lambda: (folder / "processes.json").exists())
            _wait(lambda: read_status(folder)["state"] == "paused")
            yield run
        finally:
            run.terminate()


def _wait(condition: Callable[[], object], pause_s: float = 0.02) -> None:
    give_up = time.monotonic() + LIMIT_S
    while not condition():
        if time.monotonic() > give_up:
            raise BenchmarkError(f"a run made no progress in {LIMIT_S} s")
        time.sleep(pause_s)


def _digest(rounds: int) -> str:
    return run_in_memory(load_scenario("chongqing", {"market.rounds": rounds}))["digest"]


def standby(rounds: int = 2_000, before_kill: int = 20_000) -> Iterator[Row]:
    for link, count in (("shared", rounds), ("own", rounds // 4)):
        usual = "chongqing", _digest(count), f"--link={link}", f"--set=market.rounds={count}"
        alone_s, doubled_s = by_turns(
            3, lambda u=usual: market_s(*u), lambda u=usual: market_s(*u, "--standby")
        )
        yield Row(
            f"`chongqing` with `--standby`, {link} link",
            f"{count / doubled_s:,.0f} rounds/s, against {count / alone_s:,.0f} without",
            target="at least half",
            met=doubled_s <= 2 * alone_s,
        )
    folder, total = Path("take-over"), before_kill + 1_000
    how = "chongqing", "--link=shared", "--standby", f"--set=market.rounds={total}"
    with _running(folder, *how) as run:
        control(folder, "continue")
        _wait(lambda: read_status(folder)["round"] >= before_kill, 0.2)
        os.kill(json.loads((folder / "processes.json").read_bytes())["exchange"], signal.SIGKILL)
        killed = time.time()
        run.wait(LIMIT_S)
    agree("the digest", json.loads((folder / "result.json").read_bytes())["digest"], _digest(total))
    with Trace(folder) as trace:
        booted = max(at for name, _, _, at in trace.events("boot") if name == "exchange")
        seconds = min(at for *_, at in trace.events("price") if at > booted) - killed
    work = f"A take-over after {before_kill:,} rounds, from the kill to the next round's price"
    yield Row(work, duration(seconds), target="under 3 s", met=0 < seconds < 3)


def live_trace(rounds: int = 8) -> Iterator[Row]:
    """Needs root, sshd and Prosody. The hosts are those of the tests: network namespaces."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from playwright.sync_api import sync_playwright

    from support.hosts import Network, hosts_file, sshd
    from support.inspecting import inspector

    work = "From a message between two far containers to the inspector's page"
    if os.geteuid():
        yield Row(work, "not measured: network namespaces need root")
        return
    if not CHROMIUM:
        yield without_chromium(work)
        return
    folder, delays = Path("live").resolve(), []
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))  # the tests' helpers print
        network = stack.enter_context(Network(hosts=3))
        far = {n: stack.enter_context(sshd(network, n, Path(f"host{n}").resolve())) for n in (1, 2)}
        hosts = hosts_file(Path("hosts.toml"), network, far)
        stack.enter_context(_running(folder, "negotiation", "--hosts", hosts, prefix=network.on(0)))
        browser = stack.enter_context(sync_playwright()).chromium
        page = browser.launch(executable_path=CHROMIUM).new_page()
        page.goto(stack.enter_context(inspector(folder)))
        for _ in range(rounds):
            began = time.time()
            control(folder, "step")
            with Trace(folder) as trace:
                count = trace.db.execute("SELECT count(*) FROM messages").fetchone()[0]
                (first,) = trace.db.execute(_FIRST_FAR, (began,)).fetchone()
            page.wait_for_function(_SHOWS, arg=count)
            delays += [time.time() - first] if first else []
    yield Row(work, f"{duration(statistics.median(delays))}, at worst {duration(max(delays))}",
              target="under 2 s", met=max(delays) < 2)  # fmt: skip
