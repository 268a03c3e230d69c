"""The base models for a market's keys and its agents' keys."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, PrivateAttr, WrapValidator

from gridparley.base.keys import Keys
from gridparley.markets.columns import check_extremes
from gridparley.markets.numbers import Amount
from gridparley.markets.timeline import Timeline
from gridparley.markets.trades import Trade

MAX_PERIODS = 400_000  # over ten years of quarter-hours

Periods = Annotated[int, Field(ge=1, le=MAX_PERIODS)]
Rounds = Annotated[int, Field(ge=1, le=1_000_000)]
Seconds = Annotated[float, Field(gt=0, le=86_400)]


class Rules(Keys):
    """The `[market]` table. All of it is public."""

    kind: str
    deadline_s: Seconds = 30
    join_s: Seconds | None = None
    stall_s: Seconds | None = None
    think_s: Seconds | None = None

    @property
    def think_limit_s(self) -> float:
        """How long a person has for one decision."""
        return self.think_s or 60

    @property
    def stall_limit_s(self) -> float:
        """How long the market waits for a container that is silent as a whole."""
        return self.stall_s or max(60, 4 * self.deadline_s)

    _time: Timeline | None = PrivateAttr(None)

    @property
    def timeline(self) -> Timeline:
        """The scenario's `[time]`. Without one, the market's periods are an hour each."""
        return self._time or Timeline(periods=getattr(self, "periods", None) or 1)

    def timed(self, time: Timeline | None) -> Self:
        """A copy of these rules whose `timeline` is this."""
        rules = self.model_copy()
        rules._time = time
        return rules

    def outstanding(self) -> list[Trade]:
        """Contracts from before the run. They load the lines too, but the ISO cuts none."""
        return []


class Declared(Keys):
    """What the exchange knows of an agent. A market's private keys go in a subclass."""

    name: str
    role: str
    bus: int | None = None
    external: bool = False
    human: bool | None = None


class Problem(NamedTuple):
    """A fault in a scenario. `agent` is None for a key of `[market]` or the market as a whole."""

    agent: str | None
    key: str | None
    cause: str


class Caution(Problem):
    """No fault, but something in a scenario that will be ignored or overruled. The run goes on."""


class IdleWithoutNetwork(Caution):
    """A caution that does not apply in a scenario with a simulated network."""


def changed(keys: Keys, key: str) -> bool:
    """Whether the user gave a key a value other than its default."""
    if key not in keys.model_fields_set:
        return False
    return bool(getattr(keys, key) != type(keys).model_fields[key].default)


def ignored(rules: Rules, keys: Iterable[str], reason: str) -> Iterator[Caution]:
    """A caution for each of these keys of `[market]` that the user has changed in vain."""
    return (Caution(None, key, f"is ignored {reason}") for key in keys if changed(rules, key))


class FromProfile:
    """Marks a key that may name a column of a profile table. The loader puts in its numbers."""


class FromTable:
    """Marks a key, a tuple of models, that may name a table. The loader puts in its rows."""


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# One number for all periods, or one for each.
Profile = Annotated[
    tuple[Amount, ...],
    Field(min_length=1),
    BeforeValidator(_as_list),
    WrapValidator(check_extremes),
    FromProfile,
]


def in_period(profile: tuple[Decimal, ...], period: int) -> Decimal:
    """A profile's value in a period, counting from 1."""
    return profile[0] if len(profile) == 1 else profile[period - 1]
