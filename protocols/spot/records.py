"""What a spot market's ledger holds, as its summary, its tables and its payments."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, cast

import numpy as np

from gridparley.authoring import EXCHANGE, CsvTable, Ledger, Payment, ResultTable, Setup
from gridparley.markets.numbers import ARITHMETIC, ZERO, mean, total
from gridparley.markets.spot.assets import Plant
from gridparley.markets.spot.auction import AssetRegister
from gridparley.markets.spot.quantities import Horizon, Ticks, full_rows
from gridparley.markets.spot.terms import SpotRules, SpotSeat, SpotTerms
from gridparley.markets.spot.worth import asset_worth, plant_cost
from gridparley.markets.ticks import TICKS
from gridparley.markets.trades import average_price, traded_volume

IMBALANCE = "imbalance"  # what statements call the settling of shortfalls and surpluses


def register_of(setup: Setup[SpotRules]) -> AssetRegister:
    """Every asset, with its agent, label, zone and public keys."""
    return AssetRegister(setup.rules, cast(Mapping[str, SpotSeat], setup.seats))


def _by_period(setup: Setup[SpotRules], ledger: Ledger, topic: str, count: int) -> Ticks:
    matrix = np.zeros((count, setup.rules.timeline.periods), np.int64)
    for note in ledger.each_note(topic):
        start, width = note["first"] - 1, note["periods"]
        matrix[:, start : start + width] = full_rows(note["ticks"], width, np.int64)
    return matrix


def outputs(setup: Setup[SpotRules], ledger: Ledger) -> Ticks:
    """What each asset of the register gave less what it took, in ticks, with a column a period."""
    return _by_period(setup, ledger, "outputs", len(register_of(setup).assets))


def levels(setup: Setup[SpotRules], ledger: Ledger) -> dict[str, Ticks]:
    """By a storage's label, its level at the end of each period, in ticks."""
    labels = [a.label for a in register_of(setup).assets if a.holding.role == "storage"]
    return dict(zip(labels, _by_period(setup, ledger, "levels", len(labels)), strict=True))


def rows_of(ledger: Ledger, topic: str) -> list[list[Any]]:
    """The rows of `flows`, `blocks` or `imbalances`, of all auctions."""
    return [row for note in ledger.each_note(topic) for row in note]


def _money(amounts: Iterator[Decimal]) -> Decimal:
    """A sum that keeps all twelve places of a price times a volume, so that it balances."""
    return ARITHMETIC.normalize(sum(amounts, ZERO)) + ZERO


def summarize(setup: Setup[SpotRules], ledger: Ledger) -> dict[str, Any]:
    """The summary's public keys."""
    auctions, trades = ledger.notes("auction"), ledger.trades
    sold = [trade for trade in trades if trade.buyer == EXCHANGE]
    summary = {
        "volume": traded_volume(sold),
        "average_price": average_price(sold),
        "declared_welfare": _money(auction["welfare"] for auction in auctions),
        "congestion_rent": _money(
            t.volume * (-t.price if t.buyer == EXCHANGE else t.price) for t in trades
        ),
        "unserved": total(auction["unserved"] for auction in auctions),
    }
    if len(auctions) >= 4:  # agents that learn or answer each other need time to settle
        last = (p.price for p in ledger.prices if 4 * p.round > 3 * len(auctions))
        summary["settled_price"] = mean(list(last))
    lacking = [Decimal(volume) for *_, volume, _ in rows_of(ledger, "imbalances")]
    rare = {
        "shortfall": total(volume for volume in lacking if volume > 0),
        "surplus": total(-volume for volume in lacking if volume < 0),
        "gap": total(auction["gap"] for auction in auctions),
    }
    return summary | {key: value for key, value in rare.items() if value}


def _delivered(
    setup: Setup[SpotRules], agents: Sequence[SpotTerms], ledger: Ledger
) -> Iterator[tuple[str, Any, Ticks, Horizon]]:
    given, places = outputs(setup, ledger), register_of(setup).of
    horizon = Horizon(setup.rules, range(1, given.shape[1] + 1))
    for agent in agents:
        for asset, place in zip(agent.portfolio, places[agent.name], strict=True):
            yield agent.name, asset, given[place], horizon


def appraise(
    setup: Setup[SpotRules], agents: Sequence[SpotTerms], ledger: Ledger
) -> dict[str, Decimal]:
    """The true cost of production."""
    delivered = _delivered(setup, agents, ledger)
    costs = (plant_cost(a, output, h) for _, a, output, h in delivered if isinstance(a, Plant))
    return {"cost": total(costs)}


def worths(
    setup: Setup[SpotRules], agents: Sequence[SpotTerms], ledger: Ledger
) -> dict[str, Decimal]:
    """For each agent, the value of what its loads took, less the cost of what its plants made."""
    sums = {agent.name: ZERO for agent in agents}
    for name, asset, output, horizon in _delivered(setup, agents, ledger) if agents else ():
        sums[name] += asset_worth(asset, output, horizon)
    return sums


def payments(setup: Setup[SpotRules], ledger: Ledger) -> Iterator[Payment]:
    """Each trade, and each shortfall or surplus at the price of its zone."""
    for trade in ledger.trades:
        yield Payment.of(trade, setup.rules.kind)
    for period, agent, _, volume, price in rows_of(ledger, "imbalances"):
        buyer, seller = (agent, EXCHANGE) if volume > 0 else (EXCHANGE, agent)
        energy = abs(Decimal(volume))
        yield Payment(IMBALANCE, period, buyer, seller, energy, energy * price)


def result_tables(setup: Setup[SpotRules], ledger: Ledger) -> Iterator[ResultTable]:
    """The flows and the blocks, and any imbalances."""
    yield ResultTable("flows", ("period", "from", "to", "flow"), rows_of(ledger, "flows"))
    yield ResultTable("blocks", ("block", "status"), rows_of(ledger, "blocks"))
    if rows := rows_of(ledger, "imbalances"):
        yield ResultTable("imbalances", ("period", "agent", "asset", "shortfall", "price"), rows)


def tables(setup: Setup[SpotRules], ledger: Ledger) -> Iterator[CsvTable]:
    """Each asset's output and each storage's level, with a row for each period."""
    labels = [asset.label for asset in register_of(setup).assets]
    yield CsvTable("dispatch.csv", ("period", *labels), _rows(outputs(setup, ledger)))
    if held := levels(setup, ledger):
        yield CsvTable("levels.csv", ("period", *held), _rows(np.array(list(held.values()))))


def _rows(matrix: Ticks) -> Iterator[list[Any]]:
    """A year has millions of cells but far fewer values, so each is made once."""
    distinct, places = np.unique(matrix, return_inverse=True)
    cells = np.array([t / TICKS if t % TICKS else t // TICKS for t in distinct.tolist()], object)
    for period, column in enumerate(places.reshape(matrix.shape).T, 1):
        yield [period, *cells[column].tolist()]
