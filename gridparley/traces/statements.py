"""A result's tables `statements` and `agents`: for a new run, and for one stored without them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal, localcontext
from typing import Any

from gridparley.base.errors import InputError
from gridparley.markets.numbers import ARITHMETIC
from gridparley.markets.payments import AGENTS, STATEMENTS, Balances, Payment, Rows, Taken
from gridparley.markets.terms import Declared
from gridparley.markets.trades import Trade
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.setup import Setup
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.folder import RunFolder
from gridparley.traces.trace import Trace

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
    kind, (setup, terms) = result["market"], stored_terms(folder)
    if setup is None:
        with suppress(InputError), Trace(folder.path) as trace:
            setup = trace.setup
    with localcontext(ARITHMETIC):
        paid = [Payment.of(Trade(**row), kind) for row in result["trades"]]
        roles: dict[str, str | None] = dict.fromkeys(n for p in paid for n in (p.buyer, p.seller))
        if setup:
            roles = {name: seat.role for name, seat in setup.seats.items()}
        return result | _tables(roles, paid, kind, setup, terms)


def stored_terms(folder: RunFolder) -> tuple[Setup[Any] | None, list[Declared]]:
    """The setup and the private terms in a run's scenario.toml. No strategy's file is run.

    A run may be shared without that file, and one from `gridparley container` has only its
    public keys.
    """
    try:
        stored = load_scenario(folder.scenario, with_strategies=False)
    except InputError:
        return None, []
    return stored.setup, [a.terms for a in stored.agents.values() if not a.terms.external]
