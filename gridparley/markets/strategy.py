"""The base of every bidding strategy, ours and users'."""

from collections.abc import Iterable, Mapping
from random import Random
from typing import Any, ClassVar, Generic, TypeVar

from gridparley.markets.calendar.positions import Session
from gridparley.markets.terms import Caution, Declared, Rules

A = TypeVar("A", bound=Declared)
R = TypeVar("R", bound=Rules)


class Strategy(Generic[A, R]):
    """Decides one agent's bids. Each market has a subclass that names the decisions.

    A public annotated class attribute, such as `patience: int = 2`, is a parameter: it becomes a
    key of the agent in the scenario, checked against its type. Keep other state in attributes
    that `setup` makes. Recovery replays a strategy, so it must draw only from `self.random`.
    """

    # In a calendar: the session under way, with the agent's position and the public prices.
    session: ClassVar[Session | None] = None

    # What a subclass must write: at least one method of each group.
    _to_write: ClassVar[tuple[tuple[str, ...], ...]] = ()
    # The roles that a market's own strategy is for, if not all. A role's first is its default.
    _roles: ClassVar[tuple[str, ...]] = ()
    # The agent's keys that a market's own strategy never reads. The loader warns of them.
    _unread: ClassVar[tuple[str, ...]] = ()

    def __init__(self, agent: A, market: R, random: Random, parameters: Mapping[str, Any]) -> None:
        self.agent = agent
        self.market = market
        self.random = random
        vars(self).update(parameters)
        self.setup()

    def setup(self) -> None:
        """Called once, before the market opens."""

    @classmethod
    def _cautions(cls, agent: A, market: R, parameters: Any) -> Iterable[Caution]:
        """What else a market's own strategy will ignore or overrule."""
        return ()
