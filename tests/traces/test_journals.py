"""What a journal stores is what comes back, and what is damaged is never taken for a commit."""

import contextlib
import json
import sqlite3
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.base.errors import RunError
from gridparley.markets.trades import Trade, labelled
from gridparley.protocols.core import ledger
from gridparley.protocols.core.node import Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.protocols.fipa.envelope import FIELDS
from gridparley.tables.numerals import Stored
from gridparley.traces.journal import FORMAT, Journal, stored_bytes

COUNT, TEXT = st.integers(-1, 10**18 - 1), st.text() | st.sampled_from(["null", "1", "true]"])
MESSAGES = st.builds(
    Message, *[TEXT] * 5, *[COUNT | st.none()] * 2, *[TEXT | st.none()] * 2,
    st.floats(0, 1e9) | st.none(), *[COUNT] * 3, TEXT,
)  # fmt: skip


def sending(*messages):
    outputs = Outputs()
    outputs.sent += messages
    return outputs


def offer(sender, deadline_s=None):
    head = sender, "exchange", "propose", "fipa-contract-net", "exchange-1", 1, 1, "m1", "m1"
    return Message(*head, deadline_s, 1, 1, 2, '{"type":"offer"}')


@given(st.lists(MESSAGES, min_size=1, max_size=4))
def test_any_message_comes_back_field_for_field_and_is_plain_json(messages):
    rows = [tuple(getattr(message, name) for name in (*FIELDS, "body")) for message in messages]
    with contextlib.closing(Journal(None, {})) as journal:
        journal.write(sending(*messages))
        assert next(journal.commits()).sent == rows
        assert json.loads(next(journal.texts()))[2] == list(map(list, rows))


def test_a_workbooks_name_and_a_decimal_deadline_are_taken_for_plain_values():
    with contextlib.closing(Journal(None, {})) as journal:
        journal.write(sending(offer(Stored("7"), Decimal("1.5"))))
        assert next(journal.commits()).sent == [offer("7", 1.5).packed()]


@given(st.text(), st.decimals(allow_nan=False), st.dictionaries(st.text(), st.text() | COUNT))
def test_a_deal_is_spelled_as_the_standard_library_would(name, number, labels):
    """`verify` compares these texts with those of any release."""
    deal = ledger.Deal(labelled(Trade(1, 2, name, "b", number, number), labels), ((name, "b", 3),))
    parts = [*deal, labels] if labels else deal
    assert ledger.encode("trade", deal) == json.dumps(
        parts, ensure_ascii=False, separators=(",", ":"), default=str
    )


@pytest.mark.parametrize("damage", ["substr(data, 1, 40)", "zeroblob(99)", "NULL"])
def test_a_commit_is_compressed_and_a_damaged_one_is_refused(tmp_path, damage):
    with contextlib.closing(Journal(path := tmp_path / "journal", {})) as journal:
        empty = stored_bytes(path)
        journal.write(sending(*(offer(f"gen{number}") for number in range(5_000))))
        assert 0 < stored_bytes(path) - empty < len(next(journal.texts())) / 10
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute(f"UPDATE commits SET data = {damage}")
        with pytest.raises(ValueError, match="truncated"):
            next(journal.commits())


def test_a_journal_of_a_newer_format_is_refused(tmp_path):
    with contextlib.closing(Journal(tmp_path / "journal", {})) as journal:
        journal.set_meta(format=FORMAT + 1)
    with pytest.raises(RunError, match="newer release"):
        Journal(tmp_path / "journal", {})
