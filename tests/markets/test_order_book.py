from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.markets.clearing.book import OrderBook
from support.naive_markets import ListBook, order, prices, sides, volumes


def test_price_comes_before_time_and_each_pair_meets_at_its_midpoint():
    book = OrderBook()
    for name, price in (("dear", 14), ("first", 10), ("second", 10)):
        assert book.place(order(name, "sell", price, 2)) == []
    assert book.place(order("b", "buy", 20, 5)) == [
        ("b", "first", 2, 15),
        ("b", "second", 2, 15),
        ("b", "dear", 1, 17),
    ]
    assert book.depth("sell", 5) == [(14, 1)]


def test_a_cancel_returns_only_what_was_still_open():
    book = OrderBook()
    book.place(order("s", "sell", 10, 5))
    book.place(order("b", "buy", 10, 2))
    assert [book.cancel(name) for name in ("s", "s", "b", "never")] == [3, 0, 0, 0]
    assert book.place(order("late", "buy", 99, 1)) == []


def test_an_open_id_cannot_be_placed_again():
    book = OrderBook()
    book.place(order("s", "sell", 10, 5))
    with pytest.raises(ValueError, match="already in the book"):
        book.place(order("s", "sell", 11, 5))


def test_a_carried_level_stands_first_and_shares_its_fills():
    book = OrderBook(tick=Decimal(1))
    book.carry([order("a", "sell", 10, 30), order("b", "sell", 10, 10), order("c", "sell", 10, 9)])
    book.place(order("later", "sell", 10, 50))
    assert book.cancel("c") == 9
    assert book.place(order("x", "buy", 10, 8)) == [("x", "a", 6, 10), ("x", "b", 2, 10)]
    assert book.place(order("y", "buy", 10, 1)) == [("y", "a", 1, 10)]
    assert [fill[1:3] for fill in book.place(order("z", "buy", 10, 33))] == [
        ("a", 23),
        ("b", 8),
        ("later", 2),
    ]


@given(st.lists(st.tuples(sides, prices, volumes) | st.integers(0, 30), max_size=50))
def test_the_book_equals_a_plain_list_and_is_never_left_crossed(steps):
    book, naive = OrderBook(), ListBook()
    for number, step in enumerate(steps):
        if isinstance(step, int):
            assert book.cancel(f"o{step}") == naive.cancel(f"o{step}")
        else:
            new = order(f"o{number}", *step)
            assert book.place(new) == naive.place(new)
        bids, offers = book.depth("buy", 5), book.depth("sell", 5)
        assert (bids, offers) == (naive.depth("buy", 5), naive.depth("sell", 5))
        assert not (bids and offers) or bids[0][0] < offers[0][0]


def test_placing_and_cancelling_do_not_scan_the_book():
    looks = []

    class Watched(Decimal):
        def __lt__(self, other):
            looks.append(self)
            return super().__lt__(other)

        def __gt__(self, other):
            looks.append(self)
            return super().__gt__(other)

    book = OrderBook()
    for i in range(4096):
        book.place(order(f"s{i}", "sell", 0, 1)._replace(price=Watched(i * 7919 % 4096)))
    looks.clear()
    book.cancel("s2000")
    book.place(order("best", "sell", -1, 1))
    assert len(book.place(order("b", "buy", 1, 3))) == 3
    assert 0 < len(looks) < 100
