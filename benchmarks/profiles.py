"""Loading a long, wide table of profiles. Its values are synthetic, and nearly all distinct."""

import random
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

from measuring import Row, agree, duration, median_of, tenfold

from gridparley.scenarios.loading import load_scenario

COLUMNS = 50
YEAR = 35_040  # quarter-hours
ZONE = "Europe/Berlin"


def _write(path: Path, rows: int) -> Decimal:
    """Local times with no offset, so each year has its short day and its long one."""
    draw, zone = random.Random(1), ZoneInfo(ZONE)
    start = datetime(2015, 1, 1, tzinfo=zone).astimezone(UTC)
    with path.open("w") as file:
        file.write(",".join(["time", *(f"load{i}" for i in range(COLUMNS))]) + "\n")
        for row in range(rows):
            local = (start + timedelta(minutes=15 * row)).astimezone(zone)
            values = [f"{draw.uniform(0, 5000):.2f}" for _ in range(COLUMNS)]
            file.write(f"{local:%Y-%m-%d %H:%M},{','.join(values)}\n")
    return Decimal(values[-1])


def _seconds(rows: int, repeats: int) -> float:
    last = _write(Path("profiles.csv"), rows)
    towns = [{"name": f"town{i}", "role": "consumer", "demand": f"load{i}"} for i in range(COLUMNS)]
    scenario = {
        "profiles": "profiles.csv",
        "time": {"start": "2015-01-01T00:00", "zone": ZONE, "step": "15min", "periods": rows},
        "market": {"kind": "spot"},
        "agents": [*towns, {"name": "plant", "role": "genco", "capacity": 250_000, "cost": 30}],
    }

    def load() -> float:
        began = time.process_time()
        demand = load_scenario(scenario).agents[towns[-1]["name"]].terms.demand
        seconds = time.process_time() - began
        agree("the last column", (len(demand), demand[-1]), (rows, last))
        return seconds

    return median_of(repeats, load)


def year() -> Iterator[Row]:
    small_s = _seconds(YEAR, 3)
    work = f"A year of quarter-hours in {COLUMNS} columns, all in use, loaded and checked"
    yield Row(work, duration(small_s), target="under 5 s", met=small_s < 5)
    yield tenfold("Profiles, one year of quarter-hours to ten", small_s, _seconds(10 * YEAR, 1))
