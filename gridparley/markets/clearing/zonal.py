"""Clearing a book with zones, links and blocks: each date is one coupled auction."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.markets.clearing.periods import BookPeriod, ClearedBook, PeriodBook
from gridparley.markets.clearing.rounding import (
    Rounding,
    accounted_for,
    corrected,
    corrections,
)
from gridparley.markets.coupling.clearing import clear_auction
from gridparley.markets.coupling.terms import (
    AuctionOutcome,
    BlockOrder,
    ClearingError,
    CoupledAuction,
    SimpleOrder,
    ZoneLink,
)
from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.trades import PublicPrice, Trade, labelled

COUNTERPARTY = "exchange"
_TRIES = 3  # evening out one price area may join it to the next

# A volume that was rounded: an order or a block's row by its name, or one way of a link.
Part = tuple[int, str] | tuple[int, str, str, str]


class BookLink(NamedTuple):
    """A link in one period of a book, and how each of its limits was rounded."""

    from_zone: str
    to_zone: str
    forward: Decimal
    reverse: Decimal
    rounded: Mapping[str, Rounding]


Links = Mapping[BookPeriod, Sequence[BookLink]]


def clear_zonal(books: Mapping[BookPeriod, PeriodBook], links: Links) -> ClearedBook:
    """Clear each auction, and sum them up. Raises ClearingError."""
    zones = {place.zone for book in books.values() for place in book.places.values()}
    zones.update(zone for each in links.values() for link in each for zone in link[:2])
    trades: list[Trade] = []
    prices: list[PublicPrice] = []
    tables: dict[str, list[dict[str, Any]]] = {"flows": [], "blocks": []}
    welfare = rent = unserved = gap = ZERO
    for periods in _auctions(books):
        auction = _BookAuction({period: books[period] for period in periods}, links, sorted(zones))
        outcome = auction.clear()
        trades += auction.trades(outcome)
        prices += auction.prices(outcome)
        tables["flows"] += auction.flows(outcome)
        dated = {"date": periods[0].date} if periods[0].date else {}
        tables["blocks"] += [{"block": b, "status": s, **dated} for b, s in outcome.blocks.items()]
        welfare += outcome.declared_welfare
        rent += outcome.congestion_rent
        unserved += sum(outcome.unserved.values())
        gap += outcome.gap
    volume = total(price.volume for price in prices)
    receipts = sum((price.price * price.volume for price in prices), ZERO)
    summary: dict[str, Decimal | int | None] = {
        "volume": volume,
        "average_price": fix(receipts / volume) if volume else None,
        "payment": _spelled(receipts + rent),
        "declared_welfare": _spelled(welfare),
        "congestion_rent": _spelled(rent),
        "unserved": fix(unserved),
        "orders": sum(len(book.places) for book in books.values()),
        "periods": len(books),
    }
    if not gap:
        return ClearedBook(trades, prices, summary, tables)
    warning = f"the search among blocks stopped early, and may have missed {gap} of welfare"
    return ClearedBook(trades, prices, summary | {"gap": gap}, tables, [warning])


def _spelled(money: Decimal) -> Decimal:
    """As `fix` spells it, but with all twelve places, so that the sums balance exactly."""
    return money.normalize() + ZERO


def _auctions(books: Mapping[BookPeriod, PeriodBook]) -> list[list[BookPeriod]]:
    """One for each date. In a book of times, a block that runs past midnight joins its days."""
    days: dict[str, list[BookPeriod]] = defaultdict(list)
    for period in books:
        days[period.date or (period.time or "").rpartition("T")[0]].append(period)
    auctions: list[list[BookPeriod]] = []
    begun: dict[str, int] = {}
    for periods in days.values():
        blocks = {place.block for p in periods for place in books[p].places.values() if place.block}
        joined = [] if periods[0].date else [begun[block] for block in blocks if block in begun]
        first = min(joined, default=len(auctions))
        auctions[first:] = [[period for each in (*auctions[first:], periods) for period in each]]
        if not periods[0].date:
            begun = {block: min(at, first) for block, at in begun.items()}
            begun |= dict.fromkeys(blocks, first)
    return auctions


class _BookAuction:
    """One auction of a book. The solver counts its periods from 1, whatever the book calls them."""

    def __init__(
        self, books: Mapping[BookPeriod, PeriodBook], links: Links, zones: Sequence[str]
    ) -> None:
        self._periods = dict(enumerate(books, 1))
        self._zones = zones
        self._orders: dict[Part, SimpleOrder] = {}
        self._blocks: dict[Part, str] = {}  # the rows of blocks, which are among the orders too
        self._links: dict[tuple[int, str, str], ZoneLink] = {}
        self._rounded: dict[Part, Rounding] = {}
        for index, (period, book) in enumerate(books.items(), 1):
            self._rounded |= {(index, name): rounding for name, rounding in book.rounded.items()}
            # A block is all or nothing, so a millionth could reject it before any remainder shows.
            has_blocks = any(place.block for place in book.places.values())
            for name, side, price, volume in book.sealed() if has_blocks else book.standing():
                id_, zone, block = book.places[name]
                self._orders[index, name] = SimpleOrder(id_, index, zone, side, price, volume)
                if block:
                    self._blocks[index, name] = block
            for start, end, forward, reverse, rounded in links.get(period, ()):
                self._links[index, start, end] = ZoneLink(index, start, end, forward, reverse)
                self._rounded |= {(index, start, end, way): r for way, r in rounded.items()}

    def clear(self) -> AuctionOutcome:
        outcome = self._solve()
        for _ in range(_TRIES if self._rounded else 0):
            if not (changes := list(self._remainders(outcome))):
                break
            for part, change in changes:
                self._correct(part, change)
            outcome = self._solve()
        return outcome

    def _solve(self) -> AuctionOutcome:
        blocks: dict[str, BlockOrder] = {}
        for part, name in self._blocks.items():
            row = self._orders[part]
            block = blocks.setdefault(name, BlockOrder(name, row.zone, row.side, row.price, {}))
            volume = block.volumes.get(row.period, ZERO) + row.volume
            blocks[name] = block._replace(volumes={**block.volumes, row.period: fix(volume)})
        simple = [order for part, order in self._orders.items() if part not in self._blocks]
        auction = CoupledAuction(
            list(self._periods),
            simple,
            list(blocks.values()),
            links=list(self._links.values()),
            zones=self._zones,
        )
        try:
            return clear_auction(auction)
        except ClearingError as error:
            first = self._periods[1]
            day = first.date or first.time
            raise ClearingError(f"the auction of {day}: {error}" if day else str(error)) from None

    def _filled(self, outcome: AuctionOutcome) -> Iterator[tuple[Part, SimpleOrder, Decimal]]:
        simple = iter(outcome.filled)
        for part, order in self._orders.items():
            if (block := self._blocks.get(part)) is None:
                yield part, order, next(simple)
            else:
                yield part, order, order.volume if outcome.blocks[block] == "accepted" else ZERO

    def _remainders(self, outcome: AuctionOutcome) -> Iterator[tuple[Part, Decimal]]:
        """Corrections for each area of one price whose marginal orders hang on a rounding."""
        prices = outcome.prices
        whole: dict[tuple[int, Decimal], list[tuple[Part, int]]] = defaultdict(list)
        margins: dict[tuple[int, Decimal, int], list[tuple[Part, Decimal]]] = defaultdict(list)
        for part, order, filled in self._filled(outcome):
            price, sign = prices[order.period, order.zone], 1 if order.side == "sell" else -1
            if order.price == price and part not in self._blocks:
                margins[order.period, price, sign].append((part, filled))
            elif filled:
                whole[order.period, price].append((part, sign))
        for period, start, end, flow in outcome.flows:
            if prices[period, start] != prices[period, end]:  # so the link is full
                link = self._links[period, start, end]
                way, sign = ("forward", 1) if flow == link.forward else ("reverse", -1)
                whole[period, prices[period, end]].append(((period, start, end, way), sign))
                whole[period, prices[period, start]].append(((period, start, end, way), -sign))
        for (period, price, sign), tied in margins.items():
            filled = total(volume for _, volume in tied)
            unfilled = total(self._orders[part].volume for part, _ in tied) - filled
            if not (filled and unfilled):
                continue
            rivals = [(part, -sign) for part, v in margins.get((period, price, -sign), ()) if v]
            others, own = whole[period, price] + rivals, [(part, sign) for part, _ in tied]
            for surplus, members in ((-sign * filled, others), (sign * unfilled, others + own)):
                parts = [(p, s, self._rounded[p]) for p, s in members if p in self._rounded]
                error = sum(s * rounding.error for _, s, rounding in parts)
                if accounted_for(surplus, error, sum(r.doubt for *_, r in parts)):
                    yield from corrections(surplus, parts)
                    break

    def _correct(self, part: Part, change: Decimal) -> None:
        if len(part) == 2:
            order = self._orders[part]
            self._orders[part] = order._replace(volume=corrected(order.volume, change))
        else:
            link, way = self._links[part[:3]], part[3]
            limit: dict[str, Any] = {way: fix(getattr(link, way) + change)}
            self._links[part[:3]] = link._replace(**limit)
        error, doubt = self._rounded[part]
        self._rounded[part] = Rounding(error + float(change.scaleb(6)), doubt)

    def _labels(self) -> dict[tuple[int, str], dict[str, str]]:
        periods = self._periods.items()
        return {(i, z): {"zone": z, **period.labels} for i, period in periods for z in self._zones}

    def trades(self, outcome: AuctionOutcome) -> list[Trade]:
        """One for each order that traded, by period and zone."""
        labels = self._labels()
        traded = [(order, filled) for _, order, filled in self._filled(outcome) if filled]
        trades = []
        for order, volume in sorted(traded, key=lambda pair: (pair[0].period, pair[0].zone)):
            place = order.period, order.zone
            sides = (order.id, COUNTERPARTY) if order.side == "buy" else (COUNTERPARTY, order.id)
            trade = Trade(
                self._periods[order.period].number, 0, *sides, volume, outcome.prices[place]
            )
            trades.append(labelled(trade, labels[place]))
        return trades

    def prices(self, outcome: AuctionOutcome) -> Iterator[PublicPrice]:
        """Each zone's price in each period, with the volume that was sold there."""
        for place, labels in self._labels().items():
            number = self._periods[place[0]].number
            yield labelled(
                PublicPrice(number, 0, outcome.prices[place], outcome.sold[place]), labels
            )

    def flows(self, outcome: AuctionOutcome) -> Iterator[dict[str, Any]]:
        for index, start, end, flow in outcome.flows:
            period = self._periods[index]
            yield {"period": period.number, "from": start, "to": end, "flow": flow, **period.labels}
