"""Who is left out of a market, and when they may come back."""

from collections import Counter


class Attendance:
    """An absent agent is not called, so it costs one deadline and not one per round.

    It returns when it shows a sign of life. One that is always late would still cost a deadline
    every other round, so after its k-th absence it first sits out 2^(k-1) - 1 calls.
    """

    def __init__(self) -> None:
        self.absent: set[str] = set()
        self._failed: set[str] = set()
        self._times: Counter[str] = Counter()
        self._bench: dict[str, int] = {}

    def leave(self, name: str, for_good: bool = False) -> bool:
        """True if the agent was present until now."""
        self._bench.pop(name, None)
        if for_good:
            self._failed.add(name)
        if name in self.absent:
            return False
        self.absent.add(name)
        self._times[name] += 1
        return True

    def heard_from(self, name: str) -> None:
        """An absent agent has shown a sign of life."""
        if name in self.absent and name not in self._failed:
            self._bench.setdefault(name, 2 ** (self._times[name] - 1) - 1)

    def returning(self) -> list[str]:
        """Call before each call: those who are present again from now on."""
        back = [name for name, calls in self._bench.items() if not calls]
        self._bench = {name: calls - 1 for name, calls in self._bench.items() if calls}
        self.absent.difference_update(back)
        return back
