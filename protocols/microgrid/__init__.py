"""The microgrid market: a reverse auction for each microgrid that is short."""

from decimal import Decimal
from typing import Any

from gridparley.authoring import Ledger, MarketDesign, Setup
from gridparley.markets.microgrid.strategies import STRATEGIES, ProviderStrategy
from gridparley.markets.microgrid.terms import MicrogridRules, MicrogridTerms, check_microgrids
from gridparley.markets.numbers import fix, total
from gridparley.markets.payments import at_cost
from gridparley.markets.trades import traded_volume
from gridparley.protocols.microgrid import pictures
from gridparley.protocols.microgrid.conversation import (
    Microgrid,
    Operator,
)
from gridparley.protocols.microgrid.desk import MicrogridDesk


def _summarize(setup: Setup[MicrogridRules], ledger: Ledger) -> dict[str, Any]:
    auctions = ledger.notes("auction")
    needed = total(Decimal(volume) for *_, volume, _ in auctions)
    return {
        "rounds": sum(last - first + 1 for _, first, last, *_ in auctions),
        "auctions": len(auctions),
        "self_generated": fix(needed - traded_volume(ledger.trades)),
    }


def _appraise(setup: Setup[MicrogridRules], agents: Any, ledger: Ledger) -> dict[str, Any]:
    cost = {agent.name: agent.cost for agent in agents}
    return {"welfare": total(t.volume * (cost[t.buyer] - cost[t.seller]) for t in ledger.trades)}


DESIGN = MarketDesign(
    rules=MicrogridRules,
    terms={"microgrid": MicrogridTerms},
    strategy=ProviderStrategy,
    strategies=STRATEGIES,
    alone=(
        "it decides each microgrid's dispatch itself, hour by hour, and knows of no earlier "
        "contract; a `spot` market with the role `microgrid` can take its place"
    ),
    exchange=Operator,
    desk=MicrogridDesk,
    participants={"microgrid": Microgrid},
    check=check_microgrids,
    summarize=_summarize,
    appraise=_appraise,
    worth=at_cost,
    pictures=pictures.draw,
)
