"""Books whose periods are dates or times, and whose volumes are rounded, under every rule."""

import csv
import json
from datetime import datetime
from decimal import Decimal, localcontext
from fractions import Fraction

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

import gridparley as gp
from gridparley.cli.clear import command

RULES = ["uniform", "pay-as-bid", "call", "continuous", "spot"]
PAIRS = ["s,sell,10,5", "b,buy,10,5"], ["s,sell,70,5", "b,buy,70,5"]


def order(name, side, price, volume, **more):
    return {"id": name, "side": side, "price": price, "volume": volume, **more}


def written(volume, places):
    with localcontext(prec=80):
        return str(round(Decimal(volume.numerator) / volume.denominator, places))


def traders(clearing):
    return {trade[side] for trade in clearing.trades for side in ("buyer", "seller")} - {"exchange"}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("places", [6, 7, 10, 15, 40])
@pytest.mark.parametrize("count", [3, 6, 7, 30])
def test_a_remainder_of_rounding_neither_trades_nor_sets_a_price(rule, places, count):
    share = written(Fraction(100, count), places)
    for side, other, dear in (("sell", "buy", 3000), ("buy", "sell", -3000)):
        parts = [order(f"p{i}", side, 0, share) for i in range(count)]
        whole = order("whole", other, dear + dear // 3, 100)
        rivals = [order("peaker", side, dear, 50), order("thrifty", other, dear // 3, 50)]
        exact = [order("p", side, 0, 100), *rivals, whole]
        for book, reference in (
            ([*parts, *rivals, whole], exact),
            ([whole, *parts, *rivals], None),
        ):
            cleared = gp.clear(book, rule)
            if rule != "continuous":
                assert traders(cleared) == {"whole", *(part["id"] for part in parts)}
                assert cleared.prices == gp.clear(exact, rule).prices
            assert min(trade["volume"] for trade in cleared.trades) > 1, reference


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("share", ["33.33", "33.333332", "33.3333321234"])
def test_a_real_shortage_still_trades_however_small(rule, share):
    book = [order(name, "sell", 10, share) for name in "abc"]
    book += [order("peaker", "sell", 3000, 50), order("town", "buy", 4000, 100)]
    assert "peaker" in traders(gp.clear(book, rule))


SHARES = st.builds(Fraction, st.integers(1, 12), st.sampled_from([1, 3, 7, 21]))
ORDERS = st.lists(st.tuples(st.sampled_from(["buy", "sell"]), SHARES), min_size=2, max_size=14)


@pytest.mark.parametrize("rule", RULES)
@given(ORDERS, st.sampled_from([6, 7, 9, 16]), st.randoms(use_true_random=False))
def test_rounded_fractions_clear_as_the_fractions_themselves_would(rule, orders, places, random):
    prices = random.sample(range(14), len(orders))
    rows = [(f"o{i}", side, prices[i], volume) for i, (side, volume) in enumerate(orders)]
    rounded = gp.clear([order(*row[:3], written(row[3], places)) for row in rows], rule)
    whole = gp.clear([order(*row[:3], int(21 * row[3])) for row in rows], rule)
    assert len(rounded.trades) == len(whole.trades)
    for ours, exact in zip(rounded.trades, whole.trades, strict=True):
        assert ours == exact | {"volume": pytest.approx(exact["volume"] / 21, abs=1e-5)}


@pytest.fixture
def book(tmp_path):
    def save(header, *whens):
        """Two orders in each period, which trade at 10 in the first and at 70 in the second."""
        rows = [f"{when},{row}" for when, pair in zip(whens, PAIRS, strict=True) for row in pair]
        path = tmp_path / "book.csv"
        path.write_text("\n".join([f"{header},id,side,price,volume", *rows[2:], *rows[:2]]))
        return path

    return save


MIDNIGHT, HALF_PAST = "2024-05-01T00:00:00", "2024-05-01T00:30:00"
TIMES = [{"period": 1, "time": MIDNIGHT}, {"period": 2, "time": HALF_PAST}]
DAYS = [{"period": 1, "date": "2024-05-01"}, {"period": 1, "date": "2024-05-02"}]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("header", "first", "second", "expected"),
    [
        ("start_time", "2024-05-01 00:00", "2024-05-01 00:30", TIMES),
        ("time", "2024-05-01T00:00", "2024-05-01T00:30", TIMES),
        ("INTERVAL_DATETIME", "2024/05/01 00:00:00", "2024/05/01 00:30:00", TIMES),
        ("SETTLEMENTDATE", "2024/05/01 00:00:00", "2024/05/01 00:30:00", TIMES),
        (
            "MTU",
            "01.05.2024 00:00 - 01.05.2024 00:30",
            "01.05.2024 00:30 - 01.05.2024 01:00",
            TIMES,
        ),
        ("period", "1 May 2024 12:00 AM", "1 May 2024 12:30 AM", TIMES),
        ("delivery_start", "45413", "45413.0208333", TIMES),
        ("anything", "20240501:0000", "20240501:0030", TIMES),
        ("period,time", "1,2024-05-01 00:00", "2,2024-05-01 00:30", TIMES),
        (
            "created,von,bis",
            "2024-04-30 09:00,2024-05-01 00:00,2024-05-01 00:30",
            "2024-04-30 09:00,2024-05-01 00:30,2024-05-01 01:00",
            TIMES,
        ),
        (
            "date,time",
            "2024-05-01,00:00",
            "2024-05-01,00:30",
            [t | {"date": "2024-05-01"} for t in TIMES],
        ),
        ("date,period", "2024-05-01,1", "2024-05-02,1", DAYS),
        ("settlementDate,settlementPeriod", "2024-05-01,1", "2024-05-02,1", DAYS),
        ("date,Hr_End", "2024-05-01,1", "2024-05-02,1", DAYS),
        ("Datum,Stunde", "01.05.2024,1", "02.05.2024,1", DAYS),
        ("year,month,day,hour", "2024,5,1,1", "2024,5,2,1", DAYS),
        ("date", "2024-05-01", "2024-05-02", [DAYS[0], DAYS[1] | {"period": 2}]),
        ("settlementPeriod", "47", "48", [{"period": 47}, {"period": 48}]),
        ("product", "H01", "H02", [{"period": 1}, {"period": 2}]),
        ("period", "SP 7", "SP 8", [{"period": 7}, {"period": 8}]),
        ("date,HE", "2024-05-01,HE01", "2024-05-02,HE01", DAYS),
        ("hour", "0", "1", [{"period": 0}, {"period": 1}]),
        (
            "start",
            "2024-10-27T02:00+02:00",
            "2024-10-27T02:00+01:00",
            [{"period": n, "time": f"2024-10-27T02:00:00+0{3 - n}:00"} for n in (1, 2)],
        ),
    ],
)
def test_periods_are_known_by_content_and_come_back(book, rule, header, first, second, expected):
    cleared = gp.clear(book(header, first, second), rule)
    when = {10: expected[0], 70: expected[1]}
    assert ([price["price"] for price in cleared.prices], cleared.warnings) == ([10, 70], [])
    for row in (*cleared.prices, *cleared.trades):
        assert {k: row[k] for k in ("period", "date", "time") if k in row} == when[row["price"]]


def test_a_workbook_and_a_data_frame_give_the_same_dates(book, tmp_path):
    path = book("date,period", "2024-05-01,1", "2024-05-02,1")
    header, *rows = csv.reader(path.read_text().splitlines())
    workbook = Workbook()
    for row in [header, *([datetime.fromisoformat(row[0]), *row[1:]] for row in rows)]:
        workbook.active.append(row)
    workbook.save(tmp_path / "book.xlsx")
    for other in (tmp_path / "book.xlsx", pd.read_csv(path, parse_dates=["date"])):
        assert gp.clear(other).result == gp.clear(path).result


def test_the_command_writes_the_time_on_every_trade(book, tmp_path):
    path = book("start", "01/05/2024 00:00", "01/05/2024 00:30")
    with pytest.raises(gp.InputError, match=r"may be 2024-05-01 or 2024-01-05.*--dates"):
        gp.clear(path)
    words = [str(path), "--dates", "day-first", "--json", "--out", str(tmp_path / "trades.csv")]
    printed = json.loads(CliRunner().invoke(command, words, catch_exceptions=False).stdout)
    saved = csv.DictReader((tmp_path / "trades.csv").read_text().splitlines())
    for rows in (printed["trades"], printed["prices"], saved):
        assert [row["time"] for row in rows] == [MIDNIGHT, HALF_PAST]


@pytest.mark.parametrize("second", ["2024-10-27 2B:00", "2024-10-27 02:00 DST"])
def test_an_hour_that_comes_twice_is_not_cleared_as_one(book, second):
    with pytest.raises(gp.InputError, match="is an hour that comes twice"):
        gp.clear(book("start", "2024-10-27 02:00", second))


def test_times_that_cannot_be_read_get_a_warning():
    order = {"side": "buy", "price": 1, "volume": 1}
    orders = [order | {"id": hour, "start": f"W20 Mo 0{hour}:00"} for hour in (1, 2)]
    (warning,) = gp.clear(orders).warnings
    assert "so all rows are one period" in warning


def test_a_doubtful_date_that_parts_no_periods_is_only_left_out(book):
    cleared = gp.clear(book("date,period", "01/05/2024,1", "01/05/2024,2"))
    assert [(p["period"], p["price"], "date" in p) for p in cleared.prices] == [
        (1, 10, False),
        (2, 70, False),
    ]
    assert "--dates" in cleared.warnings[0]


@pytest.mark.parametrize(
    ("column", "times", "warned"),
    [
        ("time", ["09:00:01", "09:00:01", "09:00:07", "09:00:07"], True),
        ("time", ["09:00", "09:05", "09:10", "09:15"], True),
        ("timestamp", [f"2024-05-01 09:0{minute}" for minute in range(4)], True),
        ("submitted", ["09:00", "09:00", "09:30", "09:30"], False),
    ],
)
@pytest.mark.parametrize("more", [{}, {"period": 3}, {"date": "2024-05-02"}])
def test_times_of_arrival_do_not_part_a_book(column, times, warned, more):
    rows = [("s1", "sell", 10), ("b1", "buy", 5), ("s2", "sell", 70), ("b2", "buy", 90)]
    plain = [order(*row, 5, **more) for row in rows]
    timed = gp.clear(
        [row | {column: at} for row, at in zip(plain, times, strict=True)], "continuous"
    )
    assert timed.trades == gp.clear(plain, "continuous").trades != []
    assert bool(timed.warnings) == warned


def test_a_cancel_finds_its_order_by_as_much_of_the_period_as_it_gives():
    rows = [
        order(name, side, 10, 5, date=day, period=1)
        for day in ("2024-05-01", "2024-05-02")
        for name, side in (("s", "sell"), ("b", "buy"))
    ]
    cancel = {"id": "s", "action": "cancel"}
    assert [t["date"] for t in gp.clear([*rows, cancel | {"date": "2024-05-01"}]).trades] == [
        "2024-05-02"
    ]
    with pytest.raises(gp.InputError, match="in several periods"):
        gp.clear([*rows, cancel | {"period": 1}])


@pytest.mark.parametrize(
    ("header", "first", "second", "fault"),
    [
        ("perod", "1", "2", "'perod' would be ignored"),
        ("day,period", "1,1", "2,1", "'day' would be ignored"),
        ("contract", "Q1-25", "Q2-25", "'contract' would be ignored, and 'Q2-25' and 'Q1-25'"),
        ("period,Product name", "1,base", "1,peak", "'product_name' would be ignored"),
        ("year", "2024", "2025", "'year' would be ignored"),
        ("date", "Monday", "Tuesday", "'date' would be ignored"),
        ("date,period", "2024-02-30,1", "2024-05-01,1", "line 4, date: '2024-02-30' is not a date"),
    ],
)
def test_periods_that_cannot_be_read_are_never_cleared_as_one(book, header, first, second, fault):
    with pytest.raises(gp.InputError, match=fault):
        gp.clear(book(header, first, second))


@pytest.mark.parametrize("rule", RULES)
def test_any_other_column_that_holds_two_whole_books_gets_a_warning(book, rule):
    rows = [
        order(f"{side}{area}", side, 10, 5, area=area, owner=area, year=f"{area}{side}", unit="H01")
        for area in ("DK1", "DK2")
        for side in ("buy", "sell")
    ]
    (warning,) = gp.clear(rows, rule).warnings
    assert "'area' is ignored, so 'DK1' and 'DK2' are cleared as one" in warning
    assert not gp.clear(book("period,area", "1,DK1", "2,DK2"), rule).warnings


def test_an_empty_date_is_an_error_only_among_several():
    rows = [order("s", "sell", 10, 5), order("b", "buy", 10, 5, date="2024-05-01")]
    assert gp.clear(rows).trades[0]["date"] == "2024-05-01"
    with pytest.raises(gp.InputError, match="row 1, date: the cell is empty"):
        gp.clear([*rows, order("c", "buy", 10, 5, date="2024-05-02")])
