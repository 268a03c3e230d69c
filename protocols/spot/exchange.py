"""The exchange of a spot market: one contract net for each auction."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, cast

import numpy as np

from gridparley.authoring import (
    CONTRACT_NET,
    EXCHANGE,
    Deal,
    DispatchingExchange,
    Flow,
    Message,
    NotUnderstoodError,
    Setup,
    Trade,
    on,
)
from gridparley.base.errors import RunError
from gridparley.markets.coupling.terms import ClearingError, SimpleOrder
from gridparley.markets.numbers import ZERO, fix
from gridparley.markets.spot.assets import ONE
from gridparley.markets.spot.auction import (
    AssetRegister,
    ClearedSheets,
    clear_book,
    demand_line,
    join_sheets,
)
from gridparley.markets.spot.delivery import plant_output, storage_output
from gridparley.markets.spot.pricing import Held, sales
from gridparley.markets.spot.quantities import Horizon, Ticks, short_rows
from gridparley.markets.spot.sheets import OrderSheet, sheet_fault
from gridparley.markets.spot.terms import SpotRules, SpotSeat
from gridparley.markets.ticks import TICKS, from_ticks, to_ticks
from gridparley.protocols.spot.content import Awards, CallForOrders, Orders, as_sheet
from gridparley.protocols.spot.positions import Standing
from gridparley.protocols.spot.redispatch import Kept, Secured, secure
from gridparley.protocols.spot.storage_plans import StoragePlans

Volumes = dict[tuple[int, str], int]  # in ticks, by period and zone


class SpotExchange(DispatchingExchange[SpotRules]):
    """Calls for orders, clears them, and is the other side of every trade.

    It follows each storage's level itself, so that no agent can sell energy that it has not got.
    """

    def __init__(self, setup: Setup[SpotRules]) -> None:
        super().__init__(setup)
        self._seats = cast(Mapping[str, SpotSeat], setup.seats)
        self.register = AssetRegister(self.rules, self._seats)
        self.levels = {
            place: asset.holding.initial_energy or ZERO
            for place, asset in enumerate(self.register.assets)
            if asset.holding.role == "storage"
        }
        self._horizon = Horizon(self.rules, range(1, 2))
        self._sheets: dict[str, OrderSheet] = {}
        self._plans: StoragePlans | None = None  # in a calendar
        self._unchecked = False  # whether the trades being booked have yet to pass the ISO

    @on("propose", Orders, "genco", "consumer", "storage", "microgrid")
    def _proposed(self, message: Message[Orders]) -> None:
        if self.awaited(message.sender) == message.conversation_id:  # else it is late
            holdings, horizon = self._seats[message.sender].holdings, self._horizon
            sheet = as_sheet(message.content, [h.name for h in holdings], len(horizon.periods))
            if fault := sheet_fault(sheet, holdings, horizon):
                raise NotUnderstoodError(f"malformed: {fault}")
            self._sheets[message.sender] = sheet
        self.answer(message)

    def enter(self, deal: Deal) -> None:
        """Never for `settle` to cut: that would leave a trade's other side standing."""
        self.node.record("provisional" if self._unchecked else "trade", deal)

    def run(self) -> Flow[None]:
        for periods in [self.session.periods] if self.session else self.rules.auctions():
            yield from self.auction(periods)

    def auction(self, periods: range) -> Flow[None]:
        """Hold one auction. Its round is its number, and its messages carry its first period."""
        self.period, self.round = periods[0], self.round + 1
        self._horizon, self._sheets = Horizon(self.rules, periods), {}
        if self.session:
            self._plans = StoragePlans(self.session, self.register)
            self.levels = self._plans.opening_levels(self.levels)
        proposals = yield from self.ask(self._calls(periods), Orders, CONTRACT_NET)
        sheets = {name: self._sheets[name] for name in proposals}
        book = join_sheets(self.register, sheets, len(periods))
        cleared, held, kept = self._clear_all(book, sheets)
        sold = cleared.net_sold(self.register)
        made = sales(self.register, cleared, sold, held)
        final = Secured(cleared, made, {}, np.zeros_like(cleared.filled))
        if self.setup.grid and self.rules.pricing != "nodal":
            self._unchecked = True
            self._book(final, proposals)
            self._unchecked = False
            final = yield from secure(self, self.register, cleared, made, kept)
            sold = final.cleared.net_sold(self.register)
        self._publish(final.cleared, self._book(final, proposals))
        self._deliver(final.cleared, sold)
        self._award(final, sheets)

    def _calls(self, periods: range) -> dict[str, CallForOrders]:
        """In a calendar, another market may have moved a storage since this one's last awards."""
        call = CallForOrders(first=periods[0], periods=len(periods))
        calls = dict.fromkeys(self._seats, call)
        for agent in {self.register.assets[p].agent for p in self.levels} if self.session else ():
            calls[agent] = call.model_copy(update={"levels": self._levels_of(agent)})
        return calls

    def _levels_of(self, agent: str) -> dict[str, float]:
        assets, own = self.register.assets, self.register.of[agent]
        return {assets[p].holding.name: float(self.levels[p]) for p in own if p in self.levels}

    def _clear_all(
        self, book: OrderSheet, bidders: Container[str]
    ) -> tuple[ClearedSheets, Held, list[Kept]]:
        """Clear the book, and say what a calendar's earlier sessions take off each award.

        The positions of those who did not bid are kept, and load the lines too.
        """
        if not self.session:
            return self._clear(book), {}, []
        standing = Standing(self.session, self.register, bidders)
        try:
            cleared = self._clear(book, orders := standing.orders(self.rules, firm=True))
        except RunError:
            if not orders:
                raise
            cleared = self._clear(book, orders := standing.orders(self.rules, firm=False))
        filled = cleared.outcome.filled[len(cleared.outcome.filled) - len(orders) :]
        pairs = zip(orders, filled, strict=True)
        kept = [Kept(order, volume, standing.bus(order.id, order.zone)) for order, volume in pairs]
        return cleared, standing.to_deduct(orders, filled), kept

    def _clear(self, book: OrderSheet, standing: Sequence[SimpleOrder] = ()) -> ClearedSheets:
        grid, horizon = self.setup.grid, self._horizon
        network = grid.network if grid and self.rules.pricing == "nodal" else None
        step = self.rules.timeline.step_hours
        per_mw = Decimal(step.numerator) / step.denominator / (grid.unit_mwh if grid else ONE)
        auction = self.register, horizon, book, self.levels, network, per_mw, self.recorded
        if planned := self._plans and self._plans.planned(self.levels):
            with suppress(ClearingError):  # nobody trades with a storage as planned, so it rests
                return clear_book(*auction, standing, planned)
        try:
            return clear_book(*auction, standing)
        except ClearingError as error:
            raise RunError(f"auction {self.round} cannot be cleared: {error}") from None

    def _book(self, final: Secured, proposals: Mapping[str, Message[Any]]) -> Volumes:
        """Enter the auction's trades, and give what was sold."""
        volumes: Volumes = defaultdict(int)
        for period, zone, agent, volume, price in final.made:
            sides = (EXCHANGE, agent) if volume > 0 else (agent, EXCHANGE)
            trade = Trade(period, self.round, *sides, from_ticks(abs(volume)), from_ticks(price))
            causes = [proposals[agent]] if agent in proposals else [*proposals.values()]
            if (period, agent) in final.verdicts:
                causes.append(final.verdicts[period, agent])
            self.book(trade, causes, zone=zone)
            volumes[period, zone] += max(volume, 0)
        return volumes

    def _publish(self, cleared: ClearedSheets, volumes: Volumes) -> None:
        """Enter the auction's prices and its totals."""
        outcome, first = cleared.outcome, self.period
        for (self.period, zone), marginal in outcome.prices.items():
            self.publish(marginal, from_ticks(volumes[self.period, zone]), zone=zone)
        self.period, hours = first, self.rules.timeline.hours
        flows = [
            (t, start, end, fix(energy * hours(t).denominator / hours(t).numerator))
            for t, start, end, energy in outcome.flows
        ]
        totals = {"welfare": outcome.declared_welfare, "unserved": cleared.unserved}
        self.note("auction", {"round": self.round, **totals, "gap": outcome.gap})
        for topic, rows in (("flows", flows), ("blocks", list(outcome.blocks.items()))):
            if rows:
                self.note(topic, rows)

    def _deliver(self, cleared: ClearedSheets, sold: Ticks) -> None:
        """Note what each asset delivers, and what it owes or is owed for the difference."""
        horizon, outputs, levels = cleared.horizon, sold.copy(), []
        for place, (_, label, _, holding) in enumerate(self.register.assets):
            if place not in self.levels:
                outputs[place] = plant_output(holding, sold[place], horizon)
            elif label in cleared.outcome.storage:
                levels.append(list(map(to_ticks, cleared.outcome.storage[label].levels)))
            else:
                outputs[place], held = storage_output(
                    holding, self.levels[place], sold[place], horizon
                )
                levels.append(held)
        self.levels = {p: from_ticks(row[-1]) for p, row in zip(self.levels, levels, strict=True)}
        for place, row in zip(self.levels, levels, strict=True):
            # An absent agent's position is kept, and so is the plan behind it.
            if self._plans and self.register.assets[place].agent in self._sheets:
                self._plans.enter(place, outputs[place].tolist(), row)
        span = {"first": horizon.periods[0], "periods": len(horizon.periods)}
        self.note("outputs", {**span, "ticks": short_rows(outputs)})
        if levels:
            self.note("levels", {**span, "ticks": short_rows(np.array(levels))})
        lacking = []
        for place, column in np.argwhere(sold != outputs).tolist():
            (agent, label, zone, _), period = self.register.assets[place], horizon.periods[column]
            volume = from_ticks(int(sold[place, column] - outputs[place, column]))
            lacking.append((period, agent, label, volume, cleared.outcome.prices[period, zone]))
        if lacking and not self.session:  # a calendar reads the meters itself
            self.note("imbalances", sorted(lacking, key=lambda row: row[0]))

    def _award(self, final: Secured, sheets: Mapping[str, OrderSheet]) -> None:
        """Answer each proposal. These leave together with the next auction's call."""
        cleared, made, _, raised = final
        periods, assets = cleared.horizon.periods, self.register.assets
        prices: dict[str, list[float]] = defaultdict(list)
        for (_, zone), price in cleared.outcome.prices.items():
            prices[zone].append(float(price))
        as_bid = self.rules.pricing == "pay-as-bid"
        paid = {zone: list(row) for zone, row in prices.items() if as_bid}
        for sale in made if as_bid else ():
            if sale.volume < 0:
                paid[sale.zone][sale.period - periods[0]] = sale.price / TICKS
        sold = cleared.filled[cleared.book.sells].sum(axis=0) + cleared.scheduled.clip(0).sum(
            axis=0
        )
        curve = short_rows(np.array([sold / TICKS, *demand_line(self.register, cleared)]))
        row = stored = 0
        for agent, sheet in sheets.items():
            rows = slice(row, row := row + len(sheet.assets))
            filled, added = cleared.filled[rows], raised[rows]
            scheduled = cleared.scheduled[stored : (stored := stored + len(sheet.stored))]
            own = self.register.of[agent]
            zones = [assets[p].zone for p in own] if self.rules.pricing == "nodal" else prices
            awards = Awards.model_construct(
                filled=short_rows(filled / TICKS),
                raised=short_rows(added / TICKS) if added.any() else [],
                scheduled=short_rows(scheduled / TICKS),
                levels=self._levels_of(agent),
                prices={zone: prices[zone] for zone in zones},
                paid=paid,
                volume=curve[0],
                intercept=curve[1],
                slope=curve[2],
            )
            if filled.any() or scheduled.any():
                self.accept(agent, awards)
            else:
                self.reject([agent], awards)
