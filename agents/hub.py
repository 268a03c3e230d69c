"""The steward of the exchange's container, which leads the others through a run."""

import math
import secrets
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from gridparley.agents.gathering import Gatherer
from gridparley.agents.overview import Health
from gridparley.agents.peers import Peer, lacked, named
from gridparley.agents.plan import HUB
from gridparley.agents.rollcall import RollCall
from gridparley.agents.stepper import Counts, remembers_more
from gridparley.agents.steward import HEARTBEAT_S, SLOW_S, Hello, Steward, Welcome, as_word
from gridparley.base.errors import RunError
from gridparley.protocols.core.holding import Act, Headway
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE
from gridparley.traces.evidence import lost_journal

REPLAY_SPARE_S = 30.0
GRACE_S = 2 * HEARTBEAT_S  # in which any living container says hello
DISMISS_S, REPEAT_S = 3.0, 0.5


class Hub(Steward):
    """Goes through its phases in order, and after a restart through them all again."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.peers = {
            name: Peer(Welcome(welcome=self._fingerprint))
            for name in self.plan.stewards
            if name != HUB
        }
        self._phase = self._replay
        self._roll: RollCall | None = None
        self._tickets: dict[str, str] = {}  # those that the roll call is held for
        self._excused: Counts | None = None  # our counts when the timers last started afresh
        self._ticked = self._since = self._next_stop = 0.0
        self._error: RunError | None = None
        self.gatherer = Gatherer(self.plan, self.journal)
        self.acts: Sequence[Act] = ()  # the operator's, for the exchange to take
        self._health = {name: Health(name, len(own)) for name, own in self.plan.residents.items()}

    @property
    def headway(self) -> Headway:
        """How far the market has come. It is held only if a step of this process says so."""
        headway = self.stepper.nodes[EXCHANGE].hold.headway
        return headway if self.stepper.running else headway._replace(held=False)

    def overview(self) -> list[dict[str, Any]]:
        """Each container's line in the status."""
        now, running = self.now(), self.stepper.running
        state: Any = "running" if running else "sealed" if self._has_closed() else "new"
        own = Hello(hello="", instance="ours", state=state, messages=self.stepper.messages)
        self._health[HUB].take(own, now)
        return [health.row(now) for health in self._health.values()]

    def close(self) -> None:
        self.gatherer.close()

    @property
    def due(self) -> float:
        if self._phase != self._trade:
            return math.inf
        return self._roll.next_wave if self._roll else super().due

    def link_changed(self, online: bool) -> None:
        super().link_changed(online)
        self._ticked = self.now()
        if online and self._phase != self._replay:
            self._invite(self.peers)

    def fail(self, error: RunError) -> bool:
        """The others are told, so that they do not wait for us."""
        super().fail(error)
        if self.done or self._error or not self.online:
            return False
        self._error = error
        self._dismiss("failed")
        return True

    def _act(self, now: float) -> None:
        while True:
            phase = self._phase
            phase(now)
            if self._phase == phase:
                break
        self._ticked = now

    # The phases.

    def _replay(self, now: float) -> None:
        self.stepper.replay()
        for name, (_, taken, _) in self.stepper.counts().items():
            if name in self.peers and taken:
                self.peers[name].joined = True
        self._ticked = self._since = self.now()
        if self._has_closed():
            self._begin_gathering()
        else:
            self._phase = self._compare
            self._invite(self.peers)

    def _compare(self, now: float) -> None:
        """A journal that has lost its end must be noticed before a single step is taken."""
        unknown = [name for name, peer in self._present().items() if peer.counts is None]
        # Such a journal may not even know who had joined.
        unsure = now - self._since < GRACE_S and any(p.counts is None for p in self.peers.values())
        if not self._wait_for(unknown, now) and not unsure:
            self.stepper.start()
            self._phase = self._trade
        elif not unknown:
            self._show_opening()

    def _trade(self, now: float) -> None:
        for act in self.acts:
            self.stepper.nodes[EXCHANGE].operate(act)
        self._admit(now)
        for name, peer in self.peers.items():
            if peer.state == "running" and self.gatherer.follow(name, now):
                self._welcome(name)
        if self._has_closed():
            self._begin_gathering()
        elif self._roll or self._begin_roll_call(now):
            self._call_roll(now)
        elif "opened" not in self.stepper.happened:
            self._show_opening()
        elif silent := [n for n, p in self._present().items() if now - p.heard > 3 * HEARTBEAT_S]:
            self.report(f"no word from {named(silent)}", False)

    def _show_opening(self) -> None:
        late = [name for name, peer in self.peers.items() if not peer.joined]
        self.report(f"waiting for {named(late) if late else self._unregistered()}", False)

    def _unregistered(self) -> str:
        directory: Any = self.stepper.nodes[DIRECTORY].machine
        if not (people := directory.people_awaited):
            return "the agents to register"
        more = f" and {len(people) - 5} more" * (len(people) > 5)
        return f"people to open their pages: {', '.join(people[:5])}{more}"

    def _gather(self, now: float) -> None:
        awaited = [name for name in self._present() if self.gatherer.awaits(name, now)]
        if not self._wait_for(awaited, now, "the journals of "):
            if whole := self.gatherer.secure():
                self.journal.set_meta(finished=True)
            self._dismiss("safe" if whole else "keep")

    def _part(self, now: float) -> None:
        waiting = [name for name, peer in self._present().items() if peer.state != "stopped"]
        if not waiting or now - self._since > DISMISS_S:
            self.done = True
            if self._error:
                raise self._error
        elif now >= self._next_stop:
            self._next_stop = now + REPEAT_S
            for name in waiting:
                self._welcome(name)

    def _begin_gathering(self) -> None:
        self.stepper.running, self._roll, self._phase = False, None, self._gather
        for peer in self.peers.values():
            peer.welcome.wave = ""
        joined = [name for name, peer in self.peers.items() if peer.joined]
        for name in self.gatherer.finish(joined, self.now()):
            self._welcome(name)

    def _has_closed(self) -> bool:
        return "closed" in self.stepper.happened

    def _dismiss(self, how: Any) -> None:
        self.stepper.running, self._phase = False, self._part
        self._since = self.now()
        self._next_stop = self._since + REPEAT_S
        for name, peer in self.peers.items():
            peer.welcome.stop = "keep" if how == "safe" and not self.gatherer.has(name) else how
            peer.welcome.error = str(self._error or "")
            self._welcome(name)

    # Deadlines.

    def _begin_roll_call(self, now: float) -> bool:
        self._tickets = {n: p.ticket for n, p in self.peers.items() if p.ticket != p.welcome.ticket}
        if any(self._tickets.values()) or self.stepper.overdue() or self._official_is_silent(now):
            self._roll = RollCall(now)
        return self._roll is not None

    def _official_is_silent(self, now: float) -> bool:
        """No deadline would show it, for an official is never merely absent."""
        for official in self._setup.officials if "opened" in self.stepper.happened else ():
            if peer := self.peers.get(self.plan.placement[official]):
                if not peer.joined:  # the market may open before it is there
                    peer.joined, peer.silent_s = True, -self.plan.join_s
                if now - peer.heard > 3 * HEARTBEAT_S and not peer.given_up:
                    return True
        return False

    def _call_roll(self, now: float) -> None:
        roll = self._roll
        assert roll
        if roll.new_wave(now):
            for name, peer in self._present().items():
                peer.welcome.wave = roll.wave
                self._welcome(name)
        if not roll.wave:
            return
        awaited = [name for name in self._present() if name not in roll.answers]
        if self._wait_for(awaited, now, quietly=now - roll.began < SLOW_S):
            return
        if self._echo and self._echo[1] <= roll.began:  # outside agents may be cut off too
            return
        roll.answers[HUB] = self.stepper.counts()
        if roll.is_quiet([HUB, *self._present()], now):
            self._end_roll_call(roll, now)
        elif now - roll.began > SLOW_S:
            way = "from {} to {}".format(*min(roll.behind))
            if now - roll.moved > self.plan.patience_s:
                raise RunError(f"messages {way} have not arrived for {self.plan.patience_s:g} s")
            self.report(f"the market waits for messages on their way {way}", False)

    def _end_roll_call(self, roll: RollCall, now: float) -> None:
        """After a stall every deadline starts afresh, but not twice with nothing done between."""
        self._roll, counts = None, roll.answers[HUB]
        stalled = now - roll.began > SLOW_S and counts != self._excused
        stall = secrets.token_hex(4)
        for name, peer in self.peers.items():
            peer.welcome.wave = ""
            peer.welcome.ticket = self._tickets.get(name, peer.welcome.ticket)
            if stalled:
                peer.welcome.stall = stall
            if stalled or self._tickets.get(name):
                self._welcome(name)
        if stalled:
            self._excused = counts
            self.stepper.restart_timers()
        else:
            late = [name for name, peer in self.peers.items() if not peer.joined]
            if late and "opened" not in self.stepper.happened and (lack := self._lack()):
                raise RunError(f"{named(late)} did not join in time, and the market has no {lack}")
            self.stepper.fire(roll.began)

    def _needs_echo(self) -> bool:
        held_up = self._roll or self._phase in (self._compare, self._gather)
        return bool(held_up) or super()._needs_echo()

    def _wait_for(
        self, names: Collection[str], now: float, what: str = "", quietly: bool = False
    ) -> bool:
        """True while any of these is still worth waiting for.

        Silence counts against a container only while the server is seen to carry our own echo.
        """
        if self._echo and now - self._echo[1] > HEARTBEAT_S:
            if now - self._echo[1] > self.plan.patience_s:
                raise RunError(f"the server at {self.plan.server} has stopped carrying messages")
            self.report(f"the market waits for the server at {self.plan.server}", False)
            return bool(names)
        limit = self._setup.rules.stall_limit_s
        for name in names:
            peer = self.peers[name]
            peer.silent_s += max(now - self._ticked, 0)
            if peer.silent_s > limit:
                self._give_up(name, limit)
        waiting = [name for name in names if not self.peers[name].given_up]
        if waiting and not quietly:
            left = math.ceil(limit - max(self.peers[name].silent_s for name in waiting))
            patience = f"; its patience ends in {left} s" * (left < limit - HEARTBEAT_S)
            self.report(f"the market waits for {what}{named(waiting)}{patience}", False)
        return bool(waiting)

    def _give_up(self, name: str, limit: float) -> None:
        self.peers[name].given_up = True
        silent = f"the container {name} has been silent for {limit:g} s (stall_s)"
        if self._phase == self._gather:
            self.report(f"{silent}, and has not returned its journal", True)
        elif lack := self._lack():
            raise RunError(f"{silent}, and without it the market has no {lack}")
        else:
            self.report(f"{silent}; the market goes on without it", True)

    def _lack(self) -> str | None:
        exchange: Any = self.stepper.nodes[EXCHANGE].machine
        if exchange.is_closing:
            return None
        return lacked(self._setup, self.plan.placement, {HUB, *self._present()}, exchange.absent)

    def _present(self) -> dict[str, Peer]:
        return {
            name: peer for name, peer in self.peers.items() if peer.joined and not peer.given_up
        }

    # Words.

    def _hear(self, container: str, word: dict[str, Any]) -> None:
        if self._phase == self._replay:
            return
        peer = self.peers[container]
        if word.get("hello") != self._fingerprint:  # it will see ours, and say what is wrong
            self._tell(container, {"welcome": self._fingerprint})
            return
        try:
            hello = Hello.model_validate(word)
        except ValueError:
            return
        if self._phase in (self._compare, self._trade):
            self._note_counts(container, hello)
        if peer.welcome.refused and peer.welcome.refused[0] == hello.instance:
            self._welcome(container)
            return
        if peer.given_up:
            self.report(f"the container {container} is back", True)
        self._health[container].take(hello, self.now())
        news = hello.state != peer.state
        peer.joined, peer.given_up, peer.heard = True, False, self.now()
        peer.state, peer.ticket, peer.silent_s = hello.state, hello.ticket, 0.0
        if hello.state == "replaying":  # that cannot take much longer than running did
            peer.silent_s = -(self.journal.age_s() + REPLAY_SPARE_S)
        if copy := self.gatherer.copies.get(container):
            copy.take(hello.served, hello.page, self.now())
        roll = self._roll
        if roll and roll.wave and container not in roll.answers:
            current = hello.state == "running" and hello.wave == roll.wave
            # A sealed journal changes no more. We meet one here if ours has lost the close.
            if (current or hello.state == "sealed") and hello.counts is not None:
                roll.answers[container] = hello.counts
                if not news:
                    return  # an answer needs none
            peer.welcome.wave = roll.wave
        if hello.state != "stopped":
            self._welcome(container, beat=hello.beat)

    def _note_counts(self, container: str, hello: Hello) -> None:
        peer, counts = self.peers[container], hello.counts
        starting, refused = hello.state == "paused", peer.welcome.refused or ("",)
        if counts is None or (starting and hello.instance in (peer.welcome.go, refused[0])):
            return
        if (starting or peer.counts is None) and remembers_more(
            counts, HUB, self.stepper.counts(), container
        ):
            self.done = True  # the others are sound, and may go on with the right journal
            raise RunError(lost_journal(HUB, container, self.journal.path))
        peer.counts, peer.counted = counts, self.now()
        if starting and peer.waiting != hello.instance:
            peer.waiting, peer.paused = hello.instance, peer.counted
            if counts or self.stepper.counts().get(container):  # else it has no past to compare
                self._invite(name for name in self._present() if name != container)
            else:
                peer.paused = -math.inf

    def _admit(self, now: float) -> None:
        """A paused container may go once the others have said what they remember of it."""
        for name, peer in self.peers.items():
            if not peer.waiting:
                continue
            others = {n: other for n, other in self._present().items() if n != name}
            if now - peer.paused < GRACE_S and any(
                other.counted < peer.paused and not other.waiting for other in others.values()
            ):
                continue
            known = {HUB: self.stepper.counts()} | {n: p.counts or {} for n, p in others.items()}
            witnesses = [w for w in known if remembers_more(known[w], name, peer.counts or {}, w)]
            if witnesses:
                peer.welcome.refused = peer.waiting, lost_journal(name, witnesses[0])
                peer.counts, peer.silent_s = None, 0.0
            else:
                peer.welcome.go = peer.waiting
            peer.waiting = ""
            self._welcome(name)

    def _invite(self, names: Iterable[str]) -> None:
        """Spares those who are waiting already the time until their next hello."""
        for name in names:
            self._welcome(name, invite=True)

    def _welcome(self, name: str, **more: Any) -> None:
        peer, copy = self.peers[name], self.gatherer.copies.get(name)
        peer.welcome.fetch = copy.fetch if copy else None
        if self.online:
            self._tell(name, as_word(peer.welcome) | more)
