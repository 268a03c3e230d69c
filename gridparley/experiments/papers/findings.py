"""A published figure or claim beside ours, and the rule that marks it."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.base.labels import plain_words
from gridparley.experiments.statistics import estimate
from gridparley.markets.numbers import ZERO
from gridparley.views.blocks import Picture
from gridparley.views.palette import COLOURS, DASHES, SYMBOLS
from gridparley.views.pictures import charts

MATCHED, CLOSE, NOT_REPRODUCED = MARKS = ("matched", "close", "not reproduced")
PRICE, OTHER = Decimal("0.01"), Decimal("0.1")  # how far off is still close

RULE = (
    "A figure is matched if ours, rounded as the paper prints it, is the same. It is close within "
    f"{PRICE:.0%} for a price and {OTHER:.0%} for anything else. A claim that one quantity exceeds "
    "another is matched if the 95% interval of their difference, paired by seed, lies above zero, "
    "and close if only its mean does."
)

Number = Decimal | int


class Claim(NamedTuple):
    """One figure or claim of a paper, beside ours, with its mark."""

    what: str
    paper: str
    ours: str
    mark: str


class Paper(NamedTuple):
    """All that the page shows of one paper."""

    title: str
    credit: str
    remarks: str  # what was assumed or fitted, and so how much a match proves
    tables: Mapping[str, Sequence[Claim]]  # by title
    pictures: Sequence[Picture]

    @property
    def findings(self) -> list[Claim]:
        return [finding for table in self.tables.values() for finding in table]


def figure(what: str, printed: str, ours: Number | None, close: Decimal = OTHER) -> Claim:
    """`printed` keeps the paper's digits, which say how exact a match can be."""
    paper = Decimal(printed)
    if ours is None:
        return Claim(what, f"{paper:,}", "none", NOT_REPRODUCED)
    rounded = Decimal(ours).quantize(paper)
    near = abs(ours - paper) <= close * abs(paper)
    mark = MATCHED if rounded == paper else CLOSE if near else NOT_REPRODUCED
    return Claim(what, f"{paper:,}", f"{rounded or ours:,}", mark)


def fact(what: str, paper: str, ours: str) -> Claim:
    return Claim(what, paper, ours, MATCHED if ours == paper else NOT_REPRODUCED)


def exceeds(what: str, larger: Sequence[Number], smaller: Sequence[Number]) -> Claim:
    """The claim that one quantity is above another. Both come with one value a seed."""
    gap = estimate([a - b for a, b in zip(larger, smaller, strict=True)])
    ours = f"{_short(mean(larger))} against {_short(mean(smaller))}"
    if gap.low is not None and gap.high is not None and gap.low != gap.high:
        ours += f" (gap {_short(gap.low)} to {_short(gap.high)})"
    if gap.mean is None or gap.mean <= 0:
        return Claim(what, "claimed", ours, NOT_REPRODUCED)
    return Claim(what, "claimed", ours, MATCHED if gap.excludes_zero else CLOSE)


def mean(values: Sequence[Number]) -> Decimal:
    return estimate(values).mean or ZERO


def _short(value: Decimal) -> str:
    return f"{value:,.{min(max(3 - value.adjusted(), 0), 4) if value else 0}f}"


def series(index: int, name: str, points: Iterable[tuple[Any, Any]], mode: str) -> dict[str, Any]:
    pairs = list(points)
    return {
        "type": "scatter",
        "mode": mode,
        "name": name,
        "hovertemplate": charts.HOVER,
        "x": [x for x, _ in pairs],
        "y": [y for _, y in pairs],
        "line": {"color": COLOURS[index], "dash": DASHES[index % len(DASHES)]},
        "marker": {"color": COLOURS[index], "symbol": f"{SYMBOLS[index]}-open", "size": 10},
    }


def chart(title: str, x: str, y: str, data: Iterable[dict[str, Any]], caption: str = "") -> Picture:
    layout = {"xaxis": charts.axis(plain_words(x)), "yaxis": charts.axis(plain_words(y))}
    return Picture(title, {"data": list(data), "layout": layout}, caption)
