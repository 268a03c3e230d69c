"""How a GenCo or a node haggles with each of its partners."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, Self

from gridparley.markets.bilateral.terms import NO_HAGGLING, BilateralRules, Party
from gridparley.markets.numbers import RESOLUTION, Ratio
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Caution, changed
from gridparley.markets.ticks import TICKS


class BilateralStrategy(Strategy[Party, BilateralRules]):
    """Names one price at a time. `self.period` is the hour, and `self.agent.buys` the side.

    Example:
        class Meet(BilateralStrategy):
            def open(self, partner, start, change):
                return start - 1 if self.agent.buys else start + 1

            def concede(self, partner, own, other):
                return (own + other) / 2
    """

    _to_write = (("open",), ("concede",))
    period = 1

    def open(self, partner: str, start: Decimal, change: Decimal) -> Decimal:
        """The opening offer, given the pair's start price and the change in its node's demand."""
        raise NotImplementedError

    def concede(self, partner: str, own: Decimal, other: Decimal) -> Decimal:
        """The next offer, given both sides' last. Return `own` to stand firm."""
        raise NotImplementedError


class Haggle(BilateralStrategy):
    """The paper's equations 1 to 4: a random share of the change in demand, then random steps."""

    demand_factor: Ratio = Decimal("0.001")
    concession: Ratio = Decimal("0.01")

    @classmethod
    def _cautions(cls, agent: Party, market: BilateralRules, parameters: Any) -> Iterator[Caution]:
        for key in ("demand_factor", "concession"):
            if market.prices is not None and changed(parameters, key):
                yield Caution(agent.name, key, f"is ignored {NO_HAGGLING}")

    def setup(self) -> None:
        self._factor = self.demand_factor * RESOLUTION
        self._step = self.concession * RESOLUTION * (1 if self.agent.buys else -1)

    def open(self, partner: str, start: Decimal, change: Decimal) -> Decimal:
        return start + change * self._factor * int(self.random.random() * TICKS)

    def concede(self, partner: str, own: Decimal, other: Decimal) -> Decimal:
        return own + self._step * int(self.random.random() * TICKS)


class HaggleInTicks:
    """`Haggle` for all of an agent's pairs at once, in whole ticks, with the very same prices."""

    _FINEST = -30  # up to so many places, Haggle's decimals are exact too

    def __init__(self, strategy: Haggle) -> None:
        self._random = strategy.random
        self._factor = strategy._factor.as_integer_ratio()
        self._step = (strategy._step * TICKS).as_integer_ratio()

    @classmethod
    def of(cls, strategy: BilateralStrategy) -> Self | None:
        """None for any other strategy, a subclass too."""
        if type(strategy) is not Haggle:
            return None
        finest = min(int(x.as_tuple().exponent) for x in (strategy._factor, strategy._step))
        return cls(strategy) if finest >= cls._FINEST else None

    def open(self, starts: Iterable[int], changes: Iterable[int]) -> list[int]:
        """The opening offers."""
        top, bottom = self._factor
        return self._moved(starts, [change * top for change in changes], bottom)

    def concede(self, own: Sequence[int]) -> list[int]:
        """The next offers."""
        top, bottom = self._step
        return self._moved(own, [top] * len(own), bottom)

    def _moved(self, prices: Iterable[int], tops: Iterable[int], bottom: int) -> list[int]:
        """Each price plus a draw times top / bottom, rounded half to even."""
        draw, moved = self._random.random, []
        for price, top in zip(prices, tops, strict=True):
            whole, rest = divmod(top * int(draw() * TICKS), bottom)
            price += whole
            moved.append(price + 1 if 2 * rest + (price & 1) > bottom else price)
        return moved


STRATEGIES = {"haggle": Haggle}
