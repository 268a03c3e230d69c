"""The pages' server in a real run: TLS, privacy, repeats, nonsense and a flood."""

import asyncio
import json
import socket
import ssl
from urllib.parse import urlsplit

import aiohttp
import psutil
import pytest

from gridparley.base.errors import InputError
from gridparley.deploy.certificates import issue
from gridparley.deploy.limits import reserve_port
from gridparley.deploy.options import Options
from gridparley.deploy.people import announce, plan_site, write_site
from gridparley.deploy.placement import place
from gridparley.people.server import MAX_BYTES, PAGES_PER_SEAT
from gridparley.people.site import Site
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.folder import RunFolder
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.people import Classroom, Wire, filled, link
from support.processes import ROOT

SECRETS = {"seller": "34.7351", "steel": "72.4817"}


async def closes(wire):
    async for _ in wire.socket:
        pass


async def outcomes(wire, count):
    def answered(view):
        rows = view["panel Your instructions"]["rows"]
        return sum(outcome == "Confirmed" for _, outcome in rows) == count

    await wire.until(answered)


async def test_bad_pages_harm_nobody_and_no_page_learns_anothers_terms(tmp_path):
    ca, certificate, key = issue("127.0.0.1", "test")
    (tmp_path / "both.pem").write_text(certificate + key)
    private = [f"--set=agents.{name}.reserve_price={price}" for name, price in SECRETS.items()]
    tls = aiohttp.TCPConnector(ssl=ssl.create_default_context(cadata=ca))
    with Classroom(tmp_path, "--tls-cert", "both.pem", *private) as run:
        urls = {name: link(run, name) for name in ("buyer", "seller")}
        assert urls["buyer"].startswith("https://127.0.0.1:")
        served = psutil.Process(run.pids()["people"]).net_connections()
        assert {c.laddr.ip for c in served if c.status == "LISTEN"} == {"127.0.0.1"}
        assert (run.folder / "seats/buyer.json").stat().st_mode & 0o077 == 0
        async with aiohttp.ClientSession(connector=tls) as session, Wire.all_closed():
            root = urls["buyer"].partition("/seat/")[0]
            for path in ("/", "/seat/", "/seat/x", "/seat/%ff/live", "/static/..%2fsite.py"):
                async with session.get(root + path) as response:
                    assert response.status == 404
            with socket.create_connection(("127.0.0.1", urlsplit(root).port)) as plain:
                plain.sendall(b"\0" * 1000)

            buyer, seller = [await Wire.open(session, url) for url in urls.values()]
            await buyer.until(lambda view: view.get("heading", "").startswith("Trading"))
            order = filled(await buyer.form("ticket"), price=1, volume=5)
            assert [await buyer.send("same", order) for _ in range(3)] == [None] * 3
            await outcomes(buyer, 1)
            (theirs,) = (form for form in buyer.view["forms"] if form["name"] != "ticket")
            assert "too late" in await seller.send("theft", filled(theirs, "Cancel"))

            for nonsense in ("{", "[" * 9000, '{"id": 1}', "x" * 2 * MAX_BYTES):
                page = await Wire.open(session, urls["seller"])
                await page.socket.send_str(nonsense)
                await closes(page)
            pages = [await Wire.open(session, urls["seller"]) for _ in range(PAGES_PER_SEAT)]
            await seller.until(lambda view: view.get("replaced"))

            flood = filled(await pages[0].form("ticket"), price=100, volume=5)
            for number in range(3000):
                await pages[0].socket.send_json({"id": f"flood-{number}", **flood})
            await pages[0].until(lambda _: len(pages[0].receipts) > 5)
            assert await buyer.send("next", order) is None
            await outcomes(buyer, 2)

            run.release()
            await asyncio.gather(closes(buyer), *map(closes, pages))
            while "ranking" not in buyer.view:
                try:
                    buyer.socket = (await Wire.open(session, urls["buyer"])).socket
                    await buyer.until(lambda view: "ranking" in view)
                except (aiohttp.ClientError, aiohttp.WSMessageTypeError):  # as a page, try again
                    assert run.popen.poll() is None
                    await asyncio.sleep(0.05)
                else:
                    await Wire.open(session, urls["seller"])
        result = run.result()
    assert (result["status"], verify(run.folder).difference) == ("complete", None)
    assert [price for name, price in run.placed() if name == "buyer"] == [1, 1]
    with Trace(run.folder) as trace:
        assert len(list(trace.events("decision"))) < 1000
    heard = "".join(buyer.heard)
    assert SECRETS["seller"] in "".join(seller.heard)
    assert not [secret for secret in (*SECRETS.values(), urls["seller"][-20:]) if secret in heard]
    assert {len(line) for line in buyer.view["ranking"]["lines"]} == {4}  # with no profits


@pytest.mark.parametrize(
    ("scenario", "options", "complaint"),
    [
        ("microgrid", {"listen": "127.0.0.1:8000"}, "no agent has human = true"),
        ("classroom", {"listen": "8000"}, "--listen 8000: write HOST:PORT"),
        ("classroom", {"tls_cert": ROOT / "none.pem"}, "none.pem: no such file"),
        ("classroom", {"tls_cert": ROOT / "LICENSE"}, "needs a certificate in PEM"),
        ("classroom", {"tls_key": ROOT / "LICENSE"}, "give its certificate too"),
        ("classroom", {"listen": "127.0.0.1:8000", "engine": "local"}, "serves no pages"),
    ],
)
def test_a_site_that_cannot_be_served_is_refused_before_the_run(scenario, options, complaint):
    with (
        pytest.raises(InputError, match=complaint),
        plan_site(load_scenario(scenario).setup, Options(**options)),
    ):
        pass


def test_listen_sets_the_address_unless_that_is_taken():
    setup = load_scenario("classroom").setup
    with reserve_port() as port:
        options = Options(listen=f"localhost:{port}")
        with plan_site(setup, options) as site:
            assert site.url("buyer").startswith(f"http://localhost:{port}/seat/")
        taken = pytest.raises(InputError, match="Address already in use")
        with site.listener(), taken, plan_site(setup, options):
            pass


@pytest.mark.parametrize(
    ("host", "certificate", "warned"),
    [("0.0.0.0", None, True), ("0.0.0.0", "c.pem", False), ("127.0.0.1", None, False)],
)
def test_pages_beyond_loopback_earn_a_warning_without_tls(
    tmp_path, capsys, host, certificate, warned
):
    site = Site(host=host, port=1, public="lab", tokens={"buyer": "x"}, certificate=certificate)
    write_site(site, load_scenario("classroom").setup, folder := RunFolder(tmp_path))
    announce(site, folder, lambda line, news: print(line))
    assert ("warning: the pages have no TLS" in capsys.readouterr().out) == warned
    assert json.loads((folder.seats / "buyer.json").read_text())["url"] == site.url("buyer")


def test_a_stored_site_still_gives_its_links():
    site = Site.read(ROOT / "tests/fixtures/people-1")
    assert site.url("buyer") == "http://127.0.0.1:20001/seat/a-sample"


@pytest.mark.parametrize("containers", [None, 1, 4, "each"])
def test_people_share_one_container_on_any_placement(containers):
    placement = place(load_scenario("classroom"), containers)
    assert {name for name, home in placement.items() if home == "people"} == {"buyer", "seller"}
