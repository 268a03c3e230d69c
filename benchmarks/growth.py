"""Markets in which everyone meets everyone: how their time and their trace grow with the agents."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import synthetic
from measuring import MB, Row, agree, by_turns, duration, run_market, tenfold

import gridparley as gp
from gridparley.base.garbage import seldom_collected
from gridparley.engines.local import run_in_memory
from gridparley.protocols.core.machine import Machine, on
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import DONE, Done, Message
from gridparley.scenarios.loading import load_scenario

MOST = 13


def listing(agents: int = 150) -> Iterator[Row]:
    """Start-up is left out, for it would hide the growth."""
    paths = [synthetic.two_stage(size, "listing") for size in (agents, 10 * agents)]
    work, runs = f"Ten times the agents: `listing`, {agents:,} to {10 * agents:,}", {}

    @seldom_collected()  # as in the command
    def local_s(path: Path) -> float:
        began = time.perf_counter()
        runs[path] = gp.run(path, engine="local", out=Path(mkdtemp(dir="."), "run"))
        return time.perf_counter() - began

    seconds = by_turns(3, *(partial(local_s, path) for path in paths))
    yield tenfold(f"{work}, `local` engine, from the file to the result", *seconds, most=MOST)
    small, large = ((runs[path].path / "trace.sqlite").stat().st_size / MB for path in paths)
    figure = f"{large / small:.1f}× ({small:.1f} MB to {large:.1f} MB)"
    yield Row("The same, the trace", figure, target=f"at most {MOST}×", met=large <= MOST * small)
    few, many = (runs[path].result["timing"]["messages"] for path in paths)
    yield Row("Its floor: the messages", f"{many / few:.1f}× ({few:,} to {many:,})")
    far = [run_market(path, "--link=shared") for path in paths]
    for path, run in zip(paths, far, strict=True):
        agree(f"the digest of {path}", run.result["digest"], runs[path].digest)
    seconds = [run.market_s for run in far]
    yield tenfold(f"{work}, shared link, the market's time", *seconds, most=MOST)


def pairs() -> Iterator[Row]:
    """In memory, so that only the agents' own work counts."""
    markets = {"negotiation": synthetic.two_stage(150, "negotiation")}
    markets["microgrid"] = synthetic.microgrids(150)
    timed = [_InMemory(path) for path in markets.values()]
    floor_s, *times = by_turns(3, _echo_s, *timed)
    yield Row(
        "The floor: two agents that only call and answer", f"{floor_s * 1e6:.1f} µs a message"
    )
    for kind, market, seconds in zip(markets, timed, times, strict=True):
        each = seconds / market.messages
        figure = f"{each * 1e6:.1f} µs a message ({each / floor_s:.1f}× the floor)"
        yield Row(f"`{kind}`, 150 agents, {market.messages:,} messages, in memory", figure)
    yield _bilateral(600)
    sizes = [synthetic.two_stage(size, "negotiation") for size in (150, 1_500)]
    seconds = by_turns(3, *(_InMemory(path, {"market.partners": 4}) for path in sizes))
    work = "Ten times the agents: `negotiation` with 4 partners, 150 to 1,500, in memory"
    yield Row(work, tenfold(work, *seconds).figure)


class _Echo(Machine):
    @on("request", Done)
    def _called(self, message: Message[Done]) -> None:
        self.reply(message, "inform", DONE)

    @on("inform", Done)
    def _answered(self, message: Message[Done]) -> None:
        self.send(message.sender, "request", DONE)


def _echo_s(count: int = 100_000) -> float:
    """What a message costs in numbering and checks alone."""
    setup, outputs = load_scenario("negotiation").setup, Outputs()
    one, other, *_ = setup.seats
    nodes = {name: Node(_Echo(name, setup), outputs) for name in (one, other)}
    nodes[one].machine.send(other, "request", DONE)
    began = time.perf_counter()
    for _ in range(count):
        message = outputs.sent.pop()
        nodes[message.receiver].receive(message)
        outputs.received.clear()
    return (time.perf_counter() - began) / count


def _bilateral(agents: int) -> Row:
    market = _InMemory(synthetic.bilateral(agents))
    setup, (seconds,) = market.scenario.setup, by_turns(3, market)
    count = len(setup.named("consumer")) * len(setup.named("genco")) * setup.rules.periods
    figure = f"{seconds / count * 1e6:.1f} µs a pair and hour ({count:,} in {duration(seconds)})"
    return Row(f"`bilateral`, {agents} agents, in memory", figure)


class _InMemory:
    """Calling it runs the market, and gives its time."""

    def __init__(self, path: Path, settings: dict[str, Any] | None = None) -> None:
        self.scenario, self.messages = load_scenario(path, settings), 0

    def __call__(self) -> float:
        with seldom_collected():
            timing = run_in_memory(self.scenario)["timing"]
        self.messages = timing["messages"]
        return timing["market_s"]
