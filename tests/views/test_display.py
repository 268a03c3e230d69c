"""Numbers, labels and colours as people see them."""

import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.base.display import in_full, shown, shown_apart, shown_column
from gridparley.base.labels import Label, Labels
from gridparley.views import palette
from gridparley.views.pages import ASSETS
from support import sight


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Decimal("2888.502033"), "2,888.5"),
        (Decimal("0.994408"), "0.9944"),
        (Decimal("360.25"), "360.25"),
        (Decimal("9999.999"), "10,000"),
        (Decimal("-1234567.89"), "-1,234,568"),
        (Decimal("0.000001"), "0.000001"),
        (Decimal("-0.0000001"), "0"),
        (Decimal("3.6E+2"), "360"),
        (0.1 + 0.2, "0.3"),
        (float("nan"), "NaN"),
        (10**24 + 1, "1,000,000,000,000,000,000,000,001"),
        (None, "–"),
        (True, "yes"),
        ("1.23456789", "1.23456789"),
    ],
)
def test_a_value_is_rounded_for_reading(value, text):
    assert shown(value) == text


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.decimals(-(10**12), 10**12, places=6), min_size=1, max_size=5))
def test_rounding_keeps_four_digits_and_a_column_hides_no_number(values):
    for value, cell in zip(values, shown_column(values), strict=True):
        assert abs(Decimal(shown(value).replace(",", "")) - value) <= abs(value) / 2000
        assert Decimal(in_full(value).replace(",", "")) == value
        assert bool(Decimal(cell.replace(",", ""))) == bool(value)


def test_a_column_lines_up_and_a_small_difference_shows():
    assert shown_column([360, Decimal("12.5"), None, "x"]) == ["360.0", "12.5", None, "x"]
    assert shown_column([5, 0, -5], signed=True) == ["+5", "0", "-5"]
    assert shown_apart(Decimal("41.250001"), Decimal("41.25")) == ("41.250001", "41.25")


def test_figures_are_named_in_words_with_units():
    own = {"uptake": Label("Taken up", "share"), "co2": Label("Emissions", "t")}
    labels = Labels({"energy": "kWh", "currency": "EUR"}, own)
    assert labels.amount("efficiency", Decimal("0.994408")) == "99.44%"
    assert labels.amount("co2", 1200) == "1,200 t"
    assert {
        key: labels.title(key)
        for key in ("uptake", "peak_price", "price_changes", "statements.a.b.spot.cash")
    } == {
        "uptake": "Taken up (%)",
        "peak_price": "Peak price (EUR/kWh)",
        "price_changes": "Price changes",
        "statements.a.b.spot.cash": "Cash of a.b in spot (EUR)",
    }


@pytest.mark.parametrize("colours", [palette.COLOURS, palette.SPARE])
def test_colours_can_be_told_apart_with_any_sight(colours):
    distance, *which = sight.closest([*colours, palette.OTHERS, "#ffffff"])
    assert distance > 13, which


def test_the_pages_and_the_technologies_use_those_colours():
    script = (ASSETS / "pictures.js").read_text()
    assert re.findall("#[0-9a-f]{6}", script.split("colorway")[1])[:8] == list(palette.COLOURS)
    assert set(palette.TECHNOLOGIES.values()) <= set(palette.SPARE)


def test_an_agent_keeps_its_colour_and_shares_it_with_none_in_a_picture():
    roles = {f"c{i}": "consumer" for i in range(20)} | {f"g{i}": "genco" for i in range(3)}
    colours = palette.Palette(roles)
    assert colours.places(["g2", "g0"]) == {"g2": 2, "g0": 0}
    assert colours.places(["c7", "g0", "g1"]) == {"c7": 2, "g0": 0, "g1": 1}
    assert colours.places(["c7"]) == {"c7": 2}
    first = colours.technologies(["plant", "Hard coal", "coal 2"])
    assert len(set(first.values())) == 3
    assert colours.technologies(["coal 2", "solar"])["coal 2"] == first["coal 2"]
