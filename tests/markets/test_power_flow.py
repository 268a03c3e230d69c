import csv
from collections import Counter
from decimal import Decimal
from importlib import import_module

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.markets.grid.flow import PowerFlow, UnsolvableNetworkError
from gridparley.tables.matpower import ieee_case, read_case
from support.networks import SHARED, meshes, needs_shared, network, pypower_flows


def own_dispatch(name):
    if name.startswith("case"):
        generators = getattr(import_module(f"pypower.{name}"), name)()["gen"].tolist()
        return ieee_case(name.replace("case", "ieee")), generators
    path = SHARED / "outside" / f"{name}.m"
    table = path.read_text().split("mpc.gen = [")[1].split("]")[0]
    return read_case(path), [row.split() for row in table.strip().splitlines()]


@needs_shared
@pytest.mark.parametrize(
    "name", ["case14", "case300", "pglib_opf_case14_ieee", "pglib_opf_case300_ieee"]
)
def test_flows_agree_with_the_reference_files(name):
    net, generators = own_dispatch(name)
    injections = Counter({bus.number: -bus.load for bus in net.buses})
    for bus, mw, *_ in generators:
        injections[int(bus)] += Decimal(str(mw))
    with (SHARED / "outside" / f"{name}_dcpf.csv").open() as file:
        _, *expected = csv.reader(file)
    flows = PowerFlow(net).flows(injections)
    for line, flow, (first, second, mw) in zip(net.lines, flows, expected, strict=True):
        assert (line.from_bus, line.to_bus) == (int(first), int(second))
        assert abs(flow - Decimal(mw)) <= Decimal("0.000001")


@settings(max_examples=40, deadline=None)
@given(meshes(shifts=True), st.lists(st.integers(-100, 100), min_size=6, max_size=6))
def test_flows_agree_with_pypower_on_any_mesh(net, powers):
    injections = {bus: Decimal(mw) for bus, mw in enumerate(powers, 1)}
    flows = [float(flow) for flow in PowerFlow(net).flows(injections)]
    assert flows == pytest.approx(pypower_flows(net, injections), abs=1e-6)


@pytest.mark.parametrize(
    ("sales", "flow"),
    [((214.737, 40, 200, 60, 60), 146.266), ((300, 40, 128.815, 45.922, 60), 208.264)],
    ids=["table 7", "table 6"],
)
def test_line_1_2_under_the_papers_matrices(sales, flow):
    demands = {2: 105.764, 3: 135.586, 4: 114.477, 5: 16.684, 6: 26.716, 9: 68.634}
    demands |= {10: 25.052, 11: 11.482, 12: 13.316, 13: 32.607, 14: 24.419}
    net = Counter(dict(zip((1, 2, 3, 6, 8), sales, strict=True)))
    net.subtract(demands)
    flows = PowerFlow(ieee_case("ieee14")).flows({bus: Decimal(mw) for bus, mw in net.items()})
    assert float(flows[0]) == pytest.approx(flow, abs=0.001)


def test_a_shift_factor_is_the_change_in_flow_for_one_mw():
    power = PowerFlow(ieee_case("ieee300"))
    before, after = power.flows({}), power.flows({1201: Decimal(1)})
    for line in range(0, 411, 10):
        assert abs(power.shift_factors(line)[1201] - (after[line] - before[line])) < 2e-6


def test_a_series_capacitor_may_cancel_its_line():
    net = network((1, 2, 0.1), (2, 3, -0.1), (1, 3, 0.2))
    assert PowerFlow(net).flows({3: Decimal(-10)}) == [10, 10, 0]


def test_reactances_that_leave_no_single_solution_are_refused():
    with pytest.raises(UnsolvableNetworkError, match="bus 2"):
        PowerFlow(network((1, 2, 0.1), (1, 2, -0.1)))
