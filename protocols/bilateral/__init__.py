"""The bilateral market: for each period the exchange asks the ISO for a matrix, and books it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, cast

from gridparley.authoring import (
    ISO,
    CsvTable,
    Deal,
    Exchange,
    Flow,
    Label,
    Ledger,
    MarketDesign,
    Message,
    Setup,
    on,
)
from gridparley.markets.bilateral.strategies import STRATEGIES, BilateralStrategy
from gridparley.markets.bilateral.terms import BilateralRules, Party, check_market
from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.trades import average_price, traded_volume
from gridparley.protocols.bilateral import bids, pictures
from gridparley.protocols.bilateral.content import FormMatrix, TransactionMatrix
from gridparley.protocols.bilateral.desk import BilateralDesk
from gridparley.protocols.bilateral.iso import BilateralIso
from gridparley.protocols.bilateral.party import BilateralParty


class BilateralExchange(Exchange[BilateralRules]):
    """Asks the ISO for each period's matrix, and books it."""

    @on("inform", TransactionMatrix, ISO)
    def _formed(self, message: Message[TransactionMatrix]) -> None:
        self.answer(message)

    def run(self) -> Flow[None]:
        for period in self.rules.traded_periods:
            self.period, self.round = period, 0
            answer = yield from self.consult(ISO, FormMatrix(period=period), TransactionMatrix)
            self.round = answer.content.rounds
            for trade, causes in answer.content.deals:
                self.enter(Deal(trade, (*causes, answer.key)))
            trades = yield from self.settle()
            if (price := average_price(trades)) is not None:
                self.publish(price, traded_volume(trades))


def _summarize(setup: Setup[BilateralRules], ledger: Ledger) -> dict[str, Any]:
    rounds, profits, costs = zip(*ledger.notes("matrix"), strict=True)
    nodes = [cast(Party, setup.seats[name]) for name in setup.named("consumer")]
    demand = total(node.volume(period) for period in setup.rules.traded_periods for node in nodes)
    return {
        "rounds": sum(rounds),
        "profit": total(profits),
        "cost": total(costs),
        "unserved": fix(demand - traded_volume(ledger.trades)),
    }


def _matrices(setup: Setup[BilateralRules], ledger: Ledger) -> Iterator[CsvTable]:
    """Each period's matrix, and its first one too if the ISO changed it."""
    nodes, gencos = setup.named("consumer"), setup.named("genco")
    final, first = _by_period(ledger.deals), _by_period(ledger.provisional)
    periods = setup.rules.traded_periods if ledger.closed else list(final)
    for period in periods:
        versions = {"": final[period]}
        if first[period] and first[period] != final[period]:
            versions["-before"] = first[period]
        for suffix, matrix in versions.items():
            rows = [[node, *(matrix.get((node, g), ZERO) for g in gencos)] for node in nodes]
            number = str(period).zfill(len(str(setup.rules.periods)))
            yield CsvTable(f"matrices/hour-{number}{suffix}.csv", ["node", *gencos], rows)


def _by_period(deals: Iterable[Deal]) -> dict[int, dict[tuple[str, str], Decimal]]:
    matrices: dict[int, dict[tuple[str, str], Decimal]] = defaultdict(dict)
    for trade, _ in deals:
        matrices[trade.period][trade.buyer, trade.seller] = trade.volume
    return matrices


_LABELS = {
    "profit": Label("Profit", "money", "By the gap between each pair's opening offers."),
    "cost": Label("Cost", "money", "At the mean of each pair's opening offers."),
}

DESIGN = MarketDesign(
    rules=BilateralRules,
    terms={"consumer": Party, "genco": Party},
    declared=Party,
    strategy=BilateralStrategy,
    strategies=STRATEGIES,
    alone=(
        "its ISO matches each hour's whole supply and load afresh, and knows of no earlier "
        "contract; a `negotiation` can take its place"
    ),
    exchange=BilateralExchange,
    desk=BilateralDesk,
    participants={"consumer": BilateralParty, "genco": BilateralParty},
    iso=BilateralIso,
    check=check_market,
    summarize=_summarize,
    tables=_matrices,
    labels=_LABELS,
    pictures=pictures.draw,
    bids=bids.explain,
    readings=bids.READINGS,
    period_name="Hour",
)
