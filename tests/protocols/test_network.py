"""Latency, jitter and loss as seeded draws, in every market."""

import statistics

import pytest

import gridparley as gp
from gridparley.base.errors import InputError
from gridparley.engines.local import run_in_memory
from gridparley.protocols.core.network import SimulatedNetwork
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.describing import Delivery
from gridparley.traces.trace import Trace
from gridparley.traces.verify import verify
from support.simulation import simulate

# An example, what makes it short, and an agent that trades in it.
MARKETS = {
    "two-stage": ("direct-procurement", {}, "gen5"),
    "negotiation": ("negotiation", {"market.max_rounds": 12}, "gen5"),
    "listing": ("listing", {}, "gen5"),
    "transfer": ("contract-transfer", {}, None),
    "pool": ("chongqing", {"market.rounds": 4}, "gen5"),
    "microgrid": ("microgrid-day", {"market.periods": 6}, None),
    "bilateral": ("ieee14", {"market.only_periods": [19]}, None),
    "spot": ("spot-week", {"time.periods": 6, "market.delivery": 2}, None),
    "continuous": ("direct-procurement", {"market.kind": "continuous"}, "gen5"),
    "calendar": ("contracts-then-spot", {"markets.*.delivery": 1}, "coal"),
}


def result(source, settings=None):
    return run_in_memory(load_scenario(source, settings))


def parties(outcome):
    return [trade[side] for trade in outcome["trades"] for side in ("seller", "buyer")]


@pytest.mark.parametrize("market", MARKETS)
def test_an_agent_past_the_deadline_misses_its_rounds_and_is_not_absent(market):
    source, settings, far = MARKETS[market]
    usual = result(source, settings)
    assert usual["late"] == []
    assert result(source, settings | {"network.latency_ms": 20})["digest"] == usual["digest"]
    seats = load_scenario(source, settings).setup.seats
    for name in [far] if far else [n for n in parties(usual) if n in seats][:2]:
        assert name in parties(usual)
        outcome = result(source, settings | {f"agents.{name}.latency_ms": 15_001})
        assert (outcome["status"], outcome["absences"]) == ("complete", [])
        assert {row["agent"] for row in outcome["late"]} == {name}
        assert outcome["summary"]["late_answers"] == len(outcome["late"])
        assert name not in parties(outcome)


@pytest.mark.parametrize("market", MARKETS)
def test_a_market_goes_on_when_some_answers_are_late_or_all(market):
    source, settings, _ = MARKETS[market]
    nobody = result(source, settings | {"network.latency_ms": 20_000})
    assert (nobody["status"], nobody["trades"]) == ("complete", [])
    flaky = {"network.loss": 0.07, "network.retry_ms": 30_001, "network.jitter_ms": 400}
    scenario = load_scenario(source, settings | flaky)
    expected, found = run_in_memory(scenario), simulate(scenario, seed=1)
    assert (expected["status"], bool(expected["late"])) == ("complete", True)
    assert (found["trades"], found["late"]) == (expected["trades"], expected["late"])


def test_a_round_trip_of_just_the_deadline_is_in_time():
    settings = {"market.rounds": 2, "market.deadline_s": 0.3, "agents.gen1.latency_ms": 150}
    outcome = result("chongqing", settings | {"agents.gen5.latency_ms": 150.001})
    assert outcome["late"] == [{"agent": "gen5", "period": 1, "round": n} for n in (1, 2)]


def test_the_draws_follow_the_keys():
    network = SimulatedNetwork(latency_ms=20, jitter_ms=5, loss=0.25, retry_ms=200)
    legs = [leg for n in range(5_000) for leg in network.trip(1, "exchange", "gen1", n)]
    lost, spread = zip(*(divmod(leg, 200_000) for leg in legs), strict=True)
    assert 15_000 <= min(spread) < 15_050 and 24_950 < max(spread) <= 25_000
    assert statistics.mean(spread) == pytest.approx(20_000, abs=100)
    for tries in (1, 2, 3):
        assert statistics.mean(n >= tries for n in lost) == pytest.approx(0.25**tries, abs=0.012)
    assert 2 * max(legs) <= network.longest_trip
    others = [(2, "exchange", "gen1", 0), (1, "iso", "gen1", 0), (1, "exchange", "gen2", 0)]
    assert len({tuple(legs[:2]), *(network.trip(*key) for key in others)}) == 4
    assert min(SimulatedNetwork(jitter_ms=9).trip(1, "a", "b", n).out for n in range(20)) == 0


def race(rivals, **market):
    """Buyers who each want the one lot, and send for it at a tick from some distance."""
    offer = {"tick": 1, "id": "lot", "price": 40, "volume": 10}
    agents = [{"name": "gen", "role": "genco", "reserve_price": 10, "orders": [offer]}]
    for name, (tick, latency) in rivals.items():
        bid = {**offer, "tick": tick, "price": 50}
        keys = {"reserve_price": 60, "orders": [bid], "latency_ms": latency}
        agents.append({"name": name, "role": "consumer", **keys})
    market = {"kind": "continuous", "ticks": 12, "tick_s": 0.5, **market}
    return {"market": market, "defaults": {"strategy": "scripted", "volume": 10}, "agents": agents}


@pytest.mark.parametrize(
    ("rivals", "winner", "round_"),
    [
        ({"a": (4, 21), "b": (4, 20)}, "b", 3),
        ({"a": (4, 20), "b": (4, 21)}, "a", 3),
        ({"a": (4, 250)}, "a", 3),  # there and back in just one tick
        ({"a": (4, 251)}, "a", 4),
        ({"a": (4, 600)}, "a", 4),  # it leaves 100 ms into the tick, and lands 200 ms into the next
        ({"a": (4, 600), "b": (5, 99)}, "b", 4),
        ({"a": (4, 600), "b": (5, 101)}, "a", 4),
        ({"a": (4, 1_100), "b": (5, 10)}, "b", 4),
    ],
)
def test_instructions_are_taken_in_order_of_arrival(rivals, winner, round_):
    for seed in range(4):
        outcome = result(race(rivals), {"seed": seed})
        assert [(t["buyer"], t["round"]) for t in outcome["trades"]] == [(winner, round_)]
        assert outcome["late"] == []


def test_the_wall_clock_is_delayed_too():
    outcome = result(race({"a": (4, 1_100), "b": (5, 10), "c": (5, 5)}, clock="wall"))
    assert [(t["buyer"], t["round"]) for t in outcome["trades"]] == [("c", 4)]


def test_a_far_member_acts_on_older_data(tmp_path, capsys):
    (tmp_path / "watch.py").write_text(
        "from gridparley.strategies import ContinuousStrategy\n"
        "class Watch(ContinuousStrategy):\n"
        "    def price(self, situation):\n"
        "        print(self.agent.name, situation.tick - situation.quotes.tick)\n"
    )
    scenario = race({"near": (1, 499), "far": (1, 500), "farther": (1, 1_700)})
    for agent in scenario["agents"][1:]:
        agent["strategy"] = f"{tmp_path}/watch.py:Watch"
        del agent["orders"]
    assert not load_scenario(scenario, {"market.tick_s": 1}).warnings
    result(scenario)
    assert set("".join(capsys.readouterr()).splitlines()) == {"near 0", "far 1", "farther 3"}


def test_the_quickest_taker_gets_a_listing():
    keys = {"volume": 10, "initial_price": 40, "reserve_price": 40, "step": 0.1}
    agents = [{"name": n, "role": "consumer"} for n in "abc"] + [{"name": "gen", "role": "genco"}]
    scenario = {"market": {"kind": "listing"}, "defaults": keys, "agents": agents}
    for seed, name in enumerate("abcabc"):
        settings = {"seed": seed, "network.latency_ms": 9, f"agents.{name}.latency_ms": 8}
        assert parties(result(scenario, settings)) == ["gen", name]


def test_a_late_concession_costs_a_haggler_that_round_only():
    hour = {"market.only_periods": [19]}
    usual = result("ieee14", hour)
    name, seen = usual["trades"][0]["seller"], set()
    for seed in range(8):
        settings = {"seed": seed, "network.retry_ms": 30_001, f"agents.{name}.loss": 0.2}
        outcome = result("ieee14", hour | settings)
        if rounds := [row["round"] for row in outcome["late"]]:
            assert (name in parties(outcome)) == (0 not in rounds)
            seen.add(0 in rounds)
    assert seen == {True, False}


def remarks(run):
    with Trace(run.path) as trace:
        delivery = Delivery(trace)
        return {(m.sender, m.performative, delivery.remarks(m)) for m in trace.messages()}


def test_the_trace_says_why_and_verifies(tmp_path):
    settings = {"market.rounds": 2, "market.deadline_s": 1, "agents.gen5.latency_ms": 620.25}
    run = gp.run("chongqing", settings=settings, engine="local", out=tmp_path / "pool")
    said = {row for row in remarks(run) if row[2]}
    assert said == {("gen5", "propose", "late: a simulated round trip of 1,240.5 ms")}
    assert (run.path / "late.csv").read_text("utf-8-sig").split()[1:] == ["gen5,1,1", "gen5,1,2"]
    assert verify(run.path).difference is None
    assert result(run.path / "scenario.toml")["late"] == run.late
    stored = run.path / "scenario.toml"
    stored.write_text(stored.read_text().replace("620.25", "20"))
    assert "network.agents.gen5.latency_ms" in verify(run.path).difference

    rivals = {"a": (4, 600), "b": (2, 800)}
    run = gp.run(race(rivals, deadline_s=1.5), engine="local", out=tmp_path / "race")
    assert remarks(run) >= {
        ("a", "request", "taken 1 tick later: a simulated round trip of 1,200 ms"),
        ("b", "request", "late: a simulated round trip of 1,600 ms"),
    }
    assert [trade["buyer"] for trade in run.trades] == ["a"]
    assert verify(run.path).difference is None


def test_a_calendar_names_the_market_and_still_reads_the_meter(tmp_path):
    settings = {"agents.wind.latency_ms": 60_000}
    run = gp.run("contracts-then-spot", settings=settings, engine="local", out=tmp_path / "run")
    assert {(row["agent"], row["market"]) for row in run.late} == {("wind", "day-ahead")}
    sold = {row["market"]: row["sold"] for row in run.statements if row["agent"] == "wind"}
    assert sold["imbalance"] == 80
    assert verify(run.path).difference is None


@pytest.mark.parametrize(
    ("source", "setting", "value", "complaint"),
    [
        ("chongqing", "network.latency_ms", -1, "latency_ms: must be greater than or equal to 0"),
        ("chongqing", "network.loss", 1, "loss: must be less than or equal to 0.99"),
        ("chongqing", "network.latency", 1, "did you mean 'latency_ms'"),
        ("chongqing", "network.agents", {}, "unknown key"),
        ("chongqing", "network", 5, "network"),
        ("chongqing", "agents.gen1.jitter_ms", "far", "agent 'gen1', jitter_ms"),
        ("chongqing", "agents.gen1.latency", 5, "did you mean 'latency_ms'"),
        ("contracts-then-spot", "agents.coal.contracts.loss", 0.1, "holds for all markets"),
        ("contracts-then-spot", "agents.coal.loss", 2, "agent 'coal', loss"),
    ],
)
def test_mistakes(source, setting, value, complaint):
    with pytest.raises(InputError, match=complaint):
        load_scenario(source, {setting: value})


def test_the_keys_may_stand_in_a_table_or_in_the_defaults(tmp_path):
    table = tmp_path / "agents.csv"
    table.write_text("name,capacity,cost,latency_ms,loss\na,90,20,7.5,\nb,90,30,,0.2\n")
    scenario = load_scenario("chongqing", {"agents": str(table), "defaults.latency_ms": 3})
    keys = [scenario.setup.network.keys_of(name) for name in "ab"]
    assert [(own.latency_ms, own.loss) for own in keys] == [(7.5, 0), (3, 0.2)]


def test_a_strategy_keeps_a_parameter_called_loss(tmp_path):
    (tmp_path / "own.py").write_text(
        "from gridparley.markets.two_stage.strategies import FixedStep\n"
        "class Own(FixedStep):\n"
        "    loss: float = 0\n"
    )
    settings = {"agents.con1.strategy": f"{tmp_path}/own.py:Own", "agents.con1.loss": 5}
    run = gp.run("direct-procurement", settings=settings, engine="local", out=tmp_path / "run")
    assert "late_answers" not in run.summary
    assert verify(run.path).difference is None
    with pytest.raises(InputError, match="give that one another name"):
        load_scenario("direct-procurement", settings | {"network.latency_ms": 1})
