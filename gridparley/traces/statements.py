"""A result's tables `statements` and `agents`: for a new run, and for one stored without them."""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal, localcontext
from typing import Any

from gridparley.base.errors import RunError
from gridparley.markets.numbers import ARITHMETIC
from gridparley.markets.payments import AGENTS, STATEMENTS, Balances, Payment, Rows, Taken
from gridparley.markets.terms import Declared
from gridparley.markets.trades import Trade
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.setup import Setup, Units
from gridparley.traces.folder import RunFolder

COLUMNS = {"statements": STATEMENTS, "agents": AGENTS}


def statement_tables(
    setup: Setup[Any], ledger: Ledger, terms: Iterable[Declared] = ()
) -> dict[str, Rows]:
    """Both tables. Only the agents whose private `terms` are given get a profit."""
    kind = setup.rules.kind
    roles = {name: seat.role for name, seat in setup.seats.items()}
    single = None if hasattr(setup.rules, "markets") else kind
    with localcontext(ARITHMETIC):
        if worths := find_design(kind).worths:
            known = worths(setup, list(terms), ledger)
            return _tables(roles, payments_of(setup, ledger), single, None, (), known)
        return _tables(roles, payments_of(setup, ledger), single, setup, terms)


def payments_of(setup: Setup[Any], ledger: Ledger) -> Iterable[Payment]:
    """Those of the design, or else one for each trade. Read them under `ARITHMETIC`."""
    kind = setup.rules.kind
    own = find_design(kind).payments
    return own(setup, ledger) if own else (Payment.of(trade, kind) for trade in ledger.trades)


def _tables(
    roles: Mapping[str, str | None],
    payments: Iterable[Payment],
    single: str | None,
    setup: Setup[Any] | None,
    terms: Iterable[Declared],
    worths: Mapping[str, Decimal] | None = None,
) -> dict[str, Rows]:
    """In a `single` market every participant has a line, whether it traded or not."""
    hook = find_design(setup.rules.kind).worth if setup else None
    known = {own.name: own for own in terms} if hook else {}

    def worth(name: str, taken: Taken) -> Decimal | None:
        if worths:
            return worths.get(name)
        return hook(setup, known[name], taken) if setup and hook and name in known else None

    balances = Balances(roles, payments, known)
    if single:
        balances.open(single, roles)
    return {"statements": balances.statements(), "agents": balances.agents(worth)}


def with_statements(folder: RunFolder, result: dict[str, Any]) -> dict[str, Any]:
    """A stored result, with both tables even if release 0.1.0 wrote it. No file is changed."""
    if COLUMNS.keys() <= result.keys():
        return result
    with localcontext(ARITHMETIC):
        kind, (setup, roles, terms) = result["market"], _stored_scenario(folder)
        paid = [Payment.of(Trade(**row), kind) for row in result["trades"]]
        roles = roles or dict.fromkeys(name for p in paid for name in (p.buyer, p.seller))
        return result | _tables(roles, paid, kind, setup, terms)


def stored_terms(folder: RunFolder) -> list[Declared]:
    """The private terms in a run's scenario.toml, as far as they can be read."""
    return _stored_scenario(folder)[2]


def _stored_scenario(
    folder: RunFolder,
) -> tuple[Setup[Any] | None, Mapping[str, str | None], list[Declared]]:
    """As much of a run's scenario.toml as can be read without running a strategy's file."""
    roles: dict[str, str] = {}
    with suppress(OSError, ValueError, LookupError, TypeError, RunError):
        stored = tomllib.loads(folder.scenario.read_text("utf-8-sig"), parse_float=Decimal)
        roles = {keys["name"]: keys["role"] for keys in stored["agents"]}
        design = find_design(stored["market"]["kind"])

        def read(model: type[Declared], keys: Mapping[str, Any]) -> Declared:
            return model.model_validate({k: keys[k] for k in keys if k in model.model_fields})

        seats = {keys["name"]: read(design.declared, keys) for keys in stored["agents"]}
        # An outside agent has no strategy here, nor has one that ran from another bundle.
        terms = [read(design.terms[k["role"]], k) for k in stored["agents"] if "strategy" in k]
        rules, units = design.rules.model_validate(stored["market"]), Units(**stored["units"])
        return Setup(stored["name"], stored["seed"], units, rules, seats, ()), roles, terms
    return None, roles, []
