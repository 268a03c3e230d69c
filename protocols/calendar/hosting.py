"""How one agent runs the machines of several markets, one session after another.

Each agent of a calendar is a host. For a session it runs the market's own machine, unchanged, as
its guest: the guest gets the session's messages, and speaks through the host's node. The id of
each conversation ends in its market and session, as in `exchange-3@contracts:1`, and so says
whose it is.

A market of flat contracts gets a new guest for each session, which is then forgotten with all
its conversations. A market that trades by period keeps one guest throughout, for its storage has
a level and its strategies learn.

Only the messages of one pair keep their order, so a peer's may overtake the exchange's opening of
a session. Such a message waits here until its session has opened.
"""

from collections.abc import Callable
from decimal import Decimal
from random import Random
from typing import Any, Generic, TypeVar

from gridparley.markets.calendar.positions import Position, Session, read_tag, tag
from gridparley.markets.streams import stream
from gridparley.protocols.calendar.programme import Programme, Venue
from gridparley.protocols.core.machine import Machine
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE, C, Message, Reason
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD, NOTICE
from gridparley.protocols.fipa.errors import NotUnderstoodError

G = TypeVar("G", bound=Machine)


class GuestOutlet:
    """A guest's node: the host's own, but for a flat market's period, which is always its first."""

    def __init__(self, host: Machine, session: Session, flat: bool) -> None:
        self._node, self.session, self.flat = host.node, session, flat

    def post(
        self,
        receiver: str,
        performative: str,
        protocol: str,
        conversation: str,
        period: int | None,
        round: int | None,
        in_reply_to: str | None,
        deadline_s: float | None,
        content: C,
    ) -> Message[C]:
        if self.flat:
            period = self.session.periods.start
        return self._node.post(
            receiver, performative, protocol, conversation, period, round, in_reply_to,
            deadline_s, content,
        )  # fmt: skip

    def __getattr__(self, name: str) -> Any:
        return getattr(self._node, name)


class Guests(Generic[G]):
    """A host's guests, and which of them each message is for."""

    def __init__(self, host: Machine, programme: Programme, positions: dict[str, Position]) -> None:
        self.current: G | None = None  # that of the session under way, if this agent has a part
        self.lasting: dict[str, G] = {}
        self.prices: dict[str, dict[int, Decimal]] = {}
        self._host, self._programme, self._positions = host, programme, positions
        self._memory: dict[str, Any] = {}
        self._streams: dict[str, Random] = {}
        self._latest = 0  # the number of the last session that has opened here
        self._early: list[Message[Any]] = []

    def seat(
        self,
        venue: Venue,
        number: int,
        periods: range,
        make: Callable[[Session], G],
        outlet: Callable[[Machine, Session, bool], Any] = GuestOutlet,
    ) -> G:
        """Open a session with its market's lasting guest, or else a new one from `make`."""
        guest = self.lasting.get(venue.name)
        session = (guest and guest.session) or Session(
            venue.name,
            self._host.name,
            self._positions,
            self.prices,
            self._memory,
            venue.zones,
            venue.buses,
        )
        session.number, session.periods = number, periods
        if guest is None:
            guest = make(session)
            guest.session, guest.random = session, self._stream(venue)
            guest.node = outlet(self._host, session, venue.flat)
            if not venue.flat:
                self.lasting[venue.name] = guest
            guest.start()
        self.current = guest
        return guest

    def _stream(self, venue: Venue) -> Random:
        """Draws in one market do not shift those in another. The first has the agent's own."""
        if venue.name == next(iter(self._programme.venues)):
            return self._host.random
        if venue.name not in self._streams:
            name = f"{self._host.name}\n{venue.name}"  # no agent's name holds a line break
            self._streams[venue.name] = stream(self._host.setup.seed, name)
        return self._streams[venue.name]

    def opened(self, number: int) -> None:
        """A session has opened, with or without a guest. Hand over what came early for it."""
        self._latest, early, self._early = number, self._early, []
        for message in early:
            try:
                if not self.outlived(message):
                    self.pass_on(message)
            except NotUnderstoodError as error:
                self._host.reply(message, NOT_UNDERSTOOD, Reason(reason=str(error)[:300]))

    def closed(self, market: str, number: int) -> None:
        """A session is over, and no timer or conversation of it is left behind."""
        guest, self.current = self.current, None
        self._host.node.cancel_timers()
        if self._programme.venues[market].flat:
            self._host.node.forget(tag(market, number))
            if guest and guest not in self.lasting.values():
                vars(guest).clear()  # it may be in a cycle, and containers seldom look for those

    def outlived(self, message: Message[Any]) -> bool:
        """Whether a message is for a session whose guest has gone, or in which there was none."""
        market, number = read_tag(message.conversation_id) or ("", 0)
        if not number or number > self._latest or market in self.lasting or is_fault(message):
            return False
        return number < self._latest or self.current is None

    def pass_on(self, message: Message[Any]) -> bool:
        """Give a message to its guest, now or once that is here. False if it is the host's."""
        seat = self._host.setup.seats.get(message.sender)
        outside = seat is not None and seat.external
        conversation, guest = message.conversation_id, self.current
        named = None if is_fault(message) else read_tag(conversation)
        if named is None:
            # An outside agent's own ids name no session, and nor does news of who comes and goes.
            if conversation.startswith(f"{EXCHANGE}-") and message.sender != DIRECTORY:
                return False
            if seat is None and self._host.name != EXCHANGE:
                return False
        elif not named[1]:
            return False
        elif named[1] <= self._latest:
            guest = self.lasting.get(named[0], guest)
        elif outside:
            raise NotUnderstoodError("out of turn: that session has not opened")
        else:
            self._early.append(message)
            return True
        if guest is None or not (seat is None or message.sender in guest.setup.seats):
            return named is not None  # its sender entered too late to have a seat
        guest.handle(message)
        guest.after_step()
        return True


def is_fault(message: Message[Any]) -> bool:
    """An agent's word that it withdraws, which holds for all markets."""
    return message.performative == "failure" and message.protocol == NOTICE
