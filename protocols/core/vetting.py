"""Checks a market's design, so that its author's slip ends in a sentence and not a traceback."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from gridparley.base import jsontext
from gridparley.base.errors import InputError, RunError, describe_fault
from gridparley.markets.numbers import decimal
from gridparley.markets.payments import Payment
from gridparley.markets.policy import Policy
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared, Problem, Rules
from gridparley.protocols.core.design import CsvTable, MarketDesign, ResultTable
from gridparley.protocols.core.exchange import Exchange
from gridparley.protocols.core.machine import PARTICIPANTS
from gridparley.protocols.core.participant import Participant
from gridparley.protocols.fipa.acl import OFFICIALS, Content
from gridparley.protocols.fipa.conversations import PERFORMATIVES

MAX_ROLE = 64
_RESULT_KEYS = (
    *("format", "scenario", "market", "seed", "status", "error", "digest", "units", "trades"),
    *("prices", "summary", "absences", "security", "timing", "statements", "agents"),
)


def vetted(kind: str, design: Any) -> MarketDesign:
    """The design, with functions that raise RunError if they fail or give the wrong thing."""
    if not isinstance(design, MarketDesign):
        fault = "is no MarketDesign; its entry point must name one, as in my_market:DESIGN"
        raise RunError(f"the installed market {kind!r} {fault}")
    for fault in _faults(design):
        raise RunError(f"the installed market {kind!r} {fault}")
    guarded: dict[str, Any] = {
        name: _guarded(kind, name, function, shape)
        for name, shape in _SHAPES.items()
        if (function := getattr(design, name))
    }
    if design.payments:
        guarded["payments"] = _streamed(kind, design.payments)
    return dataclasses.replace(design, **guarded)


def _faults(design: MarketDesign) -> Iterator[str]:
    """Each check may rely on those before it, for only the first fault is asked for."""
    for name in ("terms", "strategies", "participants"):
        if not isinstance(getattr(design, name), Mapping):
            yield f"needs a dictionary as its `{name}`"
    if not design.strategies:
        yield "has no strategy; the first in `strategies` is the default"
    if not design.terms:
        yield "has no role; each key of `terms` is one"
    if design.terms.keys() != design.participants.keys():
        yield "must have the same roles in `terms` and `participants`"
    for role in design.terms:
        if not (isinstance(role, str) and role.isprintable() and 0 < len(role) <= MAX_ROLE):
            yield f"has the role {role!r}, but a role is a text of 1 to {MAX_ROLE} characters"
        if role in (*OFFICIALS, PARTICIPANTS):
            yield f"has the role {role!r}, which is reserved; choose another name"
    for place, given, base in _classes(design):
        if not (isinstance(given, type) and issubclass(given, base)):
            yield f"needs a subclass of {base.__name__} as its `{place}`, not {given!r:.80}"
    for role, terms in design.terms.items():
        for key in design.declared.model_fields.keys() - terms.model_fields.keys():
            if not hasattr(terms, key):  # a property may derive it
                yield f"declares the key {key!r}, which `terms[{role!r}]` lacks"
    if design.policy and not (design.worth or design.worths):
        yield "has a `policy` but no `worth`, without which a learner has no reward"
    if design.exchange.run is Exchange.run:
        yield f"has no market to hold: give {design.exchange.__name__} a method `run`"
    for name in ("iso", "payments", *_SHAPES):
        if not ((function := getattr(design, name)) is None or callable(function)):
            yield f"needs a function as its `{name}`, not {function!r:.80}"
    for machine in (design.exchange, *design.participants.values()):
        yield from _handler_faults(machine)


def _classes(design: MarketDesign) -> Iterator[tuple[str, Any, type]]:
    yield "rules", design.rules, Rules
    yield "declared", design.declared, Declared
    yield "strategy", design.strategy, Strategy
    yield "exchange", design.exchange, Exchange
    for kind in (design.strategy, Policy) if design.policy else ():
        yield "policy", design.policy, kind
    for name, base in (
        ("terms", Declared),
        ("strategies", Strategy),
        ("participants", Participant),
    ):
        for key, given in getattr(design, name).items():
            yield f"{name}[{key!r}]", given, base


def _handler_faults(machine: Any) -> Iterator[str]:
    named: dict[str, type[Content]] = {}
    for (performative, content), handler in machine.handlers.items():
        where = f"has a handler, {handler.method.__qualname__},"
        if performative not in PERFORMATIVES:
            yield f"{where} for {performative!r}; choose from {', '.join(PERFORMATIVES)}"
        if not (inspect.isclass(content) and issubclass(content, Content)):
            yield f"{where} for {content!r:.80}, which is no subclass of Content"
        name = getattr(content.model_fields.get("type"), "default", None)
        if not isinstance(name, str):
            example = 'type: Literal["bid"] = "bid"'
            yield f"has a content, {content.__name__}, that does not name itself, as in {example}"
        elif (other := named.setdefault(name, content)) is not content:
            yield f"gives the type {name!r} to both {other.__name__} and {content.__name__}"


def _problems(given: Any) -> list[Problem]:
    return [p if isinstance(p, Problem) else Problem(*p) for p in given or ()]


def _figures(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"it must return a dictionary, not {given!r:.60}")
    jsontext.dumps(given)
    return dict(given)


def _tables(given: Any) -> list[CsvTable]:
    tables = [CsvTable(path, columns, list(rows)) for path, columns, rows in given]
    for table in tables:
        if table.path.startswith("/") or ".." in table.path.split("/"):
            raise ValueError(f"the path {table.path!r} leaves the run's folder")
    return tables


def _result_tables(given: Any) -> list[ResultTable]:
    tables = [ResultTable(name, tuple(columns), list(rows)) for name, columns, rows in given]
    for name, columns, rows in tables:
        if not name.isidentifier() or name in _RESULT_KEYS:
            raise ValueError(f"{name!r} is taken or is not one word; choose another name")
        if any(len(row) != len(columns) for row in rows):
            raise ValueError(f"a row of {name!r} has other than {len(columns)} cells")
    return tables


def _finite(given: Any) -> Decimal:
    if not (number := decimal(given)).is_finite():
        raise ValueError(f"{given} is not a finite number")
    return number


_SHAPES: dict[str, Callable[[Any], Any]] = {
    "check": _problems,
    "check_grid": _problems,
    "worths": _figures,
    "summarize": _figures,
    "appraise": _figures,
    "tables": _tables,
    "result_tables": _result_tables,
    "pictures": list,
    "worth": lambda given: None if given is None else _finite(given),
}


def _guarded(
    kind: str, name: str, function: Callable[..., Any], shape: Callable[[Any], Any]
) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return shape(function(*arguments))
        except Exception:
            with _blamed(kind, name):  # only now, since a learner's every step comes here
                raise

    return call


def _streamed(kind: str, payments: Callable[..., Any]) -> Callable[..., Iterator[Payment]]:
    """A long run's payments are not held in memory."""

    def call(*arguments: Any) -> Iterator[Payment]:
        with _blamed(kind, "payments"):
            for given in payments(*arguments):
                if not isinstance(given, Payment):
                    raise TypeError(f"it must yield a Payment, not {given!r:.60}")
                if type(given.volume) is type(given.amount) is Decimal:
                    yield given
                else:
                    yield given._replace(volume=_finite(given.volume), amount=_finite(given.amount))

    return call


@contextmanager
def _blamed(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        cause = describe_fault(error)
        raise RunError(f"the market {kind!r} failed in its `{name}`: {cause}") from error
