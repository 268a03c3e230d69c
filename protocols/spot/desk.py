"""A person in a spot auction: a curve of a few steps for each of their assets."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from gridparley.authoring import Desk, Form, FormError, FormRow, Message, NumberField, Panel
from gridparley.markets.numbers import ZERO, exact
from gridparley.markets.spot.assets import Asset, Load, Plant, Storage
from gridparley.markets.spot.orders import Buy, Sell, SpotAuction, SpotOutcome, Store
from gridparley.markets.spot.quantities import Floats, Horizon, as_ticks
from gridparley.markets.spot.worth import asset_worth
from gridparley.protocols.spot.content import Awards, CallForOrders
from gridparley.protocols.spot.participant import SpotParticipant

STEPS, FEW_ASSETS = 3, 3  # with more assets, each gets one step
SHOWN = 48  # periods in a table


class SpotDesk(Desk[SpotParticipant]):
    """A step holds for all periods, unless its price or volume is given for each."""

    def prepare(self) -> None:
        self._assets = self.agent.terms.portfolio
        self._auction: SpotAuction | None = None  # the latest to be called
        self._outcome: SpotOutcome | None = None
        self._honest_values: dict[str, Decimal | None] = {}  # by field
        self._changes: dict[str, Decimal | None] = {}
        self._ahead: list[Decimal] = []  # in a calendar, its position as that auction opened
        self._sold = np.zeros((len(self._assets), self.agent.setup.rules.timeline.periods))
        self._cash = self._worth = ZERO

    # Deciding.

    def form(self, message: Message[Any]) -> Form | None:
        if not (isinstance(message.content, CallForOrders) and (auction := self._auction)):
            return None
        rows = [
            FormRow(self._fields(f"{place} {step}", asset, step, auction), label)
            for place, asset in enumerate(self._assets)
            for step, label in enumerate(self._labels(asset))
        ]
        count, kinds = len(auction.periods), {type(asset) for asset in self._assets}
        note = f"Volumes are {self.agent.setup.units.energy} per period, cut to what is possible."
        note += f" A box takes one number, or {count} with spaces between." * (count > 1)
        note += " The auction schedules a storage that has no order." * (Storage in kinds)
        if kinds == {Plant}:
            return Form("Your offer curve", rows, note, curve="rising")
        if kinds == {Load}:
            return Form("Your bid curve", rows, note, curve="falling")
        return Form("Your orders", rows, note)

    def _labels(self, asset: Asset) -> list[str]:
        named = f"{asset.name}: " * (len(self._assets) > 1)
        if isinstance(asset, Storage):
            return [f"{named}Sell", f"{named}Buy"]
        if len(self._assets) > FEW_ASSETS:
            return [asset.name]
        return [f"{named}Step {step + 1}" for step in range(STEPS)]

    def _fields(self, key: str, asset: Asset, step: int, auction: SpotAuction) -> list[NumberField]:
        """They hold the honest step, but for what the person changed in the last auction."""
        rules, count = auction.market, len(auction.periods)
        price, volume = self._honest(asset, step, auction)
        self._honest_values |= {f"{key} price": price, f"{key} volume": volume}
        price = self._changes.get(f"{key} price", price)
        volume = self._changes.get(f"{key} volume", volume)
        either: dict[str, Any] = {"optional": True, "periods": count}
        return [
            NumberField(f"{key} price", "Price", price, rules.price_min, rules.price_max, **either),
            NumberField(f"{key} volume", "Volume", volume, ZERO, **either),
        ]

    def _honest(self, asset: Asset, step: int, auction: SpotAuction) -> tuple[Any, Any]:
        """All at cost or value in the first step. A demand that slopes is spread over the steps."""
        steps = len(self._labels(asset)) if isinstance(asset, Load) and asset.slope.most else 1
        if step >= steps or not (terms := _terms(asset, auction)):
            return None, None
        prices, rules = terms[0], auction.market
        if isinstance(asset, Load):
            fall = auction.values(asset.slope) * auction.values(asset.demand) / steps
            prices = prices - fall * (step + 0.5)
        price = exact(prices.min() if isinstance(asset, Load) else prices.max())
        return min(max(price, rules.price_min), rules.price_max), exact(terms[1].max() / steps)

    def check(self, answer: Any) -> None:
        for place, asset in enumerate(self._assets):
            for step, label in enumerate(self._labels(asset)):
                price, volume = (answer[f"{place} {step} {what}"] for what in ("price", "volume"))
                if (price is None) != (volume is None):
                    raise FormError(f"{label}: give both a price and a volume, or neither.")

    def decide(self, message: Message[Any], answer: Any) -> None:
        typed = {name: answer[name] or (None,) for name in self._honest_values}
        self._changes = {
            name: own[0] for name, own in typed.items() if own != (self._honest_values[name],)
        }
        first, *others = self.agent.strategies
        self.in_place_of("orders", lambda auction: list(self._orders(answer)), first)
        for strategy in others:
            self.in_place_of("orders", lambda auction: [], strategy)

    def _orders(self, answer: Any) -> Iterator[Sell | Buy | Store]:
        for place, asset in enumerate(self._assets):
            keys = [f"{place} {step}" for step in range(len(self._labels(asset)))]
            given = [(step, key) for step, key in enumerate(keys) if answer[f"{key} price"]]
            if isinstance(asset, Storage) and not given:
                yield Store(asset)
            for step, key in given:
                price, volume = (np.array(answer[f"{key} {w}"], float) for w in ("price", "volume"))
                buys = isinstance(asset, Load) or (isinstance(asset, Storage) and step)
                yield (Buy if buys else Sell)(asset, price, volume)

    # Showing.

    def observe(self, message: Message[Any]) -> None:
        agent, news = self.agent, message.content
        if isinstance(news, CallForOrders):
            periods = range(news.first, news.first + news.periods)
            self._auction = SpotAuction(agent.setup.rules, periods, 1, agent._levels)
            self._ahead = list(map(agent.session.position, periods)) if agent.session else []
        elif isinstance(news, Awards):
            self._outcome = outcome = agent._outcome(*agent._open[message.conversation_id], news)
            periods = outcome.auction.periods
            past, self._worth = Horizon(agent.setup.rules, range(1, periods.stop)), ZERO
            for sold, asset in zip(self._sold, self._assets, strict=True):
                sold[periods.start - 1 : periods.stop - 1] = outcome.sold(asset)
                self._cash += exact(outcome.received(asset).sum())
                self._worth += asset_worth(asset, as_ticks(sold[: periods.stop - 1]), past)

    def heading(self, message: Message[Any]) -> str | None:
        if not isinstance(call := message.content, CallForOrders):
            return None
        last, count = call.first + call.periods - 1, self.agent.setup.rules.timeline.periods
        span = f"Periods {call.first} to {last}" if call.periods > 1 else f"Period {last}"
        return f"{span} of {count}"

    def position(self) -> Decimal:
        return exact(self._sold.sum())

    def cash(self) -> Decimal:
        return self._cash

    def profit(self) -> Decimal:
        return self._cash + self._worth

    def facts(self) -> dict[str, Any]:
        levels = self.agent._levels
        storages = (asset for asset in self._assets if isinstance(asset, Storage))
        return {f"In {s.name}": levels.get(s.name, s.initial_energy) for s in storages}

    def panels(self) -> Iterator[Panel]:
        rows: list[Any] = []
        if outcome := self._outcome:
            sold = sum(outcome.sold(asset) for asset in self._assets)
            figures = np.array([outcome.price(self._assets[0]), outcome.volume, sold]).T.tolist()
            rows = [(p, *own) for p, own in zip(outcome.auction.periods, figures, strict=True)]
        yield Panel("The last auction", ("Period", "Price", "Traded", "You sold"), rows[:SHOWN])
        if auction := self._auction:
            yield from self._outlook(auction)

    def _outlook(self, auction: SpotAuction) -> Iterator[Panel]:
        periods = auction.periods[:SHOWN]
        for asset in self._assets[:FEW_ASSETS]:
            if terms := _terms(asset, auction):
                heads = ("Cost", "Available") if isinstance(asset, Plant) else ("Value", "Demand")
                rows = zip(periods, *(column.tolist() for column in terms), strict=False)
                yield Panel(f"{asset.name} in this auction", ("Period", *heads), list(rows))
        if any(self._ahead):
            ahead = list(zip(periods, self._ahead, strict=False))
            yield Panel("Sold ahead, which your award includes", ("Period", "Volume"), ahead)


def _terms(asset: Asset, horizon: Horizon) -> tuple[Floats, Floats] | None:
    """A plant's cost and what it can make, or a load's value and demand."""
    if isinstance(asset, Plant):
        return horizon.cost(asset), horizon.available(asset)
    return (horizon.value(asset), horizon.demand(asset)) if isinstance(asset, Load) else None
