"""The pages of the markets and of `clear` run as printed, and list the keys that the code has."""

import re
from decimal import Decimal
from importlib import import_module

import pytest

import gridparley as gp
from gridparley.authoring import Declared, Rules
from gridparley.protocols.catalogue import BUILT_IN
from support import manual

KINDS = [kind for kind in BUILT_IN if kind != "calendar"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_markets_worked_example(tmp_path, kind):
    manual.write_files(f"markets/{kind}.md", tmp_path)
    assert manual.follow(f"markets/{kind}.md", tmp_path) == (2 if kind == "spot" else 1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_markets_page_has_its_keys_with_their_defaults_and_its_strategies(kind):
    design = import_module(BUILT_IN[kind]).DESIGN
    page = (manual.DOCS / f"markets/{kind}.md").read_text("utf-8")
    if "(two-stage.md#keys)" in page:
        page += (manual.DOCS / "markets/two-stage.md").read_text("utf-8")
    common = Rules.model_fields | Declared.model_fields
    for model in (design.rules, *design.terms.values()):
        for key, field in model.model_fields.items():
            assert key in common or f"`{key}`" in page, key
            row = re.search(rf"^\| `{key}` \| `?([\w.-]+)`? \|", page, re.MULTILINE)
            if row and type(field.default) in (int, Decimal, str, bool):
                assert row[1] == str(field.default).lower(), key
    assert [name for name in design.strategies if f"`{name}`" not in page] == []


def test_the_page_on_clear(tmp_path):
    manual.write_files("clear.md", tmp_path)
    assert manual.follow("clear.md", tmp_path) == 4
    page = (manual.DOCS / "clear.md").read_text("utf-8")
    paid = re.findall(r"^\| `([a-z-]+)`.* \| (\d+) \|$", page, re.MULTILINE)
    assert len(paid) == 4
    for rule, payment in paid:
        assert gp.clear(tmp_path / "book.csv", rule).summary["payment"] == int(payment)
    zonal = gp.clear(tmp_path / "zones.csv", "spot", links=tmp_path / "links.csv")
    assert [row["price"] for row in zonal.prices] == [10, 60]


def test_the_page_on_the_security_check(tmp_path):
    manual.write_files("security-check.md", tmp_path)
    assert manual.follow("security-check.md", tmp_path) == 1
    security = gp.open_run(tmp_path / "congested").result["security"]
    page = (manual.DOCS / "security-check.md").read_text("utf-8")
    assert f"lowers `cheap` by {security['reallocated']:.2f} MWh" in page
    assert f"cost {security['extra_payment']:,.2f} more" in page
    assert f"put {security['checks'][0]['overloads'][0]['value']:.0f} MW" in page
