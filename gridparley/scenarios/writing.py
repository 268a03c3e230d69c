"""A scenario as TOML with every default and table filled in, so that it runs as it is."""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from gridparley.markets.series import ProfileStore
from gridparley.protocols.catalogue import CALENDAR
from gridparley.scenarios.calendar import calendar_tables, member_keys
from gridparley.scenarios.scenario import FORMAT, LoadedScenario
from gridparley.scenarios.strategies import split_reference
from gridparley.scenarios.timing import time_table

STRATEGIES = "strategies"
PROFILES = "profiles.csv"


def write_scenario(scenario: LoadedScenario, folder: Path) -> None:
    """Write `scenario.toml`, and beside it the files that it refers to."""
    with ProfileStore(periods=scenario.setup.rules.timeline.periods) as store:
        files = _files(scenario)
    if store.repeats:
        entry = f'profiles = [{{ file = "{PROFILES}", decimal = "." }}]\n'
        files |= {PROFILES: store.as_csv(), "scenario.toml": entry + files["scenario.toml"]}
    elif store.columns:  # nothing is saved, so each key may as well have its own list
        files = _files(scenario)
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, "utf-8")


def _files(scenario: LoadedScenario) -> dict[str, str]:
    setup = scenario.setup
    files = {f"{STRATEGIES}/{name}": text for name, text in scenario.files.items()}
    document = {
        "format": FORMAT,
        "name": setup.name,
        "seed": setup.seed,
        "units": _plain(setup.units),
    }
    calendar = setup.rules.kind == CALENDAR
    document |= _plain(calendar_tables(setup.rules) if calendar else {"market": setup.rules})
    if setup.time:
        document["time"] = time_table(setup.time)
    if setup.network:
        document["network"] = setup.network.model_dump(exclude={"agents"})
    if setup.grid:
        from gridparley.scenarios.grid import grid_table

        table, grid_files = grid_table(setup.grid)
        document["grid"] = _plain(table)
        files.update(grid_files)
    parts = [tomli_w.dumps(document)]
    for name, seat in setup.seats.items():
        keys = {} if name in scenario.agents else _plain(seat)
        if calendar:
            keys = _plain(member_keys(scenario, name, f"{STRATEGIES}/"))
        elif agent := scenario.agents.get(name):
            keys = _plain(agent.terms)
            if not seat.external:
                prefix = f"{STRATEGIES}/" if split_reference(agent.strategy) else ""
                keys |= {"strategy": prefix + agent.strategy, **_plain(agent.parameters)}
                keys |= _plain({"container": agent.container, "link": agent.link})
        if setup.network and name in setup.network.agents:
            keys |= _plain(setup.network.agents[name])
        parts.append(f"[[agents]]\n{_inline(keys)}")
    files["scenario.toml"] = "\n".join(parts)
    return files


def _inline(keys: Mapping[str, Any]) -> str:
    """One line per key, for a sub-table's header would need the agent's path."""
    return "".join(f"{_key(key)} = {_value(value)}\n" for key, value in keys.items())


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}"
    if isinstance(value, list) and value and isinstance(value[0], dict):  # a table, a row to a line
        return "[\n" + "".join(f"  {_value(row)},\n" for row in value) + "]"
    if type(value) is int:  # the same text as below, many times sooner
        return str(value)
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"v": value})[4:-1]


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True, warnings=False)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Decimal) and value == value.to_integral_value():
        return int(value)
    return value
