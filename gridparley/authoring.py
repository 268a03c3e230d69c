"""What the author of a new market may import."""

from gridparley.markets.numbers import Amount, Price, Volume, exact
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared, Problem, Rules
from gridparley.markets.trades import Trade
from gridparley.protocols.core.coordinator import Flow
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.exchange import Exchange
from gridparley.protocols.core.machine import on
from gridparley.protocols.core.participant import Participant
from gridparley.protocols.fipa.acl import DONE, EXCHANGE, Content, Message, Reason
from gridparley.protocols.fipa.conversations import CONTRACT_NET, ITERATED_CONTRACT_NET, REQUEST
from gridparley.protocols.fipa.errors import NotUnderstoodError

__all__ = [
    "CONTRACT_NET",
    "DONE",
    "EXCHANGE",
    "ITERATED_CONTRACT_NET",
    "REQUEST",
    "Amount",
    "Content",
    "Declared",
    "Exchange",
    "Flow",
    "MarketDesign",
    "Message",
    "NotUnderstoodError",
    "Participant",
    "Price",
    "Problem",
    "Reason",
    "Rules",
    "Strategy",
    "Trade",
    "Volume",
    "exact",
    "on",
]
