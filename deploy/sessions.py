"""What the parts of the embedded server share: a client's session, addresses, and XML as text."""

from collections.abc import Callable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

from gridparley.agents.stanzas import UsualStanza, escape

_LANG = "{http://www.w3.org/XML/1998/namespace}lang"


@dataclass(eq=False, slots=True)
class ClientSession:
    """One client that has logged in and chosen a resource."""

    bare: str
    resource: str
    address: str
    send: Callable[[str], None]
    hang_up: Callable[[str], None]
    presence: Element | None = None  # its last broadcast, while it is available
    priority: int = 0
    announced: bool = False  # it has been available or unavailable at some time
    interested: bool = False  # it has asked for the roster, so it is told of changes
    directed: set[str] = field(default_factory=set)  # those whom it has sent presence of their own


class StanzaError(Exception):
    """A stanza cannot be delivered or carried out. The condition and kind are RFC 6120's."""

    def __init__(self, condition: str, kind: str = "cancel") -> None:
        self.condition, self.kind = condition, kind

    def answer_to(self, stanza: Element) -> str:
        """The error for its sender. It has no body, which SPADE would take for a message."""
        condition = f"<{self.condition} xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/>"
        return answer(stanza, "error", f"<error type='{self.kind}'>{condition}</error>")


def split(address: str) -> tuple[str, str]:
    """The bare address, whose case does not count, and the resource."""
    bare, _, resource = address.partition("/")
    return bare.lower(), resource


def answer(stanza: Element, kind: str, inside: str = "") -> str:
    """A stanza of the same name and id, going the other way."""
    name = stanza.tag.rpartition("}")[2]
    values = {"id": stanza.get("id"), "from": stanza.get("to"), "to": stanza.get("from")}
    head = "".join(f" {key}={quoteattr(value)}" for key, value in values.items() if value)
    return f"<{name} type='{kind}'{head}>{inside}</{name}>"


def serialized(element: Element, inherited: str = "jabber:client") -> str:
    """Three times as quick as ElementTree's, and keeps default namespaces as clients sent them."""
    namespace, _, name = element.tag.rpartition("}")
    namespace = namespace[1:]
    head = name if namespace == inherited else f"{name} xmlns={quoteattr(namespace)}"
    for key, value in element.items():
        if key[0] != "{" or key == _LANG:
            quoted = escape(value).replace("'", "&apos;")
            head += f" {'xml:lang' if key == _LANG else key}='{quoted}'"
    if isinstance(element, UsualStanza):
        return f"<{head}>{element.inside}</{name}>"
    inside = escape(element.text) if element.text else ""
    for child in element:
        inside += serialized(child, namespace) + (escape(child.tail) if child.tail else "")
    return f"<{head}>{inside}</{name}>"
