"""One ACL message as one XMPP stanza, in the metadata form that stock SPADE reads and writes.

The XML is written as text: slixmpp's stanza classes would cost more than all the rest together.
For the same reason, a stanza that arrives just as `write` spelled it is read with one pattern.
"""

import functools
import math
import re
import time
from operator import attrgetter
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser, fromstring

from gridparley.protocols.fipa.acl import LANGUAGE, ONTOLOGY, Message
from gridparley.protocols.fipa.envelope import FIELDS, WIRE_NAMES, Count

FORM_TITLE = "spade:x:metadata"
MAX_STANZA = 200_000  # bytes; Prosody and ejabberd allow 256 KiB
MAX_FIELD = 128

_FORM = f"<x xmlns='jabber:x:data' type='form'><title>{FORM_TITLE}</title>"
_NO_STORE = "<no-store xmlns='urn:xmpp:hints'/>"  # or it could reach the next run's outside agent
_DATA = "{jabber:x:data}"
_X, _TITLE, _VALUE = f"{_DATA}x", f"{_DATA}title", f"{_DATA}value"

_BLANK: dict[str, Any] = {
    name: "" if kind is str else 0 if kind is Count else None for name, kind in FIELDS.items()
}
_TEXTS = [(name, wire) for name, wire in WIRE_NAMES.items() if FIELDS[name] in (str, str | None)]
_NUMBERS = [
    (name, wire, FIELDS[name] == Count | None)
    for name, wire in WIRE_NAMES.items()
    if (name, wire) not in _TEXTS
]


_FIELD, _END = "<field var='{}' type='text-single'><value>", "</value></field>"
_OPENINGS = tuple(
    _FIELD.format(key)
    for key in (*WIRE_NAMES.values(), "ontology", "language", "reply-by", "X-order", "X-agent")
)
_wire_values = attrgetter(*WIRE_NAMES)


def _usual() -> re.Pattern[str]:
    """What `write` gives between two of our agents, in ASCII. All of it is well-formed XML."""
    address, count = r"([\w.@/-]++)", r"(\d{1,18}+)"
    plain = r"[ -%'-;=?-~]"  # all that is printable and needs no escape
    text = f"({plain}{{1,{MAX_FIELD}}}+)"
    values: dict[Any, str] = {str: text, str | None: text, Count | None: count}
    seconds = r"(\d{1,9}+(?:\.\d{1,20}+)?)"
    form = ""
    for name, key in zip(WIRE_NAMES, _OPENINGS, strict=False):
        field = f"{key}{values.get(FIELDS[name], seconds)}{_END}"
        form += field if FIELDS[name] is str else f"(?:{field})?+"
    form += "".join(f"(?:{key}{plain}*+{_END})?+" for key in _OPENINGS[-5:-2])
    form += f"{_OPENINGS[-2]}{count} {count} {count}{_END}"
    return re.compile(
        f"<message to='{address}' type='headline'(?: from='{address}')?>"
        f"(<body>((?:{plain}++|&amp;|&lt;|&gt;)*+)</body>{_FORM}{form}</x>)</message>",
        re.ASCII,
    )


_USUAL = _usual()


class UsualStanza(Element):
    """A message that matched the pattern. It has its attributes, and its children only as text."""

    def __init__(self, match: re.Match[str]) -> None:
        to, origin, self.inside, *self._values = match.groups()
        super().__init__("{jabber:client}message", to=to, type="headline")
        if origin:
            self.set("from", origin)

    def expanded(self) -> Element:
        """As the XML parser would have given it."""
        stanza = fromstring(f"<message xmlns='jabber:client'>{self.inside}</message>")
        stanza.attrib.update(self.attrib)
        return stanza

    def message(self, sender: str, receiver: str) -> Message[Any]:
        """As `read` and `read_numbers` would have given it."""
        body, act, protocol, conversation, period, round_, *rest = self._values
        reply_with, in_reply_to, deadline, seq, ack, lamport = rest
        if "&" in body:
            body = body.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
        return Message(
            sender, receiver, act, protocol, conversation,
            int(period) if period else None, int(round_) if round_ else None,
            reply_with, in_reply_to, float(deadline) if deadline else None,
            int(seq), int(ack), int(lamport), body,
        )  # fmt: skip


class StreamParser(XMLPullParser):  # type: ignore[type-arg]
    """Gives a `UsualStanza` where it can, which spares making some fifty events."""

    _events_queue: Any  # the base's, which `read_events` empties

    def __init__(self) -> None:
        super().__init__(("start", "end"))
        self._stream: Element | None = None
        self._between = False  # the last byte so far ended a stanza

    def feed(self, data: Any) -> None:
        events = self._events_queue
        if self._between:
            text, start = data.decode("latin-1"), 0
            while match := _USUAL.match(text, start):
                stanza, start = UsualStanza(match), match.end()
                events += ("start", stanza), ("end", stanza)
            if not (data := data[start:]):
                return
        self._parse(data[:-1])
        before = len(events)
        self._parse(data[-1:])
        if self._stream is None and events and type(events[0]) is tuple:
            self._stream = events[0][1]
        last = self._stream[-1:] if self._stream is not None else []
        self._between = bool(last and len(events) > before and events[-1] == ("end", last[0]))

    def _parse(self, data: bytes) -> None:
        super().feed(data)
        # Newer expats hold back a tag that came in two pieces until much more follows it.
        if flush := getattr(self, "flush", None):
            flush()


def escape(text: str) -> str:
    """Text as it may stand between XML's tags."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


@functools.lru_cache(4096)
def opening(address: str) -> str:
    """The first tag of a stanza to this address."""
    # A server neither stores nor bounces a headline. Only outside clients have bare addresses.
    quoted = escape(address).replace("'", "&apos;")
    return f"<message to='{quoted}' type='{'headline' if '/' in address else 'chat'}'>"


def write(message: Message[Any], address: str, shared_agent: str | None = None) -> bytes:
    """`shared_agent` names the sender, if the connection is its container's and not its own."""
    deadline = message.deadline_s
    values = (
        *_wire_values(message),
        getattr(message.content, "ontology", ONTOLOGY),
        LANGUAGE,
        deadline and _fipa_time(time.time() + deadline),
        f"{message.seq} {message.ack} {message.lamport}",
        shared_agent,
    )
    fields = [
        f"{key}{value}" for key, value in zip(_OPENINGS, values, strict=True) if value is not None
    ]
    whole = "".join(fields)
    if "&" in whole or whole.count("<") + whole.count(">") > 4 * len(fields):  # seldom
        pairs = zip(_OPENINGS, values, strict=True)
        fields = [key + escape(str(value)) for key, value in pairs if value is not None]
    form = _END.join(fields) + _END
    body = escape(message.text())
    if not body.isascii():  # JSON may hold these two, but a server hangs up on them
        body = body.replace("\ufffe", "\\ufffe").replace("\uffff", "\\uffff")
    hint = "" if "/" in address else _NO_STORE
    return f"{opening(address)}<body>{body}</body>{_FORM}{form}</x>{hint}</message>".encode()


def _fipa_time(seconds: float) -> str:
    return f"{_to_the_second(int(seconds))}{int(seconds % 1 * 1000):03}Z"


@functools.lru_cache(1)
def _to_the_second(seconds: int) -> str:
    return time.strftime("%Y%m%dT%H%M%S", time.gmtime(seconds))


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
