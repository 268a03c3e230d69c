"""The local engine on a seeded, hostile network, with real journals and real recovery."""

from collections import Counter
from decimal import localcontext
from random import Random

from gridparley.engines.local import LocalEngine
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core import ledger
from gridparley.protocols.core.channel import Sync
from gridparley.protocols.core.node import Node, Outputs
from gridparley.protocols.fipa.acl import Message
from gridparley.traces.journal import Journal
from gridparley.traces.replay import carry_on, recover


class Simulation(LocalEngine):
    """Delivers what is on its way in any order, so a message may be delayed without bound.

    It drops and repeats messages, and crashes an agent before or after it commits a step. Time
    passes only when all is acknowledged: these faults are shorter than a deadline. `silences` maps
    an agent to the range of deliveries, counted over the whole run, during which it is cut off.
    """

    def __init__(self, scenario, seed, drop=0.05, repeat=0.05, crashes=5, silences=None):
        super().__init__(scenario)
        self.random = Random(seed)
        self.drop, self.repeat, self.crashes = drop, repeat, crashes
        self.silences = silences or {}
        self.faults = Counter()
        self.refusals = []
        self._network = []
        self._journals = {name: Journal(None, {}) for name in self.nodes}
        self._crash_rate = 0.3 ** self.random.uniform(2, 6)  # some early, some late

    def run(self):
        with localcontext(ARITHMETIC):
            try:
                for name in self.nodes:
                    self._boot(name)
                while not self.ledger.closed:
                    if self._network:
                        self._deliver()
                    else:
                        self._idle()
                self._check_journals()
            finally:
                for journal in self._journals.values():
                    journal.close()
        return self.result(0)

    def _boot(self, name):
        node = self.nodes[name] = Node(self.scenario.machine(name), self.outputs)
        recover(self._journals[name], {name: node}, self.outputs)
        carry_on([node], self.outputs)
        node.catch_up()
        self._commit(name)

    def _cut_off(self, *names):
        return any(self.messages in self.silences.get(name, ()) for name in names)

    def _deliver(self):
        network, random = self._network, self.random
        index = random.randrange(len(network))
        network[index], network[-1] = network[-1], network[index]
        packet = network.pop()
        self.messages += 1
        if random.random() < self.repeat:
            self.faults["repeated"] += 1
            network.append(packet)
        if random.random() < self.drop or self._cut_off(*packet[:2]):
            self.faults["dropped"] += 1
            return
        name = packet[1]
        if isinstance(packet, Sync):
            self.nodes[name].synchronize(packet)
        else:
            self.nodes[name].receive(Message(*packet))
        if self.faults["crashed"] < self.crashes and random.random() < self._crash_rate:
            self.faults["crashed"] += 1
            if random.random() < 0.5:
                self._commit(name, send=False)
            self.outputs.clear()
            self._boot(name)
        else:
            self._commit(name)

    def _idle(self):
        waiting = [
            name
            for name, node in self.nodes.items()
            if any(c.unacked and not self._cut_off(name, p) for p, c in node.channels.items())
        ]
        for name in waiting:
            self.nodes[name].sweep()
            self._commit(name)
        if not waiting:
            self._fire_next_timer()
            self._commit(self.outputs.events[0].agent)

    def _commit(self, name, send=True):
        outputs: Outputs = self.outputs
        self._journals[name].write(outputs)
        self.refusals += [(message, why) for message, _, why in outputs.received if why]
        if send:
            self._network += [*map(Message.packed, outputs.sent + outputs.resent), *outputs.syncs]
        outputs.sent.clear()
        self._take_outputs(None)

    def _check_journals(self):
        """What each agent took must be what its peer sent: once each, and in order."""
        sent, taken = {}, {}
        commits = [commit for journal in self._journals.values() for commit in journal.commits()]
        for commit in commits:
            for message in commit.sent:
                sent.setdefault(message[:2], []).append(message)
            for message, _, _ in commit.received:
                taken.setdefault(message[:2], []).append(message)
        for pair, rows in taken.items():
            assert rows == sent[pair][: len(rows)], pair
        stored = [
            ledger.decode(kind, value)
            for commit in commits
            for _, _, kind, value in commit.events
            if kind == "trade"
        ]
        assert stored == self.ledger.deals


def simulate(scenario, seed, **faults):
    """The result of a loaded scenario under one schedule of faults."""
    simulation = Simulation(scenario, seed, **faults)
    result = simulation.run()
    assert not simulation.refusals
    return result


def shuffled(scenario, seed):
    """The result when only the order of arrival changes."""
    return simulate(scenario, seed, drop=0, repeat=0, crashes=0)
