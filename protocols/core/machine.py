"""The base of every agent's logic: messages and timers in, messages and timers out."""

import contextlib
import functools
import operator
from collections.abc import Callable, Collection
from decimal import Decimal
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, TypeVar

from pydantic import Field, TypeAdapter, ValidationError

from gridparley.markets.calendar.positions import Session
from gridparley.markets.streams import stream
from gridparley.protocols.core.holding import Hold
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import C, Content, Message, Reason
from gridparley.protocols.fipa.conversations import NOTICE, REQUEST
from gridparley.protocols.fipa.errors import NotUnderstoodError
from gridparley.protocols.fipa.plain import bare, is_plain, plain_content
from gridparley.protocols.fipa.sharing import LONG, RECENT

F = TypeVar("F", bound=Callable[..., None])


PARTICIPANTS = "*"  # among a handler's senders: any agent that is no official


class Outlet(Protocol):
    """All that a machine can do to the world. Its node provides it."""

    hold: Hold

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
        """Number a message, check it against its protocol, and hand it to the engine."""

    def set_timer(self, name: str, seconds: float | None) -> None:
        """Start a timer, or with None cancel it."""

    def cancel_timers(self) -> None:
        """Cancel every timer."""

    def record(self, kind: str, value: Any) -> None:
        """Make an entry for the ledger."""

    def recorded(self, compute: Callable[[], Any]) -> Any:
        """The answer that this step got before, or else a new one, which goes on record."""

    def warn(self, text: str) -> None:
        """Put a line in the container's log, which no other agent sees."""

    def forget(self, ending: str) -> None:
        """Drop the open conversations whose ids end so."""

    def remind(self, peer: str) -> None:
        """Repeat the calls that an outside agent has yet to answer."""


class Handler(NamedTuple):
    """A method that takes one kind of message, and who may send that."""

    method: Callable[[Any, Message[Any]], None]
    senders: Collection[str] | None


def on(performative: str, content: type[Content], *senders: str) -> Callable[[F], F]:
    """Make a method the handler of one kind of message. Marks may be stacked.

    `senders` are the officials' names or the roles that may send it; by default anyone in the
    scenario may. The handlers are the ontology: the published schemas are made from them.

    Example:
        @on("cfp", Posting, EXCHANGE)
        def called(self, message):
            self.reply(message, "propose", Quantity(volume=self.terms.volume))
    """

    def mark(method: F) -> F:
        marks = vars(method).setdefault("handles", [])
        marks.append((performative, content, frozenset(senders) or None))
        return method

    return mark


class Machine:
    """It never reads a clock, a socket, a file or a global generator, so it can be replayed."""

    handlers: ClassVar[dict[tuple[str, type[Content]], Handler]] = {}
    node: Outlet
    session: Session | None = None  # in a calendar, the one for which a host runs this machine

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.handlers = {
            (performative, content): Handler(getattr(cls, name), senders)
            for base in reversed(cls.__mro__)
            for name, method in vars(base).items()
            for performative, content, senders in getattr(method, "handles", ())
        }

    def __init__(self, name: str, setup: Setup[Any]) -> None:
        self.name = name
        self.setup = setup
        self.random = stream(setup.seed, name)
        self._conversations = 0

    def start(self) -> None:
        """The first step."""

    def on_timer(self, name: str) -> None:
        """A timer from `set_timer` has run out."""

    def on_decision(self, decision: Any) -> None:
        """The person who plays this agent has decided something."""

    def after_step(self) -> None:
        """Called after each message that was understood, and each timer."""

    def outlived(self, message: Message[Any]) -> bool:
        """Whether a message is of a conversation that was forgotten, and is to be let be."""
        return False

    def parse(self, message: Message[Any]) -> None:
        """Give a message its `content`, if it has only its text. Raises NotUnderstoodError."""
        if message.content is None:
            message.content = _known.get((type(self), message.body))
        if message.content is None:
            plain = self.setup.revision > 1 and is_plain(message.body)
            meant = self.read_plain(message) if plain else None
            parse = _parse if len(message.body) < LONG else _parse_long
            message.content = meant or parse(type(self), message.body)

    def handle(self, message: Message[Any]) -> None:
        """Read a message's content, and call its handler. Raises NotUnderstoodError."""
        if message.content is None:
            self.parse(message)
        handler = self.handlers.get((message.performative, type(message.content)))
        if handler is None:
            kind = message.content.type
            raise NotUnderstoodError(f"out of turn: no {message.performative} carries {kind!r}")
        method, senders = handler
        if not (
            senders is None
            or self.setup.role_of(message.sender) in senders
            or (PARTICIPANTS in senders and message.sender in self.setup.seats)
        ):
            who = "participants" if PARTICIPANTS in senders else ", ".join(sorted(senders))
            raise NotUnderstoodError(f"not yours to send: only {who} may")
        method(self, message)

    def read_plain(self, message: Message[Any]) -> Content | None:
        """What a message with empty or plain content means here. None if it needs real content."""
        if message.performative == "cancel":
            return next((bare(kind) for act, kind in self.handlers if act == "cancel"), None)
        return plain_content(message.performative, message.body)

    def new_conversation(self) -> str:
        """An id that no conversation of this run has had."""
        self._conversations += 1
        return f"{self.name}-{self._conversations}{self.session.tag if self.session else ''}"

    def send(
        self,
        receiver: str,
        performative: str,
        content: C,
        protocol: str = REQUEST,
        *,
        conversation: str | None = None,
        period: int | None = None,
        round: int | None = None,
        deadline_s: float | None = None,
    ) -> Message[C]:
        """Open a conversation. Several receivers may share one `conversation` id."""
        conversation = conversation or self.new_conversation()
        return self.node.post(
            receiver, performative, protocol, conversation, period, round, None, deadline_s, content
        )

    def reply(
        self,
        message: Message[Any],
        performative: str,
        content: C,
        *,
        period: int | None = None,
        round: int | None = None,
        deadline_s: float | None = None,
    ) -> Message[C]:
        """Go on with a conversation, by default in the same period and round."""
        return self.node.post(
            message.sender,
            performative,
            message.protocol,
            message.conversation_id,
            message.period if period is None else period,
            message.round if round is None else round,
            message.reply_with,
            deadline_s,
            content,
        )

    def notify(
        self, receiver: str, content: C, period: int | None = None, round: int | None = None
    ) -> Message[C]:
        """Tell an agent something that needs no answer."""
        return self.send(receiver, "inform", content, NOTICE, period=period, round=round)

    def recorded(self, compute: Callable[[], Any]) -> Any:
        """An answer that might not come out the same twice, such as a solver's.

        `compute` gives plain JSON, and is called in the live run only. Its answer is committed
        with the step, and recovery and `verify` get that again without calling it. So check it.
        """
        return self.node.recorded(compute)

    def set_timer(self, name: str, seconds: float) -> None:
        """Start a timer, in place of any with that name."""
        self.node.set_timer(name, seconds)

    def cancel_timer(self, name: str) -> None:
        """Stop a timer, if it is running."""
        self.node.set_timer(name, None)


# A call to 500 agents is one text, and so are their 500 assents: read each once.
KNOWN, SHORT = 2_000, 200  # texts, and characters in one
_SCALARS = frozenset([str, int, float, bool, Decimal, type(None)])
_known: dict[tuple[type[Machine], str], Any] = {}
_long: dict[tuple[type[Machine], str], Any] = {}  # None until the text has come twice


@functools.cache
def _ontology(machine: type[Machine]) -> TypeAdapter[Any]:
    contents = dict.fromkeys([Reason, *(content for _, content in machine.handlers)])
    union: Any = functools.reduce(operator.or_, contents)
    return TypeAdapter(Annotated[union, Field(discriminator="type")])


def _parse_long(machine: Any, body: str) -> Any:
    """Such as a board that is shown to every taker."""
    if (content := _long.get(key := (machine, body))) is not None:
        return content
    content = _parse(machine, body)
    if key in _long:
        with contextlib.suppress(TypeError):
            hash(content)  # fails if any part of it can be changed
            _long[key] = content
    else:
        if len(_long) >= RECENT:
            _long.clear()
        _long[key] = None
    return content


def _parse(machine: Any, body: str) -> Any:
    try:
        content = _ontology(machine).validator.validate_json(body)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        place = ".".join(map(str, first["loc"])) or "content"
        raise NotUnderstoodError(f"malformed: {place}: {first['msg']}"[:300]) from None
    except ArithmeticError:
        raise NotUnderstoodError("malformed: a number is out of range") from None
    # Only what no handler can change may be shared.
    if len(body) < SHORT and _SCALARS.issuperset(map(type, content.__dict__.values())):
        if len(_known) >= KNOWN:
            _known.clear()
        _known[machine, body] = content
    return content
