"""Bad days under a launcher: mirrors, lost hosts, moves, take-overs and an operator.

The mirrors and both sides of their exchange are the real code. A process that has been replaced
goes on until its successor logs in, and whatever it commits meanwhile stays in its old folder.
"""

import json
import shutil

from gridparley.agents.plan import HUB
from gridparley.deploy.mirror import Mirror, MirroredJournal
from gridparley.deploy.tether import TAKEN
from support.bad_days import DEADLINE_S, BadDay, Process

FAULTS = ("crash", "stall", "server down", "wiped", "host lost", "move", "take-over", "pause")


class WaitingError(Exception):
    """The launcher has no answer for a standby yet."""


class Line:
    """In place of a tether, with the launcher's side behind it."""

    def __init__(self, process):
        self.process, self.day, self._answers = process, process.day, []
        self.mirror = self.day.mirrors[process.name]

    def say(self, has, meta):
        if (answer := self.mirror.answer(has, meta)) is not None:
            lines = answer.splitlines(keepends=True)
            self._answers += [*lines[:-1], json.loads(lines[-1])]
        elif self.process is self.day.standby:
            raise WaitingError
        else:
            self._answers.append({"journal": "go"})

    def send(self, commits):
        if self.process.replaced:
            return
        commits, dies = list(commits), self.day.dies_in_commit is self.process
        if not dies or self.day.random.random() < 0.5:
            self.mirror.take(commits)
            self._answers += [] if dies else [TAKEN] * len(commits)
        if dies and self.day.random.random() < 0.5:
            raise SystemExit  # before its own journal has it

    def answers(self):
        while self._answers:
            yield self._answers.pop(0)
        raise SystemExit  # it would wait for ever


class Mirrored(Process):
    journal_class = MirroredJournal
    replaced = False

    def __init__(self, day, name, path):
        super().__init__(day, name, path)
        self.line = Line(self)
        if name == HUB:
            self.steward.gatherer.folder = None

    def work(self):
        if self.journal.tether is None and self.day.processes.get(self.name) is self:
            self.day.dies_in_commit = None
            self.journal.agree(self.line)
        self.steward.acts = self.day.acts
        super().work()


class LaunchedDay(BadDay):
    process_class, kinds_of_fault = Mirrored, FAULTS

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.standby, self.dies_in_commit, self.acts = None, None, []
        self.mirrors = {}
        for name in self.homes:
            self.homes[name] = self._new_home(name)
            self.folder.mirror(name).parent.mkdir(parents=True)
            self.mirrors[name] = Mirror(self.folder.mirror(name), "r", False)

    def _new_home(self, name):
        return self.path / f"{name}@{next(self._order)}" / "journal.sqlite"

    def _launch(self):
        super()._launch()
        assert self.outcome == "", "under a launcher, none of these faults may stop a run"
        for mirror in self.mirrors.values():
            mirror.close()
        if self.standby:
            self.standby.journal.close()
        self.homes = {name: self.folder.mirror(name) for name in self.homes}

    def ended(self, process):
        self.kill(process.name)
        self.finished.add(process.name)
        if process.name == HUB:
            self.outcome = ""

    def post(self, sender, receiver, packet):
        super().post(sender, receiver, packet)
        if self.random.random() < 0.05:
            self._follow()

    def _follow(self):
        if self.standby is None:
            self.standby = Mirrored(self, HUB, self._new_home(HUB))
        try:
            self.standby.journal.agree(self.standby.line, self.standby.stepper.replay)
        except WaitingError:
            return
        raise AssertionError("the standby was told to go")

    def _act(self, act):
        self.acts = [*self.acts, {"id": len(self.acts) + 1, "act": act}]

    def _strike(self, fault, name):
        name, random = HUB if fault == "take-over" else name, self.random
        process = self.processes.get(name)
        if fault in ("stall", "server down") or (fault == "crash" and random.random() < 0.5):
            return super()._strike(fault, name)
        if not process or process.replaced:
            return
        self.faults[fault] += 1
        if fault == "crash":
            self.dies_in_commit = process
        elif fault == "pause":
            self._act("pause")
            for deadlines, act in ((4, "step"), (5, "step"), (9, "continue")):
                self.later(deadlines * DEADLINE_S, self._act, act)
        elif fault == "wiped":
            self.crash(name, random.uniform(0.1, 3))
            shutil.rmtree(process.path.parent)
        else:
            process.replaced = True
            if fault == "host lost" or random.random() < 0.3:
                self.kill(name)
                shutil.rmtree(process.path.parent)
            self.homes[name] = self._new_home(name)
            self.later(random.uniform(0.01, 2), self._succeed, process, fault)

    def _succeed(self, old, fault):
        if self.processes.get(old.name) is old:
            self.kill(old.name)
        if fault == "take-over" and HUB not in self.processes and HUB not in self.finished:
            self._follow()
            self.processes[HUB], self.standby = self.standby, None
            self.homes[HUB] = self.processes[HUB].path
            self.processes[HUB].work()
        else:
            self.start(old.name)

    def crash(self, name, seconds):
        if getattr(self.processes.get(name), "replaced", False):
            return self.kill(name)
        super().crash(name, seconds)
