"""What an agent's assets can deliver of its position in a calendar."""

from collections.abc import Sequence

import numpy as np

from gridparley.markets.numbers import exact
from gridparley.markets.spot.assets import Asset, Load, Plant, Storage
from gridparley.markets.spot.delivery import plant_output, storage_output
from gridparley.markets.spot.orders import SpotAuction
from gridparley.markets.spot.quantities import Horizon, Ticks, as_ticks
from gridparley.markets.spot.sheets import OrderSheet
from gridparley.markets.spot.terms import Holding


def committed_outputs(
    portfolio: Sequence[Asset],
    holdings: Sequence[Holding],
    auction: SpotAuction,
    sheet: OrderSheet,
    filled: Ticks,
    scheduled: Ticks,
) -> tuple[Ticks, Ticks]:
    """By period after an auction: what its storages give, and what its plants cannot make."""
    stored, lacking = scheduled.sum(axis=0), np.zeros(len(auction.periods), np.int64)
    signed, owners = np.where(sheet.sells[:, None], filled, -filled), np.array(sheet.assets, int)
    for place in dict.fromkeys(sheet.assets):
        asset, holding = portfolio[place], holdings[place]
        if isinstance(asset, Storage):
            sold = signed[owners == place].sum(axis=0)
            stored += storage_output(holding, exact(auction.level(asset)), sold, auction)[0]
        elif holding.min_power:
            sold = signed[owners == place].sum(axis=0)
            lacking += sold - plant_output(holding, sold, auction)
    return stored, lacking


def metered(
    portfolio: Sequence[Asset], horizon: Horizon, due: Ticks, stored: Ticks, lacking: Ticks
) -> Ticks:
    """The storages keep to their schedule. Plants and loads do the rest, as far as they can."""
    least, most = stored.copy(), stored.copy()
    for asset in portfolio:
        if isinstance(asset, Plant):
            most += as_ticks(horizon.available(asset))
        elif isinstance(asset, Load):
            least -= as_ticks(horizon.demand(asset))
    shown: Ticks = np.clip(due - lacking, least, most)
    return shown
