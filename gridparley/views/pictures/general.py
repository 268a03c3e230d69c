"""Pictures that suit any market, and that a market with none of its own gets."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal

from gridparley.base.display import shown
from gridparley.markets.trades import Trade
from gridparley.views.blocks import Block, Picture
from gridparley.views.palette import COLOURS, OTHERS
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import Canvas, Numbered, Point
from gridparley.views.pictures.charts import BUY, INK, SELL, TRADE, Part, axis, counting, plot

MOST_CELLS = 300  # with a number in each
MOST_TICKS = 40
MOST_BARS = 50
PATTERNS = ("", "/", ".", "\\", "x", "-", "+", "|")  # one for each colour


def draw(canvas: Canvas) -> Iterator[Block]:
    """The pictures for a design that brings none."""
    yield prices(canvas, "Public price")
    yield volumes(canvas)
    yield partners(canvas, wide=True)


def _time(canvas: Canvas, period: str) -> tuple[str, dict[tuple[int, int], int]]:
    """An axis for all that happened, and the place on it of each period and round."""
    moments = sorted({p[:2] for p in canvas.ledger.prices} | {t[:2] for t in canvas.trades})
    if period or len({p for p, _ in moments}) == len(moments) > 1:
        return period or "Period", {moment: moment[0] for moment in moments}
    if len({p for p, _ in moments}) <= 1:
        return "Round", {moment: moment[1] for moment in moments}
    return "Round, counted through all periods", {m: n for n, m in enumerate(moments, 1)}


def prices(canvas: Canvas, name: str, caption: str = "", period: str = "") -> Picture:
    """The public price over the run."""
    title, places = _time(canvas, period)
    points = [(places[p.period, p.round], p.price) for p in canvas.ledger.prices]
    data = [charts.line(name, points, BUY, symbol="circle")]
    return Picture(name, plot(data, counting(title, places.values()), canvas.price), caption)


def volumes(canvas: Canvas) -> Picture:
    """The volume traded over the run."""
    title, places = _time(canvas, "")
    sums = dict.fromkeys(places.values(), Decimal(0))
    for trade in canvas.trades:
        sums[places[trade.period, trade.round]] += trade.volume
    data = [charts.bars("Traded", list(sums.items()), TRADE)]
    y = axis(canvas.volume, rangemode="tozero")
    return Picture("Volume traded", plot(data, counting(title, sums), y))


def sales(canvas: Canvas, title: str, step: str, when: Callable[[Trade], int]) -> Picture:
    """Each seller's volume in stacked bars. In a long run, a bar is the mean of several steps."""
    times = sorted({when(trade) for trade in canvas.trades}) or [1]
    first, last = times[0], times[-1]
    size = (last - first) // MOST_BARS + 1
    sold: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for trade in canvas.trades:
        sold[trade.seller][(when(trade) - first) // size] += float(trade.volume)
    ranked = sorted(sold, key=lambda name: -sum(sold[name].values()))
    named = ranked if len(ranked) <= len(COLOURS) else ranked[: len(COLOURS) - 1]
    places = canvas.palette.places(named)
    order = {name: place for place, name in enumerate(canvas.setup.seats)}
    named.sort(key=lambda name: order.get(name, -1))
    layers = [(COLOURS[places[n]], PATTERNS[places[n]], n, [n]) for n in named]
    if others := ranked[len(named) :]:
        layers.append((OTHERS, "", f"{len(others):,} others", others))
    spans = [range(start, min(start + size, last + 1)) for start in range(first, last + 1, size)]
    data = []
    for colour, shape, label, names in layers:
        points = [
            ((span[0] + span[-1]) / 2, sum(sold[name][i] for name in names) / len(span))
            for i, span in enumerate(spans)
        ]
        pattern = {"shape": shape, "fillmode": "overlay", "size": 6, "fgopacity": 0.3}
        marker = {"color": colour, "pattern": pattern}
        data.append(charts.bars(label, points, "", marker=marker, width=0.8 * size))
    caption = f"What each sold in {'an' if step == 'Hour' else 'a'} {step.lower()}."
    caption += f" A bar is the mean of {size:,}." * (size > 1)
    drawn = plot(data, counting(step, times), canvas.volume, barmode="stack", showlegend=True)
    return Picture(title, drawn, caption)


def converging(
    canvas: Canvas,
    title: str,
    caption: str,
    buyers: tuple[str, Mapping[str, list[Point]]],
    sellers: tuple[str, Mapping[str, list[Point]]],
    public: str = "",
) -> Picture:
    """Both sides' prices by round, with the trades."""
    data = [*charts.side(*buyers, BUY), *charts.side(*sellers, SELL, "dash")]
    if public:
        points = [(price.round, price.price) for price in canvas.ledger.prices]
        data.append(charts.line(public, points, INK, "dot"))
    data.append(charts.trade_marks(canvas, canvas.numbered))
    rounds = [x for part in data for x in part["x"] if x is not None]
    names = charts.first_names([(buyers[1], BUY), (sellers[1], SELL)])
    x = counting("Round", rounds)
    if rounds and max(rounds) - min(rounds) <= 40:  # the names need room, but it has no rounds
        x["tickvals"] = list(range(int(min(rounds)), int(max(rounds)) + 1))
    drawn = plot(data, x, canvas.price, height=450, annotations=names, showlegend=True)
    return Picture(title, drawn, caption, wide=True)


def partners(canvas: Canvas, wide: bool = False) -> Picture:
    """Who traded how much with whom."""
    buyers, sellers = {t.buyer for t in canvas.trades}, {t.seller for t in canvas.trades}
    order = {name: place for place, name in enumerate(canvas.setup.seats)}
    sides = (sorted(names, key=lambda n: (order.get(n, -1), n)) for names in (buyers, sellers))
    drawn = matrix(canvas, canvas.numbered, *sides)
    return Picture("Who traded with whom", drawn, f"{canvas.volume} over the whole run.", wide)


def matrix(
    canvas: Canvas, trades: Sequence[Numbered], buyers: Sequence[str], sellers: Sequence[str]
) -> Part:
    """Volume by pair: cells with numbers, or for a large market a square for each pair."""
    sums: dict[tuple[int, int], Decimal] = defaultdict(Decimal)
    first: dict[tuple[int, int], int] = {}
    columns, rows = ({name: i for i, name in enumerate(names)} for names in (buyers, sellers))
    for number, trade in trades:
        pair = columns[trade.buyer], rows[trade.seller]
        sums[pair] += trade.volume
        first.setdefault(pair, number)
    pairs = sorted(sums, key=sums.__getitem__)[-2 * charts.MOST_MARKS :]
    unit = canvas.setup.units.energy
    texts = {(b, s): f"{sellers[s]} to {buyers[b]}: {shown(sums[b, s])} {unit}" for b, s in pairs}
    colours = {
        "colorscale": [[0, "#d9ebf7"], [1, "#005a8f"]],
        "colorbar": {"title": {"text": unit}, "thickness": 10, "outlinewidth": 0},
    }
    part: Part = {"hovertemplate": "%{hovertext}<extra></extra>", "meta": "trades"}
    small = len(buyers) * len(sellers) <= MOST_CELLS and len(buyers) <= 24
    if small:

        def cells(values: Mapping[tuple[int, int], object]) -> list[list[object]]:
            return [[values.get((b, s)) for b in columns.values()] for s in rows.values()]

        numbers = {pair: shown(volume) for pair, volume in sums.items()}
        part |= {"type": "heatmap", "z": cells(sums), "zmin": 0, "xgap": 2, "ygap": 2, **colours}
        part["zmax"] = max(sums.values(), default=1)  # or plotly ignores zmin too
        part |= {"hovertext": cells(texts), "customdata": cells(first), "hoverongaps": False}
        part |= {
            "text": [[n or "" for n in row] for row in cells(numbers)],
            "texttemplate": "%{text}",
        }
    else:
        largest = max(sums.values(), default=1)
        sizes = [round(3 + 11 * float(sums[pair] / largest) ** 0.5, 1) for pair in pairs]
        part |= {"type": "scatter", "mode": "markers", "customdata": [first[p] for p in pairs]}
        part |= {"x": [b for b, _ in pairs], "y": [s for _, s in pairs]}
        part["hovertext"] = list(texts.values())
        part["marker"] = {"symbol": "square", "size": sizes, "color": BUY, "opacity": 0.75}
    x, y = _names("Buyer", buyers, not small), _names("Seller", sellers, not small)
    if len(pairs) < len(sums):
        x["title"]["text"] += f" (the {len(pairs):,} largest of {len(sums):,} pairs)"
    y["range"].reverse()
    return plot([part] if sums else [], x, y, height=360 if len(sellers) <= 12 else 560)


def _names(title: str, names: Sequence[str], grid: bool) -> Part:
    places = range(0, len(names), len(names) // MOST_TICKS + 1)
    ticks = {"tickvals": list(places), "ticktext": [names[i][:24] for i in places]}
    margin = 0.5 + grid * len(names) / 100
    return axis(title, **ticks, ticks="", showgrid=grid, range=[-margin, len(names) - 1 + margin])
