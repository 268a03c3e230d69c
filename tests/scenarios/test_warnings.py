"""Whatever is ignored or overruled is said, and said once."""

import subprocess
import textwrap

import pandas as pd
import pytest

import gridparley as gp
from gridparley.scenarios.loading import example_names
from support.processes import GRIDPARLEY

DEMAND = {"volume": 150, "intercept": 1000, "slope": 0}
PLANTS = "name,technology,fuel,capacity,cost,commissioned\nriver,hydro,water,100,5,1968\n"
PLANTS += "valley,steam,coal,200,30,1994\n"
ROW = {"tick": 1, "id": "a", "price": 25, "volume": 1}
PRICES = {"town": {"plant": 30}}


def traders(kind, market=None, **keys):
    """Three consumers with these keys, and a GenCo."""
    buyer = {"role": "consumer", "volume": 10, "initial_price": 20, "reserve_price": 40} | keys
    seller = {"name": "g", "role": "genco", "volume": 30, "initial_price": 50, "reserve_price": 30}
    agents = [{"name": f"c{i}", **{k: v for k, v in buyer.items() if v is not None}} for i in "123"]
    return {"market": {"kind": kind, **(market or {})}, "agents": [*agents, seller]}


def pool(market=None, **keys):
    agents = [{"name": f"g{i}", "capacity": 100, "cost": 10 * i} | keys for i in (1, 2, 3)]
    market = {"kind": "pool", "rounds": 3, "demand": DEMAND, **(market or {})}
    return {"market": market, "agents": agents}


def bilateral(market, **keys):
    town = {"name": "town", "role": "consumer", "demand": 5} | keys
    plant = {"name": "plant", "role": "genco", "capacity": 9}
    return {"market": {"kind": "bilateral", **market}, "agents": [town, plant]}


def scripted(**row):
    return traders("continuous", strategy="scripted", initial_price=None, orders=[ROW | row])


@pytest.mark.parametrize(
    ("scenario", "said"),
    [
        *(
            (traders(kind, initial_price=0), "never concedes (also for 2 more agents)")
            for kind in ("two-stage", "negotiation", "listing")
        ),
        (traders("two-stage", initial_price=0, strategy="adaptive"), "initial_price: is 0"),
        (traders("two-stage", risk=2), "risk: is ignored by the strategy 'fixed-step'"),
        (traders("two-stage", {"stages": "centralized", "max_rounds": 5}), "max_rounds: is ign"),
        (traders("two-stage", bus=3), "bus: is ignored"),
        (traders("two-stage", external=True, strategy="adaptive"), "strategy: is ignored"),
        (traders("two-stage") | {"defaults": {"volume": 7}}, "[defaults], volume: is ignored"),
        (traders("continuous", {"indicative": True}), "indicative: is ignored with one call tick"),
        (traders("continuous", {"tick_s": 2}), "tick_s: is ignored on the virtual clock"),
        (traders("continuous", {"price_min": 25}), "initial_price: is outside"),
        (traders("continuous", {"price_min": 45}, initial_price=None), "can place no order"),
        (traders("continuous", {"price_tick": 1}, initial_price=20.5), "is rounded"),
        (traders("continuous", {"volume_tick": 3}), "volume: is not a multiple"),
        (traders("continuous", step=0.1), "step: is ignored by the strategy 'deadline'"),
        (scripted(tick=99), "orders: rows after the last tick, 31, are ignored"),
        (scripted(price=41), "orders: a price that is past the reserve_price"),
        (pool({"pricing": "pay-as-bid"}, capacity=10), "pricing: is overruled"),
        (pool(strategy="marginal-cost", price_step=2), "price_step: is ignored"),
        (pool(strategy="roth-erev", max_markup=0.001), "max_markup: is overruled"),
        (pool() | {"defaults": {"recency": 0.3}}, "recency: is ignored"),
        (bilateral({"prices": PRICES, "start_price": 9}), "start_price: is ignored"),
        (bilateral({"prices": PRICES, "max_rounds": 9}), "max_rounds: is ignored"),
        (bilateral({"prices": PRICES}, concession=0.5), "concession: is ignored"),
    ],
)
def test_a_key_that_comes_to_nothing_earns_one_warning(scenario, said):
    (warning,) = gp.load(scenario).warnings
    assert said in warning


def test_profiles_that_a_pool_never_reads_earn_a_warning(tmp_path, caplog):
    (tmp_path / "load.csv").write_text("period,load\n1,10\n2,20\n")
    gp.run(pool() | {"profiles": str(tmp_path / "load.csv")}, engine="local", save=False)
    (warning,) = caplog.messages
    assert "profiles: no key names a column" in warning


def test_transfers_ignore_who_lists():
    (warning,) = gp.load("contract-transfer", {"market.listed_by": "consumer"}).warnings
    assert "listed_by: is ignored" in warning


@pytest.mark.parametrize("name", example_names())
def test_no_example_earns_a_warning(name):
    assert gp.load(name).warnings == []


@pytest.fixture
def strategy(tmp_path):
    def save(base, body):
        path = tmp_path / "mine.py"
        head = f"from gridparley.strategies import *\nclass Mine({base}):\n"
        path.write_text(head + textwrap.indent(body, "    "))
        return f"{path}:Mine"

    return save


DUMPING = "def revise(self, last): return self.agent.cost - 1, self.agent.capacity"
EAGER = "def bid(self, situation): return 99"


@pytest.mark.parametrize(
    ("scenario", "base", "body", "said"),
    [
        (pool(), "PoolStrategy", DUMPING, "offered below cost"),
        (pool(), "PoolStrategy", "def revise(self, last): return 99, 999", "above capacity"),
        *(
            (traders(kind), "TraderStrategy", EAGER, "past the reserve")
            for kind in ("two-stage", "negotiation", "listing")
        ),
        (traders("continuous"), "ContinuousStrategy", "def price(self, s): return 99", "past the"),
        (
            traders("continuous"),
            "ContinuousStrategy",
            "def act(self, s): return [Place(str(s.tick), 99, 1)]",
            "past the reserve",
        ),
        (
            traders("continuous", {"price_max": 60}),
            "ContinuousStrategy",
            "def price(self, s): return 30 if self.agent.buys else 70",
            "outside price_min and price_max",
        ),
        ("microgrid", "ProviderStrategy", "def bid(self, own, lowest): return 0", "below cost"),
        ("microgrid", "ProviderStrategy", "def bid(self, own, lowest): return 999", "raised its"),
    ],
)
def test_a_strategy_that_is_overruled_earns_one_warning(
    strategy, caplog, scenario, base, body, said
):
    run = gp.run(scenario, {"agents.*.strategy": strategy(base, body)}, engine="local", save=False)
    (warning,) = caplog.messages
    assert (run.status, said in warning, "the strategy Mine" in warning) == ("complete", True, True)


@pytest.mark.parametrize("name", ["chongqing", "direct-procurement", "microgrid", "yunnan"])
def test_our_own_strategies_lean_on_their_limits_in_silence(name, caplog):
    gp.run(name, engine="local", save=False)
    assert caplog.messages == []


def command(*words, cwd):
    done = subprocess.run([GRIDPARLEY, *words], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    "how",
    [
        ["run", "--engine", "local"],
        ["sweep", "--seeds", "2", "--workers", "1", "--vary", "market.pricing=uniform,pay-as-bid"],
    ],
    ids=["local", "sweep"],
)
def test_the_commands_show_each_warning_once(strategy, tmp_path, how):
    settings = ["market.rounds=3", "agents.*.bus=1"]
    settings.append(f"agents.*.strategy={strategy('PoolStrategy', DUMPING)}")
    shown = command(*how, "chongqing", *(f"--set={s}" for s in settings), cwd=tmp_path)
    assert (shown.count("raised to the cost"), shown.count("bus: is ignored")) == (1, 1)


@pytest.fixture
def plants(tmp_path):
    def save(text):
        (tmp_path / "plants.csv").write_text(text)
        return pool({"rounds": 1}) | {"agents": str(tmp_path / "plants.csv")}

    return save


@pytest.mark.parametrize("as_frame", [False, True])
def test_columns_that_we_do_not_need_are_ignored_with_one_note(plants, as_frame):
    scenario = plants(PLANTS)
    if as_frame:
        scenario["agents"] = pd.read_csv(scenario["agents"])
    (note,) = gp.load(scenario).warnings
    assert "the columns 'technology', 'fuel', 'commissioned' are not used" in note
    trades = gp.run(scenario, engine="local", save=False).trades
    assert [(t["seller"], t["volume"], t["price"]) for t in trades] == [
        ("river", 100, 30),
        ("valley", 50, 30),
    ]


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        ("price_stpe", "price_step"),
        ("PriceStep", "price_step"),
        ("stratgy", "strategy"),
        ("volum_steps", "volume_step"),
        ("cots", "cost"),
        ("buss", "bus"),
    ],
)
def test_a_near_miss_of_a_real_key_stays_an_error(plants, column, meant):
    with pytest.raises(gp.InputError, match=f"line 2, .*unknown key; did you mean '{meant}'"):
        gp.load(plants(PLANTS.replace("commissioned", column)))


def test_a_key_that_was_typed_is_never_ignored():
    with pytest.raises(gp.InputError, match="fuel: unknown key"):
        gp.load(pool(fuel="coal"))
