"""Writes messages for other programs: JSON lines, FIPA's string form, and Mermaid."""

import functools
import json
import re
import time
from collections import defaultdict
from collections.abc import Iterable
from urllib.parse import quote

from gridparley.protocols.fipa.acl import DIRECTORY, LANGUAGE, ONTOLOGY
from gridparley.protocols.fipa.conversations import PERFORMATIVES
from gridparley.protocols.fipa.management import Management
from gridparley.traces.describing import Delivery, clip, parse
from gridparley.traces.trace import TracedMessage

PLATFORM = "gridparley"  # FIPA names read agent@platform

_encode = json.JSONEncoder(ensure_ascii=False).encode
_MANAGEMENT = [kind.model_fields["type"].default for kind in Management.__subclasses__()]
_OTHER_ACTS = (
    "disconfirm inform-if inform-ref propagate proxy query-if query-ref request-when "
    "request-whenever"
)
_FIPA_ACTS = frozenset([*PERFORMATIVES, *_OTHER_ACTS.split()])
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_.-]*")
_STEERING = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def _escaped(text: str) -> str:
    """JSON's escapes for whatever a terminal would obey, or take for the end of a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)


def _visible(text: str) -> str:
    """As `_escaped`, but only for what could steer a terminal. A no-break space is plain text."""
    return text if text.isprintable() else _STEERING.sub(lambda c: json.dumps(c[0])[1:-1], text)


def _one_line(body: str) -> str:
    """Valid JSON has tabs and line ends only between its tokens."""
    return body if body.isprintable() else re.sub(r"[\t\r\n]", " ", body)


def jsonl(message: TracedMessage, delivery: Delivery) -> str:
    """`content` is the object as it was sent, digit for digit; any other body is a string."""
    fields = message.as_dict()
    body = fields.pop("content")
    fields["sender_container"] = delivery.container(message.sender)
    fields["receiver_container"] = delivery.container(message.receiver)
    fields["state"] = delivery.state(message)
    content = _encode(body) if parse(body) is None else _one_line(body)
    return _escaped(f'{_encode(fields)[:-1]}, "content": {content}}}')


def acl(message: TracedMessage, delivery: Delivery) -> str:
    """What FIPA has no parameter for goes in one that starts with X-."""
    m, known = message, message.performative in _FIPA_ACTS
    managing = DIRECTORY in (m.sender, m.receiver) and (
        (parse(m.content) or {}).get("type") in _MANAGEMENT
    )
    parameters = {
        "content": _one_line(m.content) if "\r" in m.content and parse(m.content) else m.content,
        "language": LANGUAGE,
        "ontology": Management.ontology if managing else ONTOLOGY,
        "protocol" if _WORD.fullmatch(m.protocol) else "X-protocol": m.protocol or None,
        "conversation-id": m.conversation_id or None,
        "reply-with": m.reply_with,
        "in-reply-to": m.in_reply_to,
        "X-performative": None if known else m.performative,
        "X-id": m.id,
        "X-period": m.period,
        "X-round": m.round,
        "X-sender-container": delivery.container(m.sender),
        "X-receiver-container": delivery.container(m.receiver),
        "X-state": delivery.state(m),
        "X-refusal": m.refusal,
        "X-retries": m.retries or None,
        "X-duplicates": m.duplicates or None,
    }
    lines = [
        f"({m.performative if known else 'not-understood'}",
        f" :sender {_identifier(m.sender)}",
        f" :receiver (set {_identifier(m.receiver)})",
    ]
    if m.sent_at is not None and m.deadline_s is not None:
        lines.append(f" :reply-by {fipa_time(m.sent_at + m.deadline_s)}")
    lines += [f" :{k} {fipa_expression(str(v))}" for k, v in parameters.items() if v is not None]
    return "\n".join(lines) + ")"


def _identifier(name: str) -> str:
    return f"(agent-identifier :name {fipa_name(name)})"


@functools.lru_cache(10_000)
def fipa_name(name: str) -> str:
    """A name must be a word, so other characters are written as in a URL."""
    word = re.sub(r"^[0-9-]", lambda first: f"%{ord(first[0]):X}", quote(name, safe=""))
    return f"{word or '_'}@{PLATFORM}"


def fipa_time(seconds: float) -> str:
    """A moment in UTC, as FIPA writes it."""
    return time.strftime("%Y%m%dT%H%M%S", time.gmtime(seconds)) + f"{int(seconds % 1 * 1e3):03}Z"


def fipa_expression(text: str) -> str:
    """A text as a word if it is one, and else as a string."""
    if _WORD.fullmatch(text):
        return text
    text = _visible(text)
    # A quoted string has no escape for the backslash, which matters before a quote and at the end.
    if "\\" not in text or not (text.isascii() or '\\"' in text or text[-1] == "\\"):
        return '"' + text.replace('"', '\\"') + '"'
    # So this one states its length. FIPA counts bytes and JADE characters; in ASCII they agree,
    # and JSON means the same in ASCII.
    if parse(text) is not None:
        text = re.sub(r"[^\x00-\x7f]", lambda other: json.dumps(other[0])[1:-1], text)
    return f'#{len(text.encode())}"{text}'


class Mermaid:
    """A sequence diagram with a box for each container."""

    def __init__(self) -> None:
        self._aliases: dict[str, str] = {}

    def opening(self, agents: Iterable[str], delivery: Delivery) -> str:
        boxes = defaultdict(list)
        for name in agents:
            boxes[delivery.container(name)].append(name)
        lines = ["sequenceDiagram"]
        for container, names in boxes.items():
            lines.append(f"  box transparent {_label(container)}")
            lines += [f"  {self._declare(name)}" for name in names]
            lines.append("  end")
        return "\n".join(lines)

    def line(self, message: TracedMessage, delivery: Delivery) -> str:
        ends = (message.sender, message.receiver)
        lines = [self._declare(name) for name in ends if name not in self._aliases]
        sender, receiver = map(self._aliases.get, ends)
        arrow = "--x" if delivery.state(message) in ("refused", "stopped", "undelivered") else "->>"
        text = f"{message.performative} {clip(delivery.gist(message), 60)}"
        if remarks := delivery.remarks(message):
            text += f" ({clip(remarks, 60)})"
        return "\n".join([*lines, f"  {sender}{arrow}{receiver}: {_label(text)}"])

    def _declare(self, name: str) -> str:
        alias = self._aliases[name] = f"a{len(self._aliases) + 1}"
        return f"  participant {alias} as {_label(name)}"


def _label(text: str) -> str:
    """Mermaid's codes for all that it could take for syntax or markup."""
    return re.sub(r"[^\w .,=()\[\]…-]", lambda odd: f"#{ord(odd[0])};", _visible(text)) or "#32;"
