"""A clock that runs only while its process does."""

from collections.abc import Callable

TICK_S = 0.25  # a container reads its clock at least this often
LAG_S = 1.0


class AwakeClock:
    """Leaves out any time in which the process was stopped, suspended or busy with one long step.

    Every deadline and every patience of a container runs on it, so that nobody else is blamed for
    time that the container itself has lost.
    """

    def __init__(self, real: Callable[[], float]) -> None:
        self.real = real
        self._read = real()
        self._now = 0.0

    def __call__(self) -> float:
        read = self.real()
        passed, self._read = read - self._read, read
        self._now += passed if passed <= LAG_S else TICK_S
        return self._now
