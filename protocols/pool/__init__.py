"""The pool: GenCos offer against a demand curve, and learn from round to round."""

from gridparley.authoring import Label, MarketDesign
from gridparley.markets.payments import at_cost
from gridparley.markets.pool import summary
from gridparley.markets.pool.policy import PoolPolicy
from gridparley.markets.pool.strategies import STRATEGIES, PoolStrategy
from gridparley.markets.pool.terms import GenCo, GenCoTerms, PoolRules, check_pool
from gridparley.protocols.pool import bids, pictures
from gridparley.protocols.pool.conversation import PoolExchange, PoolGenCo
from gridparley.protocols.pool.desk import PoolDesk

_LABELS = {
    "early_price": Label("Early price", "price", "The mean of the first 20 rounds."),
    "volatility": Label("Volatility", "price", "The price's standard deviation."),
    "settled_volatility": Label("Settled volatility", "price", "That of the last quarter."),
    "hhi": Label("Concentration", "HHI", "Squared shares of the sales: 10,000 for a monopoly."),
    "gencos": Label("Each GenCo"),
    "markup": Label("Mark-up", "share", "How far the mean price received is above cost."),
}

DESIGN = MarketDesign(
    rules=PoolRules,
    terms={"genco": GenCoTerms},
    declared=GenCo,
    strategy=PoolStrategy,
    strategies=STRATEGIES,
    policy=PoolPolicy,
    alone=(
        "its rounds repeat one period against a demand that no agent stands for, so its trades "
        "are no deliveries to add up; a `spot` market can take its place"
    ),
    exchange=PoolExchange,
    desk=PoolDesk,
    participants={"genco": PoolGenCo},
    check=check_pool,
    summarize=lambda setup, ledger: summary.summarize(
        setup.rules.rounds, ledger.prices, ledger.trades
    ),
    appraise=lambda setup, gencos, ledger: summary.appraise(gencos, ledger.trades),
    worth=at_cost,
    labels=_LABELS,
    pictures=pictures.draw,
    bids=bids.explain,
)
