"""A bare XMPP client, which shares no code with the product and sends what it is told."""

import base64
import itertools
import json
import socket
import ssl
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

DATA = "{jabber:x:data}"


class Received(NamedTuple):
    origin: str
    fields: dict
    content: dict

    @property
    def performative(self):
        return self.fields["performative"]


class Client:
    def __init__(self, jid, password, port, ca, resource="test"):
        user, domain = jid.split("@")
        self._ids = itertools.count(1)
        self.socket = socket.create_connection(("127.0.0.1", port), 100)
        try:
            self._open_stream(domain)
            self._ask("<starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>")
            tls = ssl.create_default_context(cadata=ca)
            self.socket = tls.wrap_socket(self.socket, server_hostname=domain)
            self.features = self._open_stream(domain)
            secret = base64.b64encode(f"\0{user}\0{password}".encode()).decode()
            sasl = "urn:ietf:params:xml:ns:xmpp-sasl"
            if (
                "success"
                not in self._ask(f"<auth xmlns='{sasl}' mechanism='PLAIN'>{secret}</auth>").tag
            ):
                raise PermissionError(jid)
            self._open_stream(domain)
            bind = f"<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>{resource}</resource>"
            self._ask(f"<iq type='set' id='b'>{bind}</bind></iq>")
            self.write("<presence/>")
        except BaseException:
            self.socket.close()
            raise

    @classmethod
    def seated(cls, seat, **options):
        client = cls(seat["jid"], seat["password"], seat["port"], seat["ca"], **options)
        client.addresses = seat["addresses"]
        return client

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def write(self, text):
        self.socket.sendall(text.encode())

    def stanza(self):
        while True:
            for event, element in self._parser.read_events():
                self._depth += 1 if event == "start" else -1
                if event == "end" and self._depth == 1:
                    return element
            if not (data := self.socket.recv(65536)):
                raise ConnectionError("the server hung up")
            self._parser.feed(data)
            getattr(self._parser, "flush", lambda: None)()

    def _ask(self, text):
        self.write(text)
        return self.stanza()

    def _open_stream(self, domain):
        self._parser, self._depth = ElementTree.XMLPullParser(("start", "end")), 0
        return self._ask(
            f"<?xml version='1.0'?><stream:stream to='{domain}' version='1.0' "
            "xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>"
        )

    def send(self, to, performative, content, attributes="", **fields):
        """Returns the stanza, so that it can be repeated."""
        usual = {"protocol": "fipa-request", "conversation-id": f"test-{next(self._ids)}"}
        form = "".join(
            f"<field var={quoteattr(key)}><value>{escape(value)}</value></field>"
            for key, value in {"performative": performative, **usual, **fields}.items()
        )
        body = escape(content if isinstance(content, str) else json.dumps(content))
        text = (
            f"<message type='chat' to='{to}' {attributes}><body>{body}</body>"
            "<x xmlns='jabber:x:data' type='form'><title>spade:x:metadata</title>"
            f"{form}</x></message>"
        )
        self.write(text)
        return text

    def answer(self, asked, performative, content, attributes="", **fields):
        thread = {key: asked.fields[key] for key in ("protocol", "conversation-id")}
        thread["in-reply-to"] = asked.fields["reply-with"]
        return self.send(asked.origin, performative, content, attributes, **thread | fields)

    def receive(self, *types):
        """The next message, or the next with one of these types of content."""
        while True:
            stanza = self.stanza()
            if stanza.tag.endswith("message") and stanza.find(f"{DATA}x") is not None:
                fields = {f.get("var"): f[0].text for f in stanza.iter(f"{DATA}field")}
                content = json.loads(stanza.findtext("{jabber:client}body"))
                if not types or content["type"] in types:
                    return Received(stanza.get("from"), fields, content)
