"""A calendar at a glance: when each market was held, and at what prices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets.trades import average_price, traded_volume
from gridparley.protocols.calendar import records
from gridparley.protocols.calendar.programme import Venue, programme_of
from gridparley.protocols.fipa.acl import EXCHANGE
from gridparley.views.blocks import Block, Heading, PageTable, Picture
from gridparley.views.palette import COLOURS, DASHES
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import Canvas
from gridparley.views.pictures.charts import Part, counting, plot

MOST_NUMBERED = 40  # sessions in one row
MOST_LISTED = 500


class _Outcome(NamedTuple):
    session: records.SessionRecord
    volume: Decimal
    price: Decimal | None


def draw(canvas: Canvas) -> Iterator[Block]:
    """The sessions as a picture and a table, and every market's price over the periods."""
    venues = list(programme_of(canvas.setup).venues.values())
    outcomes = []
    for session in records.sessions(canvas.ledger):
        sales = [t for t in canvas.ledger.part([session.number]).trades if t.seller != EXCHANGE]
        outcomes.append(_Outcome(session, traded_volume(sales), average_price(sales)))
    yield Heading("The calendar")
    yield _timeline(canvas, venues, outcomes)
    yield _prices(canvas, venues, outcomes)
    yield _listed(canvas, outcomes)


def _span(periods: range) -> str:
    return f"{periods[0]} to {periods[-1]}" if len(periods) > 1 else str(periods[0])


def _edge(canvas: Canvas, period: int) -> float:
    """Where a period begins. Its number stands in its middle, but its time at its beginning."""
    time = canvas.setup.time
    return period if time and time.start is not None else period - 0.5


def _periods_axis(canvas: Canvas) -> Part:
    last = canvas.setup.rules.timeline.periods
    return counting("Period", [1, last]) | {"range": [0.5, last + 0.5]}


def _timeline(canvas: Canvas, venues: Sequence[Venue], outcomes: Sequence[_Outcome]) -> Picture:
    data, amount = [], canvas.labels.amount
    for place, venue in enumerate(venues):
        own = [outcome for outcome in outcomes if outcome.session.market == venue.name]
        sessions, few = [outcome.session for outcome in own], len(own) <= MOST_NUMBERED
        texts = [
            f"Session {s.number}, {s.market}, period {_span(s.periods)}: "
            + (f"{amount('volume', volume)} at {amount('price', price)}" if volume else "no trade")
            for s, volume, price in own
        ]
        marker = {
            "color": COLOURS[place % len(COLOURS)],
            "opacity": [1 if outcome.volume else 0.35 for outcome in own],
            "line": {"color": "#fff", "width": 2 if few else 0.5 * (len(own) <= 400)},
        }
        data.append(
            {
                "type": "bar",
                "meta": "sessions",
                "x": [_edge(canvas, s.periods.start) + len(s.periods) / 2 for s in sessions],
                "width": [len(s.periods) for s in sessions],
                "base": place - 0.4,
                "y": [0.8] * len(own),
                "customdata": [[s.market, f"{s.periods[0]}-{s.periods[-1]}"] for s in sessions],
                "text": [str(s.number) for s in sessions] if few else None,
                "textposition": "inside",
                "insidetextanchor": "middle",
                "textangle": 0,
                "textfont": {"color": "#fff"},
                "hovertext": texts,
                "hovertemplate": "%{hovertext}<extra></extra>",
                "marker": marker,
            }
        )
    rows = {"tickvals": list(range(len(venues))), "ticktext": [venue.name for venue in venues]}
    rows |= {"range": [len(venues) - 0.5, -0.5], "showgrid": False}
    size = {"height": 80 + 38 * len(venues), "barmode": "overlay", "showlegend": False}
    caption = (
        "A bar is one session, over the periods that it trades. Sessions are numbered in the "
        "order in which they were held, and a pale one made no trade."
    )
    return Picture("Sessions", plot(data, _periods_axis(canvas), rows, **size), caption, wide=True)


def _prices(canvas: Canvas, venues: Sequence[Venue], outcomes: Sequence[_Outcome]) -> Picture:
    data, zoned = [], False
    for place, venue in enumerate(venues):
        own = [outcome for outcome in outcomes if outcome.session.market == venue.name]
        levels: list[tuple[range, float | None]] = []
        for session, _, price in own:
            if venue.flat:
                levels.append((session.periods, None if price is None else float(price)))
                continue
            zones = defaultdict(list)
            for public in canvas.ledger.part([session.number]).prices:
                zones[public.period].append(float(public.price))
            zoned |= any(len(prices) > 1 for prices in zones.values())
            levels += [(range(p, p + 1), sum(each) / len(each)) for p, each in zones.items()]
        data += _steps(canvas, place, venue, levels)
    caption = "A contract market's price is the average of its session's trades."
    caption += " An auction's is the plain mean of its zones." * zoned
    drawn = plot(data, _periods_axis(canvas), canvas.price, showlegend=True, height=320)
    return Picture("Prices from market to market", drawn, caption, wide=True)


def _steps(
    canvas: Canvas, place: int, venue: Venue, levels: Sequence[tuple[range, float | None]]
) -> list[Part]:
    """A level over each span, and a gap where there was no price."""
    colour, dash = COLOURS[place % len(COLOURS)], DASHES[1 if venue.flat else 0]
    known = [(span, price) for span, price in levels if price is not None]
    if len(levels) > charts.MOST_POINTS // 2:
        return [charts.line(venue.name, [(s.start, p) for s, p in known], colour, dash, width=1)]
    part = charts.line(venue.name, [], colour, dash)
    part["x"] = [_edge(canvas, edge) for span, _ in levels for edge in (span.start, span.stop)]
    part["y"] = [price for _, price in levels for _ in "ab"]
    part["hovertemplate"] = "%{fullData.name}: %{y}<extra></extra>"
    return [part] if known else []


def _listed(canvas: Canvas, outcomes: Sequence[_Outcome]) -> PageTable:
    columns = ["Session", "Market", "Period", "Periods", canvas.volume, canvas.price]
    rows = [
        [
            session.number,
            session.market,
            session.periods.start,
            len(session.periods),
            volume if session.held else None,
            price,
        ]
        for session, volume, price in outcomes[:MOST_LISTED]
    ]
    caption = f"The first {MOST_LISTED} of {len(outcomes):,}. " * (len(outcomes) > MOST_LISTED)
    if not all(outcome.session.held for outcome in outcomes):
        caption += "One without a volume was not held, for one side had nothing left to trade."
    return PageTable("Each session", columns, rows, caption)
