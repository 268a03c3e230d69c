"""The envelope: all that a message has besides its content. It is defined here and nowhere else.

Three forms follow from `Envelope`: the fields of an XMPP stanza, the row in which journals and
batches hold a message, and the columns of a trace. Rows and columns are stored formats, so a
field is never moved or renamed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from operator import itemgetter
from typing import Annotated, Any

from msgspec import Meta

Count = Annotated[int, Meta(ge=-1, lt=10**18)]


@dataclass(slots=True)
class Envelope:
    """FIPA's parameters, and our own: the period, the round and the numbers of delivery."""

    sender: str
    receiver: str
    performative: str = field(metadata={"wire": "performative"})
    protocol: str = field(metadata={"wire": "protocol"})
    conversation_id: str = field(metadata={"wire": "conversation-id"})
    period: Count | None = field(metadata={"wire": "X-period"})
    round: Count | None = field(metadata={"wire": "X-round"})
    reply_with: str | None = field(metadata={"wire": "reply-with"})
    in_reply_to: str | None = field(metadata={"wire": "in-reply-to"})
    deadline_s: float | None = field(metadata={"wire": "X-deadline-s"})
    seq: Count  # counts the sender's messages to this receiver, from 1
    ack: Count  # the last seq that the sender has taken from this receiver
    lamport: Count  # the sender's Lamport time


FIELDS = {f.name: f.type for f in fields(Envelope)}
WIRE_NAMES = {f.name: f.metadata["wire"] for f in fields(Envelope) if f.metadata}

MessageKey = tuple[str, str, int]  # sender, receiver, seq: it identifies a message in a run
Packed = tuple[Any, ...]  # a message as a row: the envelope's fields, and then its body
PACKED_TYPE: Any = tuple.__class_getitem__((*FIELDS.values(), str))  # for `rows.checker`


def reader(*names: str) -> Callable[[Sequence[Any]], Any]:
    """A function that takes these fields from a packed message."""
    return itemgetter(*map(list(FIELDS).index, names))


key_of: Callable[[Sequence[Any]], MessageKey] = reader("sender", "receiver", "seq")
sender_of, receiver_of, lamport_of = reader("sender"), reader("receiver"), reader("lamport")
