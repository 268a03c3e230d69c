"""`[[markets]]` as users write it: keys by market, who sits out, `--set`, and what is refused."""

import pickle

import pytest

from gridparley.base.errors import InputError
from gridparley.scenarios.loading import load_scenario
from gridparley.scenarios.scenario import pack_scenario
from gridparley.scenarios.writing import write_scenario
from support.calendars import SPOT, buys, calendar, consumer, genco, market, sells
from support.local import run_local

EXAMPLE = "contracts-then-spot"
TABLE = """\
name,role,capacity,cost,demand,contracts.volume,contracts.initial_price,contracts.reserve_price,Day-Ahead.cost
coal,genco,100,99,,120,30,25,20
gas,genco,100,50,,,,,
wind,genco,40,0,,,,,
town,consumer,,,150,120,46,50,
"""


def keys_in(scenario, agent, name):
    return scenario.agents[agent].terms.private[name]


def joined(scenario):
    return {name: list(seat.markets) for name, seat in scenario.setup.seats.items()}


def test_a_table_names_a_market_in_its_columns(tmp_path):
    (tmp_path / "agents.csv").write_text(TABLE)
    table = {"agents": str(tmp_path / "agents.csv"), "agents.town.demand": [150, 120]}
    assert run_local(EXAMPLE, table).trades == run_local(EXAMPLE).trades
    changed = load_scenario(EXAMPLE, table | {"agents.coal.contracts.volume": 7})
    assert keys_in(changed, "coal", "contracts").terms.volume == 7
    assert not changed.warnings

    (tmp_path / "agents.csv").write_text(TABLE.replace("contracts.volume", "contract.volume"))
    with pytest.raises(InputError, match=r"did you mean 'contracts\.volume'"):
        load_scenario(EXAMPLE, table)


def test_who_sits_a_market_out():
    settings = {"agents.*.contracts.step": 0.02, "agents.town.day-ahead": False}
    agents = {
        "coal": genco(capacity=100, cost=20, contracts=sells(120)),
        "gas": genco(capacity=100, cost=50),
        "idle": genco(capacity=5, cost=1, contracts=sells(0)),
        "trader": genco(**sells(10)),
        "town": consumer(demand=150, contracts=buys(120)),
        "city": consumer(demand=5),
    }
    scenario = calendar([market(), SPOT], agents, defaults={"risk": 2, "carbon_price": 3})
    assert joined(load_scenario(scenario, settings)) == {
        "coal": ["contracts", "day-ahead"],
        **{name: ["day-ahead"] for name in ("gas", "idle", "city")},
        **{name: ["contracts"] for name in ("trader", "town")},
    }


def test_a_strategy_serves_in_the_markets_that_it_fits():
    settings = {"agents.coal.strategy": "markup", "defaults.contracts.strategy": "adaptive"}
    scenario = load_scenario(EXAMPLE, settings)
    assert keys_in(scenario, "coal", "day-ahead").strategy == "markup"
    assert keys_in(scenario, "coal", "contracts").strategy == "adaptive"
    assert keys_in(scenario, "town", "contracts").strategy == "adaptive"
    assert not scenario.warnings


def test_set_can_change_a_markets_kind():
    for kind in ("negotiation", "listing", "continuous"):
        result = run_local("yunnan-month", {"markets.matching.kind": kind}).result
        assert result["summary"]["markets"]["matching"]["volume"] > 0


@pytest.mark.parametrize("example", [EXAMPLE, "forward-cover", "yunnan-month"])
def test_it_is_stored_and_sent_without_loss(tmp_path, example):
    scenario = load_scenario(example)
    assert not scenario.warnings
    write_scenario(scenario, tmp_path)
    again = load_scenario(tmp_path / "scenario.toml")
    assert not again.warnings
    assert pack_scenario(again) == pack_scenario(scenario)
    assert pack_scenario(pickle.loads(pickle.dumps(scenario))) == pack_scenario(scenario)


def test_the_public_side_holds_no_private_key():
    public = str(pack_scenario(load_scenario(EXAMPLE))["setup"])
    assert not [key for key in ("cost", "reserve_price", "demand", "actual") if key in public]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"markets.contracts.kind": "pool"}, "'pool' cannot stand in a calendar: its rounds"),
        ({"markets.contracts.kind": "microgrid"}, "'microgrid' cannot stand in a calendar: it"),
        ({"markets.contracts.kind": "bilateral"}, "'bilateral' cannot stand in a calendar: its"),
        ({"markets.contract.delivery": 1}, "no market 'contract'; did you mean 'contracts'"),
        ({"market.delivery": 1}, r"has \[\[markets\]\]; write markets.contracts.delivery"),
        ({"agents.coal.contract.volume": 1}, "no market 'contract'; did you mean 'contracts'"),
        ({"markets.contracts.delivery": "1mo"}, r"counts months, so \[time\] needs a start"),
        ({"markets.contracts.delivery": 0}, "delivery: must be at least one period"),
        ({"markets.contracts.setlement": "x"}, "unknown key; did you mean 'settlement'"),
        ({"markets.contracts.reference": "contracts"}, "reference: needs a market with a price"),
        ({"markets.day-ahead.settlement": "difference"}, "only to a market of flat contracts"),
        ({"markets.day-ahead.periods": 3}, "periods: is 3, but the calendar has 2"),
        ({"imbalance.price": "dayahead"}, "is no market.*did you mean 'day-ahead'"),
        ({"imbalance.penalty": -1}, "penalty: must be greater than or equal to 0"),
        ({"agents.gas.contracts.volume": 5}, "agent 'gas' in 'contracts', initial_price: is miss"),
        ({"agents.coal.contracts.volum": 5}, "unknown key; did you mean 'volume'"),
        ({"agents.coal.contracts": 5}, "contracts: must be a table of its keys in that market"),
        ({"agents.coal.contracts.bus": 5}, "bus: holds for all markets"),
        ({"agents.coal.contracts.strategy": "markup"}, "unknown strategy 'markup'"),
        ({"agents.coal.strategy": "cournod"}, "unknown strategy 'cournod'; did you mean 'cournot'"),
        ({"agents.coal.capcity": 5}, "unknown key; did you mean 'capacity'"),
        ({"agents.wind.actual": [1, 2], "time.periods": 3}, "actual: has 2 values for 3 periods"),
        ({"agents.coal.role": "plant"}, "'plant' is not a role in any market"),
        ({"markets": [{"kind": "spot"}] * 2}, "'spot' is taken by the market at"),
        ({"markets": [market("cost", "spot")]}, "'cost' is reserved, or is also an agent's key"),
        ({"markets": [market("a.b", "spot")]}, "name: must begin with a letter"),
        ({"markets": []}, "must be 1 to 50 tables"),
        ({"market": {"kind": "spot"}}, "not both"),
    ],
)
def test_what_is_refused(settings, said):
    with pytest.raises(InputError, match=said):
        load_scenario(EXAMPLE, settings)


def test_what_cannot_be_settled_is_refused():
    agents = {"g": genco(**sells(10)), "c": consumer(**buys(10))}
    with pytest.raises(InputError, match=r"settlement: needs a market with a price.*has none"):
        load_scenario(calendar([market(settlement="difference")], agents))
    with pytest.raises(InputError, match="actual: needs a price for imbalance"):
        load_scenario(calendar([market()], agents), {"agents.g.actual": 3})
    agents |= {"n": genco(zone="n", capacity=1, cost=1), "s": consumer(zone="s", demand=1)}
    with pytest.raises(InputError, match="agent 'g', zone: must be a zone of 'day-ahead'"):
        load_scenario(calendar([market(), SPOT], agents))
    with pytest.raises(InputError, match=r"\[imbalance\]: needs a calendar"):
        load_scenario("direct-procurement", {"imbalance.penalty": 1})
