"""The continuous market: orders by fipa-request, and market data by fipa-subscribe."""

from gridparley.authoring import Label, MarketDesign
from gridparley.markets import welfare
from gridparley.markets.continuous.policy import ContinuousPolicy
from gridparley.markets.continuous.strategies import STRATEGIES, ContinuousStrategy
from gridparley.markets.continuous.summary import summarize
from gridparley.markets.continuous.terms import ContinuousRules, Member, MemberTerms, check_members
from gridparley.markets.payments import at_reserve_price
from gridparley.protocols.continuous import bids, pictures
from gridparley.protocols.continuous.desk import ContinuousDesk
from gridparley.protocols.continuous.exchange import ContinuousExchange
from gridparley.protocols.continuous.member import ContinuousMember

_LABELS = {
    "deal_rate": Label("Deal rate", "share", "The part of the volume bid that traded."),
    "orders": Label("Orders accepted"),
    "refusals": Label("Instructions refused"),
    **{
        f"{stage}_{key}": Label(f"{words} {when}", unit)
        for stage, when in (("call", "at the call"), ("continuous", "after the call"))
        for key, words, unit in (
            ("volume", "Volume", "energy"),
            ("price", "Price", "price"),
            ("declared_welfare", "Declared welfare", "money"),
            ("deal_rate", "Deal rate", "share"),
        )
    },
}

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
    labels=_LABELS,
    pictures=pictures.draw,
    bids=bids.explain,
    readings=bids.READINGS,
)
