"""Independent negotiation: each consumer bargains directly with each GenCo.

The exchange sees no offer. It counts the rounds, says who takes part, and registers contracts.
"""

from gridparley.authoring import MarketDesign
from gridparley.markets import welfare
from gridparley.markets.negotiation.terms import NegotiationRules, check_negotiation
from gridparley.markets.payments import at_reserve_price
from gridparley.markets.two_stage.strategies import STRATEGIES, TraderStrategy
from gridparley.markets.two_stage.terms import TraderTerms
from gridparley.protocols.negotiation import bids, pictures
from gridparley.protocols.negotiation.desk import NegotiationDesk
from gridparley.protocols.negotiation.registry import Registry, summarize
from gridparley.protocols.negotiation.traders import Buyer, Seller

DESIGN = MarketDesign(
    rules=NegotiationRules,
    terms={"consumer": TraderTerms, "genco": TraderTerms},
    strategy=TraderStrategy,
    strategies=STRATEGIES,
    exchange=Registry,
    desk=NegotiationDesk,
    participants={"consumer": Buyer, "genco": Seller},
    check=check_negotiation,
    summarize=summarize,
    appraise=lambda setup, agents, ledger: welfare.appraise(agents, ledger.trades),
    worth=at_reserve_price,
    pictures=pictures.draw,
    bids=bids.explain,
)
