"""FIPA's HTTP transport: a POST whose two parts are an XML envelope and the message."""

import re
import secrets
import time
from urllib.parse import urlsplit
from xml.etree import ElementTree

from gridparley.agents.gateway.strings import MalformedError, Spoken, read_message, write_message
from gridparley.agents.stanzas import escape

MAX_POST = 256 * 1024  # bytes
REPRESENTATION = "fipa.acl.rep.string.std"

_BOUNDARY = re.compile(
    r'\s*multipart/mixed\s*;.*?\bboundary=(?:"([ -!#-~]{1,70})"|([!#-:<-~]{1,70}))', re.I
)
_ENCODINGS = {"us-ascii": "utf-8", "utf-8": "utf-8", "iso-8859-1": "latin-1"}


def read_post(content_type: str, body: bytes) -> Spoken:
    """The message, with only the receivers that this copy is for. Raises MalformedError."""
    envelope, payload = _parts(content_type, body)
    facts = _envelope(envelope)
    if _last(facts, "acl-representation", REPRESENTATION) != REPRESENTATION:
        raise MalformedError(f"the message must be in the string form, {REPRESENTATION}")
    encoding = _ENCODINGS.get(_last(facts, "payload-encoding", "us-ascii").lower())
    if encoding is None:
        raise MalformedError(f"the payload-encoding must be one of {', '.join(_ENCODINGS)}")
    try:
        message = read_message(payload.decode(encoding))
    except UnicodeDecodeError:
        raise MalformedError("the message is not in its stated payload-encoding") from None
    intended = _last(facts, "intended-receiver/agent-identifier/name", "")
    return message._replace(receivers=(intended,)) if intended else message


def _parts(content_type: str, body: bytes) -> list[bytes]:
    if not (found := _BOUNDARY.match(content_type[:1000])):
        raise MalformedError("the Content-Type must be multipart/mixed, with a boundary")
    delimiter = b"\n--" + (found[1] or found[2]).encode()
    _, *parts = (b"\n" + body).split(delimiter)
    if len(parts) != 3 or not parts.pop().startswith(b"--"):
        raise MalformedError("the body must have two parts: the envelope, and the message")
    split = [re.split(rb"\n\r?\n", part, maxsplit=1) for part in parts]
    if any(len(pieces) < 2 for pieces in split):
        raise MalformedError("a part has no empty line after its headers")
    return [content.strip() for _, content in split]


def _envelope(xml: bytes) -> ElementTree.Element:
    # As text, so that no other encoding can hide a declaration from the check.
    text = re.sub(r"\A<\?xml[^>]*>", "", xml.decode(errors="replace"))
    if "<!DOCTYPE" in text or "\0" in text:
        raise MalformedError("the envelope must be plain XML, with no DOCTYPE")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise MalformedError(f"the envelope is not XML: {error}") from None


def _last(envelope: ElementTree.Element, path: str, default: str) -> str:
    """Each platform on the way adds `params`, and the latest count."""
    found = envelope.findall(f"params/{path}")
    return (found[-1].text or "").strip() if found else default


def write_post(message: Spoken, own_url: str, url: str) -> bytes:
    """The whole request. JADE needs the quoted boundary, and `Content-Type` as the last header."""
    payload = write_message(message, own_url, url).encode()
    receiver, sender = _agent(message.receivers[0], url), _agent(message.sender, own_url)
    envelope = (
        f'<?xml version="1.0"?>\n<envelope><params index="1"><to>{receiver}</to>'
        f"<from>{sender}</from><acl-representation>{REPRESENTATION}</acl-representation>"
        f"<payload-length>{len(payload)}</payload-length><payload-encoding>UTF-8</payload-encoding>"
        f"<date>{time.strftime('%Y%m%dZ%H%M%S000', time.gmtime())}</date>"
        f"<intended-receiver>{receiver}</intended-receiver></params></envelope>"
    )
    boundary = secrets.token_hex(16)
    body = (
        f"This is a FIPA message.\r\n--{boundary}\r\nContent-Type: application/xml\r\n\r\n"
        f"{envelope}\r\n--{boundary}\r\nContent-Type: application/text\r\n\r\n"
    ).encode()
    body += payload + f"\r\n--{boundary}--\r\n".encode()
    headers = (
        f"POST {url} HTTP/1.1\r\nHost: {urlsplit(url).netloc}\r\nMime-Version: 1.0\r\n"
        f"Cache-Control: no-cache\r\nConnection: close\r\nContent-Length: {len(body)}\r\n"
        f'Content-Type: multipart/mixed ; boundary="{boundary}"\r\n\r\n'
    )
    return headers.encode() + body


def _agent(name: str, url: str) -> str:
    addresses = f"<addresses><url>{escape(url)}</url></addresses>"
    return f"<agent-identifier><name>{escape(name)}</name>{addresses}</agent-identifier>"
