"""Loads a made-up profile through a scenario, as a plant's cost, which may be any number."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridparley.scenarios.loading import load_scenario

BERLIN = "Europe/Berlin"


class Loaded(NamedTuple):
    values: list
    warnings: str


def scenario(profiles, column="load", periods=3, time=None, **tables):
    return {
        "profiles": profiles,
        "tables": tables,
        "market": {"kind": "spot", "periods": periods},
        "agents": [
            {"name": "plant", "role": "genco", "capacity": 0.5, "cost": column},
            {"name": "town", "role": "consumer", "demand": 0.25},
        ],
    } | ({"time": time} if time is not None else {})


def load_profile(profiles, *arguments, **options):
    loaded = load_scenario(scenario(profiles, *arguments, **options))
    ours = [warning for warning in loaded.warnings if "agent '" not in warning]
    return Loaded(list(loaded.agents["plant"].terms.cost), "\n".join(ours))


def moments(start, count, minutes=60, zone=BERLIN):
    """So many local times from a start, a fixed number of elapsed minutes apart."""
    first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    steps = (first + timedelta(minutes=minutes * index) for index in range(count))
    return [moment.astimezone(ZoneInfo(zone)) for moment in steps]
