"""Some agents' profits while a run goes on, at a cost that does not grow with its length."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext

from gridparley.markets.numbers import ARITHMETIC, ZERO, fix
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.node import Event, Outputs
from gridparley.scenarios.scenario import LoadedScenario
from gridparley.traces.statements import statement_tables


class Profits:
    """Follows the column `profit` of the table `agents`, by the design's own functions."""

    def __init__(self, scenario: LoadedScenario, names: Iterable[str]) -> None:
        self._setup, self._design = scenario.setup, scenario.design
        self._terms = {name: scenario.agents[name].terms for name in names}
        self._profits = dict.fromkeys(self._terms, ZERO)
        self._by_trades = not (self._design.payments or self._design.worths)
        self._counted = 0
        self._cash = dict(self._profits)
        self._taken = {name: defaultdict[int, Decimal](Decimal) for name in self._terms}
        self._before: list[Event] = []
        self._since: list[Event] = []

    def record(self, outputs: Outputs) -> None:
        """For the engine to call with all that happens."""
        if not self._by_trades:
            self._since += outputs.events

    def gains(self, ledger: Ledger) -> dict[str, Decimal]:
        """The change in each profit since the last call."""
        with localcontext(ARITHMETIC):
            if self._by_trades:
                now = self._from_trades(ledger)
            else:
                now = self._stated(ledger) if ledger.closed else self._from_entries()
            before, self._profits = self._profits, now
            return {name: now[name] - before[name] for name in now}

    def _from_trades(self, ledger: Ledger) -> dict[str, Decimal]:
        cash, taken, worth = self._cash, self._taken, self._design.worth
        for trade in ledger.trades[self._counted :]:
            if trade.buyer in cash:
                cash[trade.buyer] -= trade.volume * trade.price
                taken[trade.buyer][trade.period] += trade.volume
            if trade.seller in cash:
                cash[trade.seller] += trade.volume * trade.price
                taken[trade.seller][trade.period] -= trade.volume
        self._counted = len(ledger.trades)
        assert worth
        return {
            name: fix(cash[name] + (worth(self._setup, terms, dict(taken[name])) or ZERO))
            for name, terms in self._terms.items()
        }

    def _from_entries(self) -> dict[str, Decimal]:
        """What the latest entries add to the ones before them. Those say whether a plant ran."""
        if not self._since:
            return self._profits
        both = self._stated(_ledger([*self._before, *self._since]))
        earlier = self._stated(_ledger(self._before)) if self._before else {}
        self._before, self._since = self._since, []
        return {n: self._profits[n] + both[n] - earlier.get(n, ZERO) for n in self._terms}

    def _stated(self, ledger: Ledger) -> dict[str, Decimal]:
        rows = statement_tables(self._setup, ledger, self._terms.values())["agents"]
        return {row["agent"]: row["profit"] or ZERO for row in rows if row["agent"] in self._terms}


def _ledger(events: Sequence[Event]) -> Ledger:
    ledger = Ledger()
    for event in events:
        ledger.add(event.kind, event.value)
    return ledger
