"""The spot auction: plants, loads and storage bid for many periods, in zones or on a grid."""

from gridparley.authoring import Label, MarketDesign
from gridparley.markets.spot import terms
from gridparley.markets.spot.checks import check_placing, check_spot
from gridparley.markets.spot.policy import SpotPolicy
from gridparley.markets.spot.strategies import STRATEGIES
from gridparley.markets.spot.strategy import SpotStrategy
from gridparley.markets.spot.worth import schedule_worth
from gridparley.protocols.spot import bids, pictures, records
from gridparley.protocols.spot.desk import SpotDesk
from gridparley.protocols.spot.exchange import SpotExchange
from gridparley.protocols.spot.participant import SpotParticipant
from gridparley.protocols.spot.positions import BY_PERIOD

_TERMS: dict[str, type[terms.SpotTerms]] = {
    "genco": terms.SpotGenCoTerms,
    "consumer": terms.SpotConsumerTerms,
    "storage": terms.SpotStorageTerms,
    "microgrid": terms.SpotMicrogridTerms,
}

_LABELS = {
    "declared_welfare": Label(
        "Declared welfare",
        "money",
        "The gain from trade, by the bids. Rigid demand counts at the highest price allowed.",
    ),
    "rounds": Label("Auctions"),
    "gap": Label("Solver's gap", "money", "The most welfare that a longer search could add."),
}

DESIGN = MarketDesign(
    rules=terms.SpotRules,
    terms=_TERMS,
    declared=terms.SpotSeat,
    strategy=SpotStrategy,
    strategies=STRATEGIES,
    policy=SpotPolicy,
    exchange=SpotExchange,
    desk=SpotDesk,
    participants=dict.fromkeys(_TERMS, SpotParticipant),
    by_period=BY_PERIOD,
    check=check_spot,
    check_grid=check_placing,
    summarize=records.summarize,
    appraise=records.appraise,
    payments=records.payments,
    worth=lambda setup, agent, taken: schedule_worth(setup.rules, agent.portfolio, taken),
    worths=records.worths,
    tables=records.tables,
    result_tables=records.result_tables,
    labels=_LABELS,
    pictures=pictures.draw,
    bids=bids.explain,
    readings=bids.READINGS,
)
