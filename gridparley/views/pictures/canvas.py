"""What pictures are drawn from: a run's ledger and messages, thinned to what a screen can show."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

from gridparley.base.labels import Labels
from gridparley.markets.trades import Trade
from gridparley.protocols.core.ledger import Said
from gridparley.protocols.core.setup import Setup
from gridparley.views.palette import Palette

if TYPE_CHECKING:  # every container imports its market's pictures, and needs no trace
    from gridparley.traces.said import TracedLedger

T = TypeVar("T")

MOST_ROUNDS = 500  # on one agent's line
MOST_BIDS = 60_000  # read for one picture
MOST_CHOICES = 72

Point = tuple[float, float]
Numbered = tuple[int, Trade]  # with its number in the run

# One for each run, which the canvases of a calendar's markets share.
_PALETTES: WeakKeyDictionary[Any, Palette] = WeakKeyDictionary()


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced, the first and the last among them."""
    if len(items) <= most:
        return list(items)
    return [items[round(i * (len(items) - 1) / (most - 1))] for i in range(most)]


def drawing(draw: Callable[["Canvas"], T]) -> Callable[[Setup[Any], "TracedLedger"], T]:
    """Make a design's `pictures` from a function that draws on a canvas."""
    return lambda setup, ledger: draw(Canvas(setup, ledger))


class Canvas:
    """A setup and a ledger, with the labels and the thinning that most pictures need."""

    def __init__(self, setup: Setup[Any], ledger: "TracedLedger") -> None:
        self.setup, self.ledger = setup, ledger
        self.trades = self.ledger.trades
        self.numbered: list[Numbered] = list(zip(ledger.numbers, self.trades, strict=False))
        units = self.setup.units
        self.labels = Labels(units.model_dump())
        self.price_unit = self.labels.unit("price")
        self.price, self.volume = self.labels.title("price"), self.labels.title("volume")
        if (trace := ledger.trace) not in _PALETTES:
            _PALETTES[trace] = Palette({n: seat.role for n, seat in trace.setup.seats.items()})
        self.palette = _PALETTES[trace]

    def rounds(self, first: int, per_round: int) -> tuple[list[int], str]:
        """The rounds whose bids to draw, and a remark for the caption if that is not all."""
        every = range(first, self.ledger.last_round() + 1)
        drawn = spread(every, max(12, min(MOST_ROUNDS, MOST_BIDS // per_round)))
        remark = f" Bids are shown for {len(drawn):,} of the {len(every):,} rounds."
        return drawn, remark * (len(drawn) < len(every))

    def paths(self, bids: Iterable[Said], names: Iterable[str]) -> dict[str, list[Point]]:
        """Each of these agents' price by round: its lowest, if it named several."""
        prices: dict[str, dict[int, float]] = defaultdict(dict)
        for bid in bids:
            own = prices[bid.sender]
            own[bid.round] = min(float(bid.content["price"]), own.get(bid.round, math.inf))
        return {name: sorted(prices[name].items()) for name in names if name in prices}
