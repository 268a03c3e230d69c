import os
from dataclasses import replace
from xml.etree import ElementTree

import pytest
import slixmpp
import spade
from hypothesis import given
from hypothesis import strategies as st

from gridparley.agents import batches, stanzas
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
    large = replace(message(), body=os.urandom(400_000).hex()).packed()
    parts = list(batches.pack("a@b/run", [large]))
    assert len(parts) == 4
    assert max(map(len, parts)) < 256 * 1024
    unpacker, order = batches.Unpacker(), [0, 1, 3, 2, 0, 1, 2, 3]
    taken = [unpacker.take(("x", "y"), parse(parts[i]).find(batches.TAG)) for i in order]
    assert taken == [None] * 7 + [([large], [], None)]
