"""Listing and transfer: one side posts offers, and the other takes them."""

from collections.abc import Iterator, Sequence
from typing import Any

from gridparley.authoring import CsvTable, Ledger, MarketDesign, Setup
from gridparley.markets import welfare
from gridparley.markets.listing import transfer
from gridparley.markets.listing.terms import ListingRules, ListingTerms, Seat, check_listing
from gridparley.markets.payments import at_reserve_price
from gridparley.markets.trades import Trade
from gridparley.markets.two_stage.strategies import STRATEGIES, TraderStrategy
from gridparley.protocols.listing import bids, pictures
from gridparley.protocols.listing.conversation import ListingExchange, ListingTrader, seats_of
from gridparley.protocols.listing.desk import ListingDesk


def _appraise(
    setup: Setup[ListingRules], agents: Sequence[ListingTerms], ledger: Ledger
) -> dict[str, Any]:
    appraise = welfare.appraise if setup.rules.contracts is None else transfer.appraise
    return appraise(agents, ledger.trades)


def _tables(setup: Setup[ListingRules], ledger: Ledger) -> Iterator[CsvTable]:
    if setup.rules.contracts is not None:
        contracts, pieces = transfer.assign(
            setup.rules.outstanding(), ledger.trades, seats_of(setup)
        )
        yield CsvTable("contracts.csv", Trade._fields, contracts)
        yield CsvTable("transfers.csv", transfer.Assignment._fields, pieces)


DESIGN = MarketDesign(
    rules=ListingRules,
    terms={"consumer": ListingTerms, "genco": ListingTerms},
    declared=Seat,
    strategy=TraderStrategy,
    strategies=STRATEGIES,
    exchange=ListingExchange,
    desk=ListingDesk,
    participants={"consumer": ListingTrader, "genco": ListingTrader},
    check=check_listing,
    summarize=lambda setup, ledger: {"rounds": ledger.notes("last-round")[0]},
    appraise=_appraise,
    tables=_tables,
    worth=at_reserve_price,
    pictures=pictures.draw,
    bids=bids.explain,
)
