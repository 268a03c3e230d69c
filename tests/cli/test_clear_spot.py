"""`clear --rule spot`: zones, links and blocks."""

import csv
import json
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import gridparley as gp
from gridparley.cli.clear import command

ITALY = Path(__file__).parents[3] / "shared/data/outside/italy-2025-04"
THIRD = "33.3333333333"


def order(name, side, price, volume, zone=None, **more):
    return {"id": name, "side": side, "price": price, "volume": volume, "zone": zone, **more}


def link(forward, reverse=0, **more):
    return {"from": "north", "to": "south", "forward": forward, "reverse": reverse, **more}


def two_zones(**when):
    return [
        order("wind", "sell", 10, 200, "north", **when),
        order("gas", "sell", 60, 200, "south", **when),
        order("town", "buy", 100, 150, "south", **when),
    ]


def cells(rows, *columns):
    return [tuple(row[column] for column in columns) for row in rows]


def test_a_full_link_parts_the_prices_and_earns_the_rent():
    cleared = gp.clear(two_zones(), "spot", links=[link(100)])
    assert cells(cleared.prices, "period", "zone", "price", "volume") == [
        (1, "north", 10, 100),
        (1, "south", 60, 50),
    ]
    assert cells(cleared.trades, "zone", "buyer", "seller", "volume", "price") == [
        ("north", "exchange", "wind", 100, 10),
        ("south", "exchange", "gas", 50, 60),
        ("south", "town", "exchange", 150, 60),
    ]
    assert cleared.flows == [{"period": 1, "from": "north", "to": "south", "flow": 100}]
    figures = ("volume", "declared_welfare", "congestion_rent", "unserved", "payment")
    assert cells([cleared.summary], *figures) == [(150, 11000, 5000, 0, 9000)]
    assert (cleared.blocks, cleared.warnings) == ([], [])


def test_a_zone_that_only_imports_has_a_price_and_unmet_demand_sets_it():
    wind, _, town = two_zones()
    cleared = gp.clear([wind, town], "spot", links=[link(100)])
    assert cells(cleared.prices, "zone", "price", "volume") == [
        ("north", 10, 100),
        ("south", 100, 0),
    ]
    assert cleared.summary["unserved"] == 50


def test_a_block_that_would_drop_the_price_below_its_own_is_paradoxically_rejected():
    book = [order("b", "buy", 50, 100), order("s", "sell", 10, 60)]
    cleared = gp.clear([*book, order("k", "sell", 30, 60, block="coal")], "spot")
    assert cells(cleared.prices, "price", "volume") == [(50, 60)]
    assert cleared.blocks == [{"block": "coal", "status": "paradoxically-rejected"}]


def block_over(*whens):
    """The block loses 5 in the first period, and gains 20 in the second."""
    return [
        row
        for when, price in zip(whens, (25, 50), strict=True)
        for row in (
            order("b", "buy", 99, 100, **when),
            order("s", "sell", price, 200, **when),
            order("k", "sell", 30, 60, block="coal", **when),
        )
    ]


@pytest.mark.parametrize(
    ("whens", "statuses"),
    [
        ([{"period": 1}, {"period": 2}], ["accepted"]),
        ([{"start": "2024-05-01 23:00"}, {"start": "2024-05-02 00:00"}], ["accepted"]),
        ([{"date": "2024-05-01"}, {"date": "2024-05-02"}], ["rejected", "accepted"]),
    ],
)
def test_a_block_is_judged_over_its_periods_but_each_date_is_an_auction(whens, statuses):
    assert [row["status"] for row in gp.clear(block_over(*whens), "spot").blocks] == statuses


def test_a_row_of_links_holds_wherever_it_is_blank_and_a_more_exact_one_replaces_it():
    days = ("2024-05-13", "2024-05-14")
    book = [row for day in days for n in (1, 2) for row in two_zones(date=day, period=n)]
    links = [link(40, date="14.05.2024", period=2), link(10), link(20, period=2)]
    cleared = gp.clear(pd.DataFrame(book), "spot", links=pd.DataFrame(links))
    assert cells(cleared.flows, "date", "period", "flow") == [
        (days[0], 1, 10),
        (days[0], 2, 20),
        (days[1], 1, 10),
        (days[1], 2, 40),
    ]


def test_links_are_matched_to_times_whatever_their_offset_and_letter_case():
    book = two_zones(start="2024-05-01T02:00+02:00") + two_zones(start="2024-05-01T03:00+02:00")
    links = [link(10 + n, time=f"2024-05-01T0{n}:00Z", to="SOUTH") for n in (0, 1, 2)]
    assert cells(gp.clear(book, "spot", links=links).flows, "to", "flow") == [
        ("south", 10),
        ("south", 11),
    ]


def test_an_id_may_come_once_in_each_zone():
    book = [row | {"id": row["side"]} for row in two_zones()]
    assert gp.clear(book, "spot", links=[link(100)]).summary["volume"] == 150
    with pytest.raises(gp.InputError, match="row 4, id: 'sell' is already"):
        gp.clear([*book, book[1]], "spot")


@pytest.mark.parametrize(
    ("offers", "limit", "demand", "prices"),
    [
        ([("north", THIRD), ("north", THIRD), ("south", THIRD)], 500, 100, [10, 10]),
        ([("north", THIRD)] * 3, 100, 150, [10, 3000]),
        ([("north", 500), ("south", THIRD), ("south", THIRD)], THIRD, 100, [10, 10]),
    ],
)
def test_a_remainder_of_rounding_sets_no_price_across_zones(offers, limit, demand, prices):
    book = [order(f"o{i}", "sell", 10, volume, zone) for i, (zone, volume) in enumerate(offers)]
    book += [order("oil", "sell", 2000, 99, "north"), order("peaker", "sell", 3000, 99, "south")]
    cleared = gp.clear(
        [*book, order("town", "buy", 4000, demand, "south")], "spot", links=[link(limit)]
    )
    assert [row["price"] for row in cleared.prices] == prices
    assert min(trade["volume"] for trade in cleared.trades) > 1


def test_a_remainder_of_rounding_rejects_no_block():
    book = [order(name, "sell", 10, "66.6666666667", block=name) for name in "abc"]
    cleared = gp.clear([*book, order("town", "buy", 50, 200)], "spot")
    assert {row["status"] for row in cleared.blocks} == {"accepted"}


TWO_PERIODS = two_zones(period=1) + two_zones(period=2)


@pytest.mark.parametrize(
    ("book", "links", "fault"),
    [
        (two_zones(), [link(5), link(5)], "links, row 2, to: 'south' already has a link"),
        (two_zones(), [link(5, to="north")], "links, row 1, to: 'north' is also the zone"),
        (two_zones(), [link(5, -9)], "links, row 1, reverse: '-9' is negative"),
        (two_zones(), [link("many")], "links, row 1, forward: 'many' is not a finite number"),
        (two_zones(), [link(5, period=7)], "links: none of its dates and periods is in the book"),
        (two_zones(), [link(5, date=f"2024-05-0{n}") for n in (1, 2)], "several dates"),
        (two_zones(), [link(900, -800)], "orders: "),
        ([order("s", "sell", 1, 1)], [link(5)], "the book has no column 'zone'"),
        ([*two_zones(), order("s", "sell", 1, 1)], None, "row 4, zone: the cell is empty"),
        ([order("exchange", "sell", 1, 1)], None, "is the other side of every trade"),
        (
            [order("k", "sell", n, 1, block="coal", period=n) for n in (1, 2)],
            None,
            "row 2, price: block 'coal' has 2 here, but 1 in row 1",
        ),
    ],
)
def test_a_fault_is_named_with_its_place(book, links, fault):
    with pytest.raises(gp.InputError, match=fault):
        gp.clear(book, "spot", links=links)


@pytest.mark.parametrize(
    ("rule", "links", "said"),
    [
        ("spot", [link(5, to="suoth")], "the book has no order in 'suoth'"),
        ("spot", [link(5, period=1)], "no row joins north and south in period 2"),
        ("spot", [link(5, -5)], "a negative `reverse` forces a flow"),
        ("uniform", None, "the column 'zone' is ignored"),
    ],
)
def test_what_is_probably_not_meant_earns_a_warning(rule, links, said):
    assert said in gp.clear(TWO_PERIODS, rule, links=links).warnings[0]


def test_links_need_the_rule_spot():
    with pytest.raises(gp.InputError, match="links: only the rule 'spot'"):
        gp.clear(two_zones(), links=[link(5)])


def printed(*words):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False).stdout


def test_the_command_shows_and_writes_every_table(tmp_path):
    book, links, out = (tmp_path / name for name in ("book.csv", "links.csv", "trades.csv"))
    pd.DataFrame(two_zones(date="2024-05-01", block=None)).to_csv(book, index=False)
    pd.DataFrame([link(100)]).to_csv(links, index=False)
    words = (book, "--rule", "spot", "--links", links)
    assert (
        json.loads(printed(*words, "--json"), parse_float=Decimal)
        == gp.clear(book, "spot", links=links).result
    )
    assert ["2024-05-01", "1", "north", "south", "100"] in [
        line.split() for line in printed(*words, "--out", out).splitlines()
    ]
    assert out.read_text().splitlines()[:2] == [
        "period,round,buyer,seller,volume,price,zone,date",
        "1,0,exchange,wind,100,10,north,2024-05-01",
    ]
    with pytest.raises(gp.InputError, match="is the table of links itself"):
        printed(*words, "--out", links)


@pytest.mark.skipif(not ITALY.exists(), reason="Italy's book is in ../shared, which is absent")
def test_two_days_of_italy_give_all_published_prices():
    text = printed(ITALY / "orders.csv", "--rule", "spot", "--links", ITALY / "links.csv", "--json")
    result = json.loads(text, parse_float=Decimal)
    ours = {(p["date"], p["period"], p["zone"]): round(p["price"], 2) for p in result["prices"]}
    rows = csv.DictReader((ITALY / "prices.csv").read_text().splitlines())
    published = {
        (p["date"], int(p["period"]), p["zone"]): round(Decimal(p["price"]), 2) for p in rows
    }
    assert (ours, len(ours)) == (published, 336)
    paid = sum(
        t["volume"] * t["price"] * (1 if t["seller"] == "exchange" else -1)
        for t in result["trades"]
    )
    assert paid == result["summary"]["congestion_rent"]
