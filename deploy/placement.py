"""Which container holds each agent, and which agents have a connection of their own."""

import hashlib
import re
import unicodedata

from gridparley.agents.plan import HUB
from gridparley.base.errors import InputError
from gridparley.protocols.core.person import PEOPLE
from gridparley.protocols.fipa.acl import ISO
from gridparley.scenarios.scenario import LoadedScenario

MAX_CONTAINERS = 128  # each is a Python process of about 100 MB
TAKEN = ("server", "seats")  # folders beside the containers' own


def account_name(name: str) -> str:
    """JIDs fold case and forbid many characters, so only a plain name stays as it is."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,31}", name):
        return name
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = re.sub(r"[^a-z0-9]+", "-", plain).strip("-")[:20] or "agent"
    return f"{stem}.{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def place(scenario: LoadedScenario, containers: int | str | None) -> dict[str, str]:
    """By default: an agent's `container` key, or else one container per role, and the ISO's."""
    officials = scenario.setup.officials
    inside = {name: agent for name, agent in scenario.agents.items() if not agent.terms.external}
    people = [name for name in inside if name in scenario.setup.people]
    inside = {name: agent for name, agent in inside.items() if name not in scenario.setup.people}
    placement = {name: ISO if name == ISO else HUB for name in officials}
    if containers is None:
        placement |= {name: a.container or _for_role(a.terms.role) for name, a in inside.items()}
    elif containers == "each":
        placement |= {n: f"{n}.agent" if n in TAKEN else account_name(n) for n in inside}
    else:
        if int(containers) < 3:
            placement = dict.fromkeys(officials, HUB)
        spare = int(containers) - len(set(placement.values()))
        for index, name in enumerate(inside):
            placement[name] = f"participants-{index % spare + 1}" if spare else HUB
    placement |= dict.fromkeys(people, PEOPLE)  # one container serves all their pages
    if (count := len(set(placement.values()))) > MAX_CONTAINERS:
        raise InputError(
            f"{count:,} containers are more than the limit of {MAX_CONTAINERS}; "
            "give --containers a smaller number"
        )
    return placement


def _for_role(role: str) -> str:
    name = account_name(f"{role}s")
    return f"{name}.role" if name in TAKEN else name


def own_links(scenario: LoadedScenario, link: str) -> list[str]:
    """The officials have their own whenever a participant does, so that the two talk directly."""
    own = [n for n, a in scenario.agents.items() if a.terms.external or (a.link or link) == "own"]
    return [*scenario.setup.officials, *own] if own else []
