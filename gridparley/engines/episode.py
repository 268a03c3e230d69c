"""A run on the local engine that stops whenever learners have to decide.

A learner is an ordinary agent whose strategy is its market's policy. When that has to decide, the
agent's step is set aside in a greenlet, and the others go on. Once no message is on its way, every
learner of this round has been asked, and control returns to the caller with their observations.
The caller's actions let those steps finish. The trades do not depend on the order in which agents
step, so they are those of any other run with the same decisions.
"""

import decimal
import functools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from decimal import Decimal
from typing import Any

import greenlet
import numpy as np

from gridparley.engines.direct import DirectNode
from gridparley.engines.local import LocalEngine
from gridparley.engines.profits import Profits
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.core.participant import Entrant
from gridparley.scenarios.scenario import LoadedScenario


class _Learner:
    """One agent's steps, of which one may be waiting for a decision."""

    def __init__(self, scenario: LoadedScenario, name: str, engine: LocalEngine) -> None:
        design, agent = scenario.design, scenario.agents[name]
        assert design.policy
        parameters = deepcopy(dict(agent.parameters)) | {"choose": self._choose}
        entrant = Entrant(agent.terms, design.policy, parameters)
        self.machine = design.participants[agent.terms.role](scenario.setup, entrant)
        self.observation: Any = None  # while it waits
        self._steps: deque[Callable[[], None]] = deque()
        self._stepper: Any = None
        node: Any = DirectNode(self.machine, engine.outputs)
        node.receive, node.fire = map(self._queued, (node.receive, node.fire))
        engine.nodes[name] = node

    def act(self, action: Any) -> None:
        self.observation = None
        self._stepper.switch(action)

    def close(self) -> None:
        if self._stepper:
            self._stepper.throw()

    def _queued(self, step: Callable[..., None]) -> Callable[..., None]:
        def queue(*arguments: Any) -> None:
            self._steps.append(functools.partial(step, *arguments))
            if self.observation is None:
                self._stepper = self._stepper or greenlet.greenlet(self._work)
                self._stepper.switch()

        return queue

    def _work(self) -> None:
        decimal.setcontext(ARITHMETIC.copy())  # each greenlet has its own
        while True:
            while self._steps:
                self._steps.popleft()()
            self._stepper.parent.switch()

    def _choose(self, observation: Any) -> Any:
        self.observation = np.array(observation, np.float32)
        return self._stepper.parent.switch()


class Episode(LocalEngine):
    """One run with learners. Call `advance` until `ledger.closed`, or else `close`."""

    def __init__(self, scenario: LoadedScenario, names: Iterable[str], seed: int) -> None:
        scenario = replace(scenario, setup=replace(scenario.setup, seed=seed))
        # The learners' first machines are replaced, so they get the strategy that is made soonest.
        plain = next(iter(scenario.design.strategies))
        agents = {name: scenario.agents[name]._replace(strategy=plain) for name in names}
        super().__init__(replace(scenario, agents={**scenario.agents, **agents}))
        self.nodes = {n: DirectNode(node.machine, self.outputs) for n, node in self.nodes.items()}
        self._learners = {name: _Learner(scenario, name, self) for name in agents}
        self._profits = Profits(self.scenario, self._learners)
        self.thread = threading.get_ident()  # no other can switch to its greenlets
        self._runner: Any = greenlet.greenlet(self._run)

    def policy(self, name: str) -> Any:
        """A learner's strategy, after the first `advance`."""
        return self._learners[name].machine.strategy

    def advance(self, actions: Mapping[str, Any]) -> dict[str, Any]:
        """Give each waiting learner its action, from `as_action`. Returns the next observations."""
        self._runner.parent = greenlet.getcurrent()
        self._runner.switch(actions)
        return {n: x.observation for n, x in self._learners.items() if x.observation is not None}

    def gains(self) -> dict[str, Decimal]:
        """The change in each learner's profit since the last call."""
        return self._profits.gains(self.ledger)

    def close(self) -> None:
        """Abandon the run. A greenlet that was left waiting would never be freed."""
        with suppress(greenlet.error, ValueError, RuntimeError):  # another thread's, or at exit
            if self._runner:
                self._runner.parent = greenlet.getcurrent()
                self._runner.throw()

    def _run(self, _: object) -> None:
        try:
            self.run(self._profits.record)
        finally:
            for learner in self._learners.values():
                learner.close()

    def _fire_next_timer(self) -> None:
        """No time passes while a learner thinks."""
        waiting = {n: x for n, x in self._learners.items() if x.observation is not None}
        if not waiting:
            super()._fire_next_timer()
            return
        actions = self._runner.parent.switch()
        for name, learner in waiting.items():
            learner.act(actions[name])
