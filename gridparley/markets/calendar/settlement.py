"""What is paid once a period has been delivered and its prices are known.

Say that a GenCo has sold a town 60 in a period at 38, and that the auction clears at 50 in the
town's zone and at 45 in the GenCo's. The town pays 60 × 38 for the contract in any case. If it is
physical, the GenCo also pays the exchange 60 × (50 − 45) for the way. If it is for difference, the
GenCo pays the town 60 × 50, and both trade the energy itself at the auction.
"""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

from gridparley.markets.calendar.contracts import FlatContract
from gridparley.markets.calendar.positions import IMBALANCE
from gridparley.markets.numbers import ZERO
from gridparley.markets.payments import Payment

PriceFor = Callable[[str, int], Decimal]  # the price in a party's zone, in a period


def at_contract_price(
    market: str, contracts: Iterable[FlatContract], physical: bool
) -> Iterator[Payment]:
    """What each buyer pays its seller, whatever the auctions bring."""
    for contract in contracts:
        trade = contract.trade
        if not physical:
            yield Payment.of(trade, market)._replace(physical=False)
            continue
        for period in contract.periods:
            volume = contract.volume(period)
            yield Payment(market, period, trade.buyer, trade.seller, volume, volume * trade.price)


def differences(
    market: str, contracts: Iterable[FlatContract], periods: range, price: PriceFor
) -> Iterator[Payment]:
    """Each seller pays its buyer the reference price, in the buyer's zone."""
    for contract in contracts:
        buyer, seller = contract.trade.buyer, contract.trade.seller
        amount = sum((contract.volume(p) * price(buyer, p) for p in periods), ZERO)
        yield Payment(market, periods.start, seller, buyer, ZERO, amount, False)


def congestion(
    market: str, contracts: Iterable[FlatContract], periods: range, price: PriceFor, exchange: str
) -> Iterator[Payment]:
    """Each seller pays the exchange what the price rises by, from its zone to its buyer's."""
    for contract in contracts:
        buyer, seller = contract.trade.buyer, contract.trade.seller
        rises = ((p, price(buyer, p) - price(seller, p)) for p in periods)
        if amount := sum((contract.volume(p) * rise for p, rise in rises if rise), ZERO):
            yield Payment(market, periods.start, seller, exchange, ZERO, amount, False)


def imbalance(
    agent: str, period: int, surplus: Decimal, price: Decimal, penalty: Decimal, exchange: str
) -> Payment:
    """The exchange buys a surplus below the price, and sells a shortfall above it."""
    if surplus > 0:
        return Payment(IMBALANCE, period, exchange, agent, surplus, surplus * (price - penalty))
    return Payment(IMBALANCE, period, agent, exchange, -surplus, -surplus * (price + penalty))
