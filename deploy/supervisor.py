"""Starts a run's processes, replaces those that die or fall silent, and leaves none behind.

The supervisor alone decides who is a container, so there is no election. A process that dies is
started again in its place. If its host is gone, it starts on another, from its mirror. If it is
the exchange and there is a standby, that takes over. A process that has been replaced is only told
to leave: nothing that it says is heard any more, and `tether.py` says why it can do no harm.
"""

import json
import logging
import math
import selectors
import time
from collections.abc import Callable
from dataclasses import dataclass

from gridparley.agents.clock import AwakeClock
from gridparley.agents.plan import HUB
from gridparley.agents.steward import AT_THE_EXCHANGE
from gridparley.base.errors import InputError, RunError, suggest
from gridparley.base.warnings import Once
from gridparley.deploy.bundle import SERVER
from gridparley.deploy.homes import HERE, Homes, label
from gridparley.deploy.hosts import STANDBY, Host
from gridparley.deploy.process import Process
from gridparley.deploy.stand_in import LOST
from gridparley.deploy.tether import COMMIT, LEASE_S, TAKEN
from gridparley.protocols.core.holding import Act, Headway
from gridparley.protocols.fipa.acl import ISO
from gridparley.traces.console import Console, Row
from gridparley.traces.evidence import write_trace
from gridparley.traces.folder import RunFolder, write_whole
from gridparley.traces.progress import Reporter, silent

MAX_RESTARTS = 5
MAX_WARNINGS = 20  # shown; the logs have all
QUIET_S = 8.0  # waiting is normal for so long after the start, and not worth a line
STEADY_S = 5.0  # a process that died younger than this is restarted after a growing pause
TAKE_OVER_S = LEASE_S + 2  # of silence from an exchange that has a standby
HOST_LOST_S = 10.0  # of silence from any other far container
START_S = 30.0  # for a far container's first word
NEXT_STANDBY_S = 3.0  # its replay should not slow the take-over
PARTING_S = 2.0
POLL_S = 0.05
DYING_POLL_S, DYING_S = 0.005, 0.1  # a child that has hung up is about to end, and be replaced


@dataclass
class Child:
    """A container, the standby or the server, through all of its starts."""

    name: str
    vital: bool  # the run cannot go on without it
    process: Process | None = None
    start_at: float = 0.0
    starts: int = 0
    failures: int = 0
    known: bool = False  # some start of it has spoken, so its host and command are right
    # Of its present start:
    started: float = 0.0
    heard: float | None = None
    has: int | None = None  # so many commits, and it waits for the launcher's answer
    state: str = "starting"  # then `current` with its mirror, `running`, and `stopped`


class Supervisor:
    """Keeps the children running until the exchange's container has finished."""

    def __init__(self, homes: Homes, folder: RunFolder, console: Console, report: Reporter) -> None:
        self._homes, self._folder = homes, folder
        self._console, self._report = console, report
        vital = (SERVER, HUB, homes.plan.placement.get(ISO))
        self._children = {name: Child(name, name in vital) for name in homes.processes}
        self._standby = self._children.get(STANDBY) if homes.container(STANDBY) == HUB else None
        self._replaced: list[Process] = []
        self._selector = selectors.DefaultSelector()
        self._now = AwakeClock(time.monotonic)
        self._headway, self._next_poll, self._hung_up_at = Headway(), 0.0, -math.inf
        self._rows: dict[str, Row] = {}
        self._acts: list[Act] = []
        self._is_new, self._warnings = Once(), 0
        if homes.hosts:
            console.move, console.hosts = (
                self._move,
                [*dict.fromkeys(map(label, homes.hosts)), HERE],
            )

    def run(self) -> None:
        """Returns when the exchange's container has finished. Raises RunError if it cannot."""
        try:
            self._until(lambda: self._children[HUB].state == "stopped", math.inf)
            self._part()
        finally:
            for process in [*self._replaced, *(c.process for c in self._children.values())]:
                if process:
                    process.reap()
            self._selector.close()
            self._folder.processes.unlink(missing_ok=True)

    def _until(self, condition: Callable[[], object], seconds: float) -> None:
        give_up = self._now() + seconds
        while not condition() and (now := self._now()) < give_up:
            if now >= self._next_poll:
                dying = now < self._hung_up_at + DYING_S
                self._next_poll = now + (DYING_POLL_S if dying else POLL_S)
                self._look_after_all(now)
            pending = [c.process for c in self._children.values() if c.process and c.process.unsent]
            for process in pending:
                process.write()
            wait_s = 0.001 if pending else max(self._next_poll - self._now(), 0.001)
            for key, _ in self._selector.select(wait_s):
                self._read(key.data)

    def _look_after_all(self, now: float) -> None:
        for child in list(self._children.values()):
            if child.process is None:
                if child.start_at <= now:
                    self._start(child)
            elif child.process.popen.poll() is not None:
                self._ended(child)
            elif child.state != "stopped" and child.name != SERVER:
                self._check_pulse(child, now)
                self._answer(child)
        for process in [p for p in self._replaced if p.popen.poll() is not None]:
            self._replaced.remove(process)
            process.reap()
        self._console.attend(self._headway, self._status)
        if self._console.acts != self._acts and (hub := self._children[HUB].process):
            self._acts = self._console.acts
            hub.tell(acts=self._acts)

    def _part(self) -> None:
        """A far container deletes its folder only on our word, once the trace is whole."""
        far = [child for child in self._children.values() if self._homes.host(child.name)]
        if not far:
            return
        trading = [child for child in far if child is not self._standby]
        self._until(lambda: all(c.state != "starting" or not c.process for c in trading), START_S)
        self._until(lambda: all(c.state == "stopped" for c in trading), PARTING_S)
        leaving = [process for child in far if (process := self._let_go(child))]
        self._replaced += leaving
        for child in self._children.values():
            self._kill(child)
        self._homes.close_mirrors()
        if not write_trace(self._folder):
            for process in leaving:
                process.tell(leave=True)
            give_up = time.monotonic() + PARTING_S
            while any(p.popen.poll() is None for p in leaving) and time.monotonic() < give_up:
                time.sleep(0.01)

    # Processes.

    def _start(self, child: Child) -> None:
        log = self._folder.logs / f"{child.name}.log"
        source, parcel, inherited = self._homes.start(child.name)
        child.process = Process(source, log, inherited)
        child.process.tell(**parcel)
        child.started, child.start_at, child.starts = self._now(), math.inf, child.starts + 1
        child.heard, child.has, child.state = None, None, "starting"
        self._selector.register(child.process.output, selectors.EVENT_READ, child)
        self._list_processes()

    def _list_processes(self) -> None:
        if not any(child.start_at == 0 for child in self._children.values()):
            pids = {n: c.process.popen.pid for n, c in self._children.items() if c.process}
            write_whole(self._folder.processes, json.dumps(pids, ensure_ascii=False) + "\n")

    def _let_go(self, child: Child) -> Process | None:
        """From now on nothing that its process says is heard."""
        process, child.process = child.process, None
        if process and process.output in self._selector.get_map():
            self._selector.unregister(process.output)
        return process

    def _kill(self, child: Child) -> None:
        if process := self._let_go(child):
            process.reap()

    def _dismiss(self, child: Child) -> None:
        """One that is not mirrored would not wait for us before it sends, so it has to die."""
        if self._homes.container(child.name) not in self._homes.mirrors:
            self._kill(child)
        elif process := self._let_go(child):
            process.tell(leave=True)
            self._replaced.append(process)

    # What they say.

    def _read(self, child: Child) -> None:
        if not (process := child.process):
            return
        commits: list[str] = []
        for line in [*process.lines(), b""]:
            if line[:1] == COMMIT:
                commits.append(line[1:].decode())
                continue
            if commits:
                self._homes.mirrors[self._homes.container(child.name)].take(commits)
                process.write(TAKEN * len(commits))
                commits = []
            if line.startswith(b'{"') and child.process is process:
                child.heard, child.known = self._now(), True
                self._hear(child, process, json.loads(line))
        if process.hung_up and child.process and process.output in self._selector.get_map():
            self._selector.unregister(process.output)
            self._next_poll = self._hung_up_at = self._now()

    def _hear(self, child: Child, process: Process, word: dict[str, object]) -> None:
        match word:
            case {"beat": beat}:
                self._homes.lost.discard(label(self._homes.host(child.name)))
                process.tell(lease=beat, acts=self._console.acts if child.name == HUB else [])
            case {"has": int(has), "meta": dict() | None as meta}:
                child.has = has
                self._answer(child, meta)
            case {"state": str(state)}:
                child.state = state
            case {"headway": list(headway), "containers": list(rows)} if child.name == HUB:
                self._headway, self._rows = Headway(*headway), {row["name"]: row for row in rows}
            case {"error": str(error)}:
                self._failed(child, error)
            case {"warning": str(warning)}:
                self._warn(warning)
            case {"line": str(line), "news": bool(news)} if child.name == HUB:
                if not line.startswith("waiting") or self._now() > QUIET_S:
                    self._report(line, news)

    def _answer(self, child: Child, meta: dict[str, object] | None = None) -> None:
        """Bring its journal and its mirror to agree. A standby is left waiting for more."""
        if child.has is None or child.process is None:
            return
        mirror = self._homes.mirrors[self._homes.container(child.name)]
        if (answer := mirror.answer(child.has, meta)) is not None:
            child.process.write(answer)
            child.has = None
            return
        child.state = "current"
        if child is not self._standby:
            child.process.tell(journal="go", acts=self._console.acts if child.name == HUB else [])
            child.has = None

    def _failed(self, child: Child, error: str) -> None:
        if child.name == HUB:
            raise RunError(error)
        if child is self._standby:
            self._report(f"the standby{self._where(child)} has failed: {error}", True)
        elif not error.startswith(AT_THE_EXCHANGE):  # which will say so
            raise RunError(f"{child.name}{self._where(child)}: {error}")
        child.state = "stopped"

    def _warn(self, line: str) -> None:
        """What a container warns of would otherwise stay in its log."""
        if self._warnings < MAX_WARNINGS and self._is_new(line):
            self._warnings += 1
            if self._report is silent:
                logging.getLogger("gridparley").warning("%s", line)
            else:
                self._report(line, True)

    # Deaths and silences.

    def _check_pulse(self, child: Child, now: float) -> None:
        far, silent_s = self._homes.host(child.name), now - (child.heard or child.started)
        if child.heard is None:
            if far and silent_s > START_S and self._has_run(child):
                self._replace(child, f"has not started in {START_S:g} s", host_lost=True)
        elif child.name == HUB and self._standby_is_there() and silent_s > TAKE_OVER_S:
            self._replace(child, f"has been silent for {TAKE_OVER_S:g} s", host_lost=True)
        elif far and silent_s > HOST_LOST_S:
            self._replace(child, f"has been silent for {HOST_LOST_S:g} s", host_lost=True)

    def _ended(self, child: Child) -> None:
        assert child.process
        status, far = child.process.popen.wait(), self._homes.host(child.name)
        self._read(child)
        self._kill(child)
        self._list_processes()
        if child.state == "stopped":
            return
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        if far and child.heard is None and status > 0:
            log = (self._folder.logs / f"{child.name}.log").read_text("utf-8", "replace")
            cause = log.strip().rpartition("\n")[2] or f"ssh {how}"
            if not self._has_run(child):
                raise RunError(f"cannot start {child.name}{self._where(child)}: {cause}")
            self._replace(child, f"cannot be started: {cause}", host_lost=True)
        else:
            self._replace(child, "has lost its link" if far and status == LOST else how)

    def _has_run(self, child: Child) -> bool:
        """If not, a host that cannot be reached is more likely a mistake in the hosts file."""
        return child.known or bool(self._homes.mirrors[self._homes.container(child.name)].commits)

    def _standby_is_there(self) -> bool:
        standby = self._standby
        if not (standby and standby.process and standby.state != "stopped"):
            return False
        return self._now() - (standby.heard or standby.started) < LEASE_S

    def _replace(self, child: Child, how: str, host_lost: bool = False) -> None:
        """By the standby, by a start on another host, or by a start in the same place."""
        name, now, what = child.name, self._now(), f"{child.name}{self._where(child)} {how}"
        self._dismiss(child)
        if host_lost and (host := self._homes.host(name)):
            self._homes.lost.add(label(host))
        if self._children[HUB].state == "stopped":  # the run is over
            child.state = "stopped"
        elif child.failures >= MAX_RESTARTS and not (host_lost and self._homes.host(name)):
            log = self._folder.logs / f"{name}.log"
            if child.vital:
                raise RunError(f"{name} {how}, after {MAX_RESTARTS} restarts; see {log}")
            child.state = "stopped"
            self._report(f"{name} {how} again; going on without it. See {log}", True)
        elif name == HUB and self._standby_is_there():
            self._take_over(child, what)
        elif host_lost:
            self._homes.settle(name, refuge := self._homes.refuge(name))
            child.start_at, child.state = now, "moving"
            self._console.record("relocation", container=name, to=label(refuge), why=how)
            self._report(f"{what}; moving it to {label(refuge)}", True)
        else:
            child.start_at = now + (now - child.started < STEADY_S) * 0.2 * child.failures
            child.failures, child.state = child.failures + 1, "restarting"
            self._report(f"{what}; restarting it ({child.failures} of {MAX_RESTARTS})", True)

    def _take_over(self, hub: Child, what: str) -> None:
        standby = self._standby
        assert standby
        self._homes.hand_over()
        hub.process, hub.state = self._let_go(standby), "starting"
        assert hub.process
        self._selector.register(hub.process.output, selectors.EVENT_READ, hub)
        hub.started, hub.heard, hub.has = standby.started, standby.heard, standby.has
        hub.starts, hub.failures = hub.starts + 1, hub.failures + 1
        standby.start_at, standby.state = self._now() + NEXT_STANDBY_S, "restarting"
        self._list_processes()
        self._console.record("take-over", to=label(self._homes.host(HUB)), why=what)
        self._report(f"{what}; the standby{self._where(hub)} takes over", True)

    # For the operator.

    def _move(self, name: str, to: str) -> Callable[[], bool]:
        if name not in self._homes.names:
            raise InputError(f"no container {name!r}; {suggest(name, self._homes.names)}")
        if self._homes.is_fixed(name):
            raise InputError(f"{name} stays on this host, to which the people's links lead")
        child, host = self._children[name], self._homes.find(to)
        if self._children[HUB].state == "stopped":
            raise InputError("the market has closed")
        if label(host) != label(self._homes.host(name)) or child.state == "stopped":
            self._dismiss(child)
            self._homes.settle(name, host)
            child.start_at, child.state, child.known = self._now(), "moving", True
            self._report(f"moving {name} to {label(host)}", True)
        return lambda: self._has_arrived(child, host)

    def _has_arrived(self, child: Child, host: Host | None) -> bool:
        if label(actual := self._homes.host(child.name)) != label(host):
            log = self._folder.logs / f"{child.name}.log"
            raise RunError(
                f"{child.name} could not start on {label(host)}, and goes on on {label(actual)}; "
                f"see {log}"
            )
        return child.state in ("current" if child is self._standby else "running", "stopped")

    def _status(self) -> list[Row]:
        """We know best where each process is, and the exchange's container how it trades."""
        rows = []
        for name in self._homes.names:
            child = self._children[name]
            row: Row = {"name": name, "host": "", "state": "", "restarts": 0}
            row |= {"agents": len(self._homes.plan.residents.get(name, ()))}
            row |= {"messages_per_s": None, "round_trip_ms": None} | self._rows.get(name, {})
            state = child.state
            if state == "current":
                state = "standing by" if child is self._standby else "starting"
            if child.process and child.heard and self._now() - child.heard > LEASE_S:
                state = "silent"
            elif state == "running" and row["state"] in ("silent", "closing"):
                state = row["state"]
            where = label(self._homes.host(name))
            rows.append(row | {"host": where, "state": state, "restarts": max(child.starts - 1, 0)})
        return rows

    def _where(self, child: Child) -> str:
        return f" on {host.ssh}" if (host := self._homes.host(child.name)) else ""
