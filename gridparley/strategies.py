"""What a user's strategy may import: each market's base class, and the types in its methods."""

from gridparley.markets.bilateral.strategies import BilateralStrategy
from gridparley.markets.continuous.strategies import (
    Cancel,
    ContinuousSituation,
    ContinuousStrategy,
    Place,
    Reprice,
)
from gridparley.markets.microgrid.strategies import ProviderStrategy
from gridparley.markets.pool.strategies import PoolOutcome, PoolStrategy
from gridparley.markets.two_stage.strategies import TraderSituation, TraderStrategy

__all__ = [
    "BilateralStrategy",
    "Cancel",
    "ContinuousSituation",
    "ContinuousStrategy",
    "Place",
    "PoolOutcome",
    "PoolStrategy",
    "ProviderStrategy",
    "Reprice",
    "TraderSituation",
    "TraderStrategy",
]
