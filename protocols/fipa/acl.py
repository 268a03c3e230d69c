"""FIPA ACL messages, and the content that all markets share."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from gridparley.protocols.fipa.envelope import Envelope, MessageKey, Packed
from gridparley.protocols.fipa.sharing import LONG, RECENT

# The officials: agents that every scenario gets without listing them.
DIRECTORY = "df"
EXCHANGE = "exchange"
ISO = "iso"
OFFICIALS = (DIRECTORY, EXCHANGE, ISO)

LANGUAGE = "json"
ONTOLOGY = "gridparley"

Text = Annotated[str, Field(max_length=2000)]


class Content(BaseModel):
    """The JSON body of a message. A subclass names itself: `type: Literal["bid"] = "bid"`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    ontology: ClassVar[str] = ONTOLOGY


class Done(Content):
    """What was asked or accepted has been done, or agreed to."""

    type: Literal["done"] = "done"


class Reason(Content):
    """Why something is refused, rejected, failed or not understood."""

    type: Literal["reason"] = "reason"
    reason: Text


class Close(Content):
    """The market is over. The agent answers, and may then leave."""

    type: Literal["close"] = "close"


class Fault(Content):
    """The sender's strategy has failed, and it takes no further part."""

    type: Literal["fault"] = "fault"
    reason: Text


class Overrun(Content):
    """The sender keeps taking longer than the deadline, and is to be treated as late."""

    type: Literal["overrun"] = "overrun"


class StrategyPlays(Content):
    """The sender is a person's agent, and what it sends next is its strategy's decision."""

    type: Literal["strategy-plays"] = "strategy-plays"
    reason: Text


DONE = Done()

C = TypeVar("C", bound=Content)


@dataclass(slots=True)
class Message(Envelope, Generic[C]):
    """One message between two agents. A handler reads `sender`, `content`, `period` and `round`.

    It leaves a machine with `content`, and the wire or a journal with `body`. Each is made from
    the other only when needed, which spares a sweep all JSON.
    """

    body: str = ""
    content: C = None  # type: ignore[assignment]  # set before any handler sees it
    flaw: str | None = None  # why a guard wants it refused unread
    thinking_us: int | None = None  # how long its receiver's step took, if the engine timed that

    @property
    def key(self) -> MessageKey:
        """What identifies it in a run."""
        return self.sender, self.receiver, self.seq

    def packed(self) -> Packed:
        """As journals and batches hold it. `Message(*packed)` is the way back."""
        if not self.body and self.content is not None:
            self.body = _serialized(self.content)
        return (  # `FIELDS`, spelled out, which takes half the time of an `attrgetter`
            self.sender, self.receiver, self.performative, self.protocol, self.conversation_id,
            self.period, self.round, self.reply_with, self.in_reply_to, self.deadline_s,
            self.seq, self.ack, self.lamport, self.body,
        )  # fmt: skip

    def text(self) -> str:
        """The content as JSON."""
        if not self.body and self.content is not None:
            self.body = _serialized(self.content)
        return self.body


_last: tuple[Content | None, str] = (None, "")
_long: dict[int, tuple[Content, str]] = {}  # by identity, for calls of several kinds take turns


def _serialized(content: Content) -> str:
    # A call to 500 agents is one content: write it once.
    global _last
    known, body = _last
    if known is not content:
        if _long and (kept := _long.get(id(content))):
            return kept[1]
        body = content.__pydantic_serializer__.to_json(content).decode()
        _last = (content, body)
        if len(body) >= LONG:
            if len(_long) >= RECENT:
                _long.clear()
            _long[id(content)] = content, body
    return body
