"""The spot auction's rules, each on a case small enough to work out."""

import subprocess
import sys
from decimal import Decimal

import highspy
import pytest

from gridparley.markets.coupling.clearing import clear_auction
from gridparley.markets.coupling.terms import ClearingError, CoupledAuction
from gridparley.markets.grid.terms import Bus
from support.auctions import block, book, cleared, link, order, storage, synthetic
from support.networks import network


def prices(outcome):
    return list(outcome.prices.values())


def two_periods(**more):
    offers = [order("sell", 100, price, period) for period in (1, 2) for price in (10, 60)]
    return book(*offers, order("buy", 50, 1000, 1), order("buy", 150, 1000, 2), **more)


def test_a_block_that_would_drop_the_price_below_its_own_is_paradoxically_rejected():
    blocks = [block("b", "sell", 30, 60)]
    outcome = cleared(book(order("buy", 100, 50), order("sell", 60, 10), blocks=blocks))
    assert (outcome.filled, prices(outcome)) == ([60, 60], [50])
    assert outcome.blocks == {"b": "paradoxically-rejected"}
    assert outcome.unserved == {0: 40}


def test_a_storage_buys_cheap_and_sells_what_is_left_after_its_loss():
    outcome = cleared(two_periods(storage=[storage(20, 20, 20, 0, 0.9)]))
    assert outcome.storage["battery"] == ([20, 0], [0, 18], [18, 0])
    assert prices(outcome) == [10, 60]
    assert 200_000 - outcome.declared_welfare == 3620
    assert 200_000 - cleared(two_periods()).declared_welfare == 4500


def test_a_storage_that_is_not_at_its_limits_sets_the_price():
    outcome = cleared(two_periods(storage=[storage(99, 99, 99, 0, 0.8)]))
    assert prices(outcome) == [48, 60]
    assert outcome.storage["battery"].sold == [0, 40]


def test_rounding_gives_a_storage_no_energy():
    orders = [order("sell", 100, 10), order("buy", 10, 50, 2)]
    outcome = cleared(book(*orders, storage=[storage(99, 99, 99, 0, 0.9)]))
    assert outcome.storage["battery"].bought == [Decimal("11.111112"), 0]
    assert prices(outcome) == [10, Decimal("11.111111")]


def test_a_storage_may_have_other_limits_in_each_period():
    limited = storage(20, 20, 20)._replace(discharge_limit=[Decimal(20), Decimal(5)])
    assert clear_auction(two_periods(storage=[limited])).storage["battery"].sold == [0, 5]


def test_a_storage_burns_no_energy_at_a_negative_price():
    orders = [order("sell", 100, -50), order("buy", 10, 100)]
    outcome = cleared(book(*orders, storage=[storage(20, 20, 20, 10, 0.5, 0.5)]))
    assert (outcome.filled, prices(outcome)) == ([10, 10], [-50])


def test_a_storage_with_nothing_to_gain_stands_still():
    orders = [
        order(side, v, p, t) for t in (1, 2) for side, v, p in (("sell", 99, 5), ("buy", 9, 7))
    ]
    assert cleared(book(*orders, storage=[storage(9, 9, 9)])).storage["battery"].bought == [0, 0]


@pytest.mark.parametrize("more", [{}, {"links": [link("z", "empty", 5, 5)]}])
class TestWithAndWithoutTheSolver:
    def test_ties_share_pro_rata(self, more):
        offers = [order("sell", 30, 10), order("sell", 10, 10), order("buy", 20, 50)]
        assert cleared(book(*offers, **more)).filled == [15, 5, 20]

    def test_orders_at_one_price_trade_all_that_they_can(self, more):
        assert cleared(book(order("sell", 30, 10), order("buy", 20, 10), **more)).filled == [20, 20]

    def test_the_lowest_price_of_a_range_is_taken(self, more):
        orders = [order("sell", 20, 10), order("sell", 5, 40), order("buy", 20, 50)]
        assert set(prices(cleared(book(*orders, **more)))) == {10}
        assert set(prices(cleared(book(*orders, order("buy", 5, 25), **more)))) == {25}

    def test_a_price_that_no_order_holds_up_is_the_lowest_allowed(self, more):
        alone = book(order("sell", 20, 10), **more)
        assert set(prices(cleared(alone))) == {10}
        assert set(prices(cleared(alone._replace(price_min=Decimal(-500))))) == {-500}

    def test_only_demand_that_finds_no_offer_is_unserved(self, more):
        orders = [order("sell", 80, 10), order("buy", 100, 3000), order("buy", 50, 1000)]
        outcome = cleared(book(*orders, **more))
        assert (outcome.unserved, outcome.prices[1, "z"]) == ({1: 20, 2: 50}, 3000)
        assert cleared(book(*orders, order("sell", 99, 2000), **more)).unserved == {}

    def test_a_firm_order_is_filled_and_sets_no_price(self, more):
        orders = [order("sell", 30, 90, firm=True), order("sell", 50, 10), order("buy", 40, 50)]
        outcome = cleared(book(*orders, **more))
        assert (outcome.filled, outcome.prices[1, "z"]) == ([30, 10, 40], 10)
        with pytest.raises(ClearingError, match="must be"):
            clear_auction(book(orders[0], order("buy", 10, 50), **more))


@pytest.mark.parametrize(
    ("limits", "flow", "expected", "rent"),
    [((30, 0), 30, [10, 60], 1500), ((90, 90), 50, [10, 10], 0), ((-5, 90), -5, [10, 60], -250)],
)
def test_a_link_parts_prices_only_when_it_is_full(limits, flow, expected, rent):
    offers = [order("sell", 100, 10, zone="n"), order("sell", 100, 60, zone="s")]
    bids = [order("buy", 20, 99, zone="n"), order("buy", 50, 99, zone="s")]
    outcome = cleared(book(*offers, *bids, links=[link("n", "s", *limits)]))
    assert (outcome.flows, prices(outcome)) == ([(1, "n", "s", flow)], expected)
    assert outcome.congestion_rent == rent


def test_demand_behind_a_full_link_is_unserved():
    orders = [order("sell", 100, 10, zone="n"), order("buy", 50, 99, zone="s")]
    outcome = cleared(book(*orders, links=[link("n", "s", 30, 30)]))
    assert (outcome.unserved, prices(outcome)) == ({1: 20}, [10, 99])


def test_no_power_goes_round_a_ring():
    ring = [link("a", "b", 50, 50), link("b", "c", 50, 50), link("c", "a", 50, 50)]
    orders = [order("sell", 100, 10, zone="a"), order("buy", 20, 99, zone="b")]
    assert [flow.flow for flow in cleared(book(*orders, links=ring)).flows] == [20, 0, 0]


def test_an_accepted_block_lifts_an_open_price_as_far_as_it_needs():
    bids = [order("buy", 10, 50, period) for period in (1, 2)]
    auction = book(*bids, blocks=[block("b", "sell", 30, 10, 10)], price_min=Decimal(-500))
    outcome = cleared(auction)
    assert (outcome.blocks, prices(outcome)) == ({"b": "accepted"}, [30, 30])


def test_a_block_may_lose_in_one_period():
    outcome = cleared(
        two_periods(blocks=[block("b", "sell", 30, 10, 10), block("c", "sell", 40, 9, 9)])
    )
    assert outcome.blocks == {"b": "accepted", "c": "rejected"}


def test_a_block_that_adds_only_volume_is_accepted():
    outcome = cleared(book(order("buy", 10, 30), blocks=[block("b", "sell", 30, 10)]))
    assert outcome.blocks == {"b": "accepted"}


def test_of_many_equal_blocks_the_first_by_name_are_accepted():
    blocks = [block(f"b{i:02}", "sell", 30, 10) for i in range(40)]
    outcome = cleared(book(order("buy", 205, 50), blocks=blocks, steps=20))
    assert list(outcome.blocks.values()) == ["accepted"] * 20 + ["paradoxically-rejected"] * 20
    assert outcome.gap == 0


def test_a_search_that_is_cut_short_says_how_much_it_may_have_missed():
    missed = 0
    for seed in range(20):
        auction = synthetic(seed, blocks=8)
        whole, short = cleared(auction), cleared(auction._replace(steps=2))
        assert whole.gap == 0
        assert 0 <= whole.declared_welfare - short.declared_welfare <= short.gap
        missed += whole.declared_welfare > short.declared_welfare
    assert missed


def test_a_line_that_is_just_full_does_not_raise_a_price():
    triangle = network((1, 2, 0.1), (1, 3, 0.1, 60), (2, 3, 0.1))
    orders = [
        order("sell", 99, 10, zone=1),
        order("sell", 99, 40, zone=3),
        order("buy", 90, 99, zone=3),
    ]
    outcome = cleared(book(*orders, network=triangle))
    assert (outcome.filled, prices(outcome)) == ([90, 0, 90], [10, 10, 10])
    halved = cleared(book(*orders, network=triangle, volume_per_mw=Decimal("0.5")))
    assert (halved.filled, prices(halved)) == ([45, 45, 90], [10, 25, 40])


def test_each_island_balances_by_itself_and_feeds_its_shunts():
    buses = (Bus(1), Bus(2), Bus(3), Bus(4, shunt=Decimal(2)))
    grid = network((1, 2, 0.1), (3, 4, 0.1)).model_copy(
        update={"buses": buses, "other_slacks": (3,)}
    )
    offers = [order("sell", 99, 10, zone=1), order("sell", 99, 40, zone=3)]
    outcome = cleared(
        book(*offers, order("buy", 5, 99, zone=2), order("buy", 7, 99, zone=4), network=grid)
    )
    assert (outcome.filled, prices(outcome)) == ([5, 9, 5, 7], [10, 10, 40, 40])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"periods": [2]}, "period 1, outside"),
        ({"links": [link("z", "z", 1, 1)]}, "to itself"),
        ({"links": [link("z", "y", -2, 1)]}, "no flow at all"),
        ({"links": [link("z", "y", -2, 5)]}, "cannot balance"),
        ({"blocks": [block("b", "buy", 1, 1)] * 2}, "more than one block 'b'"),
        ({"blocks": [block("b", "buy", 1, 1, 1)]}, "period 2, outside"),
        ({"blocks": [block("b", "buy", 1, 0)]}, "above zero"),
        ({"storage": [storage(1, 1, 1, 2)]}, "outside its capacity"),
        ({"storage": [storage(1, 1, 1, 0, 1.1)]}, "efficiencies"),
        ({"network": network((1, 2, 0.1))}, "no bus 'z'"),
    ],
)
def test_an_auction_that_makes_no_sense_is_refused(more, message):
    with pytest.raises(ClearingError, match=message):
        clear_auction(book(order("buy", 1, 1))._replace(**more))


def test_an_empty_auction_has_prices_all_the_same():
    assert cleared(CoupledAuction([1], [], links=[link("a", "b", 1, 1)])).prices == {
        (1, "a"): 0,
        (1, "b"): 0,
    }


def test_nothing_is_recorded_where_nothing_couples_the_orders():
    auction = two_periods(links=[link("z", "y", 0, 0)])
    assert prices(clear_auction(auction, pytest.fail)) == [10, 10, 10, 60]


def answer_to(auction):
    record = []
    clear_auction(auction, lambda compute: record.append(compute()) or record[0])
    return record[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"accepted": []}, "most welfare"),
        ({"accepted": ["nobody"]}, "not in the book"),
        ({"volumes": "0 0"}, "most welfare"),
        ({"volumes": "x"}, "most welfare"),
        ({"volumes": None}, "form"),
        ({"prices": ""}, "lowest"),
        ({"closed": [0]}, "storage"),
        ({"lines": [[1, 0]]}, "no limit"),
    ],
)
def test_a_changed_answer_is_refused(change, message):
    auction = book(order("buy", 10, 50), order("sell", 5, 45), blocks=[block("b", "sell", 30, 10)])
    with pytest.raises(ClearingError, match=message):
        clear_auction(auction, lambda compute: compute() | change)


def test_an_answer_that_suits_an_auction_with_one_rule_less_is_refused():
    orders = [order("buy", 100, 50), order("sell", 60, 10)]
    cheap, dear = (book(*orders, blocks=[block("b", "sell", price, 60)]) for price in (5, 30))
    with pytest.raises(ClearingError, match="would lose money"):
        clear_auction(dear, lambda _: answer_to(cheap))
    orders = [
        order("sell", 99, 10, zone=1),
        order("sell", 99, 40, zone=2),
        order("buy", 50, 99, zone=2),
    ]
    wide, narrow = (book(*orders, network=network((1, 2, 0.1, limit))) for limit in (99, 9))
    with pytest.raises(ClearingError, match="overlooks a line"):
        clear_auction(narrow, lambda _: answer_to(wide))


def test_a_recorded_answer_needs_no_solver():
    auction = two_periods(storage=[storage(20, 20, 20, 0, 0.9)])
    program = f"""
import sys
from decimal import Decimal
from gridparley.markets.coupling.clearing import clear_auction
from gridparley.markets.coupling.terms import *
print(clear_auction({auction!r}, lambda _: {answer_to(auction)!r}).declared_welfare)
assert not {{"highspy", "numpy", "scipy"}} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("196380\n", "")


def test_a_failure_of_highs_is_a_clear_error_in_the_run_and_in_its_replay(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    auction, record = two_periods(blocks=[block("b", "sell", 30, 10)]), []
    with pytest.raises(ClearingError, match="HiGHS could not clear the auction"):
        clear_auction(auction, lambda compute: record.append(compute()) or record[0])
    monkeypatch.undo()
    with pytest.raises(ClearingError, match="HiGHS could not clear the auction"):
        clear_auction(auction, lambda _: record[0])
