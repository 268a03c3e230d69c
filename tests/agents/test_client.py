"""`gridparley.client`: SPADE programs in a live market."""

import asyncio
import contextlib
import csv
import doctest
import json
import os
import signal
import sys
import threading
from decimal import Decimal

import pytest
import spade
import tomli_w
from spade.template import Template

from gridparley import client
from gridparley.agents.outside import ontology as ontologies
from gridparley.base.errors import InputError, RunError
from gridparley.client import (
    ContractNetResponder,
    RefuseError,
    RequestInitiator,
    RequestResponder,
    SeatAgent,
    SubscriptionInitiator,
    ontology,
)
from gridparley.protocols.catalogue import BUILT_IN
from gridparley.protocols.schemas import content_schema
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import pack_setup
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support import manual
from support.client import Client
from support.local import run_local
from support.processes import ROOT, Process, Run, local_digest
from support.seats import MARKETS, SEAT, free_port, sold_in

GENCO = ROOT / "examples/client_genco.py"


def start(tmp_path, keys, *options):
    (tmp_path / "small.toml").write_text(tomli_w.dumps(keys))
    return Run(tmp_path / "run", tmp_path / "small.toml", "--containers", "1", *options)


async def seat_of(run, name=SEAT):
    return await asyncio.to_thread(run.seat, name)


def kill(run, name):
    old = run.pids()[name]
    os.kill(old, signal.SIGKILL)
    run.until(lambda: run.pids().get(name, old) != old, f"a new {name}")


def said(run, where):
    with contextlib.suppress(InputError), Trace(run.folder) as trace:  # it may not have begun
        return list(trace.messages(where))


async def test_a_genco_of_25_lines_trades_through_a_restart_and_gets_the_award_it_missed(tmp_path):
    assert len(GENCO.read_text().splitlines()) <= 25
    table = ROOT / "gridparley/scenarios/examples/direct-procurement-agents.csv"
    agents = list(csv.DictReader(table.read_text().splitlines()))
    agents[-1]["external"] = True
    agents.append({"name": "brake", "role": "genco", "external": True})
    keys = {"market": {"kind": "two-stage", "deadline_s": 100, "join_s": 100}, "agents": agents}

    frozen = threading.Event()

    def cut_off():
        run.until(lambda: said(run, "sender = 'gen5' AND performative = 'propose'"), "its bid")
        genco.popen.send_signal(signal.SIGSTOP)
        kill(run, "server")
        frozen.set()

    def restart():
        assert frozen.wait(100)
        run.until(lambda: said(run, "receiver = 'gen5' AND performative LIKE 'accept%'"), "a sale")
        kill(run, "exchange")
        genco.popen.send_signal(signal.SIGCONT)
        return run.result()

    class Brake(ContractNetResponder):
        """Holds the first round open until the GenCo has bid and lost its connection."""

        async def handle_cfp(self, cfp):
            await asyncio.to_thread(cut_off)

    with (
        start(tmp_path, keys, "--link", "shared") as run,
        Process(sys.executable, GENCO, await seat_of(run, "gen5")) as genco,
    ):
        brake = SeatAgent(await seat_of(run, "brake"))
        brake.add_behaviour(Brake())
        _, result = await asyncio.gather(brake.trade(), asyncio.to_thread(restart))
        told = [line.split() for line in genco.wait().out.splitlines()]
    assert result["digest"] == local_digest("direct-procurement")
    sales = [(t["volume"], t["buyer"]) for t in result["trades"] if t["seller"] == "gen5"]
    assert [(float(words[1]), words[3]) for words in told] == sales
    answers = said(run, "receiver = 'gen5' AND content LIKE '%resent%'")
    assert any(2 in json.loads(answer.content)["numbers"] for answer in answers)
    assert verify(run.folder).difference is None


class Sell(ContractNetResponder):
    """In the pool, with I/O in its handler."""

    def __init__(self, fail_in=None):
        super().__init__()
        self.sales, self.fail_in = [], fail_in

    async def handle_cfp(self, cfp):
        price = await asyncio.to_thread(lambda: 50)
        return ontology("pool").Offer(price=price, volume=100)

    async def handle_accept_proposal(self, accept):
        self.sales.append((accept.round, accept.content.volume))
        if accept.round == self.fail_in:
            raise ZeroDivisionError


async def test_a_program_that_starts_again_is_told_its_awards(tmp_path):
    keys = MARKETS["pool"].outside
    keys["agents"][1]["external"] = True
    with start(tmp_path, keys) as run:
        seat, other = await seat_of(run), await seat_of(run, "rival")
        first, second, rival = SeatAgent(seat), SeatAgent(seat), SeatAgent(other)
        first.add_behaviour(Sell(fail_in=2))
        second.add_behaviour(again := Sell())

        class Hold(Sell):
            async def handle_cfp(self, cfp):
                if cfp.round == 3:
                    with pytest.raises(ZeroDivisionError):
                        await lives[0]
                    lives.append(asyncio.create_task(second.trade()))
                    while len(again.sales) < 2:
                        await asyncio.sleep(0.01)
                raise RefuseError("not today")

        rival.add_behaviour(Hold())
        lives = [asyncio.create_task(first.trade())]
        await rival.trade()
        await lives[1]
        result = await asyncio.to_thread(run.result, 3)
    assert again.sales == [(t["round"], t["volume"]) for t in result["trades"]]
    assert [round_ for round_, _ in again.sales] == [1, 2, 4]
    assert verify(run.folder).difference is None


async def test_all_four_behaviours_and_stock_ones_in_the_continuous_market(tmp_path, caplog):
    market, heard = ontology("continuous"), []
    keys = MARKETS["continuous"].outside
    keys["agents"].append({"name": "friend", "role": "consumer", "volume": 1, "external": True})

    class Watch(SubscriptionInitiator):
        async def handle_inform(self, inform):
            heard.append(inform.content)
            if inform.content.number == 2:
                self.cancel()

    class Order(RequestInitiator):
        async def handle_refuse(self, refuse):
            heard.append(refuse.content)

    class Echo(spade.behaviour.CyclicBehaviour):
        async def run(self):
            if message := await self.receive(timeout=100):
                answer = message.make_reply()
                answer.body = json.dumps({"type": "echo", "of": message.body})
                await self.send(answer)

    class Play(RequestResponder):
        async def handle_request(self, turn):
            if turn.content.tick == 1:
                self.agent.add_behaviour(search := RequestInitiator(market.Search(), to="df"))
                heard.append((await search.answer()).content)
                for owner in (SEAT, "c1"):
                    stamp = {"owner": owner, "tick": 1, "id": "a", "side": "sell"}
                    self.agent.add_behaviour(Order(market.PlaceOrder(price=50, volume=90, **stamp)))
                return market.Search()  # no answer to a turn
            return market.EndTurn()

        async def handle_not_understood(self, complaint):
            heard.append(complaint.content)
            return market.EndTurn()

    class Trader(SeatAgent):
        sold = Decimal(0)

        async def setup(self):
            self.add_behaviour(RequestResponder(), Template(metadata={"type": "read-meter"}))
            self.add_behaviour(Play())
            self.add_behaviour(watching)
            self.add_behaviour(Echo())

        async def handle_message(self, message):
            self.sold += sum(fill.volume for fill in message.content.fills)

        async def handle_close(self):
            heard.append("close")

    watching = Watch(market.Watch())
    with start(tmp_path, keys, "--link", "shared") as run:
        trader = Trader(await seat_of(run))
        friend = json.loads((await seat_of(run, "friend")).read_text())
        await trader.start()
        assert trader.presence.contacts == {}

        def chat():
            with Client.seated(friend) as other:
                other.send(trader.seat.jid, "inform", "hello", protocol="")
                assert other.receive("echo").content["of"] == "hello"

        await asyncio.to_thread(chat)
        await asyncio.gather(trader.trade(), SeatAgent(run.seat("friend")).trade())
        result = await asyncio.to_thread(run.result)

    def of(kind):
        return [content for content in heard if isinstance(content, kind)]

    assert trader.sold == sold_in(result["trades"]) == 90
    assert of(market.Roster)[0].present == (SEAT, "c1", "c2", "friend")
    assert [refusal.check for refusal in of(market.Refusal)] == ["integrity"]
    assert "search" in of(market.Reason)[0].reason
    assert [data.number for data in of(market.MarketData)][:3] == [0, 1, 2]
    assert len(of(market.MarketData)) < 6
    assert heard[-1] == "close"
    assert "friend has no behaviour for 'turn'" in caplog.text
    with Trace(run.folder) as trace:
        assert list(trace.messages("performative = 'confirm' AND receiver = ?", [SEAT]))


async def test_two_programs_in_a_calendar_see_each_others_presence(tmp_path):
    contracts, spot, seen = ontology("two-stage"), ontology("spot"), asyncio.Event()
    keys = MARKETS["calendar"].outside
    keys["agents"].append({"name": "idle", "role": "genco", "capacity": 1, "external": True})

    class Both(ContractNetResponder):
        async def handle_cfp(self, cfp):
            await seen.wait()
            match cfp.content:
                case contracts.CallForBids():
                    return contracts.Bid(price=50, volume=100)
                case spot.CallForOrders():
                    columns = {"asset": [SEAT], "side": ["sell"], "price": [[50]]}
                    return {"type": "orders", "volume": [[100]], **columns}

    with start(tmp_path, keys) as run:
        genco, idle = SeatAgent(await seat_of(run)), SeatAgent(await seat_of(run, "idle"))
        genco.add_behaviour(Both())
        await asyncio.gather(genco.start(), idle.start())
        idle.presence.approve_all = True
        genco.presence.on_available = lambda *_: seen.set()
        genco.presence.subscribe(idle.seat.jid)
        await asyncio.gather(genco.trade(), idle.trade())
        result = await asyncio.to_thread(run.result)
    assert {t["market"] for t in result["trades"] if t["seller"] == SEAT} == {
        "contracts",
        "day-ahead",
    }
    assert verify(run.folder).difference is None


@pytest.fixture
def seat(tmp_path):
    keys = {"name": "g", "role": "genco", "jid": "g@localhost", "password": "secret"}
    keys |= {"host": "127.0.0.1", "port": free_port(), "market": {"kind": "pool"}}
    keys["addresses"] = {"df": "df@localhost/r", "exchange": "exchange@localhost/r"}

    def write(**changes):
        (tmp_path / "g.json").write_text(json.dumps(keys | changes))
        return tmp_path / "g.json"

    return write


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 9}, "has format 9"),
        ({"port": "high"}, "g.json: port: "),
        ({"jid": "no one@"}, "g.json: jid: "),
        ({"ca": "junk"}, "ca: not a certificate"),
        ({"addresses": {}}, "addresses: needs those of df"),
        ({"market": {"kind": "pol"}}, "did you mean 'pool'"),
    ],
)
def test_a_bad_seat_is_named(seat, changes, words):
    with pytest.raises(InputError, match=words) as caught:
        SeatAgent(seat(**changes))
    assert "secret" not in str(caught.value)


async def test_it_tries_each_address_and_then_gives_up(seat):
    servers = [{"host": "127.0.0.1", "port": free_port()} for _ in range(2)]
    agent = SeatAgent(seat(servers=servers, **servers[1]), patience_s=1)
    with pytest.raises(RunError, match="g has waited 1 s for the server") as caught:
        await agent.trade()
    assert all(f"{server['port']}: connection refused" in str(caught.value) for server in servers)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_the_ontology_has_each_published_kind_of_content(kind):
    definitions = content_schema(kind)["$defs"]
    published = {name for name, schema in definitions.items() if "properties" in schema}
    assert vars(ontology(kind)).keys() == published


@pytest.mark.parametrize("kind", MARKETS)
def test_all_that_a_participant_is_told_comes_typed(kind):
    run = run_local(MARKETS[kind].keys)
    reader = ontologies.Vocabulary(pack_setup(load_scenario(MARKETS[kind].keys).setup)["market"])
    told = [message for message in run.messages if message.receiver == SEAT]
    assert told
    for message in told:
        message.text()
        assert type(reader.read(message, message.content.type)) is type(message.content)


def test_all_that_is_public_is_documented():
    assert doctest.testmod(ontologies) == (0, 1)
    page = (manual.DOCS / "jade-and-spade.md").read_text("utf-8")
    assert [name for name in client.__all__ if f"`{name}" not in page] == []
    assert GENCO.read_text().partition('"""\n\n')[2] in page
