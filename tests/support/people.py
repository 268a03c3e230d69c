"""People for tests: on the local engine, in a classroom, and behind a bare WebSocket."""

import contextlib
import itertools
import json
from typing import ClassVar

from gridparley.deploy.placement import account_name
from gridparley.engines.local import LocalEngine
from gridparley.protocols.core.person import Decision
from gridparley.scenarios.loading import EXAMPLES, load_scenario
from gridparley.traces.trace import Trace
from support.processes import Run, sets

# For each kind of market: an example, the seat that a person takes, and what keeps it short.
SEATS = {
    "pool": ("chongqing", "gen0", {"market.rounds": 3}),
    "two-stage": ("direct-procurement", "con1", {"market.max_rounds": 3}),
    "listing": ("listing", "con1", {"market.max_rounds": 3}),
    "lister": ("listing", "gen1", {"market.max_rounds": 3}),
    "negotiation": ("negotiation", "con1", {"market.max_rounds": 3}),
    "negotiating seller": ("negotiation", "gen1", {"market.max_rounds": 3}),
    "microgrid": ("microgrid", "S3", {}),
    "bilateral": ("ieee14", "gen1", {"market.only_periods": 1}),
    "continuous": ("classroom", "buyer", {
        "market.clock": "virtual", "market.call_ticks": 1, "market.ticks": 4,
        "agents.seller.human": False,
    }),
    "spot": ("two-zones", "coal", {"market.delivery": 12}),
    "calendar": ("contracts-then-spot", "coal", {}),
}  # fmt: skip

EVERY_MARKET = """
time = { periods = 2 }
markets = [
  { kind = "two-stage", max_rounds = 1 },
  { kind = "listing", max_rounds = 1, listed_by = "consumer" },
  { kind = "negotiation", max_rounds = 1 },
  { kind = "continuous", ticks = 1 },
  { kind = "spot", delivery = 1 },
]

[[agents]]
name = "coal"
role = "genco"
human = true
capacity = 100
cost = 20
volume = 120
initial_price = 40
reserve_price = 25

[[agents]]
name = "town"
role = "consumer"
demand = [90, 70]
volume = 60
initial_price = 30
reserve_price = 50
"""

# No tick ends while a container is busy, so this holds the wall clock. Orders are still taken.
HOLDING = """
import time
from pathlib import Path

from gridparley.markets.continuous.strategies import Deadline


class Holding(Deadline):
    def price(self, situation):
        while situation.round >= 2 and not Path({flag!r}).exists():
            time.sleep(0.02)
        return super().price(situation)
"""


class Classroom(Run):
    """The example, in a hurry but for its second round, which lasts until `release`."""

    def __init__(self, folder, *options, seller="seller"):
        self._flag, scenario = folder / "released", folder / "class.toml"
        (folder / "holding.py").write_text(HOLDING.format(flag=str(self._flag)))
        text = (EXAMPLES / "classroom.toml").read_text()
        scenario.write_text(text.replace('"seller"', json.dumps(seller)))
        pace = {"call_ticks": 1, "ticks": 30, "tick_s": 0.01, "think_s": 900, "deadline_s": 900}
        settings = [f"market.{key}={value}" for key, value in pace.items()]
        settings += ["defaults.container=exchange", "agents.gas.container=holding"]
        settings += ["agents.gas.strategy=holding.py:Holding"]
        super().__init__(folder / "run", scenario, *sets(*settings), *options, cwd=folder)

    def release(self):
        self._flag.touch()

    def placed(self):
        """Each order of a person's that the exchange got: who sent it, and its price."""
        with Trace(self.folder) as trace:
            orders = trace.messages("content LIKE '%person-%' AND content LIKE '%place%'")
            return [(m.sender, float(json.loads(m.content)["price"])) for m in orders]


def link(run, name):
    """A seat's link."""
    run.says("with QR codes")
    return json.loads((run.folder / "seats" / f"{account_name(name)}.json").read_text())["url"]


def seated(kind, **more):
    """The example and the settings that seat a person in it."""
    example, name, settings = SEATS[kind]
    return example, settings | {f"agents.{name}.human": True} | more


def filled(form, button=None, **values):
    """A decision that sends a form as the page shows it, but for these values."""
    fields = [field for row in form["rows"] for field in row["fields"]]
    texts = {field["name"]: field["value"] or "" for field in fields}
    texts |= {name: str(value) for name, value in values.items()}
    return {"form": form["name"], "button": button or form["buttons"][0], "values": texts}


class Game(LocalEngine):
    """Whenever all is quiet, `play(name, view)` may give a person's decision. Else time passes."""

    def __init__(self, source, settings, play):
        super().__init__(load_scenario(source, settings))
        self.play, self.said, self.warnings, self.ids = play, [], [], itertools.count()

    def person(self, name):
        return self.nodes[name].machine.person

    def send(self, name, decision):
        sound = self.person(name).vet(Decision(id=str(next(self.ids)), **decision))
        self.nodes[name].decide(sound.model_dump())

    def finish(self):
        def record(outputs):
            self.said += [message for message, _, _ in outputs.received]
            self.warnings += outputs.warnings + [why for _, _, why in outputs.received if why]

        self.run(record)
        result = self.result(0)
        assert (result["status"], self.warnings) == ("complete", [])
        return result

    def _fire_next_timer(self):
        for name in sorted(self.scenario.setup.people):
            view = json.loads(json.dumps(self.person(name).view()))
            if decision := self.play(name, view):
                self.send(name, decision)
                return
        super()._fire_next_timer()


class Wire:
    """What a page does, without a browser."""

    _sockets: ClassVar[list] = []

    def __init__(self, socket):
        self.socket, self.view, self.receipts, self.heard = socket, {}, {}, []
        self._sockets.append(socket)

    @classmethod
    @contextlib.asynccontextmanager
    async def all_closed(cls):
        """One left to the garbage collector would fail whichever test runs then."""
        try:
            yield
        finally:
            while cls._sockets:
                await cls._sockets.pop().close()

    @classmethod
    async def open(cls, session, url, **options):
        return cls(await session.ws_connect(f"{url}/live", **options))

    async def until(self, condition):
        while not (value := condition(self.view)):
            self.heard.append(await self.socket.receive_str())
            word = json.loads(self.heard[-1])
            self.view |= word["view"]
            self.receipts |= {receipt["id"]: receipt["error"] for receipt in word["receipts"]}
        return value

    async def form(self, name):
        def found(view):
            return next((f for f in view.get("forms", ()) if f["name"].startswith(name)), None)

        return await self.until(found)

    async def send(self, id_, decision):
        """Gives the receipt's error."""
        self.receipts.pop(id_, None)
        await self.socket.send_json({"id": id_, **decision})
        await self.until(lambda _: id_ in self.receipts)
        return self.receipts[id_]
