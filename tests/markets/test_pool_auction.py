from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.markets.pool.auction import clear_round
from gridparley.markets.pool.terms import PoolRules
from support.naive_markets import fills, order


def pool(pricing, slope=1):
    """Demand is 100 up to a price of 50, and falls to nothing at 150."""
    demand = {"volume": 100, "intercept": 150, "slope": slope}
    return PoolRules(kind="pool", pricing=pricing, demand=demand)


def offers(*pairs):
    return [order(f"g{i}", "sell", *pair) for i, pair in enumerate(pairs)]


@pytest.mark.parametrize(
    ("offered", "sold", "uniform", "as_bid"),
    [
        pytest.param([(10, 60), (20, 60)], [60, 40], 20, [10, 20], id="rigid demand"),
        pytest.param([(10, 60), (20, 40), (30, 9)], [60, 40], 20, [10, 20], id="met exactly"),
        pytest.param([(-5, 60), (0, 30), (0, 90)], [60, 10, 30], 0, [-5, 0, 0], id="a tie at zero"),
        pytest.param([(10, 60), (70, 60)], [60, 20], 70, [10, 70], id="an offer on the slope"),
        pytest.param([(10, 60), (120, 60)], [60], 90, [10], id="the curve sets the price"),
        pytest.param([(10, 30), (20, 40)], [30, 40], 80, [80, 80], id="too little is offered"),
        pytest.param([(10, 30), (110, 40)], [30, 10], 110, [110, 110], id="short, and too dear"),
        pytest.param([(150, 500)], [], None, [], id="nothing is wanted"),
        pytest.param([], [], None, [], id="nothing is offered"),
    ],
)
def test_equations_5_to_9(offered, sold, uniform, as_bid):
    for pricing, prices in (("uniform", [uniform] * len(sold)), ("pay-as-bid", as_bid)):
        trades = clear_round(pool(pricing), 1, offers(*offered))
        assert [(t.volume, t.price) for t in trades] == list(zip(sold, prices, strict=True))


def test_a_flat_curve_is_a_price_cap():
    (trade,) = clear_round(pool("uniform", slope=0), 1, offers((10, 60), (151, 60)))
    assert (trade.volume, trade.price) == (60, 150)


@given(
    st.lists(st.tuples(st.integers(-2, 16).map(lambda n: n * 10), st.integers(1, 70)), max_size=8),
    st.sampled_from(["0.3", "1", "7"]),
)
def test_the_uniform_price_lies_on_both_curves(offered, slope):
    rules, book = pool("uniform", slope), offers(*offered)
    trades = clear_round(rules, 1, book)
    sold = fills(trades)
    assert sold == fills(clear_round(pool("pay-as-bid", slope), 1, book[::-1]))
    assert bool(trades) == any(o.price < 150 for o in book)
    if trades:
        (price,) = {t.price for t in trades}
        wanted = min(100, (150 - price) / Decimal(slope))
        assert 0 <= wanted - sold["demand"] < Decimal("0.000001")
        assert all(
            sold[o.id] == (o.volume if o.price < price else 0) for o in book if o.price != price
        )
