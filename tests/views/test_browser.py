import re
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from gridparley.views.inspector.report import write_report
from support import inspecting
from support.inspecting import ODD_NAMES, SCRIPT, LiveRun, inspector


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    plain = inspecting.record("direct-procurement", folder / "plain")
    with inspector(inspecting.troubled(plain, folder / "run")) as url:
        yield url


def rows(page):
    return page.locator("#sequence").get_by_role("option")


def counted(page, total):
    expect(page.locator("#message-pager")).to_contain_text(f"of {total} message")


def query(page):
    return parse_qs(urlsplit(page.evaluate("location.href")).query)


def fits(page):
    return page.evaluate(
        "[document.documentElement, ...document.querySelectorAll('.diagram, .sheet')]"
        ".every((element) => element.scrollWidth <= element.clientWidth)"
    )


def test_filters_are_kept_in_the_address(page, url):
    page.goto(url)
    counted(page, 509)
    page.get_by_label("Agent", exact=True).fill("con2")
    page.keyboard.press("Enter")
    page.get_by_label("Performative").select_option("propose")
    page.get_by_role("textbox", name="Round").fill("5-7")
    counted(page, 3)
    assert query(page) == {"agent": ["con2"], "performative": ["propose"], "round": ["5-7"]}
    page.get_by_role("searchbox", name="Search").fill("372.6")
    counted(page, 1)
    page.reload()
    expect(rows(page)).to_have_text([re.compile(r"propose\s*bid price=372.6")])
    expect(page.get_by_role("textbox", name="Round")).to_have_value("5-7")
    page.go_back()
    counted(page, 3)
    page.get_by_role("link", name="Clear").click()
    page.get_by_role("textbox", name="Conversation").fill("con1-1")
    counted(page, 2)


def test_a_bad_filter_says_why(page, url):
    page.goto(f"{url}?agent=con99")
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'con9'?")
    page.get_by_role("link", name="Remove the filter con99").click()
    counted(page, 509)
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_message_opens_with_its_fields_and_replies(page, url):
    page.goto(f"{url}?round=0")
    rows(page).filter(has_text="price=380").click()
    detail = page.locator("#detail")
    expect(detail).to_contain_text("fipa-iterated-contract-net")
    expect(detail).to_contain_text("con9 in local")
    expect(detail).to_contain_text("Trade 1 gen5 sells 200 MWh to con9 at 360 RMB/MWh")
    detail.get_by_role("link", name=re.compile("accept-proposal")).click()
    expect(detail.locator("pre")).to_contain_text('"counterparty": "gen5"')
    expect(page.get_by_role("option", selected=True).last).to_contain_text("accept-proposal")


def test_trouble_is_named_and_not_only_coloured(page, url):
    page.goto(url)
    page.get_by_label("Trouble only").check()
    remarks = ["2 retries", "undelivered", "refused", "refused", "refused", "stopped: no seat"]
    expect(rows(page)).to_contain_text(remarks)
    expect(page.locator("#sequence .band")).to_have_text(["local", "(outside)"])
    for number, text in ((2, "[2J"), (3, "1.10e400"), (5, "NaN")):
        rows(page).nth(number).click()
        expect(page.locator("#detail pre")).to_contain_text(text)


def test_from_a_picture_to_a_trade_and_on_to_its_bids(page, url):
    page.goto(f"{url}?view=market")
    mark = page.locator(".picture").first.locator(".trace").last.locator(".point").nth(3)
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    mark.hover(force=True)
    expect(page.locator(".hovertext")).to_contain_text("Trade 4")
    mark.click(force=True)
    expect(page.locator("#reasons h2")).to_have_text(
        "gen3 sells 1,150 MWh to con2 at 370.38 RMB/MWh"
    )
    expect(page.locator(".causes a")).to_contain_text(["price=372.6", "price=368.16"])
    page.locator("#trade-list").get_by_role("cell", name="con9").click()
    expect(page.locator("#story .marked")).to_contain_text(["price=380", "price=360"])
    page.locator(".causes a").first.click()
    expect(page.locator("#detail pre")).to_contain_text('"price": "380"')
    counted(page, 8)


def test_by_keyboard_alone(page, url):
    def tab_to(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                return
        raise AssertionError(f"the Tab key does not reach {selector}")

    page.goto(url)
    counted(page, 509)
    page.keyboard.press("/")
    page.keyboard.type("call-for-bids\n")
    expect(rows(page).first).to_contain_text("round=0")
    tab_to("#sequence .rows")
    for key, text in (("ArrowDown", "con1 in"), ("ArrowRight", "con2 in"), ("ArrowDown", '": 1')):
        page.keyboard.press(key)
        expect(page.locator("#detail")).to_contain_text(text)
    page.keyboard.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()
    tab_to("nav [data-view=trades]")
    page.keyboard.press("Enter")
    expect(page.locator("#reasons")).to_contain_text("Trade 1 ")
    tab_to("#trade-list a")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#reasons")).to_contain_text("Trade 2 ")


def test_eighty_agents_fit_a_laptop_and_fold(page, tmp_path):
    run = inspecting.record("yunnan", tmp_path, {"market.ticks": 2})
    with inspector(run) as url:
        page.goto(url)
        expect(page.locator("#sequence .lane")).to_have_count(80)  # df is done after the set-up
        assert fits(page)
        page.get_by_role("button", name="Later").click()
        expect(page.get_by_role("button", name="Earlier")).to_be_enabled()
        page.get_by_role("button", name="First").click()
        expect(page.get_by_role("button", name="Earlier")).to_be_disabled()
        page.get_by_role("button", name="local").click()
        expect(page.locator("#sequence .lane")).to_have_text(["df", "exchange", "79 agents"])
        page.get_by_role("link", name="Agents", exact=True).click()
        page.get_by_label("Find agents").fill("genco")
        expect(page.locator("#agent-table tbody tr")).to_have_count(34)
        assert fits(page)
        page.get_by_role("link", name="Market").click()
        curves = page.locator(".picture").first
        expect(curves.locator(".legend")).to_contain_text("Trades")
        curves.get_by_role("combobox").select_option("Left at the close")
        expect(curves.locator(".legend")).not_to_contain_text("Trades")
        assert fits(page)


def test_names_stay_text_in_every_view_and_in_the_report(page, tmp_path):
    def check_pictures():
        for name in ODD_NAMES:
            expect(page.locator(".annotation-text").get_by_text(name[:15])).to_have_count(1)
        expect(page.locator(".ytitle").first).to_have_text("Price (</script>/<i>%{y})")
        assert not page.locator("main img, main b:text('云南')").count()

    run = inspecting.oddly_named(tmp_path)
    with inspector(run) as url:
        page.goto(f"{url}?from=1")
        expect(page.locator("#sequence .lane")).to_have_text(["df", "exchange", *ODD_NAMES])
        page.locator("#sequence .lane").nth(2).click()
        expect(page.locator(".chip")).to_contain_text(SCRIPT)
        rows(page).last.click()
        expect(page.locator("#detail")).to_contain_text(SCRIPT)
        for view, place in (("Trades", "#trade-list"), ("Agents", "#agent-table")):
            page.locator("nav").get_by_role("link", name=view).click()
            for name in ODD_NAMES:
                expect(page.locator(place)).to_contain_text(name)
        page.get_by_role("link", name="Market").click()
        check_pictures()
    page.context.set_offline(True)
    page.goto(write_report(run).as_uri())
    check_pictures()
    expect(page.get_by_role("heading", level=1)).to_have_text(inspecting.IMAGE)
    expect(page.get_by_role("region", name="Trades")).to_contain_text(SCRIPT)


def test_a_live_run_advances(page, tmp_path):
    with LiveRun(tmp_path) as live:
        live.reach(3)
        with inspector(live.folder) as url:
            page.goto(url)
            expect(page.locator("#state")).to_contain_text("running")
            expect(page.locator("#trade-count")).to_have_text("3")
            expect(rows(page).filter(has_text="round=3").last).to_be_in_viewport()
            expect(page.locator("#sequence .band")).to_have_count(2)
            live.release(3)
            expect(rows(page).filter(has_text="round=10").last).to_be_in_viewport()
            page.get_by_role("link", name="Market").click()
            marks = page.locator(".picture").first.locator(".trace").last.locator(".point")
            expect(marks).to_have_count(5)
            expect(page.locator("#pictures")).to_contain_text("still going")
            live.release(10)
            expect(page.locator("#state")).to_contain_text("complete")
            expect(marks).to_have_count(14)
            expect(page.locator("#pictures")).to_contain_text("Welfare")
            page.get_by_role("link", name="Agents", exact=True).click()
            expect(page.locator("#container-table tbody tr")).to_contain_text(["finished"] * 2)
            latency = page.locator("#agent-table tbody tr").nth(2).locator("td").nth(8)
            expect(latency).to_have_text(re.compile(r"\d\.\d"))


def test_a_statement_leads_to_its_trades_and_their_messages(page, url):
    page.goto(f"{url}?view=statements")
    page.locator("#earners").get_by_role("link", name="con9").click()
    statement = page.locator("#statement")
    expect(statement.get_by_role("heading", name="con9, consumer")).to_be_visible()
    expect(statement.get_by_role("row", name=re.compile("two-stage"))).to_contain_text("-72,000")
    assert fits(page)
    statement.get_by_role("link", name="1 trade").click()
    expect(page.locator("#trade-pager")).to_contain_text("of 1 trade")
    expect(page.locator("#reasons")).to_contain_text("gen5 sells 200 MWh to con9 at 360")
    page.locator(".causes a", has_text="price=380").click()
    expect(page.locator("#detail")).to_contain_text("con9 in local")
    page.goto(f"{url}?view=statements&agent=con99")
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'con9'?")


def test_a_calendar_leads_from_its_sessions_and_statements_to_their_trades(page, tmp_path):
    run = inspecting.record("contracts-then-spot", tmp_path, {"markets.day-ahead.delivery": 1})
    with inspector(run) as url:
        page.goto(f"{url}?view=market")
        bars = page.locator('figure[data-title="Sessions"] .point')
        expect(bars).to_have_count(3)
        bars.last.click(force=True)
        expect(page.locator("#trade-pager")).to_contain_text("of 3 trades")
        assert query(page) == {"view": ["trades"], "market": ["day-ahead"], "period": ["2-2"]}
        page.goto(f"{url}?view=statements&agent=wind")
        statement = page.locator("#statement")
        expect(statement.locator("figure").first).to_contain_text("2,800")
        imbalance = statement.get_by_role("row", name=re.compile("imbalance"))
        expect(imbalance).to_contain_text("-400")
        imbalance.get_by_role("link", name="messages").click()
        expect(rows(page)).to_have_text(
            [re.compile(t) for t in ("read-meter", "30", "read-", "50")]
        )
        page.goto(f"{url}?view=statements&agent=coal")
        statement.get_by_role("link", name="1 trade").click()
        expect(page.locator("#reasons")).to_contain_text("coal sells 120 MWh to town at 38")
        expect(page.locator(".causes a")).to_have_count(2)
    write_report(run, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(bars).to_have_count(3)
    expect(page.get_by_text("Surplus (MWh)").first).to_be_visible()
    cash = page.locator('figure[data-title="Cash from market to market"]')
    cash.get_by_role("combobox").select_option("town")
    expect(cash).to_contain_text("-10,260")
    line = page.get_by_role("row", name=re.compile("coal contracts"))
    line.get_by_text("1 trade").click()
    expect(line.get_by_text(re.compile("periods 1 to 2: coal sells 120 to town"))).to_be_visible()


def test_statements_of_hundreds_are_sorted_and_searched(page, tmp_path):
    def agent(name, role, volume, initial, reserve):
        prices = {"initial_price": initial, "reserve_price": reserve}
        return {"name": name, "role": role, "volume": volume, **prices}

    agents = [agent(f"mill{n}", "consumer", n, 60, 70) for n in range(1, 320)]
    agents += [agent(SCRIPT, "genco", 10**6, 40, 30)]
    market = {"kind": "two-stage", "stages": "centralized"}
    with inspector(inspecting.record({"market": market, "agents": agents}, tmp_path)) as url:
        page.goto(f"{url}?view=statements")
        expect(page.locator("#earner-note")).to_contain_text("The first 300 of 320")
        page.get_by_role("button", name="Bought (MWh)").click()
        expect(page.locator("#earners tbody tr").first).to_contain_text("mill319")
        page.get_by_label("Find a statement").fill("genco")
        page.locator("#earners").get_by_role("link", name=SCRIPT).click()
        page.locator("#statement").get_by_role("link", name="319 trades").click()
        expect(page.locator("#trade-pager")).to_contain_text("of 319 trades")
        assert query(page)["agent"] == [SCRIPT]


def test_the_top_bar_fits_any_window(page, url):
    page.goto(url)
    counted(page, 509)
    for width in (700, 1000, 1210):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.querySelector('.masthead').scrollWidth") <= width
