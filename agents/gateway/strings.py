"""FIPA's string form of a message, and the bracketed terms that it shares with FIPA-SL.

(propose :sender (agent-identifier :name g@lab) :receiver (set (agent-identifier :name x@y))
 :content "{\\"type\\": \\"bid\\"}" :protocol fipa-contract-net)
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from gridparley.traces.formats import fipa_expression

MAX_DEPTH = 32

# A quoted string's only escape is \", and #5" begins a string of five characters.
_TOKEN = re.compile(
    r'\s*+(?:(?P<bracket>[()])|"(?P<string>(?:\\"|[^"])*+)"|#(?P<length>[0-9]{1,9})"'
    r'|(?P<word>[^\s()"][^\s()]*+))',
    re.ASCII,
)


class MalformedError(ValueError):
    """What a platform has sent cannot be read. The text says why."""


class Quoted(str):
    """A string, as against a word."""


Term: TypeAlias = "str | list[Term]"


class Spoken(NamedTuple):
    """A message as FIPA has it. `parameters` are those that hold a text, such as `content`."""

    performative: str
    sender: str
    receivers: tuple[str, ...]
    parameters: dict[str, str]


def read_term(text: str) -> list[Term]:
    """The one bracketed term that a text holds. Raises MalformedError."""
    stack: list[list[Term]] = []
    at = 0
    while token := _TOKEN.match(text, at):
        at = token.end()
        if token["bracket"] == "(":
            if len(stack) == MAX_DEPTH:
                raise MalformedError(f"brackets are nested more than {MAX_DEPTH} deep")
            stack.append([])
        elif not stack:
            raise MalformedError("it must begin with a bracket")
        elif token["bracket"]:
            closed = stack.pop()
            if not stack:
                if text[at:].strip():
                    raise MalformedError("something follows the last bracket")
                return closed
            stack[-1].append(closed)
        elif token["length"]:
            stack[-1].append(counted := _counted(text, at, int(token["length"])))
            at += len(counted)
        else:
            stack[-1].append(token["word"] or Quoted(token["string"].replace('\\"', '"')))
    raise MalformedError("a bracket or a quotation mark is missing")


def _counted(text: str, start: int, length: int) -> Quoted:
    """JADE counts as Java does, in units of UTF-16."""
    units = text[start : start + length].encode("utf-16-le", "surrogatepass")
    if len(units) < 2 * length:
        raise MalformedError("a string is shorter than its stated length")
    try:
        return Quoted(units[: 2 * length].decode("utf-16-le"))
    except UnicodeError:
        raise MalformedError("a string's stated length ends within a character") from None


def write_term(term: Term) -> str:
    """The reverse of `read_term`."""
    if isinstance(term, list):
        return f"({' '.join(map(write_term, term))})"
    return fipa_expression(term) if isinstance(term, Quoted) else term


def head(term: "Term | None") -> str:
    """The first word of a bracketed term, in lower case. Anything else has none."""
    return term[0].lower() if isinstance(term, list) and term and isinstance(term[0], str) else ""


def slots(term: Term) -> dict[str, Term]:
    """The values of `(head :key value ...)`, by key. Raises MalformedError."""
    keys, values = (term[1::2], term[2::2]) if isinstance(term, list) else ([], [])
    names = [key[1:].lower() for key in keys if isinstance(key, str) and key.startswith(":")]
    if not head(term) or not len(keys) == len(names) == len(values):
        raise MalformedError("after its first word, a term must have pairs of :key and value")
    return dict(zip(names, values, strict=True))


def members(term: "Term | None") -> Sequence[Term]:
    """What a `(set ...)` or a `(sequence ...)` holds."""
    return term[1:] if isinstance(term, list) and head(term) in ("set", "sequence") else ()


def _name(identifier: "Term | None", of: str) -> str:
    if identifier is not None and head(identifier) == "agent-identifier":
        name = slots(identifier).get("name")
        if isinstance(name, str):
            return name
    raise MalformedError(f"the {of} must be an agent-identifier with a name")


def read_message(text: str) -> Spoken:
    """Raises MalformedError."""
    term = read_term(text)
    values = slots(term)
    receivers = tuple(_name(each, "receiver") for each in members(values.get("receiver")))
    texts = {key: str(value) for key, value in values.items() if isinstance(value, str)}
    return Spoken(head(term), _name(values.get("sender"), "sender"), receivers, texts)


def identifier(name: str, url: str) -> Term:
    """An agent, and where it is reached."""
    return ["agent-identifier", ":name", Quoted(name), ":addresses", ["sequence", Quoted(url)]]


def write_message(message: Spoken, sender_url: str, receiver_url: str) -> str:
    """The reverse of `read_message`."""
    receivers = [identifier(name, receiver_url) for name in message.receivers]
    term: list[Term] = [message.performative, ":sender", identifier(message.sender, sender_url)]
    term += [":receiver", ["set", *receivers]]
    for key, value in message.parameters.items():
        term += [f":{key}", value if key == "reply-by" else Quoted(value)]
    return write_term(term)
