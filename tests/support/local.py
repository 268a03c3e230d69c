"""Runs scenarios in memory, keeping every message for the test to look at."""

from decimal import Decimal
from typing import NamedTuple

from gridparley.engines.local import LocalEngine
from gridparley.markets.trades import Trade
from gridparley.protocols.core.ledger import Ledger
from gridparley.scenarios.loading import load_scenario


class Outcome(NamedTuple):
    result: dict
    ledger: Ledger
    messages: list
    engine: LocalEngine

    @property
    def trades(self):
        return self.ledger.trades

    @property
    def summary(self):
        return self.result["summary"]


def run_local(source, settings=None, status="complete"):
    """`source` is an example's name, a path or a dictionary; `settings` are those of --set."""
    engine = LocalEngine(load_scenario(source, settings))
    received, warnings = [], []

    def record(outputs):
        received.extend(outputs.received)
        warnings.extend(outputs.warnings)

    engine.run(record)
    result = engine.result(0)
    assert result["status"] == status, (result["absences"], warnings)
    assert not [(message, why) for message, _, why in received if why]
    return Outcome(result, engine.ledger, [message for message, _, _ in received], engine)


def trade(round_, buyer, seller, volume, price, period=1):
    return Trade(period, round_, buyer, seller, Decimal(str(volume)), Decimal(str(price)))
