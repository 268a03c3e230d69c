import os
from dataclasses import replace
from xml.etree import ElementTree

import pytest
import slixmpp
import spade
from hypothesis import given
from hypothesis import strategies as st

from gridparley.agents import batches, stanzas
from gridparley.deploy.sessions import serialized
from gridparley.protocols.fipa.acl import Message, Reason

# Importing SPADE meets other packages' deprecations, which are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def message(reason="<b> & 'q' \"ü\" 云南\r\n\x00"):
    head = "exchange", "con1", "reject-proposal", "fipa-contract-net", "a<&>-1", 1, 0, "m2", "m1"
    return Message(*head, 30.0, 2, 1, 9, "", Reason(reason=reason))


def parse(stanza):
    return ElementTree.fromstring(stanza.replace(b"<message", b"<message xmlns='jabber:client'", 1))


def test_stock_spade_reads_our_stanza():
    sent = message()
    read = spade.message.Message.from_node(slixmpp.Message(xml=parse(stanzas.write(sent, "a@b"))))
    assert Reason.model_validate_json(read.body) == sent.content
    assert read.get_metadata("performative") == "reject-proposal"
    assert read.get_metadata("conversation-id") == "a<&>-1"
    assert read.get_metadata("reply-by").endswith("Z")


@given(st.text(max_size=40))
def test_any_text_survives_a_stanza(text):
    sent = message(text)
    stanza = parse(stanzas.write(sent, "a@b/run"))
    fields = stanzas.read_fields(stanza)
    received = stanzas.read(stanza, fields, "exchange", "con1")
    stanzas.read_numbers(received, fields)
    assert Reason.model_validate_json(received.body) == sent.content
    assert received.packed()[:-1] == sent.packed()[:-1]


def test_a_large_message_is_split_and_a_lost_part_loses_only_its_bundle():
    large = replace(message(), body=os.urandom(480_000).hex()).packed()
    parts = list(batches.pack("a@b/run", [large]))
    assert len(parts) == 4
    assert max(map(len, parts)) < 256 * 1024
    unpacker, order = batches.Unpacker(), [0, 1, 3, 2, 0, 1, 2, 3]
    taken = [unpacker.take(("x", "y"), parse(parts[i]).find(batches.TAG)) for i in order]
    assert taken == [None] * 7 + [([large], [], None)]


STREAM = b"<s:stream xmlns:s='http://etherx.jabber.org/streams' xmlns='jabber:client'>"
MARKS = st.text("ab <>&'\"]é\n", max_size=4)
COUNTS = st.none() | st.integers(-1, 10**18 - 1)
MESSAGES = st.builds(
    lambda conversation, period, reply_with, deadline_s, reason: replace(
        message(reason), conversation_id=conversation, period=period, reply_with=reply_with,
        deadline_s=deadline_s,
    ),
    st.just("a-1") | MARKS, COUNTS, st.none() | st.just("m1"),
    st.sampled_from([None, 30, 0.25, 1e-7]), MARKS,
)  # fmt: skip


def stanzas_from(parser, pieces):
    """As a connection takes them from its parser."""
    depth, found = 0, []
    for piece in pieces:
        parser.feed(piece)
        for event, element in parser.read_events():
            depth += 1 if event == "start" else -1
            if (event, depth) == ("start", 1):
                stream = element
            elif (event, depth) == ("end", 1):
                found.append(element)
                stream.clear()
    return found


@given(st.lists(MESSAGES, max_size=5), st.data())
def test_the_pattern_reads_what_the_xml_parser_reads(messages, data):
    written = [stanzas.write(each, "a@b/run") for each in messages]
    usual = stanzas.write(replace(message("x"), conversation_id="c"), "a@b/run")
    around = [(b"", b""), (b"<!-- >", b"-->"), (b"<iq><q/>", b"</iq>"), (b"<iq/> ", b"")]
    pieces = [STREAM, b"<iq/>", usual]
    for stanza in written:
        before, after = data.draw(st.sampled_from(around))
        cut = data.draw(st.just(0) | st.integers(0, len(stanza)))
        pieces += [before, stanza[:cut], stanza[cut:], after]
    ours = stanzas_from(stanzas.StreamParser(), pieces)
    theirs = list(ElementTree.fromstring(b"".join(pieces) + b"</s:stream>"))
    assert isinstance(ours[1], stanzas.UsualStanza)
    for stanza, expected in zip(ours, theirs, strict=True):
        [passed_on] = ElementTree.fromstring(STREAM + serialized(stanza).encode() + b"</s:stream>")
        assert serialized(passed_on) == serialized(expected)
        if isinstance(stanza, stanzas.UsualStanza):
            assert serialized(stanza.expanded()) == serialized(expected)
            fields = stanzas.read_fields(expected)
            read = stanzas.read(expected, fields, "x", "y")
            stanzas.read_numbers(read, fields)
            assert stanza.message("x", "y") == read
