from collections import Counter
from decimal import Decimal, localcontext
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridparley.markets.clearing import auctions, large
from gridparley.markets.clearing.auctions import call, cross, pay_as_bid, uniform
from gridparley.markets.numbers import ARITHMETIC, RESOLUTION, fix
from gridparley.markets.ticks import from_ticks
from support.naive_markets import all_pairs_call, books, fills, order, sides

RULES = [uniform, pay_as_bid, call]


def test_a_rounding_residue_never_sets_the_price():
    book = [
        order("cheap", "sell", 10, "0.3"),
        order("dear", "sell", 1000, 1),
        order("a", "buy", 2000, "0.1"),
        order("b", "buy", 2000, "0.2"),
    ]
    assert {(t.seller, t.price) for t in uniform(book)} == {("cheap", 10)}


@pytest.mark.parametrize("rule", RULES)
def test_equal_offers_at_the_margin_share_pro_rata(rule):
    book = [order("a", "sell", 10, 30), order("b", "sell", 10, 10), order("c", "buy", 20, 20)]
    assert fills(rule(book)) == fills(rule(book[::-1])) == {"a": 15, "b": 5, "c": 20}


def test_thirds_add_up_exactly():
    book = [order(name, "sell", 10, 1) for name in "abc"] + [order("d", "buy", 20, 1)]
    assert [str(t.volume) for t in uniform(book)] == ["0.333334", "0.333333", "0.333333"]


def test_under_pay_as_bid_the_buyer_pays_what_the_sellers_get():
    book = [order("a", "sell", 10, 5), order("b", "sell", 20, 5), order("c", "buy", 30, 8)]
    assert [(t.seller, t.volume, t.price) for t in pay_as_bid(book)] == [("a", 5, 10), ("b", 3, 20)]


@pytest.mark.parametrize("price", [-50, 0])
@pytest.mark.parametrize("rule", RULES)
def test_negative_and_zero_prices_trade(rule, price):
    (trade,) = rule([order("s", "sell", price, 2), order("b", "buy", price, 1)])
    assert (trade.volume, str(trade.price)) == (1, str(price))


@pytest.mark.parametrize(("pick", "price"), [("low", 12), ("mid", 15), ("high", 18)])
def test_rejected_orders_narrow_the_range_of_prices(pick, price):
    book = [
        order("s1", "sell", 10, 5),
        order("s2", "sell", 18, 5),
        order("b1", "buy", 30, 5),
        order("b2", "buy", 12, 5),
    ]
    assert [t.price for t in uniform(book, pick=pick)] == [price]


def test_the_call_shares_in_whole_ticks():
    book = [order(name, "sell", 1, 10) for name in "abc"] + [order("d", "buy", 2, 20)]
    assert fills(call(book, tick=Decimal(10))) == {"a": 10, "b": 10, "d": 20}


@given(books, st.sampled_from(["low", "mid", "high"]))
def test_a_uniform_price_fills_every_better_order_and_no_worse_one(book, pick):
    trades = uniform(book, pick=pick)
    crosses = any(
        b.price >= s.price for b in book if b.side == "buy" for s in book if s.side == "sell"
    )
    assert bool(trades) == crosses
    if trades:
        (price,), filled = {t.price for t in trades}, fills(trades)
        for o in book:
            gain = o.price - price if o.side == "buy" else price - o.price
            assert filled[o.id] == o.volume or gain <= 0
            assert filled[o.id] == 0 or gain >= 0


@given(books)
def test_no_price_outside_the_range_clears_the_book(book):
    if crossing := cross(book):
        filled = fills(uniform(book))
        for price in (crossing.low - RESOLUTION, crossing.high + RESOLUTION):
            gains = {o: (o.price - price) * (1 if o.side == "buy" else -1) for o in book}
            assert any(filled[o.id] != (o.volume if g > 0 else 0) for o, g in gains.items() if g)


@given(books, st.sampled_from(RULES), st.randoms())
def test_fills_are_sound_and_do_not_depend_on_the_order_of_rows(book, rule, random):
    trades = rule(book)
    filled = fills(trades)
    assert filled == fills(rule(random.sample(book, len(book))))
    assert all(filled[o.id] <= o.volume for o in book)
    assert all(t.volume > 0 and str(t.volume) == str(fix(t.volume)) for t in trades)
    assert len(trades) < max(len(book), 1)


@given(books)
def test_the_call_auction_equals_the_papers_all_pairs_steps(book):
    by_id = {o.id: o for o in book}
    trades = call(book)
    ours, theirs, shares = Counter(), Counter(), Counter()
    for t in trades:
        ours[by_id[t.buyer].price, by_id[t.seller].price, t.price] += Fraction(t.volume)
    for (bid, offer), volume in all_pairs_call(book).items():
        theirs[bid.price, offer.price, (bid.price + offer.price) / 2] += volume
        shares.update({bid.id: volume, offer.id: volume})
    assert ours == theirs
    assert all(abs(Fraction(fills(trades)[o.id]) - shares[o.id]) < RESOLUTION for o in book)


@given(books.filter(bool))
def test_the_call_auctions_welfare_is_the_lp_optimum(book):
    price = {o.id: o.price for o in book}
    signs = [1 if o.side == "buy" else -1 for o in book]
    best = linprog(
        [-sign * float(o.price) for sign, o in zip(signs, book, strict=True)],
        A_eq=[signs],
        b_eq=[0],
        bounds=[(0, float(o.volume)) for o in book],
    )
    welfare = sum((price[t.buyer] - price[t.seller]) * t.volume for t in call(book))
    assert float(welfare) == pytest.approx(-best.fun, abs=1e-7)


def test_one_large_level_against_many_makes_a_linear_number_of_contracts():
    book = [order(f"b{i}", "buy", 1000, 3) for i in range(500)]
    book += [order(f"s{i}", "sell", i, 2) for i in range(500)]
    assert 500 <= len(call(book)) < 1000


def as_large(rule, book, *options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(auctions, "LARGE", 1)
        patch.setattr(large, "AT_ONCE", 3)
        return rule(book, *options)


# Up to the limits, where a float no longer holds six places, and a sum no longer fits 64 bits.
_any_size = st.integers(0, 18).flatmap(lambda digits: st.integers(1, 10**digits)).map(from_ticks)
_wide_books = st.lists(st.tuples(sides, st.sampled_from([1, -1]), _any_size, _any_size)).map(
    lambda rows: [order(f"o{i}", s, sign * p, v) for i, (s, sign, p, v) in enumerate(rows)]
)


@given(books | _wide_books)
def test_arrays_give_the_same_trades_in_the_same_spelling(book):
    picks = [(uniform, 2, pick) for pick in ("low", "mid", "high")]
    with localcontext(ARITHMETIC):
        for rule, *options in [*picks, (pay_as_bid,), (call,)]:
            assert repr(as_large(rule, book, *options)) == repr(rule(book, *options))


@pytest.mark.parametrize("price", [1, 999_999_999])
@pytest.mark.parametrize("volume", [3, 999_999_999])
def test_a_large_book_whose_sums_pass_64_bits_is_still_exact(price, volume):
    offers = [order(f"s{n}", "sell", price - n % 3, volume) for n in range(5_000)]
    trades = uniform([*offers, *(order(f"b{n}", "buy", price, volume) for n in range(4_800))])
    assert sum(t.volume for t in trades) == 4_800 * volume
    assert [(t.buyer, t.seller, t.price) for t in trades[:2]] == [
        ("b0", "s2", price),
        ("b1", "s5", price),
    ]
