"""A long content that goes to many is stored and sent once, and every reader still sees it."""

import contextlib
import json
import shutil
import sqlite3
from random import Random
from typing import Literal
from xml.etree import ElementTree

import pytest

import gridparley as gp
from gridparley.agents import batches
from gridparley.engines.local import LocalEngine
from gridparley.protocols.core.machine import Machine, on
from gridparley.protocols.fipa.acl import Content, Message
from gridparley.protocols.fipa.sharing import LONG
from gridparley.scenarios.loading import load_scenario
from gridparley.traces import merging, schema
from gridparley.traces.draft import Draft
from gridparley.traces.journal import Journal, parse_commit
from gridparley.traces.merging import Merger
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from gridparley.views.inspector.census import census
from gridparley.views.inspector.report import write_report
from support.inspecting import alter, record
from support.processes import gridparley
from support.simulation import Simulation
from support.traders import market, trader

BOARDS = "json_extract(content, '$.type') = 'board'"


def crowd():
    """The long names make a board of twelve listings a long content."""
    gencos = [trader(f"g{n}{'x' * 60}", 10, 130 + n, 50) for n in range(12)]
    return market("listing", *gencos, *(trader(f"c{n}", 9, 100 + n, 200) for n in range(12)))


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute(sql).fetchall()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return record(crowd(), tmp_path_factory.mktemp("original"))


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_plain_sql_gives_every_message_with_its_own_content(original):
    said = []
    LocalEngine(load_scenario(crowd())).run(
        lambda outputs: said.extend((*m.key, m.text()) for m, _, _ in outputs.received)
    )
    trace = original / "trace.sqlite"
    assert sorted(query(trace, "SELECT sender, receiver, seq, content FROM messages")) == sorted(
        said
    )
    boards = {text for *_, text in said if len(text) >= LONG and '"board"' in text}
    assert len(boards) > 1
    assert sorted(query(trace, "SELECT text FROM contents")) == sorted(zip(boards))
    assert query(trace, f"SELECT id FROM envelopes WHERE content LIKE '{min(boards)}'") == []
    assert query(trace, "SELECT value FROM meta WHERE key = 'format'") == [("2",)]


def test_the_commands_and_pages_show_it(original):
    assert verify(original).ok
    lines = gridparley("trace", original, "--format", "jsonl").splitlines()
    shown = [m for m in map(json.loads, lines) if m["content"]["type"] == "board"]
    assert [(len(shown),)] == query(
        original / "trace.sqlite", f"SELECT count(*) FROM messages WHERE {BOARDS}"
    )
    assert len(shown[0]["content"]["listings"]) == 12
    assert write_report(original, original.parent / "report.html").exists()
    with Trace(original) as trace:
        assert sum(agent["sent"] for agent in census(trace)["agents"]) == len(lines)


def test_a_trace_that_shares_nothing_keeps_its_plain_table(tmp_path):
    trace = record("listing", tmp_path) / "trace.sqlite"
    assert query(trace, "SELECT type FROM sqlite_master WHERE name = 'messages'") == [("table",)]
    assert query(trace, "SELECT value FROM meta WHERE key = 'format'") == [("1",)]


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE contents SET text = replace(text, '141', '142')",
        "DELETE FROM contents WHERE rowid = 1",
        f"UPDATE messages SET content = replace(content, '141', '142') WHERE {BOARDS}",
        "UPDATE envelopes SET content = (SELECT key FROM contents WHERE rowid = 2) "
        "WHERE content = (SELECT key FROM contents WHERE rowid = 1)",
    ],
)
def test_verify_names_the_first_message_whose_shared_content_has_changed(run, edit):
    ((first,),) = query(run / "trace.sqlite", f"SELECT min(id) FROM messages WHERE {BOARDS}")
    alter(run, edit)
    difference = verify(run).difference
    assert difference.startswith(f"message {first} (cfp from exchange to c0")
    assert difference.endswith("has changed since it was recorded")


def test_the_view_can_be_written_to_like_the_table(run):
    trace, sizes = run / "trace.sqlite", "SELECT count(*), total(length(content)) FROM {}"
    stored, ((count, _),) = (query(trace, sizes.format(t)) for t in ("envelopes", "messages"))
    alter(run, "UPDATE messages SET retries = 1")
    assert query(trace, sizes.format("envelopes")) == stored
    assert verify(run).ok
    kept = f"{schema.MESSAGE}, step"
    alter(
        run,
        f"CREATE TEMP TABLE boards AS SELECT {kept} FROM messages WHERE {BOARDS};"
        f"DELETE FROM messages WHERE {BOARDS}; INSERT INTO messages ({kept}) SELECT * FROM boards",
    )
    assert query(trace, f"SELECT count(*), max(id) > {count} FROM messages") == [(count, 1)]


def test_over_xmpp_it_gives_the_same_messages(original, tmp_path):
    far = gp.run(crowd(), link="shared", out=tmp_path / "run")
    boards = f"SELECT receiver, round, content FROM messages WHERE {BOARDS} ORDER BY 1, 2"
    assert query(far.path / "trace.sqlite", boards) == query(original / "trace.sqlite", boards)
    assert query(far.path / "trace.sqlite", "SELECT count(*) > 1 FROM contents") == [(1,)]
    assert far.verify() is None


@pytest.fixture(scope="module")
def commits():
    """Each agent's own journal, after crashes: a taker's holds each board alone, and so whole."""

    class Recording(Simulation):
        def _check_journals(self):
            super()._check_journals()
            self.texts = {name: list(own.texts()) for name, own in self._journals.items()}

    simulation = Recording(load_scenario(crowd()), 1, drop=0.02, repeat=0.02)
    simulation.run()
    return simulation.texts


def test_a_commit_holds_it_once(commits):
    text = next(text for text in commits["exchange"] if "board" in text)
    boards = [m[-1] for m in parse_commit(text).sent if '"board"' in m[-1]]
    assert (len(boards), text.count("board")) == (12, 1)
    contents, commit = json.loads(text)
    with pytest.raises(ValueError, match="not there"):
        parse_commit(json.dumps([contents[1:], commit]))


@pytest.mark.parametrize("unpaired", [2, merging.UNPAIRED])
def test_a_draft_and_a_trace_that_is_completed_later_show_the_same(
    commits, tmp_path, monkeypatch, unpaired
):
    monkeypatch.setattr(merging, "UNPAIRED", unpaired)
    paths, random = {name: tmp_path / f"{name}.journal" for name in commits}, Random(unpaired)
    meta = {"placement": {name: name for name in commits}}
    journals = {name: Journal(path, meta) for name, path in paths.items()}
    draft, live = Draft(tmp_path / "draft"), Merger(tmp_path / "live")
    for _ in range(15):
        for name in random.sample(sorted(commits), 12):
            journals[name].append(commits[name][len(journals[name]) :][: len(commits[name]) // 4])
        draft.merge(paths.items())
    live.merge([("c0", paths["c0"])])
    for name, journal in journals.items():
        journal.append(commits[name][len(journal) :])
        journal.close()
    draft.complete(paths)
    whole, lacking, completed = (Merger(tmp_path / name) for name in ("whole", "lacking", "later"))
    whole.merge(paths.items())
    lacking.merge((name, path) for name, path in paths.items() if name != "c3")
    completed.begin_with(tmp_path / "lacking", without=["c3"])
    completed.merge([("c3", paths["c3"])])
    live.finish(tmp_path / "whole")
    shown = f"SELECT {schema.MESSAGE}, step FROM messages ORDER BY sender, receiver, seq"
    for merger in (draft, live, lacking, completed, whole):
        merger.db.close()
    for name in ("draft", "live", "later"):
        assert query(tmp_path / name, shown) == query(tmp_path / "whole", shown)
        assert query(tmp_path / name, "SELECT value FROM meta WHERE key = 'format'") == [("2",)]
        with contextlib.closing(sqlite3.connect(tmp_path / name)) as db:
            assert merging.contents.first_edited(db) is None


class Names(Content):
    type: Literal["names"] = "names"
    names: tuple[str, ...]


class Scratch(Content):
    type: Literal["scratch"] = "scratch"
    names: list[str]


class Reader(Machine):
    @on("inform", Names)
    @on("inform", Scratch)
    def read(self, message):
        pass


def notice(receiver, body="", content=None):
    head = "exchange", receiver, "inform", "gridparley-notice", "exchange-1", 1, 0, None, None
    return Message(*head, None, 1, 0, 9, body, content)


def test_two_that_take_turns_are_each_written_once():
    contents = [Names(names=(letter,) * LONG) for letter in "ab"]
    assert len({id(text) for text in [notice("c", "", c).text() for c in contents * 20]}) == 2


@pytest.mark.parametrize(("kind", "objects"), [(Names, 2), (Scratch, 20)])
def test_its_readers_share_one_object_unless_they_could_change_it(kind, objects):
    sent, reader = kind(names=["n"] * LONG), Reader("c", load_scenario("listing").setup)
    messages = [notice("c", sent.model_dump_json()) for _ in range(20)]
    for message in messages:
        reader.parse(message)
        assert message.content == sent
    assert len({id(message.content) for message in messages}) == objects


def test_a_batch_holds_it_once():
    board = Random(1).randbytes(50_000).hex()  # too long for the compression to see a repeat
    rows = [*(notice(f"c{n}", board).packed() for n in range(400)), notice("g", "{}").packed()]
    (stanza,) = batches.pack("a@b/run", rows)
    element = ElementTree.fromstring(stanza).find(batches.TAG)
    assert batches.Unpacker().take(("x", "y"), element) == (rows, [], None)
