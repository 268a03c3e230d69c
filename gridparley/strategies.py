"""What a user's strategy may import: each market's base class, and the types in its methods."""

from gridparley.markets.bilateral.strategies import BilateralStrategy
from gridparley.markets.continuous.policy import ContinuousPolicy
from gridparley.markets.continuous.strategies import (
    Cancel,
    ContinuousSituation,
    ContinuousStrategy,
    Place,
    Reprice,
)
from gridparley.markets.microgrid.strategies import ProviderStrategy
from gridparley.markets.pool.policy import PoolPolicy
from gridparley.markets.pool.strategies import PoolOutcome, PoolStrategy
from gridparley.markets.spot.assets import Load, Plant, Storage
from gridparley.markets.spot.orders import Buy, Sell, SpotAuction, SpotOutcome, Store
from gridparley.markets.spot.policy import SpotPolicy
from gridparley.markets.spot.strategy import SpotStrategy
from gridparley.markets.two_stage.policy import TraderPolicy
from gridparley.markets.two_stage.strategies import TraderSituation, TraderStrategy

__all__ = [
    "BilateralStrategy",
    "Buy",
    "Cancel",
    "ContinuousPolicy",
    "ContinuousSituation",
    "ContinuousStrategy",
    "Load",
    "Place",
    "Plant",
    "PoolOutcome",
    "PoolPolicy",
    "PoolStrategy",
    "ProviderStrategy",
    "Reprice",
    "Sell",
    "SpotAuction",
    "SpotOutcome",
    "SpotPolicy",
    "SpotStrategy",
    "Storage",
    "Store",
    "TraderPolicy",
    "TraderSituation",
    "TraderStrategy",
]
