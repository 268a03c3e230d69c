"""A calendar with ten times the sessions: its time, and its containers' memory."""

import functools
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import Row, agree, by_turns, run_market, tenfold
from scale import NO_GROWTH

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario

MARKETS = """
markets = [
    { name = "contracts", kind = "negotiation", delivery = "1d", max_rounds = 3 },
    { name = "hedges", kind = "continuous", delivery = "1d", ticks = 3, settlement = "difference" },
    { name = "day-ahead", kind = "spot", delivery = "1d" },
]
imbalance = { penalty = 5 }
"""


def calendar(days: int) -> Path:
    """Synthetic: 8 GenCos and 4 consumers, in three sessions a day of four periods."""
    periods, agents = 4 * days, []
    wave = [round(100 + 40 * math.sin(period)) for period in range(periods)]
    for n in range(8):
        keys = f"capacity = 90, cost = {10 + 6 * n}, initial_price = {30 + n}, reserve_price = 25"
        agents.append(f'name = "gen{n}", role = "genco", {keys}')
    for n in range(4):
        keys = f"demand = {json.dumps(wave)}, initial_price = {36 + n}, reserve_price = 45"
        agents.append(f'name = "town{n}", role = "consumer", actual = 100, {keys}')
    listed = "".join(f"{{ {own}, volume = 200, contracts.volume = 120 }},\n" for own in agents)
    path = Path(f"calendar-{days}.toml")
    timing = f'time = {{ step = "6h", periods = {periods} }}'
    path.write_text(f"{MARKETS}{timing}\nagents = [\n{listed}]\n", "utf-8")
    return path


def long_calendar(days: int = 40) -> Iterator[Row]:
    scenarios = calendar(days), calendar(10 * days)
    short, long = (run_market(each, "--link=shared", memory=True) for each in scenarios)
    work = f"Ten times the sessions: a calendar of three markets, {3 * days:,} to {30 * days:,}"
    yield tenfold(f"{work}, shared link", short.market_s, long.market_s)
    for name in ("exchange", "gencos", "consumers"):
        before, after = short.peak_mb_by_name[name], long.peak_mb_by_name[name]
        yield Row(
            f"The same, peak memory of the container `{name}`",
            f"{before:.0f} MB to {after:.0f} MB ({after / before - 1:+.0%})",
            target=f"no growth (at most {NO_GROWTH - 1:+.0%})",
            met=after <= NO_GROWTH * before,
        )
    digests = {}

    def in_memory_s(path: Path) -> float:
        scenario, began = load_scenario(path), time.process_time()
        digests[path] = run_in_memory(scenario)["digest"]
        return time.process_time() - began

    times = by_turns(1, *(functools.partial(in_memory_s, each) for each in scenarios))
    agree("the long calendar's digest", long.result["digest"], digests[scenarios[1]])
    yield tenfold(f"{work}, in memory with its settlement, by CPU time", *times)
