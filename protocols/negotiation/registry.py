"""The exchange in a negotiation: a clock, and a register of contracts."""

from collections.abc import Collection, Container, Mapping
from typing import Any

from gridparley.authoring import (
    Answers,
    Exchange,
    Flow,
    Ledger,
    Message,
    NotUnderstoodError,
    Setup,
    on,
)
from gridparley.markets.negotiation.bargaining import agreed, draw_partners
from gridparley.markets.negotiation.terms import NegotiationRules
from gridparley.markets.trades import average_price, traded_volume
from gridparley.markets.two_stage.matching import Quote
from gridparley.protocols.negotiation.content import (
    EXCHANGE_WAITS,
    OpenRound,
    PeerLeft,
    Registration,
    Report,
)
from gridparley.protocols.two_stage.conversation import contracts_by_party

_OTHER = {"consumer": "genco", "genco": "consumer"}


class Registry(Exchange[NegotiationRules]):
    """Opens each round, and books the contracts that both sides report."""

    def __init__(self, setup: Setup[NegotiationRules]) -> None:
        super().__init__(setup)
        self._talking: dict[str, dict[str, None]] = {}  # this round's agents, by role
        self._partners: dict[str, list[str]] | None = None  # without a limit, the whole other side

    @on("inform", Report, "consumer", "genco")
    def _report(self, message: Message[Report]) -> None:
        names = [contract.counterparty for contract in message.content.contracts]
        if len(set(names)) < len(names):
            raise NotUnderstoodError("malformed: at most one contract per counterparty and round")
        self.answer(message)

    def answer(self, message: Message[Any]) -> None:
        declined = message.performative in ("refuse", "failure") and self.setup.revision > 1
        if declined and self.awaited(message.sender) == message.conversation_id:
            self._tell_peers(message.sender)
        super().answer(message)

    def leave_out(self, name: str, reason: str, for_good: bool = False) -> None:
        self._tell_peers(name)
        super().leave_out(name, reason, for_good)

    def _tell_peers(self, name: str) -> None:
        """Those who would wait for this agent in vain."""
        role = self.setup.role_of(name)
        if name in self._talking.get(role, ()) and name not in self.absent:
            left = PeerLeft(name=name)
            for peer in self._peers(name):
                if self.awaited(peer):
                    self.notify(peer, left, self.period, self.round)

    def _peers(self, name: str) -> Collection[str]:
        """Those of this round's agents with whom one may deal."""
        others = self._talking[_OTHER[self.setup.role_of(name)]]
        if self._partners is None:
            return others
        return [partner for partner in self._partners[name] if partner in others]

    def run(self) -> Flow[None]:
        active = {name: seat.role for name, seat in self.setup.seats.items()}
        seconds = EXCHANGE_WAITS * self.setup.patience_s
        if most := self.rules.partners:
            sides = self.setup.named("consumer"), self.setup.named("genco")
            self._partners = draw_partners(sides, most, self.random)
        for round_ in range(self.rules.max_rounds + 1):
            self.round = round_
            # Known beforehand, so that nobody signs with a peer whose report will not count.
            late = self.too_far(active, self.rules.deadline_s)
            calls = self._calls(active, late)
            reports = yield from self.ask(calls, Report, deadline_s=seconds, delayed=False)
            for name in (name for name in late if name in reports):
                self.note_delay(reports.pop(name), late[name])
            self._note_unheard(reports)
            self._talking = {}
            for name in [*self._register(reports), *reports.refused]:
                del active[name]
            if partners := self._partners:  # one whose partners have all gone can trade no more
                active = {n: r for n, r in active.items() if any(p in active for p in partners[n])}
            if len(set(active.values())) < 2:
                break
        self.note("last-round", self.round)

    def _calls(self, active: Mapping[str, str], late: Container[str]) -> dict[str, OpenRound]:
        """One that is late or returns with this call is on nobody's list, so it sits out."""
        present = {n: role for n, role in active.items() if n not in self.absent and n not in late}
        self._talking = {side: {n: None for n in present if present[n] == side} for side in _OTHER}
        if self._partners is not None:
            peers = {name: tuple(self._peers(name)) if name in present else () for name in active}
            return {name: OpenRound(round=self.round, peers=own) for name, own in peers.items()}
        calls = {
            role: OpenRound(round=self.round, peers=tuple(self._talking[other]))
            for role, other in _OTHER.items()
        }
        alone = OpenRound(round=self.round, peers=())
        return {name: calls[role] if name in present else alone for name, role in active.items()}

    def _note_unheard(self, reports: Answers[Report]) -> None:
        """An agent that answered us, but too late for a peer, may have changed the trades.

        That goes on record as an absence. It is only the peer's word, and the fault may lie with
        the peer's own link, so it shuts nobody out.
        """
        witnesses: dict[str, str] = {}
        for witness, report in reports.items():
            peers = self._peers(witness)
            for name in report.content.unheard:
                if name in peers and name not in self.absent:
                    witnesses.setdefault(name, witness)
        for name, witness in witnesses.items():
            self.note_lapse(name, f"not heard in time by {witness}")

    def _register(self, reports: Answers[Report]) -> list[str]:
        """Book what both sides reported, and tell them. Returns those who have nothing left."""
        stated: dict[str, dict[str, list[Quote]]] = {"consumer": {}, "genco": {}}
        for name, report in reports.items():
            quotes = [Quote(c.counterparty, c.price, c.volume) for c in report.content.contracts]
            stated[self.setup.role_of(name)][name] = quotes
        trades = agreed(self.round, stated["consumer"], stated["genco"])
        if partners := self._partners:
            trades = [trade for trade in trades if trade.seller in partners[trade.buyer]]
        for trade in trades:
            self.book(trade, [reports[trade.buyer], reports[trade.seller]])
        if (price := average_price(trades)) is not None:
            self.publish(price, traded_volume(trades))
        registered, finished = contracts_by_party(trades), []
        for name, report in reports.items():
            contracts = registered.get(name, ())
            if report.content.contracts:
                self.notify(name, Registration(contracts=contracts), self.period, self.round)
            if report.content.finished and len(contracts) == len(report.content.contracts):
                finished.append(name)
        return finished


def summarize(setup: Setup[NegotiationRules], ledger: Ledger) -> dict[str, Any]:
    """The number of rounds that were held."""
    return {"rounds": ledger.notes("last-round")[0]}
