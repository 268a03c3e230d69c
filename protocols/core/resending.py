"""How an outside agent gets what it has missed, such as an award that a restart swallowed.

Our agents acknowledge what they take, and an outside agent does not. So a node keeps what it has
told one, and sends it again on request. Say that a GenCo has taken message 7 from the exchange,
and the next to come is 9. It asks with `{"type": "resend", "after": 7}`, gets 8 and 9 as they
were, and then a `resent` that lists them.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from gridparley.protocols.core.channel import Channel
from gridparley.protocols.fipa.acl import Content, Message
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD, SUBSCRIBE
from gridparley.protocols.fipa.errors import NotUnderstoodError

AT_ONCE = 100  # so that one short request cannot cost a long answer
CALLS = ("cfp", "request")


class Resend(Content):
    """Send me again what I may have missed after your message with this number."""

    type: Literal["resend"] = "resend"
    after: Annotated[int, Field(ge=0, lt=10**18)] = 0


class Resent(Content):
    """The messages with these `numbers` have just gone out again.

    No other up to the number `through` will, for it is out of date. If that is not the number
    before this message's own, ask again. `open` names your conversations that have yet to end.
    Messages up to the number `forgotten` are no longer kept.
    """

    type: Literal["resent"] = "resent"
    numbers: tuple[int, ...]
    through: int
    open: tuple[str, ...]
    forgotten: int


def keep(channel: Channel, message: Message[Any]) -> None:
    """Calls count only while they are open, and a subscription's next data replace its last."""
    act = message.performative
    data = message.protocol == SUBSCRIBE and act == "inform"
    if not (data or act in CALLS or act == NOT_UNDERSTOOD or type(message.content) is Resent):
        if len(channel.kept) == channel.kept.maxlen:
            channel.dropped = channel.kept[0].seq
        channel.kept.append(message)


def wanted(message: Message[Any]) -> Resend | None:
    """The request that a message makes, if it is this one. Raises NotUnderstoodError."""
    if message.performative != "request" or '"resend"' not in message.body:
        return None
    try:
        request = Resend.model_validate_json(message.body)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
        if any(fault["loc"] in ((), ("type",)) for fault in faults):
            return None
        place, cause = faults[0]["loc"][0], faults[0]["msg"]
        raise NotUnderstoodError(f"malformed: resend.{place}: {cause}"[:300]) from None
    return request


def missed(channel: Channel, asking: Message[Any], after: int) -> tuple[list[Message[Any]], Resent]:
    """What to send again, and the answer that follows it. An open call always goes again."""
    turns = channel.conversations
    calls = [m for _, _, m in turns.values() if m.receiver == asking.sender]
    later = [message for message in channel.kept if message.seq > after]
    through = later[AT_ONCE - 1].seq if len(later) > AT_ONCE else channel.sent
    again = later[:AT_ONCE] + [m for m in calls if m.performative in CALLS and m.seq <= through]
    again.sort(key=lambda message: message.seq)
    own = [key for key, (_, opener, _) in turns.items() if opener == asking.sender]
    own.remove(asking.conversation_id)
    numbers = tuple(message.seq for message in again)
    return again, Resent(
        numbers=numbers, through=through, open=tuple(own), forgotten=channel.dropped
    )
