"""The continuous market: orders by fipa-request, and market data by fipa-subscribe."""

from gridparley.authoring import MarketDesign
from gridparley.markets import welfare
from gridparley.markets.continuous.policy import ContinuousPolicy
from gridparley.markets.continuous.strategies import STRATEGIES, ContinuousStrategy
from gridparley.markets.continuous.summary import summarize
from gridparley.markets.continuous.terms import ContinuousRules, Member, MemberTerms, check_members
from gridparley.markets.payments import at_reserve_price
from gridparley.protocols.continuous import pictures
from gridparley.protocols.continuous.desk import ContinuousDesk
from gridparley.protocols.continuous.exchange import ContinuousExchange
from gridparley.protocols.continuous.member import ContinuousMember

DESIGN = MarketDesign(
    rules=ContinuousRules,
    terms={"consumer": MemberTerms, "genco": MemberTerms},
    declared=Member,
    strategy=ContinuousStrategy,
    strategies=STRATEGIES,
    policy=ContinuousPolicy,
    exchange=ContinuousExchange,
    desk=ContinuousDesk,
    participants={"consumer": ContinuousMember, "genco": ContinuousMember},
    check=check_members,
    summarize=lambda setup, ledger: summarize(ledger.notes("stage"), ledger.trades),
    appraise=lambda setup, agents, ledger: welfare.appraise(agents, ledger.trades),
    worth=at_reserve_price,
    pictures=pictures.draw,
)
