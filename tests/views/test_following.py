"""The timeline, the lanes against real time and an agent's view, in a real browser."""

import re
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from gridparley.traces.query import Filter
from gridparley.traces.rounds import Rounds
from gridparley.traces.trace import Trace
from gridparley.views.inspector import agent
from gridparley.views.inspector.timeline import COLUMNS, RunTimeline
from support import inspecting
from support.browser import box_of
from support.inspecting import ODD_NAMES, inspector

UNEVEN = """
import time

from gridparley.markets.two_stage.strategies import FixedStep


class Slow(FixedStep):
    def bid(self, situation):
        time.sleep(situation.round == 3)
        return super().bid(situation)


class Broken(FixedStep):
    def bid(self, situation):
        return super().bid(situation) / (situation.round < 10)
"""


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    (folder / "uneven.py").write_text(UNEVEN)
    settings = {"agents.con4.strategy": "Slow", "agents.gen2.strategy": "Broken"}
    settings = {key: f"{folder / 'uneven.py'}:{name}" for key, name in settings.items()}
    with inspector(inspecting.record("direct-procurement", folder / "run", settings)) as url:
        yield url


def query(page):
    return parse_qs(urlsplit(page.evaluate("location.href")).query)


def centre(locator):
    box = box_of(locator)
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def rounds_shown(page):
    return set(page.locator("#sequence .gutter b").all_text_contents())


def test_the_set_up_is_folded_and_a_drag_chooses_rounds(page, url):
    page.goto(url)
    rows = page.locator("#sequence").get_by_role("option")
    expect(rows.first).to_contain_text("call-for-bids round=0")
    expect(page.locator("#timeline .mark")).to_contain_text("gen2 became absent")
    tick = page.locator("#timeline .tick")
    assert centre(page.locator("#timeline .mark"))[0] == pytest.approx(
        centre(tick.nth(10))[0], abs=12
    )
    page.mouse.move(*centre(tick.nth(8)))
    page.mouse.down()
    page.mouse.move(*centre(tick.nth(7)))
    page.mouse.up()
    expect(page.locator("#timeline-note")).to_contain_text("rounds 7–8: price 370.38 RMB/MWh")
    expect(rows.first).to_contain_text("call-for-bids round=7")
    assert rounds_shown(page) == {"7", "8"}
    page.keyboard.press("ArrowRight")
    expect(rows.first).to_contain_text("call-for-bids round=9")
    page.reload()
    expect(page.locator(".chip")).to_contain_text("round 9")
    page.get_by_role("link", name="Clear").click()
    page.get_by_role("link", name="Set-up: 33 messages").click()
    expect(page.locator("#message-pager")).to_contain_text(re.compile("^1–"))
    expect(rows.filter(has_text="register").first).to_be_visible()


def test_real_time_names_who_kept_a_round_waiting(page, url):
    page.goto(f"{url}?round=2-4")
    page.get_by_label("Real time").check()
    expect(page.locator(".finding")).to_contain_text(re.compile("round 3, .* waited for con4"))
    longest = page.locator('#waits [data-agent="con4"]').nth(1)
    assert box_of(longest)["width"] > 500
    longest.click()
    expect(page.locator("#detail")).to_contain_text("con4 in local")
    page.get_by_label("Real time").uncheck()
    expect(page.locator("#sequence [aria-selected]")).to_contain_text("call-for-bids round=3")


def test_a_click_on_a_bid_says_why_it_lost(page, url):
    page.goto(f"{url}?view=agents")
    page.get_by_role("link", name="gen1", exact=True).click()
    expect(page.locator("#account")).to_contain_text("Profit (RMB)")
    expect(page.locator("#position .scatterlayer .trace")).to_have_count(1)
    expect(page.locator("#own-trades")).to_contain_text("gen1 sells")
    expect(page.locator("#own-messages .row").first).to_contain_text("call-for-bids round=0")
    page.mouse.click(*centre(page.locator("#bids .point").nth(-1)), delay=50)
    expect(page.locator("#bids tbody tr")).to_have_count(1)
    assert "round" in query(page)
    page.get_by_role("textbox", name="Round").fill("7")
    expect(page.locator("#bids tbody")).to_contain_text("below 368.16, the offer of gen3")
    page.get_by_label("Agent", exact=True).fill("gen2")
    page.keyboard.press("Enter")
    page.get_by_role("textbox", name="Round").fill("12")
    expect(page.locator("#bids tbody")).to_contain_text("It was absent from period 1, round 10")
    page.get_by_role("textbox", name="Round").fill("2")
    page.locator("#bids tbody a").click()
    expect(page.locator("#detail")).to_contain_text("gen2 in local")
    page.goto(f"{url}?view=agent&agent=gen11")
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'gen1'")


def test_a_calendar_shows_its_sessions_and_each_markets_bids(page, tmp_path):
    with inspector(inspecting.record("contracts-then-spot", tmp_path)) as url:
        page.goto(url)
        expect(page.locator(".session text")).to_have_text(["contracts", "day-ahead"])
        page.mouse.click(*centre(page.locator(".session text").last))
        expect(page.locator(".chip")).to_contain_text("day-ahead, periods 1–2")
        page.locator("#sequence .row", has_text="orders: gas sells 100 at 50").click()
        expect(page.locator("#detail pre").first).to_have_text("gas sells 100 at 50")
        page.goto(f"{url}?view=agent&agent=coal")
        expect(page.locator("#bids option")).to_have_text(["contracts", "day-ahead"])
        expect(page.locator("#position")).to_contain_text("Position from market to market")
        expect(page.locator("#own-messages .row").first).to_be_visible()


def test_names_stay_text(page, tmp_path):
    with inspector(inspecting.oddly_named(tmp_path)) as url:
        page.goto(f"{url}?time=1")
        expect(page.locator("#waits text.side")).to_have_count(4)
        page.goto(f"{url}?view=agent")
        expect(page.locator("#agent-head h2")).to_have_text(ODD_NAMES[0])
        expect(page.locator("#own-trades")).to_contain_text(f"to {ODD_NAMES[0]} at")
        expect(page.locator("#own-messages .row").first).to_be_visible()


def test_a_long_run_is_thinned_and_loses_no_volume_and_no_extreme(tmp_path):
    with Trace(inspecting.record("chongqing", tmp_path, {"market.rounds": 1300})) as trace:
        rounds, prices = Rounds(trace), trace.ledger().prices
        drawn = RunTimeline(rounds).as_dict()
        picture, table = agent.bids_blocks(rounds, "gen3", Filter(rounds=(1234, 1234)))
    columns, points = drawn["columns"], drawn["points"]
    assert len(columns) <= COLUMNS
    assert [c["ids"][1] + 1 for c in columns[:-1]] == [c["ids"][0] for c in columns[1:]]
    assert sum(p[5] for p in points) == pytest.approx(float(sum(p.volume for p in prices)))
    assert max(p[4] for p in points) == float(max(p.price for p in prices))
    assert "of the 1,300 rounds" in picture.caption
    assert {round_ % 2 for round_ in picture.plot["data"][0]["x"][1:-1]} == {0, 1}
    assert [row[0] for row in table.rows] == [1234]
