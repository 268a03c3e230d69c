"""Checks the files beside a run's result: its tables, and the public part of its scenario."""

import csv
import itertools
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from gridparley.base import jsontext
from gridparley.base.errors import InputError
from gridparley.protocols.core.design import CsvTable
from gridparley.protocols.core.setup import Setup
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.scenarios.writing import write_scenario
from gridparley.tables.export import as_cells
from gridparley.tables.numerals import simple
from gridparley.traces.folder import RunFolder


def table_differences(folder: RunFolder, tables: Iterable[CsvTable]) -> Iterator[str]:
    """A table may have been saved again, with other line ends or zeros, but not changed."""
    for name, columns, rows in tables:
        try:
            with (folder.path / name).open(encoding="utf-8-sig", newline="") as file:
                pairs = itertools.zip_longest(csv.reader(file), as_cells(columns, rows))
                for line, (found, derived) in enumerate(pairs, 1):
                    if found != derived and _values(found) != _values(derived):
                        yield (
                            f"line {line} of {name} is {_shown(found)}, "
                            f"but the trace gives {_shown(derived)}"
                        )
        except (OSError, ValueError, csv.Error) as error:
            yield f"{name} cannot be read: {getattr(error, 'strerror', None) or error}"


def _values(cells: list[str] | None) -> list[Any]:
    return [Decimal(c) if simple(c) and "," not in c else c for c in cells or ()]


def scenario_differences(folder: RunFolder, setup: Setup[Any]) -> Iterator[str]:
    """Compares the stored scenario with one written from the trace, which has no private keys."""
    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
        write_scenario(LoadedScenario(setup, {}), Path(scratch))
        derived = _document(Path(scratch, folder.scenario.name))
        try:
            found = _document(folder.scenario)
            for case in Path(scratch).glob("*.m"):
                from gridparley.tables.matpower import read_case

                if read_case(folder.path / case.name, True) != read_case(case, True):
                    yield f"{case.name} is not the network that the trace has"
        except (OSError, ValueError, RecursionError, InputError) as error:
            yield f"scenario.toml cannot be read: {getattr(error, 'strerror', None) or error}"
            return
    agents, seats = found.pop("agents", None), derived.pop("agents")
    yield from _differences("", found, derived, exact=True)
    if not isinstance(agents, list) or len(agents) != len(seats):
        yield f"scenario.toml does not list the trace's {len(seats):,} agents"
        return
    for agent, keys, seat in zip(agents, seats, setup.seats.values(), strict=True):
        unset = dict.fromkeys(key for key, value in seat if value is None)
        yield from _differences(f"agents.{seat.name}", agent, unset | keys, exact=False)


def _document(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8-sig"), parse_float=Decimal)


def _differences(place: str, found: Any, derived: Any, exact: bool) -> Iterator[str]:
    """Unless `exact`, a table may have more keys than the trace knows."""
    if isinstance(found, Mapping) and isinstance(derived, Mapping):
        for key in {**derived, **found} if exact else derived:
            inner = f"{place}.{key}".removeprefix(".")
            yield from _differences(inner, found.get(key), derived.get(key), exact)
    elif found == derived:
        return
    elif isinstance(found, list) and isinstance(derived, list) and len(found) == len(derived):
        for number, pair in enumerate(zip(found, derived, strict=True), 1):
            yield from _differences(f"{place}[{number}]", *pair, exact)
    else:
        yield f"{place} in scenario.toml is {_shown(found)}, but the trace gives {_shown(derived)}"


def _shown(value: Any) -> str:
    try:
        return "nothing" if value is None else jsontext.dumps(value)[:200]
    except (TypeError, ValueError):  # TOML also has dates, and nan
        return str(value)[:200]
