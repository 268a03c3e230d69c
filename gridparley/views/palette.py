"""The colours of all pictures, and who has which.

Any two of a set differ clearly, also for a reader with any of the three kinds of colour blindness.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

# After Okabe and Ito. The last two are far darker than the rest, so they need no hue.
COLOURS = ("#0072b2", "#d55e00", "#0ca565", "#d67aa8", "#e0b800", "#62c4f7", "#332288", "#661133")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x")
INK, GREY = "#17212f", "#586576"
OTHERS = "#c9ccd1"  # for all that has no colour of its own

# The colours that readers expect, by a pattern in the technology's name.
TECHNOLOGIES = {
    r"solar|photo|\bpv": "#f8df22",
    r"offshore": "#266a7a",
    r"wind|onshore": "#80b2ff",
    r"stor|batter|pump": "#bb68bc",
    r"hydro|water|river": "#1e39d5",
    r"nuclear|uranium": "#8f5edb",
    r"lignite|brown": "#985415",
    r"coal": "#24262b",
    r"ocgt|open|turbine|peak": "#ff9b83",
    r"gas|ccgt|combined": "#f17713",
    r"\boil|diesel": "#a3122f",
    r"bio|waste": "#1d9f4e",
}
# The same and two more, in the order in which a name that suggests none gets them.
SPARE = (
    *("#266a7a", "#f17713", "#80b2ff", "#a3122f", "#1d9f4e", "#f8df22", "#8f5edb", "#ff9b83"),
    *("#1e39d5", "#9fdf5e", "#985415", "#bb68bc", "#24262b", "#18e09c"),
)


class Palette:
    """One run's colours, so that an agent or a technology looks the same in all its pictures."""

    def __init__(self, roles: Mapping[str, str]) -> None:
        sizes, self._places, taken = Counter(roles.values()), dict[str, int](), Counter[str]()
        for name, role in roles.items():
            side = "" if len(roles) <= len(COLOURS) else role
            if sizes[role] <= len(COLOURS):
                self._places[name] = taken[side]
                taken[side] += 1
        self._groups: dict[str, str] = {}

    def places(self, names: Iterable[str]) -> dict[str, int]:
        """For a few agents in one picture, each one's place among the colours, dashes and symbols.

        An agent keeps its place for good. It gives way only to another of that picture.
        """
        found: dict[str, int] = {}
        wanted = list(names)
        for name in sorted(wanted, key=lambda name: name not in self._places):
            free = [place for place in range(len(COLOURS)) if place not in found.values()]
            own = self._places.setdefault(name, free[0] if free else 0)
            found[name] = own if own in free or not free else free[0]
        return {name: found[name] for name in wanted}

    def technologies(self, names: Iterable[str]) -> dict[str, str]:
        """The colours of technologies, or of plants by their names. No two get the same."""
        wanted, given = list(names), self._groups
        for name in wanted:
            usual = (c for pattern, c in TECHNOLOGIES.items() if re.search(pattern, name.lower()))
            if colour := next((c for c in usual if c not in given.values()), None):
                given.setdefault(name, colour)
        for name in (name for name in wanted if name not in given):
            near = {given.get(other) for other in wanted}
            spare = sorted(SPARE, key=lambda c: (c in near, c in given.values()))
            given[name] = spare[0]
        return {name: given[name] for name in wanted}
