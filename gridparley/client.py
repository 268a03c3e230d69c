"""Take an outside seat from a SPADE program. docs/jade-and-spade.md has worked examples."""

from gridparley.agents.outside.behaviours import (
    ContractNetResponder,
    RefuseError,
    RequestInitiator,
    RequestResponder,
    SubscriptionInitiator,
)
from gridparley.agents.outside.ontology import ontology
from gridparley.agents.outside.seat_agent import SeatAgent
from gridparley.protocols.fipa.acl import Message

__all__ = [
    "ContractNetResponder",
    "Message",
    "RefuseError",
    "RequestInitiator",
    "RequestResponder",
    "SeatAgent",
    "SubscriptionInitiator",
    "ontology",
]
