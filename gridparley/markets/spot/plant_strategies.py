"""How plants are offered in a spot auction. What must run is always offered at `price_min`."""

import math
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gridparley.markets.learners import PriceLearner, QLearningRule, RothErevRule
from gridparley.markets.numbers import Amount, Ratio
from gridparley.markets.spot.assets import Plant
from gridparley.markets.spot.orders import Sell, SpotAuction, SpotOutcome
from gridparley.markets.spot.quantities import Floats, of_each
from gridparley.markets.spot.strategy import SpotStrategy
from gridparley.markets.spot.terms import SpotRules, SpotTerms
from gridparley.markets.terms import Caution

DEFAULT_MARKUP = 0.1  # a share of the cost
_MARKUP_KEYS = ("markup", "markup_share")


class AtCost(SpotStrategy):
    """Offers all that is available at its cost: the competitive benchmark."""

    _roles = ("genco", "microgrid")

    def orders(self, auction: SpotAuction) -> Iterator[Sell]:
        floor, ceiling = float(self.market.price_min), float(self.market.price_max)
        plants, quantities = self.plants, (auction.cost, auction.available, auction.must_run)
        costs, available, musts = (of_each(q, plants, len(auction.periods)) for q in quantities)
        frees = (available - musts) * (costs <= ceiling)
        for row, (plant, cost, free) in enumerate(zip(plants, costs, frees, strict=True)):
            if plant.must_run.most:
                yield Sell(plant, floor, musts[row])
            yield from self._offers(auction, plant, cost, free)

    def _offers(
        self, auction: SpotAuction, plant: Plant, cost: Floats, free: Floats
    ) -> Iterable[Sell]:
        """The offers of what a plant is `free` to produce or not."""
        return [Sell(plant, cost, free)]

    @classmethod
    def _cautions(cls, agent: SpotTerms, market: SpotRules, parameters: Any) -> Iterator[Caution]:
        for _, keys in agent.asset_keys:
            if "strategy" in keys:
                continue
            for key in _MARKUP_KEYS:
                if key in keys and cls is not Markup:
                    yield Caution(agent.name, key, "is ignored, unless the strategy is 'markup'")
            if "min_power" in keys and keys["min_power"].most and cls is not Blocks:
                cause = "only the strategy 'blocks' bids for it, and a smaller sale is a shortfall"
                yield Caution(agent.name, "min_power", cause)
            if "must_run" in keys and keys["must_run"].most and market.pricing == "pay-as-bid":
                cause = f"is offered at {market.price_min}, which pay-as-bid then pays"
                yield Caution(agent.name, "must_run", f"{cause}; set it to 0 to offer at cost")


class Markup(AtCost):
    """Adds to each plant's cost its `markup` and its `markup_share`. With neither, it adds 10%."""

    def _offers(
        self, auction: SpotAuction, plant: Plant, cost: Floats, free: Floats
    ) -> Iterable[Sell]:
        price = cost + plant.markup.during(auction.periods) if plant.markup else cost
        if plant.markup_share:
            price = price + abs(cost) * plant.markup_share.during(auction.periods)
        elif not plant.markup:
            price = price + abs(cost) * DEFAULT_MARKUP
        return [Sell(plant, price, free)]


class Blocks(AtCost):
    """Offers `min_power`, or without one everything, as a block, and the rest at cost.

    A block lasts `block_periods`, by default the whole auction. Its price is the mean cost, plus
    the `start_cost` spread over its volume unless the plant is running already.
    """

    block_periods: Annotated[int, Field(ge=1)] | None = None

    def setup(self) -> None:
        self._running: set[str] = set()

    def _offers(
        self, auction: SpotAuction, plant: Plant, cost: Floats, free: Floats
    ) -> Iterator[Sell]:
        must, firm = auction.must_run(plant), free
        if plant.min_power.most:
            firm = np.maximum(auction.energy(plant.min_power) - must, 0)
            free = free * (free >= firm)  # or it cannot run at all
            firm = np.minimum(firm, free)
        length = self.block_periods or len(cost)
        for first in range(0, len(cost), length):
            volume = np.zeros_like(firm)
            volume[first : first + length] = firm[first : first + length]
            if energy := math.fsum(volume):
                running = must[first] or (first == 0 and plant.name in self._running)
                start = 0 if running else float(plant.start_cost.at(auction.periods[first]))
                # Rounded up, so that a block at the margin still earns its start.
                price = math.ceil((math.fsum(volume * cost) + start) / energy * 1e6 - 1e-3) / 1e6
                if price <= self.market.price_max:
                    yield Sell(plant, price, volume, block=True)
        yield Sell(plant, cost, free - firm)

    def learn(self, outcome: SpotOutcome) -> None:
        self._running = {plant.name for plant in self.plants if outcome.sold(plant)[-1] > 0}


class Cournot(AtCost):
    """Offers at cost the volume that pays best, if the others sell what they sold last time.

    Facing price = a − b × volume, others who sell q′, and having sold f ahead, that volume is
    (a − cost − b·q′ + b·f) / 2b. It offers everything until it has seen a demand that slopes.
    `inertia` is the weight of its own last volume: with three or more such GenCos, set it to 0.5.
    """

    inertia: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def setup(self) -> None:
        self._last: SpotOutcome | None = None

    def orders(self, auction: SpotAuction) -> Iterator[Sell]:
        offers = list(super().orders(auction))
        if self._last and offers:
            count = len(auction.periods)
            volumes = np.array([offer.volume for offer in offers])
            prices = np.array([offer.price * np.ones(count) for offer in offers])  # type: ignore[operator]
            own = sum(map(self._last.sold, self.plants), np.zeros_like(self._last.volume))
            for column, period in enumerate(auction.periods):
                self._withhold(prices[:, column], volumes[:, column], period, column, own)
            offers = [o._replace(volume=v) for o, v in zip(offers, volumes, strict=True)]
        return iter(offers)

    def _withhold(
        self, prices: Floats, volumes: Floats, period: int, column: int, own: Floats
    ) -> None:
        assert self._last
        then = column % len(own)
        intercept, slope = (line[then] for line in self._last.demand_line)
        if not slope:
            return
        others, offered = self._last.volume[then] - own[then], 0.0
        cover = self._cover(period)
        for row in np.argsort(prices, kind="stable"):
            if prices[row] > self.market.price_min:  # else it must run
                best = (intercept - prices[row] - slope * (others - cover)) / (2 * slope)
                best += self.inertia * (own[then] - best)
                volumes[row] = min(max(best - offered, 0), volumes[row])
            offered += volumes[row]

    def _cover(self, period: int) -> float:
        return float(self.session.cover(period)) if self.session else 0.0

    def learn(self, outcome: SpotOutcome) -> None:
        self._last = outcome


class _MarkupLearner(AtCost, PriceLearner):
    """Adds one of `prices` evenly spaced mark-ups to all of its offers in an auction."""

    max_markup: Ratio = Decimal("0.5")
    price_step: Amount = Decimal("0.1")

    def setup(self) -> None:
        super().setup()
        self._choice, self._best, self._worst = 0, 0.0, 0.0

    def _offers(
        self, auction: SpotAuction, plant: Plant, cost: Floats, free: Floats
    ) -> Iterable[Sell]:
        # A mark-up on a cost of zero is zero, so prices are at least one step apart.
        even = abs(cost) * (float(self.max_markup) / (self.prices - 1))
        return [Sell(plant, cost + self._choice * np.maximum(even, float(self.price_step)), free)]

    def learn(self, outcome: SpotOutcome) -> None:
        auction, profit, sold, offered = outcome.auction, 0.0, 0.0, 0.0
        for plant in self.plants:
            volume = outcome.sold(plant)
            profit += math.fsum(outcome.received(plant) - volume * auction.cost(plant))
            sold += math.fsum(volume)
            offered += math.fsum(auction.available(plant))
        if self.session and self.plants:  # what it has sold ahead earns nothing from this price
            cover = np.array([float(self.session.cover(period)) for period in auction.periods])
            cheapest = np.min([auction.cost(plant) for plant in self.plants], axis=0)
            profit -= math.fsum(cover * (outcome.price(self.plants[0]) - cheapest))
            self._worst = min(self._worst, profit) if cover.any() else self._worst
        self._best = max(self._best, profit)
        span = self._best - self._worst
        reward = max(profit - self._worst, 0) / span if span else 0.0
        state = (sold > 0) + (sold > 0 and math.isclose(sold, offered))
        self._choice = self._choose(self._choice, reward, state)


class RothErevMarkup(_MarkupLearner, RothErevRule):
    """Learns its mark-up by the rule of Roth and Erev."""


class QLearningMarkup(_MarkupLearner, QLearningRule):
    """Learns its mark-up by Q-learning."""
