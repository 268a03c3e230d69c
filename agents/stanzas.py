"""One ACL message as one XMPP stanza, in the metadata form that stock SPADE reads and writes.

The XML is written as text: slixmpp's stanza classes would cost more than all the rest together.
"""

import math
import time
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser

from gridparley.protocols.fipa.acl import LANGUAGE, ONTOLOGY, Message

FORM_TITLE = "spade:x:metadata"
MAX_STANZA = 200_000  # bytes; Prosody and ejabberd allow 256 KiB
MAX_FIELD = 128

_FORM = f"<x xmlns='jabber:x:data' type='form'><title>{FORM_TITLE}</title>"
_DATA = "{jabber:x:data}"
_X, _TITLE, _VALUE = f"{_DATA}x", f"{_DATA}title", f"{_DATA}value"


class StreamParser(XMLPullParser):  # type: ignore[type-arg]
    """Newer expats hold back a tag that came in two pieces until much more follows it."""

    def __init__(self) -> None:
        super().__init__(("start", "end"))

    def feed(self, data: Any) -> None:
        super().feed(data)
        if flush := getattr(self, "flush", None):
            flush()


def escape(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def opening(address: str) -> str:
    # A server neither stores nor bounces a headline. Only outside clients have bare addresses.
    quoted = escape(address).replace("'", "&apos;")
    return f"<message to='{quoted}' type='{'headline' if '/' in address else 'chat'}'>"


def write(message: Message[Any], address: str, shared_agent: str | None = None) -> bytes:
    """`shared_agent` names the sender, if the connection is its container's and not its own."""
    deadline = message.deadline_s
    fields = {
        "performative": message.performative,
        "protocol": message.protocol,
        "conversation-id": message.conversation_id,
        "ontology": getattr(message.content, "ontology", ONTOLOGY),
        "language": LANGUAGE,
        "reply-with": message.reply_with,
        "in-reply-to": message.in_reply_to,
        "reply-by": deadline and _fipa_time(time.time() + deadline),
        "X-deadline-s": deadline,
        "X-period": message.period,
        "X-round": message.round,
        "X-order": f"{message.seq} {message.ack} {message.lamport}",
        "X-agent": shared_agent,
    }
    form = "".join([
        f"<field var='{key}' type='text-single'><value>{escape(str(value))}</value></field>"
        for key, value in fields.items()
        if value is not None
    ])  # fmt: skip
    body = escape(message.text())
    if not body.isascii():  # JSON may hold these two, but a server hangs up on them
        body = body.replace("\ufffe", "\\ufffe").replace("\uffff", "\\uffff")
    return f"{opening(address)}<body>{body}</body>{_FORM}{form}</x></message>".encode()


def _fipa_time(seconds: float) -> str:
    return f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime(seconds))}{int(seconds % 1 * 1000):03}Z"


def read_fields(stanza: Element) -> dict[str, str]:
    """The metadata. SPADE users often write `conversation_id`, so that is taken too."""
    for form in stanza.findall(_X):
        if form.findtext(_TITLE) == FORM_TITLE:
            return {
                field.get("var", "").replace("_", "-"): value
                for field in form
                if (value := field.findtext(_VALUE))
            }
    return {}


def read(stanza: Element, fields: dict[str, str], sender: str, receiver: str) -> Message[Any]:
    """The message, without the numbers that only our own agents supply. It trusts no length."""
    get = fields.get
    message: Message[Any] = Message(
        sender, receiver, get("performative", "")[:MAX_FIELD], get("protocol", "")[:MAX_FIELD],
        get("conversation-id", "")[:MAX_FIELD], None, None,
        get("reply-with", "")[:MAX_FIELD] or None, get("in-reply-to", "")[:MAX_FIELD] or None,
        None, 0, 0, 0, stanza.findtext("{jabber:client}body") or "",
    )  # fmt: skip
    return message


def read_numbers(message: Message[Any], fields: dict[str, str]) -> None:
    """Raises ValueError if they are missing or out of range."""
    message.seq, message.ack, message.lamport = map(_count, fields.get("X-order", "").split())
    if "X-period" in fields:
        message.period = _count(fields["X-period"])
    if "X-round" in fields:
        message.round = _count(fields["X-round"])
    if "X-deadline-s" in fields:
        message.deadline_s = float(fields["X-deadline-s"])
        if not math.isfinite(message.deadline_s):
            raise ValueError(message.deadline_s)


def _count(text: str) -> int:
    if len(text) > 18 or (count := int(text)) < -1:
        raise ValueError(text)
    return count
