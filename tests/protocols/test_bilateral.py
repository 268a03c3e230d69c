import csv
from collections import Counter
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.base.errors import InputError
from gridparley.deploy.options import Options
from gridparley.engines.running import run_scenario
from gridparley.protocols.bilateral.content import PairOffers
from gridparley.protocols.bilateral.party import BilateralParty
from gridparley.scenarios.loading import load_scenario
from support.local import run_local, trade
from support.networks import SHARED, needs_shared
from support.simulation import Simulation, simulate

ALLOCATIONS = ("matching", "max-profit", "min-cost")
EVENING = {"market.only_periods": [18, 19, 20]}


def market(demands, capacities, periods=2, **rules):
    nodes = [{"name": f"n{i}", "role": "consumer", "demand": d} for i, d in enumerate(demands)]
    gencos = [{"name": f"g{i}", "role": "genco", "capacity": c} for i, c in enumerate(capacities)]
    return {"market": {"kind": "bilateral", "periods": periods, **rules}, "agents": nodes + gencos}


def volumes(outcome):
    traded = Counter()
    for t in outcome.trades:
        traded[t.period, t.buyer] += t.volume
        traded[t.period, t.seller] += t.volume
    return traded


def with_strategy(tmp_path, body):
    path = tmp_path / "mine.py"
    base = "from gridparley.markets.bilateral.strategies import Haggle\n"
    path.write_text(f"{base}class Mine(Haggle):\n{body}")
    return f"{path}:Mine"


@pytest.mark.parametrize("seed", range(10))
def test_bilateral_3x2_gives_table_4(seed):
    assert run_local("bilateral-3x2", {"seed": seed}).trades == [
        trade(0, "node1", "gen1", 1, 10),
        trade(0, "node1", "gen2", 2, 13),
        trade(0, "node2", "gen1", 4, 11),
        trade(0, "node3", "gen2", 8, 12),
    ]


@settings(max_examples=15)
@given(st.data(), st.integers(0, 99))
def test_whole_runs_meet_demand_and_none_beats_the_lps(data, seed):
    volume = st.decimals(0, 200, places=6)
    demands = data.draw(st.lists(st.lists(volume, min_size=2, max_size=2), min_size=1, max_size=4))
    capacities = data.draw(st.lists(volume, min_size=1, max_size=3))
    capacities[0] += max(0, max(map(sum, zip(*demands, strict=True))) - sum(capacities))
    runs = [
        run_local(market(demands, capacities, allocation=allocation), {"seed": seed})
        for allocation in ALLOCATIONS
    ]
    for outcome in runs:
        traded = volumes(outcome)
        assert [[traded[p, f"n{i}"] for p in (1, 2)] for i in range(len(demands))] == demands
        assert all(traded[p, f"g{i}"] <= c for i, c in enumerate(capacities) for p in (1, 2))
        assert outcome.summary["profit"] <= runs[1].summary["profit"]
        assert outcome.summary["cost"] >= runs[2].summary["cost"]


def test_the_trace_shows_equations_1_to_4_and_each_price():
    outcome = run_local("ieee14", {"market.only_periods": 19})
    partners, offers, said, last = {}, {}, {}, {}
    for m in outcome.messages:
        if m.performative == "cfp":
            last[m.receiver] = m.content
            partners.setdefault(m.receiver, getattr(m.content, "partners", None))
        elif m.performative == "propose":
            call, names = last[m.sender], partners[m.sender]
            said[m.sender, m.receiver, m.seq] = m
            if m.round == 0:
                rows = zip(names, m.content.prices, call.start_prices, call.changes, strict=True)
                for name, price, start, change in rows:
                    assert 0 <= (price - start) / change <= 0.001
                    offers[m.sender, name] = [price]
            else:
                for pair, price in zip(call.pairs, m.content.prices, strict=True):
                    own = offers[m.sender, names[pair]]
                    assert 0 <= (price - own[-1]) * (1 if "node" in m.sender else -1) <= 10_000
                    own.append(price)
    assert max(Counter((m.sender, m.round) for m in said.values()).values()) == 1
    assert {t.round > 0 for t in outcome.trades} == {False, True}
    profit = cost = 0
    for t, causes in outcome.ledger.deals:
        bids, asks = offers[t.buyer, t.seller], offers[t.seller, t.buyer]
        assert [b >= a for b, a in zip(bids, asks, strict=True)] == [False] * t.round + [True]
        assert t.price * 10**6 == bids[-1]
        named = [(said[cause].sender, said[cause].round) for cause in causes[:2]]
        assert named == [(t.buyer, t.round), (t.seller, t.round)]
        profit += t.volume * (bids[0] - asks[0]) / 10**6
        cost += t.volume * (bids[0] + asks[0]) / 2 / 10**6
    summary = outcome.summary
    assert (summary["profit"], summary["cost"]) == (round(profit, 6), round(cost, 6))
    assert summary["volume"] == Decimal("574.74")


def test_an_hour_run_alone_is_the_hour_of_the_whole_day():
    day = run_local("ieee14-congested").trades
    alone = run_local("ieee14-congested", {"market.only_periods": 19}).trades
    assert alone == [t for t in day if t.period == 19] != []


def test_the_peak_of_ieee300_is_served():
    outcome = run_local("ieee300", {"market.only_periods": 19})
    assert Counter(s.role for s in outcome.engine.scenario.setup.seats.values()) == {
        "genco": 69,
        "consumer": 191,
    }
    assert len({t.buyer for t in outcome.trades}) == 191
    assert outcome.summary["unserved"] == 0


@needs_shared
def test_the_demand_of_ieee300_fits_46_of_the_papers_50_nodes():
    seats = load_scenario("ieee300").setup.seats
    with (SHARED / "papers" / "ieee300-peak-demand.csv").open() as file:
        _, *rows = csv.reader(file)
    misfits = [
        bus
        for bus, *peak in rows
        if f"node{bus}" not in seats
        or max(
            map(abs, map(Decimal.__sub__, seats[f"node{bus}"].demand[17:20], map(Decimal, peak)))
        )
        > 0.05
    ]
    assert (len(rows), misfits) == (50, ["8", "10", "20", "51"])


@pytest.mark.parametrize("seed", range(3))
def test_lost_messages_and_crashes_change_no_trade(seed):
    plain = run_local("ieee14-congested", EVENING).result
    assert plain["security"]["relieved"]
    result = simulate(load_scenario("ieee14-congested", EVENING), seed)
    for key in ("digest", "summary", "security"):
        assert result[key] == plain[key]


def test_a_silent_genco_is_left_out_and_the_rest_serve_the_demand():
    scenario = load_scenario(market([[5, 90, 5]], [100, 100], periods=3))
    result = Simulation(scenario, 1, 0, 0, 0, {"g0": range(10**9)}).run()
    assert result["status"] == "degraded"
    assert [(t["seller"], t["volume"]) for t in result["trades"]] == [
        ("g1", 5),
        ("g1", 90),
        ("g1", 5),
    ]


@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_demand_that_a_failed_genco_would_have_met_is_reported(tmp_path, allocation):
    failing = with_strategy(tmp_path, "  def open(self, *_): return 1 / (2 - self.period)")
    scenario = market([6, 6], [10, 10], allocation=allocation)
    outcome = run_local(scenario, {"agents.g0.strategy": failing}, status="degraded")
    assert outcome.summary["unserved"] == 2
    assert {t.seller for t in outcome.trades if t.period == 2} == {"g1"}


def test_a_pair_that_never_agrees_does_not_trade(tmp_path):
    firm = "  def open(self, *_): return 99\n  def concede(self, _, own, other): return own"
    changes = {"agents.g0.strategy": with_strategy(tmp_path, firm)}
    outcome = run_local(market([5], [9, 3], periods=1, max_rounds=7), changes)
    assert [(t.seller, t.volume) for t in outcome.trades] == [("g1", 3)]
    assert (outcome.summary["rounds"], outcome.summary["unserved"]) == (7, 2)


def test_an_answer_with_too_few_prices_is_not_understood(monkeypatch):
    reply = BilateralParty.reply

    def short(self, message, performative, content):
        wrong = self.name == "g0" and performative == "propose"
        return reply(self, message, performative, PairOffers(prices=(1,)) if wrong else content)

    monkeypatch.setattr(BilateralParty, "reply", short)
    simulation = Simulation(load_scenario(market([1, 1], [5, 5], periods=1)), 1, 0, 0, 0)
    result = simulation.run()
    assert [why for _, why in simulation.refusals] == ["malformed: prices: 1 given for 2 pairs"]
    assert [t["seller"] for t in result["trades"]] == ["g1", "g1"]


def test_the_runs_folder_has_each_matrix_and_the_first_where_it_changed(tmp_path):
    scenario = load_scenario("ieee14-congested", EVENING)
    folder, result = run_scenario(scenario, Options(engine="local"), tmp_path / "run")
    relieved = [c["period"] for c in result["security"]["checks"] if c["outcome"] == "relieved"]
    expected = {f"hour-{hour}.csv": (hour, result["trades"]) for hour in (18, 19, 20)}
    expected |= {f"hour-{h}-before.csv": (h, result["security"]["trades_before"]) for h in relieved}
    assert relieved
    assert {path.name for path in (folder.path / "matrices").iterdir()} == set(expected)
    for name, (hour, trades) in expected.items():
        rows = list(csv.DictReader((folder.path / "matrices" / name).read_text().splitlines()))
        cells = {(row["node"], g): v for row in rows for g, v in row.items() if g != "node"}
        assert len(cells) == 55
        assert {pair: Decimal(v) for pair, v in cells.items() if v != "0"} == {
            (t["buyer"], t["seller"]): t["volume"] for t in trades if t["period"] == hour
        }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents.n0.demand": [1, 11]}, "in hour 2, demand of 11 is above the capacity of 10"),
        ({"market.periods": 3}, "demand: has 2 values for 3 periods, so period 3 is missing"),
        ({"market.only_periods": 3}, "only_periods: 3 is past the last, 2"),
        ({"agents.n0.capacity": 1}, "capacity: a consumer has a demand, not a capacity"),
        ({"agents.g0.capacity": 10**8}, "capacity: must be below 100,000,000"),
        ({"market.start_price": {"low": 3, "high": 2}}, "start_price: low, 3, is above high, 2"),
        ({"market.start_price": "dear"}, r"start_price: must be a number, or a range"),
        ({"market.prices": {"n0": {}}}, "prices: n0 has no price for g0"),
        ({"market.prices": {"g0": {"n0": 1}}}, "prices: 'g0' is no consumer"),
        ({"market.prices": {"n0": {"g0": 1, "g9": 1}}}, "'g9', which is no GenCo"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(market([[1, 2]], [10]), changes)
