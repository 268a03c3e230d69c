from collections import Counter, defaultdict
from decimal import Decimal

import pytest

from gridparley.deploy.options import Options
from gridparley.engines.running import run_scenario
from gridparley.protocols.core.security import Amendment
from gridparley.scenarios.loading import load_scenario
from support.local import run_local
from support.networks import SHARED, needs_shared, pypower_flows
from support.simulation import simulate

EVENING = {"market.only_periods": [18, 19, 20]}


def line_1_2(mw):
    return {"grid.limits": [{"from": 1, "to": 2, "mw": mw}]}


def assert_secure(outcome):
    """The final trades, through PYPOWER, give the reported flows and break no limit."""
    setup, checks = outcome.engine.scenario.setup, outcome.result["security"]["checks"]
    net, pool = setup.grid.network, setup.rules.kind == "pool"
    load = sum(bus.load for bus in net.buses)
    deliveries = defaultdict(Counter)
    for t in outcome.trades:
        injections, mw = deliveries[t.round if pool else t.period], t.volume / setup.grid.hours
        injections[setup.seats[t.seller].bus] += mw
        for bus in net.buses:
            share = bus.load / load if pool else bus.number == setup.seats[t.buyer].bus
            injections[bus.number] -= mw * share
    assert deliveries
    for check in checks:
        flows = pypower_flows(net, deliveries[check["round" if pool else "period"]])
        assert list(map(float, check["flows"])) == pytest.approx(flows, abs=1e-6)
        for line, flow in zip(net.lines, flows, strict=True):
            assert line.limit is None or abs(flow) <= float(line.limit) + 5e-7


@pytest.mark.parametrize("allocation", ["matching", "max-profit", "min-cost"])
def test_ieee14_congested_stays_within_160_and_serves_all_demand(allocation):
    outcome = run_local("ieee14-congested", {"market.allocation": allocation})
    security = outcome.result["security"]
    assert_secure(outcome)
    assert (len(security["checks"]), security["curtailed"]) == (24, 0)
    assert security["relieved"] == sum(c["flows_before"][0] > 160 for c in security["checks"]) > 0
    seats, bought = outcome.engine.scenario.setup.seats, Counter()
    for t in outcome.trades:
        bought[t.buyer, t.period] += t.volume
    assert bought == {(n, p): v for n, s in seats.items() for p, v in enumerate(s.demand or (), 1)}


def test_a_limit_of_140_names_the_hours_and_the_line_and_approves_no_overload():
    outcome = run_local("ieee14-congested", line_1_2(140), status="failed")
    assert outcome.result["error"].splitlines() == [
        f"no secure schedule exists in hour {hour}: at best, "
        f"line 1-2 carries {mw} MW, above its limit of 140"
        for hour, mw in ((19, "146.267813"), (20, "146.61019"))
    ]
    assert {t.period for t in outcome.trades} == set(range(1, 25)) - {19, 20}
    assert outcome.summary["unserved"] == outcome.result["security"]["curtailed"]
    assert_secure(outcome)


@pytest.mark.parametrize(("reallocations", "relief"), [(8, "penalties"), (0, "lp")])
def test_the_result_says_what_a_reallocation_changed_and_cost(reallocations, relief):
    changes = {"market.only_periods": 19, "grid.reallocations": reallocations}
    free, outcome = run_local("ieee14", changes), run_local("ieee14-congested", changes)
    security = outcome.result["security"]
    (check,) = security["checks"]
    assert security["trades_before"] == free.result["trades"]
    assert (check["relief"], check["overloads"][0]["name"]) == (relief, "1-2")
    old, new = (Counter({t[2:4]: t.volume for t in run.trades}) for run in (free, outcome))
    assert check["reallocated"] == (old - new).total() > 0
    paid = [sum(t.volume * t.price for t in run.trades) for run in (free, outcome)]
    assert abs(check["extra_payment"] - (paid[1] - paid[0])) <= Decimal("0.000001")
    # Only final contracts reach the parties.
    awards = [m for m in outcome.messages if m.performative == "accept-proposal"]
    assert Counter(t for m in awards for t in m.content.contracts) == Counter(outcome.trades * 2)


def test_under_a_limit_the_lps_still_bound_matching():
    matching, richest, cheapest = (
        run_local("ieee14-congested", {**EVENING, "market.allocation": allocation}).summary
        for allocation in ("matching", "max-profit", "min-cost")
    )
    assert max(matching["profit"], cheapest["profit"]) < richest["profit"]
    assert min(matching["cost"], richest["cost"]) >= cheapest["cost"]


def test_a_cap_moves_a_matrix_to_other_gencos_or_is_refused():
    spare = {"agents.gen2.capacity": 20, "grid.caps": {"gen1": 2}}
    outcome = run_local("bilateral-3x2", spare)
    assert sum(t.volume for t in outcome.trades if t.seller == "gen1") == 2
    assert outcome.summary["unserved"] == 0
    result = run_local("bilateral-3x2", {"grid.caps": {"gen1": 2}}, status="failed").result
    assert "hour 1: at best, gen1 sells 5, above its cap of 2" in result["error"]


@needs_shared
def test_many_limits_on_ieee300_are_met_at_once():
    case = str(SHARED / "outside" / "pglib_opf_case300_ieee.m")
    outcome = run_local("ieee300", {"market.only_periods": 4, "grid.case": case})
    assert len(outcome.result["security"]["checks"][0]["overloads"]) > 10
    assert outcome.summary["unserved"] == 0
    assert_secure(outcome)


OTHER_MARKETS = {
    "direct-procurement": {},
    "microgrid-day": {"market.periods": 12},
    "chongqing": {"market.rounds": 5},
    "yunnan": {"market.ticks": 6, "grid.hours": 720},
    "negotiation": {},
    "listing": {},
}


def congested(example):
    """The example on IEEE 14, with its two busiest lines held to 60% of their highest flow."""
    names = load_scenario(example).setup.seats
    changes = {f"agents.{name}.bus": 1 + 5 * i % 14 for i, name in enumerate(names)}
    changes |= {**OTHER_MARKETS[example], "grid.case": "ieee14"}
    free = run_local(example, changes).result
    lines, checks = free["security"]["lines"], free["security"]["checks"]
    peaks = sorted((max(abs(c["flows"][i]) for c in checks), i) for i in range(len(lines)))[-2:]
    limits = [
        {"from": lines[i]["from"], "to": lines[i]["to"], "mw": mw * Decimal("0.6")}
        for mw, i in peaks
    ]
    return free, changes | {"grid.limits": limits}


@pytest.mark.parametrize("example", OTHER_MARKETS)
def test_every_market_is_cut_to_its_limits_and_its_parties_are_told(example):
    free, changes = congested(example)
    plain = {k: v for k, v in OTHER_MARKETS[example].items() if not k.startswith("grid")}
    assert free["digest"] == run_local(example, plain).result["digest"]
    outcome = run_local(example, changes)
    security, ledger = outcome.result["security"], outcome.ledger
    assert_secure(outcome)
    before = sum(t["volume"] for t in security["trades_before"])
    assert security["curtailed"] == before - outcome.summary["volume"]
    assert security["reallocated" if example == "chongqing" else "curtailed"] > 0
    amendments = [m for m in outcome.messages if isinstance(m.content, Amendment)]
    told = {t for m in amendments for t in m.content.contracts if t.seller == m.receiver}
    cut = {t for t, causes in ledger.deals if causes[-1][0] == "iso"}
    assert {t for t in told if t.volume} == cut
    assert set(outcome.trades) - cut <= {deal.trade for deal in ledger.provisional}
    assert simulate(load_scenario(example, changes), 1)["security"] == security


def test_the_continuous_market_gets_a_cap_per_genco_and_cuts_pro_rata():
    outcome = run_local("yunnan", congested("yunnan")[1])
    caps = outcome.result["security"]["checks"][0]["caps"]
    tick = outcome.engine.scenario.setup.rules.volume_tick
    assert caps
    for genco in {t.seller for t in outcome.trades}:
        first = [d.trade.volume for d in outcome.ledger.provisional if d.trade.seller == genco]
        final = [t.volume for t in outcome.trades if t.seller == genco]
        assert sum(final) == caps.get(genco, sum(first))
        for old, new in zip(first, final, strict=True):
            assert abs(new - old * sum(final) / sum(first)) < tick


def test_caps_work_with_no_network_and_no_buses():
    outcome = run_local("direct-procurement", {"grid.caps": {"gen5": 650}})
    security = outcome.result["security"]
    assert [t.volume for t in outcome.trades if t.seller == "gen5"] == [100, 225, 325]
    assert (security["curtailed"], security["curtailed_value"]) == (650, 650 * 360)


def test_a_refused_hour_still_leaves_a_whole_run(tmp_path):
    scenario = load_scenario("ieee14-congested", {**EVENING, **line_1_2(140)})
    folder, result = run_scenario(scenario, Options(engine="local"), tmp_path / "run")
    assert (result["status"], result["security"]["refused"]) == ("failed", 2)
    assert folder.trace.exists()
