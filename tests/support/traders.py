"""Small markets of consumers and GenCos, and what must hold of their trades."""

from collections import Counter

from hypothesis import strategies as st


def trader(name, volume, initial, reserve, step=0.1, **more):
    """A name that starts with `c` is a consumer's, and any other a GenCo's."""
    role = "consumer" if name.startswith("c") else "genco"
    keys = {"volume": volume, "initial_price": initial, "reserve_price": reserve, "step": step}
    return {"name": name, "role": role, **keys, **more}


def market(kind, *agents, **rules):
    return {"market": {"kind": kind, **rules}, "agents": list(agents)}


@st.composite
def crowds(draw):
    """Few prices and near ones, so that ties and races for one volume are the rule."""
    agents = []
    for letter, sign in (("c", 1), ("g", -1)):
        for number in range(draw(st.integers(2, 3))):
            reserve = 100 + sign * draw(st.sampled_from([20, 10, 0, -10]))
            initial = reserve - sign * draw(st.sampled_from([0, 10, 30]))
            volume = draw(st.sampled_from([10, 4, 7.5, 25]))
            strategy = draw(st.sampled_from(["fixed-step", "adaptive"]))
            agents.append(trader(f"{letter}{number}", volume, initial, reserve, strategy=strategy))
    return agents


def assert_within_terms(scenario, trades):
    traded = Counter()
    terms = {name: agent.terms for name, agent in scenario.agents.items()}
    for trade in trades:
        assert terms[trade.seller].reserve_price <= trade.price <= terms[trade.buyer].reserve_price
        assert trade.volume > 0
        traded.update({trade.buyer: trade.volume, trade.seller: trade.volume})
    assert all(volume <= terms[name].volume for name, volume in traded.items())
