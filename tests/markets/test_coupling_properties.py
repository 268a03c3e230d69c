"""Seeded synthetic auctions: the rules hold, and plainer models find nothing better."""

import itertools
from random import Random

import pytest

from gridparley.markets.coupling.clearing import clear_auction
from gridparley.markets.coupling.highs import FloatProgram
from support.auctions import best_of_all_choices, cleared, plain_optimum, synthetic

SHAPES = {
    "one zone": {},
    "links": {"zones": 4},
    "storage": {"zones": 2, "periods": 5, "stores": 2},
    "blocks": {"zones": 2, "blocks": 5},
    "grid": {"zones": 5, "periods": 2, "grid": True},
    "zones with everything": {"zones": 3, "blocks": 3, "stores": 1},
    "grid with everything": {"zones": 3, "blocks": 3, "stores": 1, "grid": True},
}


@pytest.mark.parametrize("numbers", ["tidy", "uneven", "extreme"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_rule_holds_in_whatever_order_the_input_comes(shape, numbers):
    for seed in range(15):
        auction, draw = synthetic(seed, numbers, **SHAPES[shape]), Random(seed)
        outcome = cleared(auction)
        lists = {key: getattr(auction, key) for key in ("orders", "blocks", "storage", "links")}
        mixed = auction._replace(**{key: draw.sample(v, len(v)) for key, v in lists.items()})
        again = clear_auction(mixed)
        assert dict(zip(mixed.orders, again.filled, strict=True)) == dict(
            zip(auction.orders, outcome.filled, strict=True)
        )
        assert again._replace(filled=[], unserved={}) == outcome._replace(filled=[], unserved={})


@pytest.mark.parametrize("shape", ["links", "storage", "blocks", "grid"])
def test_the_outcome_does_not_depend_on_the_basis_that_highs_proposes(shape, monkeypatch):
    auctions = [synthetic(seed, **SHAPES[shape]) for seed in range(15)]
    # At a negative price, HiGHS also chooses the direction of each storage.
    auctions = [
        auction._replace(orders=[o._replace(price=abs(o.price)) for o in auction.orders])
        for auction in auctions
    ]
    expected = [clear_auction(auction) for auction in auctions]
    monkeypatch.setattr(
        FloatProgram, "propose", lambda self, _: (self._program.first_basis(), None)
    )
    assert [clear_auction(auction) for auction in auctions] == expected


@pytest.mark.parametrize("numbers", ["tidy", "uneven"])
def test_no_choice_of_blocks_has_more_welfare(numbers):
    statuses = set()
    for seed in range(20):
        auction = synthetic(seed, numbers, zones=1 + seed % 2, blocks=5)
        outcome = cleared(auction)
        assert float(outcome.declared_welfare) == pytest.approx(best_of_all_choices(auction))
        statuses.update(outcome.blocks.values())
    assert len(statuses) == 3


def test_no_choice_of_a_storages_directions_has_more_welfare():
    tempted = 0
    for seed in range(25):
        auction = synthetic(seed, periods=4, stores=1)
        ways = itertools.product([True, False], repeat=4)
        best = max(-plain_optimum(auction, charging=each)[0].fun for each in ways)
        assert float(cleared(auction).declared_welfare) == pytest.approx(best, abs=1e-3)
        tempted += -plain_optimum(auction)[0].fun > best + 1
    assert tempted


def test_each_price_is_what_a_little_more_supply_there_would_save():
    """That is the lowest price which fits, where there is a range."""
    for seed in range(12):
        auction = synthetic(seed, zones=2, stores=seed % 2)
        auction = auction._replace(orders=[o._replace(price=o.price + 30) for o in auction.orders])
        auction = auction._replace(price_min=auction.orders[0].price * 0)
        base = plain_optimum(auction)[0].fun
        for place, price in cleared(auction).prices.items():
            more = plain_optimum(auction, extra={place: 0.001})[0]
            saved = (base - more.fun) / 0.001 if more.success else 0
            assert float(price) == pytest.approx(max(saved, 0), abs=1e-4)
