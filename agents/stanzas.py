"""One ACL message as one XMPP stanza, in the metadata form that stock SPADE reads and writes.

The XML is written as text: slixmpp's stanza classes would cost more than all the rest together.
"""

import math
import time
from operator import attrgetter
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser

from gridparley.protocols.fipa.acl import LANGUAGE, ONTOLOGY, Message
from gridparley.protocols.fipa.envelope import FIELDS, WIRE_NAMES, Count

FORM_TITLE = "spade:x:metadata"
MAX_STANZA = 200_000  # bytes; Prosody and ejabberd allow 256 KiB
MAX_FIELD = 128

_FORM = f"<x xmlns='jabber:x:data' type='form'><title>{FORM_TITLE}</title>"
_NO_STORE = "<no-store xmlns='urn:xmpp:hints'/>"  # or it could reach the next run's outside agent
_DATA = "{jabber:x:data}"
_X, _TITLE, _VALUE = f"{_DATA}x", f"{_DATA}title", f"{_DATA}value"

_wire_values = attrgetter(*WIRE_NAMES)
_BLANK: dict[str, Any] = {
    name: "" if kind is str else 0 if kind is Count else None for name, kind in FIELDS.items()
}
_TEXTS = [(name, wire) for name, wire in WIRE_NAMES.items() if FIELDS[name] in (str, str | None)]
_NUMBERS = [
    (name, wire, FIELDS[name] == Count | None)
    for name, wire in WIRE_NAMES.items()
    if (name, wire) not in _TEXTS
]


class StreamParser(XMLPullParser):  # type: ignore[type-arg]
    """Newer expats hold back a tag that came in two pieces until much more follows it."""

    def __init__(self) -> None:
        super().__init__(("start", "end"))

    def feed(self, data: Any) -> None:
        super().feed(data)
        if flush := getattr(self, "flush", None):
            flush()


def escape(text: str) -> str:
    """Text as it may stand between XML's tags."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def opening(address: str) -> str:
    """The first tag of a stanza to this address."""
    # A server neither stores nor bounces a headline. Only outside clients have bare addresses.
    quoted = escape(address).replace("'", "&apos;")
    return f"<message to='{quoted}' type='{'headline' if '/' in address else 'chat'}'>"


def write(message: Message[Any], address: str, shared_agent: str | None = None) -> bytes:
    """`shared_agent` names the sender, if the connection is its container's and not its own."""
    deadline = message.deadline_s
    fields = {
        **dict(zip(WIRE_NAMES.values(), _wire_values(message), strict=True)),
        "ontology": getattr(message.content, "ontology", ONTOLOGY),
        "language": LANGUAGE,
        "reply-by": deadline and _fipa_time(time.time() + deadline),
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
    hint = "" if "/" in address else _NO_STORE
    return f"{opening(address)}<body>{body}</body>{_FORM}{form}</x>{hint}</message>".encode()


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
    values: dict[str, Any] = _BLANK | {"sender": sender, "receiver": receiver}
    for name, wire_name in _TEXTS:
        if wire_name in fields:
            values[name] = fields[wire_name][:MAX_FIELD]
    values["body"] = stanza.findtext("{jabber:client}body") or ""
    return Message(*values.values())


def read_numbers(message: Message[Any], fields: dict[str, str]) -> None:
    """Raises ValueError if they are missing or out of range."""
    message.seq, message.ack, message.lamport = map(_count, fields.get("X-order", "").split())
    for name, wire_name, is_count in _NUMBERS:
        if wire_name in fields:
            setattr(message, name, (_count if is_count else _seconds)(fields[wire_name]))


def _seconds(text: str) -> float:
    if not math.isfinite(seconds := float(text)):
        raise ValueError(text)
    return seconds


def _count(text: str) -> int:
    if len(text) > 18 or (count := int(text)) < -1:
        raise ValueError(text)
    return count
