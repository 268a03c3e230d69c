"""What holds in every calendar, tried on random ones."""

from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from gridparley.markets.calendar.contracts import sold_flat, spread
from gridparley.markets.calendar.positions import spelled_out
from gridparley.markets.trades import Trade
from support.calendars import buys, calendar, consumer, genco, market, net_sold, profits, sells
from support.local import run_local

ROUNDING = Decimal("0.0001")  # `net_sold` divides a contract, and the market deals it in millionths
FLAT = {
    "two-stage": {"max_rounds": 3},
    "negotiation": {"max_rounds": 3},
    "listing": {"max_rounds": 3},
    "continuous": {"ticks": 3},
}


@st.composite
def calendars(draw, truthful=False):
    """If `truthful`: contracts, then one auction under uniform pricing, with bids at cost."""
    periods, zones = draw(st.integers(1, 5)), draw(st.sampled_from(["n", "ns"]))
    deliveries = st.sampled_from(["all", 1, 2, 3])

    def profile(most):
        return draw(st.lists(st.integers(0, most), min_size=periods, max_size=periods))

    markets = []
    for number, kind in enumerate(draw(st.lists(st.sampled_from([*FLAT]), min_size=1, max_size=3))):
        keys = {"delivery": "all" if truthful else draw(deliveries), **FLAT[kind]}
        keys["settlement"] = draw(st.sampled_from(["physical", "difference"]))
        markets.append(market(f"flat{number}", kind, **keys))
    links = [{"from": "n", "to": "s", "forward": draw(st.integers(0, 60)), "reverse": 30}]
    for number in range(1 if truthful else draw(st.integers(1, 2))):
        pricing = "uniform" if truthful else draw(st.sampled_from(["uniform", "pay-as-bid"]))
        keys = {"delivery": draw(deliveries), "pricing": pricing, "links": links[: len(zones) - 1]}
        markets.append(market(f"spot{number}", "spot", **keys))
    agents = {}
    for number in range(draw(st.integers(2, 3))):
        strategy = draw(st.sampled_from(["marginal-cost", "markup", "blocks", "roth-erev"]))
        agents[f"g{number}"] = genco(
            zone=zones[number % len(zones)],
            capacity=draw(st.integers(1, 90)),
            availability=[Decimal(share) / 4 for share in profile(4)],
            cost=draw(st.integers(0, 60)),
            strategy="marginal-cost" if truthful else strategy,
            **sells(draw(st.integers(1, 400)), draw(st.integers(20, 45))),
        )
    for number in range(draw(st.integers(1, 2))):
        keys = buys(draw(st.integers(1, 400)), draw(st.integers(35, 60)))
        agents[f"c{number}"] = consumer(
            zone=zones[-1 - number % len(zones)], demand=profile(99), **keys
        )
    if draw(st.booleans()):
        agents["g0"]["actual"] = profile(90)
    if not truthful and draw(st.booleans()):
        agents["trader"] = genco(zone="n", **sells(draw(st.integers(1, 100))))
    if draw(st.booleans()):
        power = {"charge_power": 15, "discharge_power": 15, "energy_capacity": 20}
        power["charge_efficiency"] = Decimal(draw(st.integers(80, 100))) / 100
        plans_itself = not truthful and draw(st.booleans())
        strategy = "arbitrage" if plans_itself else "storage-order"
        agents["store"] = {"role": "storage", "zone": "n", "strategy": strategy, **power}
    order = markets if truthful else draw(st.permutations(markets))
    return calendar(order, agents, periods, imbalance={"penalty": draw(st.integers(0, 9))})


@given(calendars())
def test_cash_and_energy_add_up_and_no_capacity_is_sold_twice(scenario):
    result = run_local(scenario).result
    for name in {line["market"] for line in result["statements"]}:
        lines = [line for line in result["statements"] if line["market"] == name]
        assert sum(line["cash"] for line in lines) == 0
        assert sum(line["bought"] - line["sold"] for line in lines) == 0
    physical = {m["name"] for m in scenario["markets"] if m.get("settlement") != "difference"}
    agents = {agent["name"]: agent for agent in scenario["agents"]}
    surplus = {(row["agent"], row["period"]): row["surplus"] for row in result["imbalances"]}
    level = 0
    for period in range(1, scenario["time"]["periods"] + 1):
        position = dict.fromkeys(agents, 0)
        for session in result["sessions"]:
            due = session["period"] <= period < session["period"] + session["periods"]
            if not (due and session["market"] in physical):
                continue
            for name, sold in net_sold(result, session["market"], period).items():
                position[name] += sold
                assert position[name] <= agents[name].get("capacity", 10**6) + ROUNDING
            assert abs(sum(position.values())) < ROUNDING  # the exchange holds no energy
        for name, agent in agents.items():
            meter = position[name] + surplus.get((name, period), 0)
            if "actual" in agent:
                assert abs(meter - agent["actual"][period - 1]) < ROUNDING
            elif "capacity" in agent:
                available = agent["capacity"] * agent["availability"][period - 1]
                assert -ROUNDING < meter < available + ROUNDING
            elif name == "store":
                level -= meter if meter > 0 else meter * agent["charge_efficiency"]
                assert -ROUNDING < level < agent["energy_capacity"] + ROUNDING


@given(calendars(truthful=True))
def test_with_truthful_bids_every_profit_is_the_same_under_both_settlements(scenario):
    flat = [each["name"] for each in scenario["markets"] if each["kind"] != "spot"]
    physical, difference = (
        run_local(scenario, {f"markets.{name}.settlement": way for name in flat}).result
        for way in ("physical", "difference")
    )
    assert profits(physical) == profits(difference)


@given(
    st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from("xy"), st.integers(1, 10**8))),
    st.integers(1, 7),
)
def test_contracts_are_spread_exactly_and_evenly(deals, count):
    periods = range(4, 4 + count)
    trades = [Trade(4, 0, b, s, Decimal(ticks) / 10**6, Decimal(1)) for b, s, ticks in deals]
    contracts = spread(trades, periods)
    assert [sum(map(c.volume, periods)) for c in contracts] == [trade.volume for trade in trades]
    for name, sold in sold_flat(trades, periods).items():
        sold, sign = spelled_out(sold, periods), 1 if name in "xy" else -1
        own = [contract for contract in contracts if name in contract.trade[2:4]]
        assert list(sold) == [sign * sum(c.volume(period) for c in own) for period in periods]
        assert sign < 0 or max(sold) - min(sold) <= Decimal("0.000001")
