"""Runs the bundled examples for the papers' experiments."""

import json
from collections import defaultdict
from typing import Any

from gridparley.base.errors import RunError
from gridparley.engines.local import LocalEngine, run_in_memory
from gridparley.experiments.executors import Executor
from gridparley.experiments.plan import Settings
from gridparley.experiments.workers import Job
from gridparley.protocols.fipa.acl import Message
from gridparley.scenarios.loading import EXAMPLES, load_scenario
from gridparley.scenarios.scenario import LoadedScenario, pack_scenario
from gridparley.traces.progress import Reporter


class Bench:
    """Runs examples once or over seeds, for a paper's experiments."""

    def __init__(self, executor: Executor, seeds: int, report: Reporter) -> None:
        self.seeds = range(1, seeds + 1)
        self._executor = executor
        self._report = report

    def once(self, example: str, settings: Settings | None = None) -> dict[str, Any]:
        """The whole result of one run."""
        return run_in_memory(_load(example, settings))

    def proposals(self, example: str, settings: Settings) -> list[Message[Any]]:
        """What the agents of one run offered, taken or not."""
        seen: list[Message[Any]] = []
        engine = LocalEngine(_load(example, settings))
        engine.run(lambda outputs: seen.extend(message for message, _, _ in outputs.received))
        return [message for message in seen if message.performative == "propose"]

    def over_seeds(self, example: str, settings: Settings | None = None) -> dict[str, list[Any]]:
        """Each figure of the summary, with one value a seed. Without chance, one run serves."""
        text = json.dumps(pack_scenario(_load(example, settings)))
        jobs = [(seed, Job(text, seed, "local", None)) for seed in self.seeds]
        answers = dict(self._executor.answers(jobs[:1]))
        varies = answers[1].get("drew", False)
        for seed, answer in self._executor.answers(jobs[1:] if varies else ()):
            answers[seed] = answer
            self._report(f"{example}: {len(answers)} of {len(jobs)} seeds", False)
        figures = defaultdict(list)
        for seed in self.seeds:
            answer = answers[seed if varies else 1]
            if answer["status"] != "complete":
                raise RunError(f"{example}, seed {seed}: {answer['error']}")
            for name, value in answer["figures"].items():
                figures[name].append(value)
        return dict(figures)


def _load(example: str, settings: Settings | None) -> LoadedScenario:
    # By path: a user's file with an example's name must not stand in for it.
    return load_scenario(EXAMPLES / f"{example}.toml", settings)
