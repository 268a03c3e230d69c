"""What the author of a market imports. The built-in markets reach the core through this too.

A market is a `MarketDesign`: the keys of its scenario (`Rules`, `Declared`), the content of its
messages (`Content`), an `Exchange` that holds it, a `Participant` for each role, and a `Strategy`
for users to subclass. docs/own-market.md builds one from start to finish.
"""

from gridparley.base.labels import Label
from gridparley.markets.calendar.positions import Session
from gridparley.markets.grid.terms import ClearedOrder
from gridparley.markets.numbers import Amount, Price, Volume, exact
from gridparley.markets.payments import Payment
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Caution, Declared, Problem, Rules
from gridparley.markets.timeline import Timeline
from gridparley.markets.trades import Trade
from gridparley.protocols.core.bids import ExplainedBid, Heard, RoundRecord
from gridparley.protocols.core.coordinator import LATE, Answers, Coordinator, Flow
from gridparley.protocols.core.design import ByPeriod, CsvTable, MarketDesign, ResultTable
from gridparley.protocols.core.desk import Desk
from gridparley.protocols.core.dispatching import DispatchingExchange
from gridparley.protocols.core.exchange import Exchange
from gridparley.protocols.core.forms import Form, FormError, FormRow, NumberField, Panel
from gridparley.protocols.core.ledger import Deal, Ledger, Said
from gridparley.protocols.core.machine import on
from gridparley.protocols.core.participant import Participant
from gridparley.protocols.core.security import CheckSchedule, Verdict
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import DONE, EXCHANGE, ISO, Content, Done, Message, Reason, Text
from gridparley.protocols.fipa.conversations import (
    CONTRACT_NET,
    ITERATED_CONTRACT_NET,
    REQUEST,
    SUBSCRIBE,
)
from gridparley.protocols.fipa.errors import NotUnderstoodError
from gridparley.views.blocks import PageTable, Picture

__all__ = [
    "CONTRACT_NET",
    "DONE",
    "EXCHANGE",
    "ISO",
    "ITERATED_CONTRACT_NET",
    "LATE",
    "REQUEST",
    "SUBSCRIBE",
    "Amount",
    "Answers",
    "ByPeriod",
    "Caution",
    "CheckSchedule",
    "ClearedOrder",
    "Content",
    "Coordinator",
    "CsvTable",
    "Deal",
    "Declared",
    "Desk",
    "DispatchingExchange",
    "Done",
    "Exchange",
    "ExplainedBid",
    "Flow",
    "Form",
    "FormError",
    "FormRow",
    "Heard",
    "Label",
    "Ledger",
    "MarketDesign",
    "Message",
    "NotUnderstoodError",
    "NumberField",
    "PageTable",
    "Panel",
    "Participant",
    "Payment",
    "Picture",
    "Price",
    "Problem",
    "Reason",
    "ResultTable",
    "RoundRecord",
    "Rules",
    "Said",
    "Session",
    "Setup",
    "Strategy",
    "Text",
    "Timeline",
    "Trade",
    "Verdict",
    "Volume",
    "exact",
    "on",
]
