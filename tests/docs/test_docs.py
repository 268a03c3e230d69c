"""The manual's links lead somewhere, and its tables say what the code does."""

import json
import re
from xml.etree import ElementTree

import pytest

import gridparley as gp
from gridparley.agents import stanzas
from gridparley.protocols.fipa.conversations import TABLES
from support import manual


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = manual.FENCE.sub("", page.read_text("utf-8"))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs


def test_the_table_of_conversations_is_the_one_that_is_enforced():
    section = (manual.DOCS / "protocol.md").read_text("utf-8").split("## Conversations")[1]
    rows = re.findall(
        r"^\|(.*)\| (\w+) \| (initiator|participant) \|(.*)\| (\w+) \|$", section, re.M
    )
    shown, protocol = {}, None
    for name, state, who, performatives, following in rows:
        protocol = name.strip("` ") or protocol
        for performative in re.findall("`(.+?)`", performatives):
            shown.setdefault(protocol, {})[state, who == "initiator", performative] = following
    assert shown == TABLES


def test_the_page_on_the_wire_shows_the_messages_of_a_real_run(tmp_path):
    assert manual.follow("protocol.md", tmp_path) == 1
    page = (manual.DOCS / "protocol.md").read_text("utf-8")
    run = gp.run("direct-procurement", engine="local", out=tmp_path / "run")
    own = [m for m in run.messages() if "con9" in (m["sender"], m["receiver"])]
    shown = re.findall(r"^\| (\w+) \| (\w+) \| `([\w-]+)` \| `(\{.*)` \|$", page, re.MULTILINE)
    assert [(*row[:3], json.loads(row[3])) for row in shown] == [
        (m["sender"], m["receiver"], m["performative"], m["content"]) for m in own
    ]
    (xml,) = (block.text for block in manual.blocks("protocol.md") if block.language == "xml")
    fields = stanzas.read_fields(ElementTree.fromstring(xml))
    for key in ("performative", "protocol", "conversation-id"):
        assert fields[key] == own[3][key.replace("-", "_")]


def test_the_page_on_scenarios(tmp_path):
    manual.write_files("scenarios.md", tmp_path)
    assert manual.follow("scenarios.md", tmp_path) == 4


def test_the_page_on_tables(tmp_path):
    manual.write_files("tables.md", tmp_path)
    scenario = gp.load({"market": {"kind": "two-stage"}, "agents": str(tmp_path / "study.csv")})
    first = scenario.agents[0]
    assert (first["name"], first["volume"], first["initial_price"]) == ("Müller", 1200, 32.5)


def test_the_page_on_runs(tmp_path):
    assert manual.follow("runs.md", tmp_path) == 2
