"""The figures on the page about the papers are today's, where one run gives them."""

import pytest

import gridparley as gp
from support import manual

PAGE = (manual.DOCS / "papers.md").read_text("utf-8")


def summary(example, settings):
    return gp.run(example, settings, engine="local", save=False).summary


def test_what_risk_does():
    risks = (0.5, 0.8, 1, 1.2, 1.5, 2)
    runs = [summary("direct-procurement-adaptive", {"agents.*.risk": risk}) for risk in risks]
    for key, form in (("volume", ",.0f"), ("average_price", ".2f"), ("rounds", ".0f")):
        assert " | ".join(format(run[key], form) for run in runs) in PAGE


@pytest.mark.parametrize("kind", ["two-stage", "negotiation"])
def test_the_designs(kind, tmp_path):
    run = gp.run("direct-procurement", {"market.kind": kind}, engine="local", out=tmp_path / "run")
    price, rounds = run.summary["average_price"], run.summary["rounds"]
    share = run.summary["consumer_surplus"] / run.summary["welfare"]
    assert f"| `{kind}` | {price:.2f} | {share:.1%} | {rounds} | {len(run.messages()):,} |" in PAGE


@pytest.mark.parametrize("strategy", ["profit-follow", "hill-climb", "marginal-cost"])
def test_the_pool(strategy):
    runs = [
        summary("chongqing", {"agents.*.strategy": strategy, "market.pricing": pricing})
        for pricing in ("uniform", "pay-as-bid")
    ]
    row = next(line for line in PAGE.splitlines() if line.startswith(f"| `{strategy}`"))
    for key in ("early_price", "settled_price"):
        assert ", ".join(f"{run[key]:.2f}" for run in runs) in row
