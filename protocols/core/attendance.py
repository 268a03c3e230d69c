"""Who is left out of a market, and when they may come back."""

from collections import Counter

GOOD_ANSWERS = 10


class Attendance:
    """An absent agent is not called, so it costs one deadline and not one per round.

    It returns when it shows a sign of life. One that is always late would still cost a deadline
    every other round, so after its k-th absence it first sits out 2^(k-1) - 1 calls. If it is
    `forgiving`, k starts again from 0 after `GOOD_ANSWERS` in a row.
    """

    def __init__(self, forgiving: bool = True) -> None:
        self._forgiving = forgiving
        self._good: Counter[str] = Counter()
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
        self._good[name] = 0
        return True

    def answered(self, name: str) -> None:
        """An agent has answered a call in time."""
        if name in self._times and self._forgiving:
            self._good[name] += 1
            if self._good[name] == GOOD_ANSWERS:
                del self._times[name]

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
