"""A strategy that sees and acts in scaled numbers, as reinforcement learning wants them.

Each market that can be learned has a subclass, which turns what its agent knows into an
observation, and an action into a bid. An environment and a trained strategy are that same class
with another `decide`, so a policy trades in a run just as it did in training.
"""

import math
from array import array
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from gridparley.markets.numbers import LIMIT

if TYPE_CHECKING:  # every container imports this, and few of them need numpy
    from numpy import float32
    from numpy.typing import NDArray

PriceRange = Annotated[Decimal, Field(gt=0, lt=LIMIT)]


class Policy:
    """The base of a market's policy. Each number of an observation or an action is from −1 to 1."""

    @property
    def observation_names(self) -> Sequence[str]:
        """What each number of an observation is."""
        raise NotImplementedError

    @property
    def action_names(self) -> Sequence[str]:
        """What each number of an action is."""
        raise NotImplementedError

    def decide(self, observation: "NDArray[float32]") -> Any:
        """The action for an observation: an array or a list, in the order of `action_names`."""
        raise NotImplementedError(f"{type(self).__name__} needs a method 'decide'")

    def choose(self, observation: Any) -> list[float]:
        """For a market's own policy: the checked action, from `decide` or from an environment."""
        import numpy as np

        return as_action(self.decide(np.array(observation, np.float32)), len(self.action_names))


def as_action(given: Any, size: int) -> list[float]:
    """Numbers as a policy acts on them: in single precision, and cut to the range from −1 to 1.

    Raises ValueError with the cause.
    """
    import numpy as np

    try:
        numbers: list[float] = np.asarray(given, float).ravel().tolist()
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != size or any(map(math.isnan, numbers)):
        wanted = f"{size} number{'s' * (size != 1)}"
        raise ValueError(f"an action must be {wanted} from -1 to 1, not {given!r:.60}")
    cut = [1.0 if number > 1 else -1.0 if number < -1 else number for number in numbers]
    return array("f", cut).tolist()


def share(action: float) -> Decimal:
    """An action from −1 to 1 as a share from 0 to 1."""
    return Decimal((action + 1) / 2)


def squashed(ratio: Any) -> Any:
    """Any number or array, brought between −1 and 1. Unlike tanh, it is the same on every host."""
    return ratio / (1 + abs(ratio))
