"""Times on a simulated network."""

from typing import NamedTuple


def microseconds(seconds: float) -> int:
    """Simulated times are whole microseconds, so that sums and ties are exact."""
    return round(seconds * 1e6)


class Trip(NamedTuple):
    """The microseconds that a call takes to reach an agent, and its answer to come back."""

    out: int = 0
    back: int = 0

    @property
    def total(self) -> int:
        """The round trip."""
        return self.out + self.back
