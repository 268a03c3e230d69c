"""Finding a strategy by name, by entry point or in a user's file, and its typed parameters."""

import functools
import hashlib
import linecache
import sys
import traceback
from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar, get_origin, get_type_hints

from pydantic import create_model

from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Keys
from gridparley.protocols.design import MarketDesign
from gridparley.scenarios.errors import suggest

ENTRY_POINTS = "gridparley.strategies"

AnyStrategy = type[Strategy[Any, Any]]


def split_reference(reference: str) -> tuple[str, str] | None:
    """The file and the class of `my_file.py:MyStrategy`."""
    file, _, name = reference.rpartition(":")
    return (file, name) if file.endswith(".py") else None


def find_strategy(reference: str, design: MarketDesign, files: Mapping[str, str]) -> AnyStrategy:
    """Raises ValueError with the cause. `files` holds the text of users' files."""
    if reference in design.strategies:
        return design.strategies[reference]
    if in_file := split_reference(reference):
        file, name = in_file
        module = _module(file, files[file])
        if not hasattr(module, name):
            classes = [k for k, v in vars(module).items() if isinstance(v, type)]
            raise ValueError(f"{file} has no class {name!r}; {suggest(name, classes)}")
        found = getattr(module, name)
    else:
        found = _installed(reference, design)
    if not (isinstance(found, type) and issubclass(found, design.strategy)):
        base = design.strategy.__name__
        raise ValueError(f"{reference} is not a subclass of {base}, which this market needs")
    return found


def _installed(name: str, design: MarketDesign) -> Any:
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if name.endswith(".py"):
        raise ValueError(f"name the class too, as in '{name}:MyStrategy'")
    if name not in installed.names:
        known = [*design.strategies, *installed.names]
        raise ValueError(f"unknown strategy {name!r}; {suggest(name, known)}")
    try:
        return installed[name].load()
    except Exception as error:
        raise ValueError(f"the installed strategy {name!r} does not load: {error}") from None


@functools.cache
def _module(file: str, source: str) -> ModuleType:
    module = ModuleType(f"_strategy_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    sys.modules[module.__name__] = module  # where dataclasses and type hints look for it
    linecache.cache[file] = (len(source), None, source.splitlines(True), file)  # for tracebacks
    try:
        exec(compile(source, file, "exec"), vars(module))
    except SyntaxError as error:
        raise ValueError(f"{file}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from None
    return module


@functools.cache
def parameter_model(strategy: AnyStrategy) -> type[Keys]:
    """A model of the strategy's public annotated class attributes."""
    try:
        fields: dict[str, Any] = {
            name: (hint, getattr(strategy, name, ...))
            for name, hint in get_type_hints(strategy, include_extras=True).items()
            if not name.startswith("_") and get_origin(hint) is not ClassVar
        }
        if not fields:
            return Keys
        model = create_model(strategy.__name__, __base__=Keys, **fields)
        model.model_rebuild()
    except Exception as error:
        cause = str(error).split(". ")[0]
        raise ValueError(f"the parameters of {strategy.__name__} cannot be read: {cause}") from None
    return model
