"""Whole runs on a bad day: real stewards, journals and results, with simulated processes and time.

`simulation.py` tries the agents on a hostile network. This tries what stands around them: the
roll call, the comparing of journals, the gathering and the deleting. It plays the launcher, and
also a user who does what an error says: put the journal back, resume, or gather.
"""

import contextlib
import heapq
import itertools
import json
import shutil
import sqlite3
from collections import Counter
from decimal import localcontext
from random import Random

from gridparley.agents.clock import TICK_S, AwakeClock
from gridparley.agents.hub import Hub
from gridparley.agents.plan import HUB, Plan, Server
from gridparley.agents.spoke import Spoke
from gridparley.agents.stepper import Stepper
from gridparley.base.errors import RunError
from gridparley.deploy.placement import place
from gridparley.engines.running import gather_run
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.channel import Sync
from gridparley.protocols.fipa.acl import Message
from gridparley.protocols.fipa.envelope import key_of
from gridparley.scenarios.scenario import pack_setup
from gridparley.scenarios.writing import write_scenario
from gridparley.traces.evidence import is_whole
from gridparley.traces.folder import RunFolder
from gridparley.traces.journal import Journal
from gridparley.traces.progress import silent
from gridparley.traces.results import conclude
from gridparley.traces.trace import Trace

FAULTS = ("crash", "stall", "server stall", "server down", "lost", "stale", "double", "gone")
DEADLINE_S, STALL_S = 1, 12
SETTINGS = {"market.deadline_s": DEADLINE_S, "market.stall_s": STALL_S}


class Process:
    """One start of one container."""

    journal_class = Journal

    def __init__(self, day, name, path):
        self.day, self.name, self.path = day, name, path
        self.inbox, self.frozen, self.alarm = [], False, None
        meta = {"run": "r"}
        if name == HUB:
            meta |= {"setup": pack_setup(day.scenario.setup), "placement": day.plan.placement}
            meta |= {"engine": "xmpp", "began": 2**33}  # so that no real time comes into it
        path.parent.mkdir(parents=True, exist_ok=True)
        self.journal = self.journal_class(path, meta)
        clock = AwakeClock(lambda: day.now)
        self.stepper = Stepper(name, day.plan, day.scenario, self.journal, clock, self.send, bool)
        kind = Hub if name == HUB else Spoke
        self.steward = kind(name, day.plan, day.scenario, self.stepper, self.tell, silent)
        if name == HUB:
            self.steward.gatherer.folder = RunFolder(path.parents[2])

    def send(self, messages, syncs):
        if self.day.dies_after_commit is self:
            raise SystemExit
        for packet in [*map(Message.packed, messages), *syncs]:
            self.day.post(self.name, self.day.plan.placement[packet[1]], packet)

    def tell(self, container, word):
        self.day.post(self.name, container, json.loads(json.dumps(word)))

    def work(self):
        day, steward = self.day, self.steward
        if self.frozen or day.processes.get(self.name) is not self:
            return
        try:
            try:
                if steward.online != day.server_up:
                    steward.link_changed(day.server_up)
                inbox, self.inbox = self.inbox, []
                for sender, packet in inbox:
                    if isinstance(packet, dict):
                        steward.hear(sender, packet)
                    elif isinstance(packet, Sync):
                        self.stepper.synchronize(packet)
                    else:
                        self.stepper.receive(Message(*packet))
                steward.tick()
            except RunError as error:
                if not steward.fail(error):
                    raise
        except RunError as error:
            return day.failed(self, str(error))
        except SystemExit:
            return day.crash(self.name, 0.5)
        if steward.done:
            return day.ended(self)
        pause = min(max(steward.due - self.stepper.now(), 0.01), TICK_S)
        if self.alarm is None or day.now + pause < self.alarm:
            self.alarm = day.now + pause
            day.later(pause, self.ring)

    def ring(self):
        if self.alarm is not None and self.alarm <= self.day.now:
            self.alarm = None
            self.work()


class BadDay:
    """One seeded schedule. `faults` counts what happened in it."""

    process_class, kinds_of_fault = Process, FAULTS

    def __init__(self, scenario, seed, path, packets):
        """`packets` is about how many a good day has, over which the faults are spread."""
        self.scenario, self.random, self.path = scenario, Random(seed), path
        random = self.random
        placement = place(scenario, random.choice([None, None, 3, 4]))
        self.plan = Plan(
            run="r", server=Server(host="localhost", port=1, domain="localhost"),
            placement=placement, users={}, stewards={c: c for c in placement.values()}, join_s=600,
        )  # fmt: skip
        self.folder = RunFolder.create(path / "run", "day")
        write_scenario(scenario, self.folder.path)
        far = random.choice([0, 0.5, 1])
        self.homes = {
            name: path / name / "journal.sqlite"
            if name != HUB and random.random() < far
            else self.folder.journal(name)
            for name in self.plan.stewards
        }
        self.now, self.server_up, self.held, self.dies_after_commit = 0.0, True, None, None
        self.processes, self.finished, self.gone, self.set_aside = {}, set(), set(), {}
        self.faults, self.recorded = Counter(), set()
        self.packets = self.closing_packets = 0
        self.outcome = None
        self.drop = random.choice([0, 0, 0.01, 0.03])
        self._events, self._order, self._arrivals = [], itertools.count(), {}
        self._due = {random.randrange(1, packets) for _ in range(random.randint(1, 3))}
        self._due_in_close = {random.randrange(1, 14) for _ in range(random.randint(0, 2))}

    # Time and the network.

    def later(self, seconds, action, *arguments):
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action, arguments))

    def post(self, sender, receiver, packet):
        if self.held is not None:
            self.held.append((sender, receiver, packet))
        elif self.server_up and self.random.random() >= self.drop:
            at = self.now + self.random.uniform(0.001, 0.004)
            if isinstance(packet, dict):  # words share one connection, and so keep their order
                earliest = self._arrivals.get((sender, receiver), 0) + 1e-6
                at = self._arrivals[sender, receiver] = max(at, earliest)
            self.later(at - self.now, self._arrive, sender, receiver, packet)

    def _arrive(self, sender, receiver, packet):
        hub = self.processes.get(HUB)
        self.packets += not isinstance(packet, dict)
        closing = bool(hub) and hub.stepper.nodes["exchange"].machine.is_closing
        self.closing_packets += closing and (
            not isinstance(packet, dict) or not hub.stepper.running
        )
        if process := self.server_up and self.processes.get(receiver):
            process.inbox.append((sender, packet))
            self.later(0, process.work)
        for due, count in ((self._due, self.packets), (self._due_in_close, self.closing_packets)):
            if count in due:
                due.remove(count)
                self.faults["in the close"] += closing
                self._strike(
                    self.random.choice(self.kinds_of_fault), self.random.choice(list(self.homes))
                )

    # The launcher.

    def start(self, name, path=None):
        if name in self.processes or name in self.finished | self.gone:
            return
        process = self.processes[name] = self.process_class(self, name, path or self.homes[name])
        if process.journal.meta.get("finished"):
            self.ended(process)
        else:
            self.later(0.05, process.work)

    def kill(self, name):
        if process := self.processes.pop(name, None):
            process.steward.close()
            process.journal.close()

    def crash(self, name, seconds):
        self.kill(name)
        self.dies_after_commit = None
        self.later(seconds, self.start, name)

    def ended(self, process):
        name, safe = process.name, process.journal.meta.get("finished")
        self.kill(name)
        self.finished.add(name)
        if name == HUB:
            self.outcome = ""
        elif safe and self.homes[name] != self.folder.journal(name):
            self._check_traced(self._messages_in(self.homes[name]))
            shutil.rmtree(self.homes[name].parent)

    def failed(self, process, error):
        if process.path != self.homes[process.name]:  # a second copy, whose end harms nobody
            assert "is lost or out of date" in error or "remembers" in error, error
            self.faults["copy refused"] += 1
            self.crash(process.name, 0.1)
        elif "the run failed at the exchange" in error:
            self.kill(process.name)
        else:
            self.kill(process.name)
            self.outcome = error

    def _launch(self):
        self._events, self.finished, self.outcome = [], set(), None
        self.server_up, self.held = True, None
        for name in self.homes:
            self.later(self.random.uniform(0, 0.3), self.start, name)
        give_up = self.now + 1500
        while self.outcome is None:
            self.now, _, action, arguments = heapq.heappop(self._events)
            assert self.now < give_up, "the run hangs"
            action(*arguments)
        for name in list(self.processes):
            self.kill(name)

    def run(self):
        """The result, once the user has mended whatever stopped the run."""
        with localcontext(ARITHMETIC):
            for _ in range(4):
                if not is_whole(self.folder):
                    self._launch()
                self.recorded |= {k for p in self.homes.values() for k in self._messages_in(p)}
                kept = [path for path in self.homes.values() if path.exists()]
                result = conclude(self.folder, self.scenario, self.outcome or None)
                if not (self.outcome or "missing_journals" in result):
                    break
                assert result["status"] != "complete"
                assert all(path.exists() for path in kept)
                self.faults["stopped" if self.outcome else "journal missing"] += 1
                self._mend()
                if not self.outcome and self.random.random() < 0.5:
                    self.faults["gathered"] += 1
                    places = [path.parent for path in self.homes.values() if path.exists()]
                    _, result = gather_run(self.folder.path, places)
                    break
        # A container none of whose messages arrived is not in the trace, and keeps its journal.
        held = {key for path in self.homes.values() for key in self._messages_in(path)}
        self._check_traced(self.recorded - held)
        return result

    def _mend(self):
        self.gone, self._due, self._due_in_close = set(), set(), set()
        for name, original in self.set_aside.items():
            _copy(original, self.homes[name])
        self.set_aside = {}

    # The faults.

    def _strike(self, fault, name):
        process, random = self.processes.get(name), self.random
        if not process or process.frozen or self.set_aside or process.path != self.homes[name]:
            return
        if self.held is not None or not self.server_up:
            return
        seconds = random.uniform(0.1, 3.5) * DEADLINE_S
        self.faults[fault] += 1
        if fault == "crash" and random.random() < 0.5:
            self.dies_after_commit = process
        elif fault == "crash":
            self.crash(name, seconds)
        elif fault == "stall":
            process.frozen = True
            self.later(seconds if name != HUB else 10 * seconds, self._thaw, process)
        elif fault == "server stall":
            self.held = []
            self.later(10 * seconds, self._release)
        elif fault == "server down":
            self._switch_server(False)
            self.later(10 * seconds, self._switch_server, True)
        elif fault == "gone" and name != HUB:
            self.kill(name)
            self.gone.add(name)
        elif fault != "gone":
            self._damage(fault, name, random.randint(1, 6))

    def _damage(self, fault, name, commits):
        self.kill(name)
        home, other = self.homes[name], self.path / f"other-{next(self._order)}"
        spare = other / "containers" / name / "journal.sqlite"
        _copy(home, spare)
        # What was on its way arrives before a process can start.
        if fault == "double":
            _cut(spare, 10**9)
            self.later(0.5, self._start_copy, name, spare)
        else:
            self.set_aside[name] = spare
            _cut(home, commits if fault == "stale" else 10**9)
            self.later(0.5, self.start, name)

    def _start_copy(self, name, path):
        """It got past the knock, since the original was down. The user soon sees the mistake."""
        hub = self.processes.get(HUB)
        heard = hub and hub.stepper.running and hub.stepper.counts().get(name, [0, 0])[1]
        witnesses = [p for p in self.processes.values() if p.stepper.running]
        told = name == HUB and any(p.stepper.counts().get(HUB, [0, 0])[1] for p in witnesses)
        if told or heard:
            self.start(name, path)
            self.later(4, self._stop_copy, name, path)
        else:  # with nothing to contradict it, a copy is as good as the original
            self.start(name)

    def _stop_copy(self, name, path):
        if (process := self.processes.get(name)) and process.path == path:
            self.crash(name, 0.1)

    def _thaw(self, process):
        process.frozen, process.alarm = False, None
        process.work()

    def _release(self):
        held, self.held = self.held, None
        for packet in held:
            self.post(*packet)

    def _switch_server(self, up):
        self.server_up = up
        for process in list(self.processes.values()):
            process.work()

    # The checks.

    def _messages_in(self, path):
        if not path.exists():
            return set()
        with contextlib.closing(Journal(path, {"run": "r"})) as journal:
            return {key_of(message) for commit in journal.commits() for message in commit.sent}

    def _check_traced(self, keys):
        assert self.folder.trace.exists()
        with Trace(self.folder.path) as trace:
            traced = {(m.sender, m.receiver, m.seq) for m in trace.messages("sent_at IS NOT NULL")}
        assert keys <= traced, "a journal was deleted before its content was in the trace"


def _copy(journal, to):
    to.parent.mkdir(parents=True, exist_ok=True)
    for leftover in to.parent.glob("journal.sqlite*"):
        leftover.unlink()
    for file in journal.parent.glob("journal.sqlite*"):
        shutil.copy(file, to.parent)


def _cut(journal, commits):
    """As a power cut would: its last commits go, and with them what was noted after."""
    with contextlib.closing(sqlite3.connect(journal)) as db, db:
        db.execute("DELETE FROM commits WHERE id > (SELECT max(id) FROM commits) - ?", [commits])
        db.execute("DELETE FROM meta WHERE key = 'finished'")
