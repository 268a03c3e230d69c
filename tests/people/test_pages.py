"""People at real pages, in Chromium at a phone's width, in runs with real processes."""

import csv
import json
import os
import signal
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from gridparley.protocols.catalogue import BUILT_IN
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.inspecting import IMAGE
from support.people import EVERY_MARKET, SEATS, Classroom, link, seated
from support.processes import Run, sets

PHONE = {"width": 360, "height": 740}


@pytest.fixture
def open_page(browser):
    """Each page fails on a script's error, a dialog or a request beyond loopback."""
    faults, pages = [], []

    def requested(request):
        url = urlsplit(request.url)
        if url.hostname != "127.0.0.1" and url.scheme not in ("data", "file"):
            faults.append(request.url)

    def opened(url):
        pages.append(page := browser.new_page(viewport=PHONE))
        page.set_default_timeout(90_000)
        page.on("console", lambda m: "Security Policy" in m.text and faults.append(m.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", requested)
        page.goto(url)
        return page

    yield opened
    for page in pages:
        page.close()
    assert not faults


def fits(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def order(page, price, volume):
    ticket = page.get_by_role("form", name="New order")
    ticket.get_by_label("Price").fill(str(price))
    ticket.get_by_label("Volume").fill(str(volume))
    ticket.get_by_label("Volume").press("Enter")


def confirmed(page, count):
    expect(page.get_by_role("cell", name="Confirmed")).to_have_count(count)


def test_two_people_trade_in_the_classroom_through_a_kill_and_a_reload(tmp_path, open_page):
    with Classroom(tmp_path, seller=IMAGE) as run:
        buyer = open_page(link(run, "buyer"))
        expect(buyer.get_by_role("status")).to_contain_text("when everyone is here")
        fits(buyer)
        links = open_page((run.folder / "seats/index.html").as_uri())
        expect(links.get_by_role("heading", level=2)).to_have_text(["buyer", IMAGE])
        assert links.evaluate("[...document.images].map(i => i.naturalWidth > 100)") == [True] * 2
        fits(links)
        wrong = open_page(link(run, "buyer")[:-1])
        expect(wrong.get_by_role("heading")).to_have_text("No such seat")
        fits(wrong)

        seller = open_page(links.get_by_role("link").last.get_attribute("href"))
        expect(seller.get_by_role("heading", level=1)).to_contain_text(IMAGE)
        expect(seller.locator("#heading")).to_contain_text("Trading")
        order(seller, 34, 10)
        expect(seller.locator("#error")).to_have_text("Price: the least is 35.")
        order(seller, 99, 10)
        confirmed(seller, 1)
        order(buyer, 1, 5)
        confirmed(buyer, 1)

        # One order is sent as the container dies, and one is lost on its way, before a reload.
        people = run.pids()["people"]
        os.kill(people, signal.SIGSTOP)
        order(buyer, 2, 5)
        seller.evaluate("WebSocket.prototype.send = () => {}")
        order(seller, 98, 10)
        os.kill(people, signal.SIGKILL)
        expect(seller.locator("#link")).to_contain_text("The link is lost")
        fits(seller)
        confirmed(buyer, 2)
        confirmed(seller, 1)
        seller.reload()
        confirmed(seller, 2)

        resting = seller.get_by_role("form", name="sell 10 at 99")
        resting.get_by_label("Price").fill("35")
        resting.get_by_role("button", name="Move").click()
        confirmed(seller, 3)
        order(buyer, 65, 20)
        expect(seller.get_by_role("region", name="Your trades")).to_contain_text("Sold")
        expect(buyer.get_by_role("region", name="Your trades")).to_contain_text("Bought")
        buyer.get_by_role("form", name="buy 5 at 1").get_by_role("button", name="Cancel").click()
        confirmed(buyer, 4)
        seller.get_by_role("button", name="Let my strategy play").click()
        expect(seller.get_by_role("status")).to_contain_text("Your strategy is playing")

        run.release()
        expect(buyer.locator("#ranking")).to_contain_text("of 8")
        expect(seller.locator("#ranking tr.own")).to_contain_text(IMAGE)
        candles = buyer.locator(".candle").count()
        fits(buyer)
        buyer.get_by_role("button", name="60 ticks").press("Enter")
        assert candles > buyer.locator(".candle").count() == 1
        result = run.result()
    profits = {row["agent"]: float(row["profit"]) for row in result["agents"]}
    expect(buyer.locator("#ranking")).to_contain_text(f"Your profit is {profits['buyer']:,g} EUR")
    assert (result["status"], verify(run.folder).difference) == ("complete", None)
    assert sorted(run.placed()) == [(IMAGE, 98), (IMAGE, 99), *(("buyer", p) for p in (1, 2, 65))]
    with Trace(run.folder) as trace:
        assert sum(container == "people" for container, *_ in trace.events("boot")) == 2
    with (run.folder / "ranking.csv").open() as file:
        ranked = [(row["agent"], float(row["profit"])) for row in csv.DictReader(file)]
    assert ranked == sorted(profits.items(), key=lambda entry: -entry[1])
    fits(open_page((run.folder / "ranking.html").as_uri()))


@pytest.mark.parametrize("kind", ["pool", "microgrid", "bilateral", "calendar"])
def test_one_person_plays_each_market_by_keyboard(tmp_path, open_page, kind):
    """Here the calendar holds every market that can stand in one."""
    example, settings = seated(kind)
    if kind == "calendar":
        example, settings = tmp_path / "all.toml", {}
        example.write_text(EVERY_MARKET)
    options = sets(*(f"{key}={json.dumps(value)}" for key, value in settings.items()))
    headings = []
    with Run(tmp_path / "run", example, *options, "--containers", "1", "--link", "shared") as run:
        page = open_page(link(run, SEATS[kind][1]))
        due = page.locator("form[aria-busy=false]:focus-within, #ranking:visible")
        while due.first.wait_for() or not page.locator("#ranking").is_visible():
            expect(page.get_by_role("timer")).to_contain_text("Time left")
            fits(page)
            form = page.locator("form").last.element_handle()
            headings.append(page.locator("#heading").inner_text())
            if kind == "bilateral" and len(headings) == 1:
                page.keyboard.type("99")
            elif kind == "bilateral" or page.locator("form").count() > 1:
                page.locator("form button").last.focus()
            elif kind == "pool" and len(headings) == 2:  # while the agent holds a call
                os.kill(run.pids()["people"], signal.SIGKILL)
            page.keyboard.press("Enter")
            form.wait_for_element_state("hidden")
        fits(page)
        result = run.result()
    assert (result["status"], verify(run.folder).difference) == ("complete", None)
    with Trace(run.folder) as trace:
        assert len(list(trace.events("decision"))) - 1 == len(headings) >= 2
        assert not list(trace.messages("content LIKE '%strategy-plays%'"))
    if kind == "calendar":
        markets = {heading.partition(":")[0] for heading in headings}
        assert markets == BUILT_IN.keys() - {"pool", "microgrid", "bilateral"}
