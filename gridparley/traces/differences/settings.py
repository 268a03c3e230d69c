"""What was set otherwise in two runs, from the scenario that each has stored."""

import csv
import tempfile
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.scenarios.writing import PROFILES, STRATEGIES, write_scenario
from gridparley.traces.differences.values import Change, changes
from gridparley.traces.trace import Trace

_PLACEMENT = ("container", "link")  # an agent's keys that change no trade
_FILES = (f"{STRATEGIES}/*", "*.m")


def differing_settings(a: Trace, b: Trace) -> tuple[list[Change], bool]:
    """The changes, and whether private keys were compared too. That takes them from both runs."""
    paths = a.folder.path, b.folder.path
    stored = [_read(path) for path in paths if (path / "scenario.toml").is_file()]
    whole = len(stored) == 2 and all(map(_has_private_keys, stored))
    return list(changes(*(stored if whole else map(_public, (a, b))))), whole


def _has_private_keys(document: Mapping[str, Any]) -> bool:
    """A run from `gridparley container` has only the public ones, and so names no strategy."""

    def known(agent: Mapping[str, Any]) -> bool:
        tables = [agent, *(own for own in agent.values() if isinstance(own, Mapping))]
        return bool(agent.get("external")) or any("strategy" in table for table in tables)

    return all(map(known, document["agents"]))


def _public(trace: Trace) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
        write_scenario(LoadedScenario(trace.setup, {}), Path(scratch))
        return _read(Path(scratch))


def _read(folder: Path) -> dict[str, Any]:
    """The scenario's keys with their profiles, and under its name each file that it refers to."""
    path = folder / "scenario.toml"
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"), parse_float=Decimal)
        agents = [{k: v for k, v in a.items() if k not in _PLACEMENT} for a in document["agents"]]
        document |= {"agents": agents, "format": None}
        if document.pop("profiles", None):
            document = _with_profiles(document, _columns(path := folder / PROFILES))
        for path in sorted(p for pattern in _FILES for p in folder.glob(pattern) if p.is_file()):
            document[path.relative_to(folder).as_posix()] = path.read_text("utf-8").splitlines()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, ArithmeticError, RecursionError, csv.Error) as error:
        raise InputError(f"{path}: is not as the run wrote it: {error}") from None
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is not as the run wrote it: it has no [[agents]]") from None
    return document


def _columns(path: Path) -> dict[str, list[Decimal]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        columns = list(zip(*csv.reader(file), strict=True))[1:]
    return {name: list(map(Decimal, cells)) for name, *cells in columns}


def _with_profiles(value: Any, columns: Mapping[str, list[Decimal]]) -> Any:
    """Columns are numbered as they come, so the same name may be another series in each run."""
    if isinstance(value, Mapping):
        return {k: v if k == "name" else _with_profiles(v, columns) for k, v in value.items()}
    if isinstance(value, list):
        return [_with_profiles(item, columns) for item in value]
    return columns.get(value, value) if isinstance(value, str) else value
