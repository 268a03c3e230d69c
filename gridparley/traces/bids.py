"""An agent's bids in a run, each with what became of it and why.

The market's design explains the bids that it took. What befalls a bid in any market is said here:
it came late or was not understood, or its agent declined or was absent.
"""

import functools
from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext
from itertools import islice
from typing import Any, NamedTuple

from gridparley.base.errors import InputError, RunError, suggest
from gridparley.markets.numbers import ARITHMETIC, total
from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.bids import ExplainedBid, Heard, spelled
from gridparley.protocols.core.setup import Setup
from gridparley.traces.query import Filter
from gridparley.traces.record import Dossier, Record
from gridparley.traces.rounds import Round, Rounds
from gridparley.traces.sessions import last_periods, market_setup

NO_BID = ExplainedBid(None, None, None)
EFFORT = 12_000  # short messages read for a sample, which takes some tenths of a second
MOST_SAMPLED, MOST_PERIODS = 150, 400  # rounds, or up to twice that; periods of one auction


class PlacedBid(NamedTuple):
    """A bid, and where in the run it stands."""

    market: str
    period: int
    round: int
    bid: ExplainedBid

    def as_dict(self) -> dict[str, Any]:
        """As `gridparley why --json` and `Run.bids` give it."""
        bid = self.bid
        return {
            "market": self.market, "period": self.period, "round": self.round, "item": bid.item,
            "side": bid.side, "price": bid.price, "volume": bid.volume, "traded": bid.traded,
            "market_price": bid.market_price, "outcome": bid.outcome, "needed": bid.needed,
            "why": bid.why, "message": bid.message,
        }  # fmt: skip


class Bids:
    """One agent's, in the markets, periods and rounds that a filter names."""

    def __init__(self, rounds: Rounds, agent: str, chosen: Filter) -> None:
        trace = rounds.trace
        if agent not in (seats := trace.setup.seats):
            raise InputError(f"this run has no participant {agent!r}; {suggest(agent, seats)}")
        chosen.check(trace)
        self.rounds, self._agent, self._chosen = rounds, agent, chosen
        self._dossier = Dossier(rounds, agent)
        self._dossier.periods = chosen.periods
        self._setup_of = functools.cache(functools.partial(market_setup, trace.setup))
        self._lasts = last_periods(trace.setup)
        self.places = [place for place, round_ in enumerate(rounds) if self._is_chosen(round_)]

    def _is_chosen(self, round_: Round) -> bool:
        chosen, setup = self._chosen, self._setup_of(round_.market)
        if setup is None or self._agent not in setup.seats:
            return False
        if chosen.markets and round_.market not in chosen.markets:
            return False
        if chosen.rounds and not chosen.rounds[0] <= round_.round <= chosen.rounds[1]:
            return False
        if chosen.periods and round_.period < chosen.periods[0]:
            return self._lasts.get((round_.market, round_.period), 0) >= chosen.periods[0]
        return not chosen.periods or round_.period <= chosen.periods[1]

    def __iter__(self) -> Iterator[PlacedBid]:
        found = False
        for place in self.places:
            for bid in self.of_round(place):
                found = True
                yield bid
        if self.places and not found and self._chosen != Filter():
            yield self._no_bid(self.places[-1])

    def first(self, count: int) -> list[PlacedBid]:
        """No more than so many, however long an auction is."""
        self._dossier.most_periods, self._dossier.thinned = count, False
        try:
            return list(islice(self, count))
        finally:
            self._dossier.most_periods = None

    def why_none(self) -> str:
        """What to say if there is no bid."""
        if self.places or not self.rounds:
            return f"{self._agent} has made no bid."
        own = [r.round for r in self.rounds]
        span = f"The run has rounds {min(own):,} to {max(own):,}"
        return f"No round with {self._agent} passes these filters. {span}."

    def sample(self) -> tuple[list[PlacedBid], int]:
        """Those of rounds spread over the run, and how many rounds. Few if rounds are large."""
        dossier, count = self._dossier, len(self.places)
        dossier.most_periods, dossier.thinned, enough = MOST_PERIODS, True, dossier.effort + EFFORT
        found: dict[int, list[PlacedBid]] = {}
        step = 1 << count.bit_length()
        # Ever finer, so that the rounds are evenly spread wherever the effort runs out.
        while step and (len(found) < 8 or (dossier.effort < enough and len(found) < MOST_SAMPLED)):
            # Half are moved on by one, or a price that swings every round would look steady.
            picks = (n + (step > 1) * (n.bit_count() % 2) for n in range(0, count, step))
            for place in [*(self.places[min(n, count - 1)] for n in picks), *self.places[-1:]]:
                if place not in found:
                    found[place] = self.of_round(place)
                    dossier.effort += len(found[place])
            step //= 2
        dossier.most_periods = None
        return [bid for place in sorted(found) for bid in found[place]], len(found)

    def of_round(self, place: int) -> list[PlacedBid]:
        """Those of the round at a place in `Rounds`."""
        record = Record(self._dossier, place)
        start, setup = record.start, self._setup_of(record.start.market)
        assert setup
        with localcontext(ARITHMETIC):
            bids = list(self._explained(setup, record)) if start.session != 0 else []
            if not record.is_decided:
                undecided = "The round has not been decided yet."
                bids = [bid._replace(traded=Decimal(0)).because("open", undecided) for bid in bids]
            bids += self._mishaps(setup, record, bool(bids))
        placed = []
        for bid in bids:
            if bid.market_price is None and bid.period is None and record.prices:
                bid = bid._replace(market_price=record.prices[-1].price)
            placed.append(PlacedBid(start.market, bid.period or start.period, start.round, bid))
        return placed

    def _explained(self, setup: Setup[Any], record: Record) -> Sequence[ExplainedBid]:
        try:
            own = find_design(setup.rules.kind).bids
            return own(setup, record) if own else self._proposals(setup, record)
        except (KeyError, IndexError, TypeError, ValueError, ArithmeticError) as error:
            raise RunError(
                f"the bids of period {record.period}, round {record.round} cannot be read "
                f"({error!r}); `gridparley verify` says whether the trace has been altered"
            ) from error

    def _proposals(self, setup: Setup[Any], record: Record) -> list[ExplainedBid]:
        """For a design that explains nothing: its last proposal, its trades and the answer."""
        where = "+sender = ?3 AND performative = 'propose' AND refusal IS NULL"
        proposals = [m for m in record.messages(where, self._agent) if not self._is_late(m)]
        if not proposals:
            return []
        own = [t for t in record.trades if self._agent in (t.buyer, t.seller)]
        bid = self._as_stated(setup, proposals[-1])._replace(traded=total(t.volume for t in own))
        if own:
            bid = bid._replace(side="buy" if own[0].buyer == self._agent else "sell")
        if not own or bid.traded < (bid.volume or 0):
            answer = record.answer(proposals[-1])
            reason = answer and answer.content.get("reason")
            why = f"The exchange answered: {reason}." if reason else "The market does not say why."
            bid = bid.because("lost", why)
        return record.checked([bid])

    def _is_late(self, message: Heard) -> bool:
        return message.id in self._dossier.late

    def _as_stated(self, setup: Setup[Any], message: Heard) -> ExplainedBid:
        seat, design = setup.seats[self._agent], find_design(setup.rules.kind)
        price, volume = (_figure(message.content.get(key)) for key in ("price", "volume"))
        buys = getattr(seat, "buys", seat.role in design.buying_roles)
        side: Any = None if price is volume is None else "buy" if buys else "sell"
        return ExplainedBid(side, price, volume, message=message.id)

    def _mishaps(self, setup: Setup[Any], record: Record, has_bid: bool) -> list[ExplainedBid]:
        dossier, found = self._dossier, []
        where = "+sender = ?3 AND (?4 OR refusal NOT NULL OR performative IN ('refuse', 'failure'))"
        for m in record.messages(f"{where} AND receiver != 'df'", self._agent, bool(dossier.late)):
            query = "SELECT refusal FROM messages WHERE id = ?"
            bid = self._as_stated(setup, m)
            if self._is_late(m):
                found.append(bid.because("late", _lateness(dossier.late[m.id], setup)))
            elif refusal := dossier.trace.db.execute(query, (m.id,)).fetchone()[0]:
                found.append(bid.because("refused", f"It was not understood: {refusal}."))
            elif m.performative in ("refuse", "failure") and m.receiver not in setup.seats:
                reason = m.content.get("reason", "it gave no reason")
                found.append(bid.because("declined", f"It made no bid: {reason}."))
        # Of a negotiator's many late messages, one says it all.
        found = list({bid._replace(message=None): bid for bid in found}.values())
        if found or has_bid or record.start.session == 0:
            return found
        start = record.start
        if (start.period, start.round, *[start.market] * bool(start.session)) in dossier.missed:
            why = "On the simulated network, its round trip was longer than the deadline."
            return [NO_BID.because("late", why)]
        return self._absence(record)

    def _absence(self, record: Record) -> list[ExplainedBid]:
        away = None
        for lamport, kind, (name, period, round_, *reason) in self._dossier.absences:
            # Whoever returns does so with the round's first call.
            until = record.end if kind == "absence" else record.start
            if name == self._agent and lamport <= until.lamport:
                away = (away or (period, round_, *reason)) if kind == "absence" else None
        why = "It was absent from period {}, round {}: {}."
        return [NO_BID.because("absent", why.format(*away))] if away else []

    def _no_bid(self, place: int) -> PlacedBid:
        """Why a reader finds no bid where they looked: what came of the last one before."""
        at, why = self.rounds[place], "It made no bid here."
        for earlier in range(place - 1, max(place - MOST_SAMPLED, -1), -1):
            if self.rounds[earlier].session != at.session:
                break
            if last := self.of_round(earlier)[-1:]:
                _, period, round_, bid = last[0]
                where = f"period {period}, " * (period != at.period) + f"round {round_}"
                why += f" Its last was in {where}. " + (bid.why or "That traded in full.")
                break
        return PlacedBid(at.market, at.period, at.round, NO_BID.because("declined", why))


def _figure(value: Any) -> Decimal | None:
    """An outside agent may have sent anything."""
    try:
        number = Decimal(value) if isinstance(value, str | int | Decimal) else None
    except ArithmeticError:
        return None
    sound = number is not None and number.is_finite() and abs(number.adjusted()) < 30
    return number if sound else None


def _lateness(trip_us: int | None, setup: Setup[Any]) -> str:
    deadline = f"the deadline of {setup.rules.deadline_s:g} s"
    if trip_us is None:
        return f"It came after {deadline}."
    return f"Its simulated round trip took {spelled(Decimal(trip_us) / 1000)} ms, past {deadline}."
