"""Finding a strategy by name, by entry point or in a user's file, and its typed parameters."""

import functools
import hashlib
import linecache
import sys
import traceback
from collections.abc import Hashable, Mapping
from decimal import Decimal
from pathlib import Path
from types import CodeType, ModuleType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

from pydantic import BaseModel, ConfigDict, create_model

from gridparley.base.errors import suggest
from gridparley.base.keys import Keys
from gridparley.markets.strategy import Strategy
from gridparley.protocols.core.design import MarketDesign
from gridparley.scenarios.classes import PICKLED
from gridparley.scenarios.isolation import Sandbox, is_ours

ENTRY_POINTS = "gridparley.strategies"
FILE_MODULE = "_strategy_"
RESERVED = ("agent", "market", "random", "setup", "strategy", "container", "link", "external")

AnyStrategy = type[Strategy[Any, Any]]


def split_reference(reference: str) -> tuple[str, str] | None:
    """The file and the class of `my_file.py:MyStrategy`."""
    file, _, name = reference.rpartition(":")
    return (file, name) if file.endswith(".py") else None


def find_strategy(
    reference: str,
    design: MarketDesign,
    files: Mapping[str, str],
    *,
    owner: tuple[int, str] | None = None,
) -> AnyStrategy:
    """Raises ValueError with the cause. `files` holds the text of users' files.

    With an `owner`, the run's seed and an agent's name, the class is that agent's alone: it comes
    from a new copy of its file, and runs in a sandbox. Agents that shared a file's globals would
    trade differently in one process than in many, and a run would remember the one before it.
    """
    if reference in design.strategies:
        found = design.strategies[reference]
        return found if owner is None or is_ours(found) else Sandbox(*owner).enclose(found)
    sandbox = owner and Sandbox(*owner)
    if in_file := split_reference(reference):
        file, name = in_file
        module = (
            sandbox.call(_execute, file, files[file]) if sandbox else _shared(file, files[file])
        )
        if not hasattr(module, name):
            own = [
                key
                for key, value in vars(module).items()
                if isinstance(value, type) and value.__module__ == module.__name__
            ]
            hint = suggest(name, own) if own else "it defines none"
            raise ValueError(f"{file} has no class {name!r}; {hint}")
        found = getattr(module, name)
        reference = name if file.endswith(PICKLED) else reference  # the user never saw that file
    else:
        found = _installed(reference, design)
    if not (isinstance(found, type) and issubclass(found, design.strategy)):
        base = design.strategy.__name__
        raise ValueError(f"{reference} is not a subclass of {base}, which this market needs")
    for methods in design.strategy._to_write:
        if all(getattr(found, name) is getattr(design.strategy, name) for name in methods):
            raise ValueError(f"{reference} needs a method {' or '.join(map(repr, methods))}")
    return sandbox.enclose(found) if sandbox else found


def _installed(name: str, design: MarketDesign) -> Any:
    installed = _entry_points(tuple((place, _changed_at(place)) for place in sys.path))
    if name.endswith(".py"):
        raise ValueError(f"name the class too, as in '{name}:MyStrategy'")
    if name not in installed.names:
        known = [*design.strategies, *sorted(installed.names)]
        if ":" in name:
            raise ValueError(f"{name!r} names no .py file; write it as 'my_file.py:MyStrategy'")
        raise ValueError(f"unknown strategy {name!r}; {suggest(name, known)}")
    try:
        return Sandbox(0, "").call(installed[name].load)
    except Exception as error:
        raise ValueError(f"the installed strategy {name!r} does not load: {error}") from None


@functools.lru_cache(maxsize=1)
def _entry_points(_path: Hashable) -> Any:
    """A search reads every installed package, so it stands until one is added or removed."""
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINTS)


def _changed_at(place: str) -> int | None:
    try:
        return Path(place).stat().st_mtime_ns
    except OSError:
        return None


@functools.cache
def _compiled(file: str, source: str) -> CodeType:
    return compile(source, file, "exec", dont_inherit=True)


def _execute(file: str, source: str) -> ModuleType:
    module = ModuleType(f"{FILE_MODULE}{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    sys.modules[module.__name__] = module  # where dataclasses and type hints look for it
    linecache.cache[file] = (len(source), None, source.splitlines(True), file)  # for tracebacks
    try:
        exec(_compiled(file, source), vars(module))
    except SyntaxError as error:
        raise ValueError(f"{error.filename or file}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else file
        alone = isinstance(error, ModuleNotFoundError) or "'__file__'" in str(error)
        hint = "; the file travels alone, and can use only installed packages" if alone else ""
        raise ValueError(f"{place}: {type(error).__name__}: {error}{hint}") from None
    return module


@functools.cache
def _shared(file: str, source: str) -> ModuleType:
    return Sandbox(0, "").call(_execute, file, source)


class _Parameters(Keys):
    # A default of 0.5 for a Decimal must be a Decimal here, as it is once it has crossed a wire.
    model_config = ConfigDict(validate_default=True, protected_namespaces=())


def parameter_model(strategy: AnyStrategy) -> type[Keys]:
    """A model of the strategy's public annotated class attributes."""
    return _parameter_model(cast(Hashable, strategy))


@functools.cache
def _parameter_model(strategy: AnyStrategy) -> type[Keys]:
    try:
        fields: dict[str, Any] = {
            name: (hint, getattr(strategy, name, ...))
            for name, hint in get_type_hints(strategy, include_extras=True).items()
            if not name.startswith("_") and ClassVar not in (hint, get_origin(hint))
        }
        if not fields:
            return Keys
        for name, (hint, _) in fields.items():
            _check_parameter(name, hint)
        model = create_model(strategy.__name__, __base__=_Parameters, **fields)
        model.model_rebuild()
    except Exception as error:
        cause = str(error).split(". ")[0]
        raise ValueError(f"the parameters of {strategy.__name__} cannot be read: {cause}") from None
    return model


def _check_parameter(name: str, hint: Any) -> None:
    if name in RESERVED or hasattr(Keys, name):
        raise ValueError(f"the name {name!r} is taken; choose another")
    if not _travels(hint):
        raise ValueError(
            f"{name!r} needs a type that TOML can hold, such as float, str, Literal or "
            f"list[float]; if it is no parameter, call it '_{name}'"
        )


def _travels(hint: Any) -> bool:
    """Whether a value comes back unchanged from JSON, as it must to reach another container."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _travels(arguments[0])
    if origin in (Union, UnionType, list, tuple, dict):
        return bool(arguments) and all(part is ... or _travels(part) for part in arguments)
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        # Each agent has its own copy of a file, and so of any class in it.
        return not hint.__module__.startswith(FILE_MODULE)
    return origin is Literal or hint in (bool, int, float, Decimal, str, type(None))
