"""Checks the files beside a run's result: its tables, and the public part of its scenario."""

import csv
import itertools
import re
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from gridparley.base import jsontext
from gridparley.base.errors import InputError
from gridparley.protocols.core.design import CsvTable
from gridparley.protocols.core.setup import Setup
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import LoadedScenario, pack_setup
from gridparley.scenarios.writing import write_scenario
from gridparley.tables.export import as_cells
from gridparley.tables.numerals import simple
from gridparley.traces.folder import RunFolder


def table_differences(folder: RunFolder, tables: Iterable[CsvTable]) -> Iterator[str]:
    """A table may have been saved again, with other line ends or zeros, but not changed."""
    for name, columns, rows in tables:
        try:
            with (folder.path / name).open(encoding="utf-8-sig", newline="") as file:
                reader = csv.reader(file)
                header = next(reader, [])
                if sorted(header) != sorted(columns):
                    yield f"{name} has the columns {_shown(header)}, and not {_shown(columns)}"
                    continue
                places = [list(columns).index(column) for column in header]
                cells = itertools.islice(as_cells(columns, rows), 1, None)
                ordered = ([row[place] for place in places] for row in cells)
                for line, (found, derived) in enumerate(itertools.zip_longest(reader, ordered), 2):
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
    """The file may be left out, to share a run without its private keys. No user's code is run."""
    if not folder.scenario.exists():
        return
    try:
        stored = load_scenario(folder.scenario, with_strategies=False).setup
    except InputError as error:
        if not _is_public_copy(folder, setup):
            yield f"scenario.toml no longer loads: {error.problems[0]}"
    else:
        found = pack_setup(replace(stored, revision=setup.revision))
        yield from _differences("", found, pack_setup(setup))


def _is_public_copy(folder: RunFolder, setup: Setup[Any]) -> bool:
    """An exchange that was started by hand knows too little to write a scenario that loads."""
    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
        write_scenario(LoadedScenario(setup, {}), Path(scratch))
        derived = _document(Path(scratch, folder.scenario.name))
        try:
            found = _document(folder.scenario)
            beside = [path for path in Path(scratch).iterdir() if path.suffix != ".toml"]
            return found == derived and all(
                _content(folder.path / path.name) == _content(path) for path in beside
            )
        except (OSError, ValueError, RecursionError, InputError):
            return False


def _content(path: Path) -> object:
    """A case is compared as a network, since releases spell one differently."""
    from gridparley.tables.matpower import read_case

    return read_case(path, True) if path.suffix == ".m" else path.read_bytes()


def _document(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8-sig"), parse_float=Decimal)


def _differences(place: str, found: Any, derived: Any) -> Iterator[str]:
    if found == derived or (isinstance(found, str) and _values([found]) == _values([str(derived)])):
        return
    if isinstance(found, Mapping) and isinstance(derived, Mapping):
        for key in {**derived, **found}:
            inner = f"{place}.{key}".removeprefix(".")
            yield from _differences(inner, found.get(key), derived.get(key))
    elif isinstance(found, list) and isinstance(derived, list) and len(found) == len(derived):
        for number, pair in enumerate(zip(found, derived, strict=True), 1):
            yield from _differences(f"{place}[{number}]", *pair)
    else:
        place = re.sub(r"^seats", "agents", place)
        yield f"{place} in scenario.toml is {_shown(found)}, but the trace gives {_shown(derived)}"


def _shown(value: Any) -> str:
    return "nothing" if value is None else jsontext.dumps(value)[:200]
