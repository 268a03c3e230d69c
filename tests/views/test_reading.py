"""The pages of a diff, a sweep and a report, as a reader meets them in a real browser."""

import re

from playwright.sync_api import expect

import gridparley as gp
from gridparley.traces.differences.runs import RunDifference
from gridparley.views.diff import write_difference
from gridparley.views.inspector.report import write_report
from support import inspecting
from support.browser import box_of
from support.inspecting import SCRIPT

RAW = re.compile(r"[a-z]_[a-z]|[1-9][0-9]*\.[0-9]{4}")  # a key, or too many digits


def test_the_page_of_a_diff_answers_first_and_keeps_names_as_text(page, tmp_path):
    a = inspecting.oddly_named(tmp_path / "a")
    b = inspecting.record(a / "scenario.toml", tmp_path / "b", {f"agents.{SCRIPT}.step": 0.05})
    difference = RunDifference(a, b)
    page.goto(write_difference(tmp_path / "diff.html", difference).as_uri())
    expect(page.locator(".lead")).to_contain_text("The trades differ. 1 setting differs.")
    expect(page.get_by_role("region", name="What was set otherwise")).to_contain_text(SCRIPT)
    expect(page.get_by_text(f"From {SCRIPT} to exchange, period 1, round 1.")).to_be_visible()
    gains = page.locator("[data-title='Who gained and lost']")
    changed = [row for row in difference.agents() if row["profit"]]
    assert changed
    expect(gains.locator(".bars .point")).to_have_count(len(changed))
    expect(page.locator("[data-title=Prices] .legendtext")).to_have_text(["a", "b"])


def test_a_sweeps_page_opens_with_its_finding_and_one_picture(page, tmp_path):
    vary = {"market.stages": ["both", "centralized"]}
    sweep = gp.sweep("direct-procurement", vary=vary, seeds=2, out=tmp_path / "s", workers=1)
    both, sealed = (r["mean"] for r in sweep.comparison if r["figure"] == "average_price")
    page.goto((sweep.path / "comparison.html").as_uri())
    lead = page.locator("main > :first-child")
    expect(lead).to_contain_text(f"The change from both is {sealed - both:+,.2f} RMB/MWh")
    expect(page.locator(".js-plotly-plot")).to_have_count(1)
    assert page.evaluate("document.body.scrollHeight") < 1_600
    assert not RAW.search(page.locator("main").inner_text())
    page.locator("summary", has_text="Efficiency (%)").click()
    expect(page.locator(".fold[open] .js-plotly-plot")).to_have_count(2)
    assert box_of(page.locator(".fold[open] .main-svg").first)["width"] > 500


def test_a_report_speaks_in_words_and_rounds_under_the_pointer(page, tmp_path):
    run = inspecting.record("chongqing", tmp_path / "run", {"market.rounds": 8})
    page.goto(write_report(run).as_uri())
    assert not RAW.search(page.locator("main").inner_text())
    page.locator("[data-title='Market price'] .point").nth(3).hover(force=True)
    hover = page.locator("[data-title='Market price'] .hovertext")
    expect(hover).to_have_text(re.compile(r"Round: 4Price \(\S+/MWh\): [0-9]+(\.[0-9]{1,2})?$"))
    offers, volumes = (
        page.locator(f"[data-title={title}] .plot").evaluate(
            f"(p) => Object.fromEntries(p.data.map((part) => [part.name, part.{style}.color]))"
        )
        for title, style in (("Offers", "line"), ("Volumes", "marker"))
    )
    assert len(set(volumes.values())) == len(volumes) > 3
    assert volumes.items() <= offers.items()
