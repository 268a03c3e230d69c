"""Two-stage direct procurement: a sealed auction, and then rounds of concessions."""

from gridparley.authoring import MarketDesign
from gridparley.markets import welfare
from gridparley.markets.payments import at_reserve_price
from gridparley.markets.two_stage.policy import TraderPolicy
from gridparley.markets.two_stage.strategies import STRATEGIES, TraderStrategy
from gridparley.markets.two_stage.terms import TraderTerms, TwoStageRules, check_two_stage
from gridparley.protocols.two_stage import bids, pictures
from gridparley.protocols.two_stage.conversation import TwoStageExchange, TwoStageTrader
from gridparley.protocols.two_stage.desk import TwoStageDesk

DESIGN = MarketDesign(
    rules=TwoStageRules,
    terms={"consumer": TraderTerms, "genco": TraderTerms},
    strategy=TraderStrategy,
    strategies=STRATEGIES,
    policy=TraderPolicy,
    exchange=TwoStageExchange,
    desk=TwoStageDesk,
    participants={"consumer": TwoStageTrader, "genco": TwoStageTrader},
    check=check_two_stage,
    appraise=lambda setup, agents, ledger: welfare.appraise(agents, ledger.trades),
    worth=at_reserve_price,
    pictures=pictures.draw,
    bids=bids.explain,
)
