"""What agents say to the directory, in FIPA's ontology of agent management."""

from typing import ClassVar, Literal

from gridparley.protocols.fipa.acl import Content, Text


class Management(Content):
    """The base of all content to and from the directory."""

    ontology: ClassVar[str] = "FIPA-Agent-Management"


class Register(Management):
    """Take one's seat. Registering again, after a restart, ends an absence."""

    type: Literal["register"] = "register"


class Deregister(Management):
    """Leave the market, at no cost of a deadline."""

    type: Literal["deregister"] = "deregister"


class Search(Management):
    """Ask who is registered."""

    type: Literal["search"] = "search"
    role: Text | None = None


class Roster(Management):
    """Who is registered. For a subscriber: everyone at the opening, and then each change."""

    type: Literal["roster"] = "roster"
    present: tuple[str, ...] = ()
    left: tuple[str, ...] = ()
