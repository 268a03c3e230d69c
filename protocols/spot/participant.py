"""An agent in a spot auction: it bids for all of its assets in one message."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from gridparley.authoring import DONE, EXCHANGE, Message, Participant, Setup, on
from gridparley.markets.numbers import ZERO
from gridparley.markets.spot.assets import ONE, Asset
from gridparley.markets.spot.checks import STRATEGY_NAMES
from gridparley.markets.spot.metering import committed_outputs, metered
from gridparley.markets.spot.orders import SpotAuction, SpotOutcome
from gridparley.markets.spot.quantities import Floats, Horizon, Ticks, as_ticks, full_rows
from gridparley.markets.spot.sheets import OrderSheet, fill_sheet
from gridparley.markets.spot.strategies import STRATEGIES
from gridparley.markets.spot.strategy import SpotStrategy
from gridparley.markets.spot.terms import Holding, SpotTerms
from gridparley.markets.ticks import TICKS, from_ticks, to_ticks
from gridparley.protocols.spot.content import Awards, CallForOrders, as_orders


class SpotParticipant(Participant[SpotTerms, SpotStrategy]):
    """Its own strategy bids for the assets that it suits. Each other asset has a built-in one."""

    def __init__(self, setup: Setup[Any], entrant: Any) -> None:
        self._shares: dict[type[SpotStrategy], list[Asset]] = defaultdict(list)
        for asset in entrant.terms.portfolio:
            if not asset.strategy and asset.role in entrant.strategy._roles:
                self._shares[entrant.strategy].append(asset)
            else:
                self._shares[STRATEGIES[asset.strategy or STRATEGY_NAMES[asset.role][0]]] += [asset]
        own = {**entrant.parameters, "_assets": tuple(self._shares.pop(entrant.strategy, ()))}
        super().__init__(setup, entrant._replace(parameters=own))

    def prepare(self) -> None:
        shared = {"session": self.session} if self.session else {}
        self.strategies = [self.strategy] + [
            strategy(
                self.terms, self.setup.rules, self.random, {"_assets": tuple(assets), **shared}
            )
            for strategy, assets in self._shares.items()
        ]
        self._names = [asset.name for asset in self.terms.portfolio]
        self._levels: dict[str, float] = {}
        self._open: dict[str, tuple[SpotAuction, OrderSheet]] = {}  # by conversation
        self._committed: tuple[range, Ticks] | None = None  # for a calendar's meter

    @on("cfp", CallForOrders, EXCHANGE)
    def _called(self, message: Message[CallForOrders]) -> None:
        call = message.content
        periods = range(call.first, call.first + call.periods)
        self._levels = call.levels or self._levels
        auction = SpotAuction(self.setup.rules, periods, message.round or 1, self._levels)
        sheet = fill_sheet(self._orders(auction), self.terms.portfolio, auction, self._overruled_by)
        self._open = {message.conversation_id: (auction, sheet)}
        # Even with no order, for the answer brings the prices.
        self.reply(message, "propose", as_orders(sheet, self._names))

    def _orders(self, auction: SpotAuction) -> Iterator[Any]:
        for strategy in self.strategies:
            orders = strategy.orders(auction)
            if orders is None or hasattr(orders, "_fields"):
                raise TypeError(f"`orders` must return a list or yield, not give {orders!r:.60}")
            yield from orders

    def _overruled_by(self, what: str) -> None:
        self.overrule(ONE, ZERO, what)

    @on("accept-proposal", Awards, EXCHANGE)
    @on("reject-proposal", Awards, EXCHANGE)
    def _awarded(self, message: Message[Awards]) -> None:
        self._levels = message.content.levels
        auction, sheet = self._open.pop(message.conversation_id)
        if self.session:
            self._commit(auction, sheet, message.content)
        learners = [s for s in self.strategies if type(s).learn is not SpotStrategy.learn]
        if learners:
            outcome = self._outcome(auction, sheet, message.content)
            for strategy in learners:
                strategy.learn(outcome)
        if message.performative == "accept-proposal":
            self.reply(message, "inform", DONE)

    @functools.cached_property
    def _holdings(self) -> tuple[Holding, ...]:
        return self.terms.holdings

    def _commit(self, auction: SpotAuction, sheet: OrderSheet, awards: Awards) -> None:
        width, assets = len(auction.periods), self.terms.portfolio
        awarded = (as_ticks(full_rows(rows, width)) for rows in (awards.filled, awards.scheduled))
        outputs = committed_outputs(assets, self._holdings, auction, sheet, *awarded)
        self._committed = auction.periods, np.array(outputs)

    def deliver(self, periods: range, due: Sequence[Decimal]) -> list[Decimal]:
        """What its meter shows in a calendar, where `due` is its position in these periods."""
        outputs = np.zeros((2, len(periods)), np.int64)
        if self._committed and periods[0] in self._committed[0]:  # else it missed the auction
            first = periods[0] - self._committed[0][0]
            outputs = self._committed[1][:, first : first + len(periods)]
        horizon, ticks = Horizon(self.setup.rules, periods), np.array(list(map(to_ticks, due)))
        shown = metered(self.terms.portfolio, horizon, ticks, outputs[0], outputs[1])
        return list(map(from_ticks, shown.tolist()))

    def _outcome(self, auction: SpotAuction, sheet: OrderSheet, awards: Awards) -> SpotOutcome:
        width, rules = len(auction.periods), self.setup.rules
        prices, paid = (
            dict(zip(by_zone, full_rows(list(by_zone.values()), width), strict=True))
            for by_zone in (awards.prices, awards.paid or awards.prices)
        )
        volumes = full_rows(awards.filled, width) * np.where(sheet.sells, 1, -1)[:, None]
        volumes = np.concatenate([volumes, full_rows(awards.scheduled, width)])
        raised = full_rows(awards.raised, width)
        by_asset: dict[str, list[tuple[Floats, Floats]]] = defaultdict(list)
        for row, place in enumerate((*sheet.assets, *sheet.stored)):
            asset = self.terms.portfolio[place]
            price = prices[zone := rules.zone_of(asset)]
            if rules.pricing == "pay-as-bid":
                offered = sheet.prices[row] / TICKS if row < len(sheet.assets) else price
                price = np.where(volumes[row] > 0, offered, paid[zone])
            elif row < len(raised):
                share = raised[row] / np.where(raised[row], volumes[row], 1)
                price = price + share * (sheet.prices[row] / TICKS - price)
            by_asset[asset.name].append((price, volumes[row]))
        volume, intercept, slope = full_rows([awards.volume, awards.intercept, awards.slope], width)
        return SpotOutcome(auction, prices, volume, (intercept, slope), dict(by_asset))
