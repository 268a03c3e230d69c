"""The microgrid market: each auction's bids by cycle, and what each period bought."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.authoring import PageTable, Picture, Said
from gridparley.views.blocks import Block
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import (
    MOST_BIDS,
    MOST_CHOICES,
    MOST_ROUNDS,
    Canvas,
    drawing,
    spread,
)
from gridparley.views.pictures.charts import INK, TRADE, Part, counting, plot

LISTED = 100


class Auction(NamedTuple):
    """One auction, as the operator noted it."""

    period: int
    first: int  # its rounds
    last: int
    buyer: str | None  # None while it is under way
    volume: Any
    seller: str | None


@drawing
def draw(canvas: Canvas) -> Iterator[Block]:
    """The market's pictures."""
    held = [Auction(*note) for note in canvas.ledger.notes("auction")]
    won = {(trade.period, trade.round): (number, trade) for number, trade in canvas.numbered}
    auctions = held + _under_way(canvas, held)
    cycles = max((auction.last - auction.first + 1 for auction in auctions), default=1)
    most = max(2, min(MOST_CHOICES, MOST_BIDS // (cycles * len(canvas.setup.seats))))
    drawn = spread(auctions, most)
    periods = sorted({auction.period for auction in drawn})
    offers = defaultdict(list)
    for offer in canvas.ledger.said("propose", "offer", periods=periods):
        offers[offer.period].append(offer)
    limits = {
        (need.period, need.sender): float(need.content["price_limit"])
        for need in reversed(list(canvas.ledger.said("request", "need")))
    }
    choices = {
        f"Period {a.period}: {f'{a.buyer} buys' if a.buyer else 'under way'}": _bids(
            canvas, a, offers[a.period], limits.get((a.period, a.buyer or "")), won
        )
        for a in drawn
    }
    caption = "A line ends at its provider's final bid. The lowest wins if it is below the limit."
    if len(drawn) < len(auctions):
        caption += f" {len(drawn)} of the {len(auctions):,} auctions are shown."
    if choices:
        contested = max(zip(drawn, choices, strict=True), key=lambda c: _interest(c[0]))[1]
        yield Picture(
            "Bids by cycle", caption=caption, wide=True, choices=choices, chosen=contested
        )
    if len(held) > 1:
        yield from _by_period(canvas, held)
    rows = [
        [a.period, a.buyer, a.volume, a.last - a.first + 1, a.seller, deal and deal[1].price]
        for a in held[:LISTED]
        for deal in [won.get((a.period, a.last))]
    ]
    columns = ["Period", "Buyer", canvas.volume, "Cycles", "Winner", canvas.price]
    cut = f"The first {LISTED} of {len(held):,}." * (len(held) > LISTED)
    yield PageTable("Auctions", columns, rows, cut)


def _interest(auction: Auction) -> tuple[bool, int]:
    return auction.buyer is None, auction.last - auction.first


def _under_way(canvas: Canvas, held: list[Auction]) -> list[Auction]:
    if not canvas.ledger.prices:
        return []
    period, last = canvas.ledger.prices[-1][:2]
    first = held[-1].last + 1 if held and held[-1].period == period else 1
    ended = held and (held[-1].period, held[-1].last) >= (period, last)
    return [] if ended else [Auction(period, first, last, None, None, None)]


def _bids(
    canvas: Canvas,
    auction: Auction,
    offers: list[Said],
    limit: float | None,
    won: dict[tuple[int, int], Any],
) -> Part:
    rounds, before = range(auction.first, auction.last + 1), auction.first - 1
    kept = set(spread(rounds, MOST_ROUNDS))
    cycles = [offer._replace(round=offer.round - before) for offer in offers if offer.round in kept]
    paths = canvas.paths(cycles, canvas.setup.seats)
    data = charts.agent_lines(canvas, "Providers' bids", paths)
    if limit is not None:
        ends = [(0.5, limit), (len(rounds) + 0.5, limit)]
        data.append(charts.line("The buyer's limit", ends, INK, "dot", width=1.5))
    if deal := won.get((auction.period, auction.last)):
        mark = charts.trade_marks(canvas, [deal], [len(rounds)])
        mark["marker"]["line"] = {"color": INK, "width": 1.5}
        data.append(mark | {"name": f"{auction.seller} wins"})
    x = counting("Cycle", [1, len(rounds)])
    return plot(data, x, canvas.price, height=430, showlegend=True)


def _by_period(canvas: Canvas, held: list[Auction]) -> Iterator[Picture]:
    x = counting("Period", [auction.period for auction in held])
    marks = charts.trade_marks(canvas, canvas.numbered, [trade.period for trade in canvas.trades])
    yield Picture("Winning prices", plot([marks], x, canvas.price))
    bought: dict[int, Decimal] = defaultdict(Decimal)
    generated: dict[int, Decimal] = defaultdict(Decimal)
    for trade in canvas.trades:
        bought[trade.period] += trade.volume
    for auction in held:
        generated[auction.period] += auction.volume
    rest = [(period, needed - bought[period]) for period, needed in generated.items()]
    hatched = {"color": "#c3ccd8", "pattern": {"shape": "/", "size": 6}}
    data = [
        charts.bars("Bought", sorted(bought.items()), TRADE),
        charts.bars("Generated by the buyer", rest, "#8793a3", marker=hatched),
    ]
    yield Picture("How needs were met", plot(data, x, canvas.volume, barmode="stack"))
