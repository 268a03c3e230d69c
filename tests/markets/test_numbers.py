from decimal import Decimal, localcontext

from hypothesis import given
from hypothesis import strategies as st

from gridparley.markets.numbers import RESOLUTION, exact, pro_rata
from gridparley.markets.streams import stream
from support.local import run_local

volumes = st.decimals("0.000001", 1000, places=6)


@given(st.lists(volumes, min_size=1, max_size=8), st.data())
def test_shares_add_up_and_each_is_within_a_tick_of_its_due(weights, data):
    volume = data.draw(st.decimals(0, sum(weights), places=6))
    shares = pro_rata(volume, weights)
    assert sum(shares) == volume
    for share, weight in zip(shares, weights, strict=True):
        assert abs(share - volume * weight / sum(weights)) < RESOLUTION
        assert share <= weight


def test_a_number_has_one_spelling():
    spellings = [Decimal("3.6E+2"), "360.000", 360.0, 360]
    assert {str(exact(spelling)) for spelling in spellings} == {"360"}
    assert str(exact(0.1 + 0.2)) == "0.3"
    assert str(exact("-0.0000001")) == "0"


def test_the_callers_decimal_settings_change_no_trade():
    usual = run_local("direct-procurement-adaptive").result["digest"]
    with localcontext(prec=3):
        assert run_local("direct-procurement-adaptive").result["digest"] == usual


def test_streams_differ_by_name_and_by_seed():
    draws = [stream(seed, name).random() for seed, name in [(1, "a"), (1, "b"), (2, "a"), (1, "a")]]
    assert len(set(draws)) == 3
    assert draws[0] == draws[3]
