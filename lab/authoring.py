"""What the author of a new market may import."""

from gridparley.markets.numbers import Amount, Price, Volume, exact
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared, Problem, Rules
from gridparley.markets.trades import Trade
from gridparley.protocols.acl import DONE, EXCHANGE, Content, Message, Reason
from gridparley.protocols.conversations import CONTRACT_NET, ITERATED_CONTRACT_NET, REQUEST
from gridparley.protocols.coordinator import Flow
from gridparley.protocols.design import MarketDesign
from gridparley.protocols.errors import NotUnderstoodError
from gridparley.protocols.exchange import Exchange
from gridparley.protocols.machine import on
from gridparley.protocols.participant import Participant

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
