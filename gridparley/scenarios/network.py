"""Reads `[network]`, and the keys of it that agents have for themselves."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

from gridparley.markets.terms import IdleWithoutNetwork, Problem
from gridparley.protocols.core.network import NetworkKeys, OwnNetwork, SimulatedNetwork
from gridparley.scenarios.document import Document, Section
from gridparley.scenarios.filling import Filler

OWN_KEYS = ("latency_ms", "jitter_ms", "loss")


class NetworkReader:
    """Gathers the agents' own keys while they are checked, and then makes the network.

    A user's market or strategy may have a key called `loss`. That stays its own, as long as the
    scenario has no network.
    """

    def __init__(self, document: Document, section: Section, filler: Filler) -> None:
        self._section, self._filler = section, filler
        self._stated = bool(section.values) or "network" in document.top.values
        self._agents: dict[str, OwnNetwork] = {}
        self._clashes: dict[str, Section] = {}

    @property
    def wanted(self) -> bool:
        """Whether the scenario has a network, once all agents are checked."""
        return self._stated or bool(self._agents)

    def take(self, section: Section, values: Mapping[str, Any], taken: Container[str]) -> None:
        """Read one agent's `values`, less the keys that its market or its strategy has `taken`."""
        own = {}
        for key in OWN_KEYS:
            if key in taken:
                self._clashes.setdefault(key, section)
            elif key in values:
                own[key] = values[key]
        # Without its strategies, only a stored scenario is read, and that states its [network].
        if own and (self._stated or self._filler.with_strategies):
            keys = self._filler.validate(OwnNetwork, section, own)
            if keys and keys != OwnNetwork():
                name = values["name"]
                self._agents[getattr(name, "text", name)] = keys

    def relevant(self, problems: Iterable[Problem]) -> list[Problem]:
        """A market's problems, less the cautions on keys that the network gives a use."""
        return [p for p in problems if not (self.wanted and isinstance(p, IdleWithoutNetwork))]

    def read(self) -> SimulatedNetwork | None:
        """None if the scenario has none, or if it has problems."""
        if not self.wanted:
            return None
        for key, section in self._clashes.items():
            cause = "is a key of the network and also of this agent's strategy or market"
            self._filler.complain(section, key, f"{cause}; give that one another name")
        keys = self._filler.validate(NetworkKeys, self._section)
        return SimulatedNetwork(**dict(keys), agents=self._agents) if keys else None
