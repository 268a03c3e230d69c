"""The environments keep their libraries' contracts, and trade just as a run does."""

import doctest
import gc
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import gridparley as gp
from gridparley import learning, strategies
from support import manual

LEARNING_POOL = {"market.rounds": 12, "agents.*.strategy": "roth-erev"}
THREE_DAYS = {"time.periods": 72}
MARKETS = {
    "pool": ("chongqing", ["gen5", "gen0"], LEARNING_POOL),
    "spot": ("spot-week", ["gasworks", "battery", "village", "smelter"], THREE_DAYS),
    "two-stage": ("direct-procurement", ["con1", "gen1", "con4"], {}),
    "continuous": ("direct-procurement", ["gen1", "con4"], {"market.kind": "continuous"}),
}
POLICIES = {
    "pool": strategies.PoolPolicy,
    "spot": strategies.SpotPolicy,
    "two-stage": strategies.TraderPolicy,
    "continuous": strategies.ContinuousPolicy,
}
each_market = pytest.mark.parametrize("kind", MARKETS)

POLICY_FILE = """
import numpy as np
from gridparley.strategies import {base}

class Trained({base}):
    def decide(self, observation):
        return np.sin(np.arange(len(self.action_names)) + 7 * observation.sum())
"""


def wavy(observation, size):
    """The same policy. It depends on every number that is observed."""
    return np.sin(np.arange(size) + 7 * observation.sum())


def play(market, decide=wavy, seed=3):
    """Each agent's rewards, and the result."""
    observations, infos = market.reset(seed=seed)
    rewards = {name: [] for name in market.agents}
    while market.agents:
        assert all(observations[name] in market.observation_space(name) for name in rewards)
        asked = [name for name in market.agents if infos[name]["asked"]]
        actions = {n: decide(observations[n], len(market.action_names[n])) for n in asked}
        observations, gains, _, _, infos = market.step(actions)
        for name, gain in gains.items():
            rewards[name].append(gain)
    return rewards, next(iter(infos.values()))["result"]


def profits(result):
    return {row["agent"]: float(row["profit"] or 0) for row in result["agents"]}


@each_market
def test_gymnasiums_check_passes(kind):
    scenario, names, settings = MARKETS[kind]
    check_env(learning.env(scenario, names[0], settings))


@each_market
def test_pettingzoos_checks_pass(kind):
    parallel_api_test(learning.parallel_env(*MARKETS[kind]), num_cycles=100)
    parallel_seed_test(lambda: learning.parallel_env(*MARKETS[kind]), num_cycles=3)


@each_market
def test_an_episode_is_a_run_of_the_same_policy(kind, tmp_path):
    scenario, names, settings = MARKETS[kind]
    market = learning.parallel_env(scenario, names, settings)
    rewards, result = play(market)
    assert result["status"] == "complete"
    assert {n: sum(own) for n, own in rewards.items()} == pytest.approx(
        {name: profits(result)[name] for name in names}, abs=1e-5
    )
    assert any(any(own) for own in rewards.values())
    assert play(market) == (rewards, result)
    assert play(market, lambda _, size: np.zeros(size))[1]["digest"] != result["digest"]

    (file := tmp_path / "trained.py").write_text(POLICY_FILE.format(base=POLICIES[kind].__name__))
    settings = settings | {f"agents.{name}.strategy": f"{file}:Trained" for name in names}
    run = gp.run(scenario, settings, seed=3, link="shared", out=tmp_path / "run")
    assert (run.digest, run.result["agents"]) == (result["digest"], result["agents"])


@pytest.mark.parametrize("kind", ["pool", "two-stage", "continuous"])
def test_so_it_is_on_a_slow_network(kind, tmp_path):
    scenario, names, settings = MARKETS[kind]
    settings = settings | {"network.latency_ms": 450, "network.jitter_ms": 200}
    settings["market.deadline_s"] = 1
    _, result = play(learning.parallel_env(scenario, names, settings))
    (file := tmp_path / "trained.py").write_text(POLICY_FILE.format(base=POLICIES[kind].__name__))
    settings |= {f"agents.{name}.strategy": f"{file}:Trained" for name in names}
    run = gp.run(scenario, settings, seed=3, engine="local", save=False)
    assert result["late"]
    assert (run.digest, run.result["late"]) == (result["digest"], result["late"])


def test_each_reward_in_a_spot_market_is_that_auctions_profit():
    """With starts, a plant that runs on across two auctions, and sales below `min_power`."""

    def scenario(periods):
        plant = {"capacity": 50, "cost": 20, "start_cost": 300, "min_power": 30}
        agents = [
            {"name": "own", "role": "genco", **plant},
            {"name": "rival", "role": "genco", "capacity": 200, "cost": 60},
            {"name": "town", "role": "consumer", "demand": [80, 90, 70, 10, 90, 60][:periods]},
        ]
        return {"market": {"kind": "spot", "periods": periods, "delivery": 1}, "agents": agents}

    def episode(periods):
        return play(learning.parallel_env(scenario(periods), ["own"]), lambda *_: [0])

    rewards, result = episode(6)
    so_far = [profits(episode(periods)[1])["own"] for periods in range(1, 7)]
    assert np.cumsum(rewards["own"]).tolist() == so_far
    assert rewards["own"][:3] == [1700, 2000, 2000]
    assert result["summary"]["shortfall"] == 10


@pytest.mark.parametrize(
    ("scenario", "settings", "names", "action"),
    [
        ("chongqing", {"market.rounds": 5}, ["gen5"], [-1, 1]),
        ("spot-week", THREE_DAYS, ["baseload", "smelter"], [0]),
    ],
)
def test_the_action_that_the_manual_calls_honest_is_so(scenario, settings, names, action):
    market = learning.parallel_env(scenario, names, settings)
    _, result = play(market, lambda _, size: np.resize(action, size))
    honest = settings | {f"agents.{names[0]}.strategy": "marginal-cost"}
    assert result["digest"] == gp.run(scenario, honest, seed=3, engine="local", save=False).digest


def test_a_storage_never_sells_what_it_lacks_even_on_a_short_day():
    time = {"start": "2025-03-29T00:00", "zone": "Europe/Berlin", "periods": 71}
    battery = {"charge_power": 7, "discharge_power": 9, "energy_capacity": 20}
    agents = [
        {"name": "plant", "role": "genco", "capacity": 200, "cost": 60},
        {"name": "town", "role": "consumer", "demand": 100},
        {"name": "b", "role": "storage", "charge_efficiency": 0.93, **battery},
    ]
    scenario = {"market": {"kind": "spot"}, "time": time, "agents": agents}
    rewards, result = play(learning.parallel_env(scenario, ["b"]))
    assert len(rewards["b"]) == 3
    assert result["agents"][2]["sold"] > 50
    assert not {"shortfall", "surplus"} & result["summary"].keys()


def test_what_a_genco_in_the_pool_observes():
    market = learning.env("chongqing", "gen0", {"market.rounds": 4, "agents.gen0.price_range": 4})
    assert not market.reset()[0].any()
    observation, reward, *_ = market.step([1, 0])
    margin = reward / 377  # half of its capacity, all sold
    assert dict(zip(market.observation_names, observation, strict=True)) == pytest.approx(
        {"progress": 0.25, "offered_price": 0.5, "offered_volume": 0.5, "sold": 0.5}
        | {"paid": margin / (4 + margin)}
    )
    assert margin == pytest.approx(47.14 - 37.14)  # gen6 sets the price


def test_an_agent_that_is_never_asked_has_an_episode_of_one_step():
    market = learning.env("direct-procurement", "con1", {"market.stages": "centralized"})
    assert market.reset()[1] == {"asked": False, "seed": 1}
    _, reward, terminated, _, info = market.step([0])
    assert (terminated, reward) == (True, profits(info["result"])["con1"])


def test_seeds():
    market = gymnasium.make(learning.ENV_ID, scenario="chongqing", agent="gen5")
    seeds = [market.reset(seed=seed)[1]["seed"] for seed in (None, None, 1, None, 2, None)]
    assert (seeds[0], seeds[4], seeds[:2], len(set(seeds))) == (1, 2, seeds[2:4], 4)
    market = learning.parallel_env(*MARKETS["pool"])
    assert play(market, seed=1)[1]["digest"] != play(market, seed=2)[1]["digest"]


def test_a_bad_action_changes_nothing():
    market = learning.env("chongqing", "gen5", {"market.rounds": 1})
    with pytest.raises(gp.RunError, match="call reset"):
        market.step([0, 0])
    market.reset()
    for action in ([0], [0, np.nan], "high", None):
        with pytest.raises(gp.InputError, match="'gen5': an action must be 2 numbers"):
            market.step(action)
    past_the_limits = market.step([-5, np.inf])[4]["result"]
    market.reset(seed=1)
    assert past_the_limits == market.step([-1, 1])[4]["result"]


@pytest.mark.parametrize(
    ("scenario", "agents", "error"),
    [
        ("chongqing", ["gen55"], "no agent 'gen55'; did you mean"),
        ("chongqing", [], "at least one"),
        ("chongqing", ["gen5", "gen5"], "named twice"),
        ("microgrid", ["S5"], "a microgrid market has no environment; two-stage, pool"),
        ("contracts-then-spot", ["coal"], "a calendar market has no environment"),
    ],
)
def test_mistakes(scenario, agents, error):
    with pytest.raises(gp.InputError, match=error):
        learning.parallel_env(scenario, agents)


def test_an_abandoned_episode_leaves_nothing_behind():
    before = set(threading.enumerate())
    market = learning.env("chongqing", "gen5")
    for _ in range(3):
        market.reset()
        market.step([0, 0])
    del market
    gc.collect()
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
    assert not [o for o in gc.get_objects() if type(o) is learning.Episode]


def test_another_thread_cannot_take_over_an_episode():
    market = learning.env("chongqing", "gen5")
    market.reset()
    with ThreadPoolExecutor(1) as other, pytest.raises(gp.RunError, match="stay in the thread"):
        other.submit(market.step, [0, 0]).result()
    market.close()


def test_without_the_extra_the_error_names_it_and_a_policy_still_runs(tmp_path):
    (tmp_path / "trained.py").write_text(POLICY_FILE.format(base="PoolPolicy"))
    script = """
import sys
sys.modules["gymnasium"] = sys.modules["pettingzoo"] = None
import gridparley as gp
settings = {"agents.gen5.strategy": "trained.py:Trained", "market.rounds": 2}
print(gp.run("chongqing", settings, engine="local", save=False).status)
from gridparley import learning
"""
    done = manual.call([sys.executable, "-c", script], tmp_path, status=1)
    assert done.stdout == "complete\n"
    assert done.stderr.endswith('needs gymnasium; pip install "gridparley[learning]"\n')


def test_the_examples_in_docstrings_run():
    assert doctest.testmod(learning) == (0, 6)
