"""The directory facilitator, `df`, where agents register before the market opens."""

from typing import Any

from gridparley.protocols.core.machine import PARTICIPANTS, Machine, on
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import DIRECTORY, DONE, Message, Reason
from gridparley.protocols.fipa.errors import NotUnderstoodError
from gridparley.protocols.fipa.management import Deregister, Register, Roster, Search

JOIN_S = 600.0  # for containers, which people may be starting by hand
OUTSIDE_JOIN_S = 15.0  # at least this much more for outside agents, once all others are in
USUAL_ROLES = ("consumer", "genco", "microgrid")  # may be searched for in any market


class Directory(Machine):
    """Opens the market once all have registered, and tells the officials who comes and goes."""

    def __init__(self, setup: Setup[Any]) -> None:
        super().__init__(DIRECTORY, setup)
        self.join_s = JOIN_S  # a launcher that starts the containers itself knows better
        self._registered: set[str] = set()
        self._awaited = set(setup.seats)
        self._awaited_inside = sum(not seat.external for seat in setup.seats.values())
        self._subscribers: list[Message[Search]] = []
        self._open = False

    def start(self) -> None:
        usual_s = max(self.join_s, JOIN_S) if self.setup.people else self.join_s
        self.set_timer("join", self.setup.rules.join_s or usual_s)

    @property
    def people_awaited(self) -> list[str]:
        """Those who have yet to open their page."""
        return sorted(self._awaited & self.setup.people)

    def on_timer(self, name: str) -> None:
        self._open_market()

    @on("request", Register, PARTICIPANTS)
    def _register(self, message: Message[Register]) -> None:
        name, rules = message.sender, self.setup.rules
        self._registered.add(name)
        self.reply(message, "inform", DONE)
        if self._open:
            self._publish(Roster(present=(name,)))
        elif name in self._awaited:
            self._awaited.remove(name)
            inside = not self.setup.seats[name].external
            self._awaited_inside -= inside
            if not self._awaited:
                self._open_market()
            elif inside and not self._awaited_inside and rules.join_s is None:
                self.set_timer("join", max(rules.deadline_s, OUTSIDE_JOIN_S))

    @on("request", Deregister, PARTICIPANTS)
    def _deregister(self, message: Message[Deregister]) -> None:
        if message.sender not in self._registered:
            self.reply(message, "refuse", Reason(reason="not registered"))
            return
        self._registered.remove(message.sender)
        self.reply(message, "inform", DONE)
        if self._open:
            self._publish(Roster(left=(message.sender,)))

    @on("request", Search)
    def _search(self, message: Message[Search]) -> None:
        role = message.content.role
        if role not in (None, *USUAL_ROLES) and not self.setup.named(str(role)):
            raise NotUnderstoodError("malformed: role: nobody in this market has it")
        self.reply(message, "inform", self._roster(role))

    @on("subscribe", Search, "exchange", "iso")
    def _subscribe(self, message: Message[Search]) -> None:
        self._subscribers.append(message)
        self.reply(message, "agree", DONE)
        if self._open:
            self.reply(message, "inform", self._roster())

    def _open_market(self) -> None:
        self._open = True
        self._registered |= self.setup.people  # a strategy plays for one who is not there yet
        self.cancel_timer("join")
        self._publish(self._roster())

    def _publish(self, roster: Roster) -> None:
        for subscription in self._subscribers:
            self.reply(subscription, "inform", roster)

    def _roster(self, role: str | None = None) -> Roster:
        names = self.setup.named(role) if role else self.setup.seats
        return Roster(present=tuple(name for name in names if name in self._registered))
