"""A trace that is merged while the run goes on is the one that a single merge gives."""

import contextlib
import functools
import json
import logging
import os
import sqlite3
import subprocess
from random import Random

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridparley as gp
from gridparley.scenarios.loading import load_scenario
from gridparley.traces import drafting, evidence, merging
from gridparley.traces.draft import Draft, UnfitError
from gridparley.traces.folder import RunFolder
from gridparley.traces.journal import Journal
from gridparley.traces.merging import Merger
from gridparley.traces.schema import read_only
from support.processes import Run, gone, until
from support.simulation import Simulation


@functools.cache
def recorded(example="direct-procurement", seed=1):
    """Each agent's commits, with lost, repeated and reordered messages, and crashes."""

    class Recording(Simulation):
        def _check_journals(self):
            self.texts = {name: list(own.texts()) for name, own in self._journals.items()}

    simulation = Recording(load_scenario(example), seed, drop=0.1, repeat=0.1)
    simulation.run()
    return simulation.texts


class Growing:
    """A run's folder, whose journals are written again at any pace."""

    def __init__(self, path, texts):
        self.folder, self.rest, self.journals = RunFolder(path), dict(texts), {}
        self._placement = {name: name for name in texts}

    def grow(self, name, count=None):
        if name not in self.journals:
            path = self.folder.journal(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            meta = {"placement": self._placement} if name == "exchange" else {}
            self.journals[name] = Journal(path, meta)
        new = self.rest[name][:count]
        self.journals[name].append(new)
        self.rest[name] = self.rest[name][len(new) :]

    def grow_all(self, count=None):
        for name in self.rest:
            self.grow(name, count)

    def at_once(self):
        merger = Merger(self.folder.path / "at once")
        merger.merge(self.folder.journals())
        merger.db.close()
        return rows(self.folder.path / "at once")

    def close(self):
        for journal in self.journals.values():
            journal.close()


def rows(path):
    with contextlib.closing(sqlite3.connect(read_only(path), uri=True)) as db:
        tables = [name for (name,) in db.execute("SELECT DISTINCT tbl_name FROM sqlite_master")]
        return {t: db.execute(f"SELECT * FROM {t} ORDER BY 1").fetchall() for t in tables}


def stopped_copy(text):
    """A commit in which a guard stops the messages that this one took."""
    at, received, *_ = json.loads(text)
    return json.dumps([at, [[m, None, "stopped"] for m, _, _ in received], [], [], [], False])


@settings(max_examples=10)
@given(
    example=st.sampled_from(["direct-procurement", "microgrid"]),
    seed=st.integers(0, 10**6),
    outside=st.booleans(),
    unpaired=st.sampled_from([-100, merging.UNPAIRED]),
)
def test_any_pace_gives_the_same_trace(tmp_path_factory, example, seed, outside, unpaired):
    random, texts = Random(seed), dict(recorded(example))
    if outside:  # an agent with no journal, some of whose messages a guard stops
        del texts[max(texts.keys() - {"exchange"}, key=lambda name: (len(texts[name]), name))]
        texts["exchange"] = [
            each
            for text in texts["exchange"]
            for each in [text, *[stopped_copy(text)] * (random.random() < 0.1)]
        ]
    path = tmp_path_factory.mktemp("run")
    with contextlib.closing(Growing(path, texts)) as run, pytest.MonkeyPatch.context() as patch:
        draft, moved = Draft(path / "draft"), 0
        patch.setattr(merging, "UNPAIRED", unpaired)
        run.grow("exchange", random.randrange(9))
        for _ in range(12):
            for name in random.sample(sorted(texts), len(texts) // 2):
                run.grow(name, random.randrange(len(texts[name]) // 4 + 2))
            draft.merge(run.folder.journals(), most=random.choice([5, 50, 10**6]))
            moved += draft.moved
            if random.random() < 0.2:
                draft.db.close()
                draft = Draft(path / "draft")
        run.grow_all()
        run.journals["exchange"].set_meta(finished=True)
        draft.complete(dict(run.folder.journals()))
        draft.db.close()
        patch.undo()
        assert rows(path / "draft") == run.at_once()
        assert moved + draft.moved > 0


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(drafting, "LOOK_S", 0.01)
    monkeypatch.setattr(drafting, "WORTH", 0)
    with contextlib.closing(Growing(tmp_path, recorded())) as growing:
        yield growing


def drafts(folder):
    return sorted(folder.glob(".trace.*"))


def drafted(folder):
    """How many messages the draft has."""
    for path in drafts(folder)[:1]:
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(sqlite3.connect(read_only(path), uri=True)) as db,
        ):
            return db.execute("SELECT count(*) FROM messages").fetchone()[0]
    return 0


def drafter(parent):
    """Its process, which is given the priority of others, so that a busy machine gets to it."""
    for child in psutil.Process(parent).children():
        with contextlib.suppress(psutil.Error):
            if drafting.__name__ in child.cmdline() and child.num_threads() > 1:
                drafting._hasten(child.pid)
                return child
    return None


@pytest.mark.parametrize("mishap", [None, "killed", "started over", "slow to die"])
def test_the_trace_comes_from_the_draft_unless_that_cannot_be_trusted(run, monkeypatch, mishap):
    from_the_start = []
    monkeypatch.setattr(drafting, "DYING_S", 0.1 if mishap == "slow to die" else 60)
    monkeypatch.setattr(evidence, "Merger", lambda p: from_the_start.append(p) or Merger(p))
    run.grow_all(5)
    with drafting.drafting(run.folder):
        process = until(lambda: drafter(os.getpid()))
        until(lambda: drafted(run.folder.path))
        if mishap == "killed":
            process.kill()
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        elif mishap == "slow to die":
            monkeypatch.setattr(subprocess.Popen, "kill", lambda _: process.suspend())
        elif mishap:
            process.suspend()
            run.journals.pop("exchange").close()
            for file in run.folder.journal("exchange").parent.iterdir():
                file.unlink()
            run.rest["exchange"] = [f" {text}" for text in recorded()["exchange"]]
        run.grow_all()
        assert evidence.write_trace(run.folder) == []
    assert bool(from_the_start) == bool(mishap)
    assert rows(run.folder.trace) == run.at_once()
    if mishap == "slow to die":
        process.kill()
    until(lambda: gone(process.pid))
    assert not drafts(run.folder.path)


@pytest.mark.parametrize("fault", ["gone", "damaged", "disagrees"])
def test_a_draft_gives_up_on_journals_that_are_amiss(run, fault):
    draft = Draft(run.folder.path / "draft")
    run.grow("exchange")
    run.grow("df", 2)
    draft.merge(run.folder.journals())
    if fault == "damaged":
        run.rest["df"] = ["[]", *run.rest["df"]]
    if fault == "disagrees":
        name = max(run.rest, key=lambda name: len(run.rest[name]))
        run.rest[name] = [text.replace('"propose"', '"refuse"') for text in run.rest[name]]
    run.grow_all()
    journals = {n: path for n, path in run.folder.journals() if (n, fault) != ("df", "gone")}
    with contextlib.closing(draft.db), pytest.raises((UnfitError, sqlite3.IntegrityError)):
        draft.complete(journals)


def test_the_drafter_goes_with_the_run_and_takes_its_file_along(tmp_path):
    endless = "chongqing", "--engine", "local", "--set", "market.rounds=100000"
    with Run(tmp_path / "run", *endless) as run:
        process = run.until(lambda: drafter(run.popen.pid))
        run.until(lambda: drafted(run.folder))
        run.kill()
        until(lambda: gone(process.pid))
    assert not drafts(run.folder)


def test_real_journals_fit_their_draft(tmp_path, monkeypatch, caplog):
    finish = drafting.finish_draft

    def patiently(folder, journals):
        until(lambda: drafter(os.getpid()))
        until(lambda: drafted(folder.path))
        used.append(finish(folder, journals))
        return used[-1]

    used = []
    caplog.set_level(logging.DEBUG, "gridparley")
    monkeypatch.setattr(drafting, "LOOK_S", 0.01)
    monkeypatch.setattr(drafting, "WORTH", 0)
    monkeypatch.setattr(drafting, "DYING_S", 60)
    monkeypatch.setattr(evidence, "finish_draft", patiently)
    assert gp.run("direct-procurement", link="own", out=tmp_path / "run").verify() is None
    assert used == [True], caplog.text
    assert not drafts(tmp_path / "run")
