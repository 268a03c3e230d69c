"""The keys of the negotiation market. Its agents have those of the two-stage market."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from gridparley.markets.terms import Caution, Declared, Problem, Rounds, Rules
from gridparley.markets.traffic import if_heavy
from gridparley.markets.two_stage.terms import check_both_sides


class NegotiationRules(Rules):
    """The keys of `[market]` in a negotiation."""

    max_rounds: Rounds = 30
    partners: Annotated[int, Field(ge=1, le=1_000_000)] | None = None


def most_messages(rules: NegotiationRules, consumers: int, gencos: int) -> int:
    """If nobody finishes early: two a round for each pair, and two for each agent."""
    few, many = sorted((consumers, gencos))
    return 2 * (rules.max_rounds + 1) * (few * min(many, rules.partners or many) + few + many)


def check_negotiation(rules: NegotiationRules, agents: Sequence[Declared]) -> Iterator[Problem]:
    """The faults of a negotiation as a whole, and what its size will cost."""
    yield from check_both_sides(rules, agents)
    consumers = sum(agent.role == "consumer" for agent in agents)
    gencos = len(agents) - consumers
    few, many = sorted((consumers, gencos))
    if few and rules.partners and (idle := many - few * rules.partners) > 0:
        side = "consumers" if consumers > gencos else "GenCos"
        cause = f"leaves {idle:,} of the {many:,} {side} with no partner"
        yield Caution(None, "partners", f"{cause}; {-(-many // few):,} would give each one")
    yield from if_heavy(
        most_messages(rules, consumers, gencos),
        f"{consumers:,} consumers and {gencos:,} GenCos bargain in pairs, in up to {{}} messages",
        f"{'lower' if rules.partners else 'set'} `partners`, the most that each agent talks to",
    )
