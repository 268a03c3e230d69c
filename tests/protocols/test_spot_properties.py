"""What holds in every spot market: money balances, and no storage makes energy."""

from decimal import Decimal as D
from decimal import localcontext

from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.spot import records
from support.local import run_local
from support.spot import by_place, consumer, figures, genco, scenario, sold, storage

PERIODS = 6
ZONES = st.sampled_from("ab")


def numbers(low, high):
    return st.integers(low * 1000, high * 1000).map(lambda thousandths: D(thousandths) / 1000)


def profiles(low, high):
    return st.lists(numbers(low, high), min_size=PERIODS, max_size=PERIODS)


@st.composite
def markets(draw):
    agents = [consumer(zone, draw(profiles(0, 120)), zone=zone) for zone in "ab"]
    for n in range(draw(st.integers(1, 4))):
        plant = genco(f"g{n}", draw(numbers(1, 90)), draw(profiles(-40, 90)), zone=draw(ZONES))
        strategy = draw(st.sampled_from(["marginal-cost", "markup", "blocks"]))
        agents.append(plant | {"strategy": strategy, "must_run": draw(st.sampled_from([0, 0.3]))})
    for n in range(draw(st.integers(1, 2))):
        room, shares = draw(numbers(1, 60)), st.integers(50, 100).map(lambda part: D(part) / 100)
        agents.append(
            storage(f"s{n}", draw(numbers(1, 40)), room, zone=draw(ZONES))
            | {"strategy": draw(st.sampled_from(["storage-order", "arbitrage"]))}
            | {"initial_energy": draw(st.sampled_from([0, room / 2, room]))}
            | {"charge_efficiency": draw(shares), "discharge_efficiency": draw(shares)}
        )
    link = {
        "from": "a",
        "to": "b",
        "forward": draw(numbers(0, 50)),
        "reverse": draw(numbers(0, 50)),
    }
    pricing = draw(st.sampled_from(["uniform", "pay-as-bid"]))
    delivery = draw(st.sampled_from([2, 3]))
    return scenario(*agents, periods=PERIODS, delivery=delivery, links=[link], pricing=pricing)


@settings(max_examples=50)
@given(markets())
def test_energy_and_money_balance_exactly(source):
    result = run_local(source).result
    trades, flows = result["trades"], result["flows"]
    with localcontext(ARITHMETIC):
        price = by_place(result["prices"], lambda row: row["price"])
        net = by_place(trades, lambda t: t["volume"] * (1 if t["buyer"] == "exchange" else -1))
        for row in flows:
            assert net[row["period"], row["from"]] == row["flow"] == -net[row["period"], row["to"]]
        rent = sum(
            row["flow"] * (price[row["period"], row["to"]] - price[row["period"], row["from"]])
            for row in flows
        )
        paid = sum(t["volume"] * t["price"] for t in trades if t["seller"] == "exchange")
        received = sum(t["volume"] * t["price"] for t in trades if t["buyer"] == "exchange")
        assert paid - received == rent == result["summary"]["congestion_rent"] >= 0
        assert sum(figures(result, "cash").values()) == 0


@settings(max_examples=50)
@given(markets())
def test_no_storage_makes_energy(source):
    outcome = run_local(source)
    result, levels = outcome.result, records.levels(outcome.engine.scenario.setup, outcome.ledger)
    lacking = {(r["period"], r["agent"]): r["shortfall"] for r in result.get("imbalances", ())}
    for agent in (a for a in source["agents"] if a["role"] == "storage"):
        name, level = agent["name"], agent["initial_energy"]
        for period, volume in enumerate(sold(result, name), 1):
            assert abs(volume) <= agent["charge_power"]
            given = volume - lacking.get((period, name), 0)
            level -= given / agent["discharge_efficiency"] if given > 0 else 0
            level -= given * agent["charge_efficiency"] if given < 0 else 0
            assert -D("1e-5") <= level <= agent["energy_capacity"] + D("1e-5")
            assert abs(level - D(int(levels[name][period - 1])) / 10**6) <= D("1e-5")
        if agent["strategy"] == "storage-order":
            assert abs(level - agent["initial_energy"]) <= D("1e-5")
            assert not any(who == name for _, who in lacking)
