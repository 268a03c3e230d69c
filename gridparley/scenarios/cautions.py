"""What a sound scenario holds that will be ignored or overruled, whatever its market."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from gridparley.markets.terms import Caution, Problem, Rules, changed
from gridparley.protocols.core.design import MarketDesign
from gridparley.scenarios.columns import is_column
from gridparley.scenarios.document import Section
from gridparley.scenarios.scenario import Agent


def agent_cautions(
    design: MarketDesign,
    rules: Rules,
    agents: Mapping[str, Agent],
    named: Mapping[str, Section],
    has_network: bool,
) -> Iterator[Problem]:
    """Those of each agent's keys that clash or come to nothing, given its strategy and place."""
    for name, agent in agents.items():
        terms, values = agent.terms, named[name].values
        if terms.bus is not None and not has_network:
            yield Caution(name, "bus", "is ignored, since no [grid] names a `case`")
        if terms.human and terms.external:
            yield Problem(name, "human", "an external agent is a program; give it one of the two")
        elif terms.human and not design.desk:
            yield Problem(name, "human", f"the market {rules.kind!r} has no desk for a person")
        elif terms.human and agent.container:
            yield Caution(name, "container", "is ignored, since people have one of their own")
        if terms.external:
            if "strategy" in values:
                yield Caution(
                    name, "strategy", "is ignored, since an external agent bids by itself"
                )
        elif strategy := design.strategies.get(agent.strategy):  # a user's may read any key
            yield from strategy._cautions(terms, rules, agent.parameters)
            # One table of agents serves many strategies, so only a typed key is out of place.
            for key in strategy._unread:
                typed = not any(k == key and is_column(k, v) for k, v in values.items())
                if changed(terms, key) and typed:
                    yield Caution(name, key, f"is ignored by the strategy {agent.strategy!r}")


def said_once(problems: Iterable[Problem]) -> Iterator[Problem]:
    """The faults as they are, and one caution for all the agents that earn the same."""
    alike: dict[tuple[str | None, str], list[Problem]] = defaultdict(list)
    for problem in problems:
        if isinstance(problem, Caution):
            alike[problem.key, problem.cause].append(problem)
        else:
            yield problem
    for first, *rest in alike.values():
        others = len({caution.agent for caution in rest} - {first.agent})
        more = f" (also for {others:,} more agent{'s' * (others > 1)})" if others else ""
        yield Caution(first.agent, first.key, first.cause + more)
