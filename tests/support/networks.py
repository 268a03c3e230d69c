"""Small networks, and PYPOWER as an independent power flow."""

import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from gridparley.markets.grid.terms import Bus, Line, Network

SHARED = Path(__file__).parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")

TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
    3 1 90 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.branch = [
    1 2 0 0.1 0 0 0 0 0 0 1;
    1 3 0 0.1 0 50 0 0 0 0 1;
    2 3 0 0.1 0 0 0 0 0 0 1;
];
"""


def network(*lines, loads=()):
    """From (from, to, reactance[, limit]) rows. Bus 1 is the slack."""
    numbers = sorted({bus for line in lines for bus in line[:2]})
    return Network(
        base_mva=100,
        slack=1,
        buses=[Bus(number, Decimal(dict(loads).get(number, 0))) for number in numbers],
        lines=[
            Line(i, j, Decimal(str(x)), limit=Decimal(str(limit[0])) if limit else None)
            for i, j, x, *limit in lines
        ],
    )


def limited(net, limits):
    lines = [
        line._replace(limit=Decimal(limits[line.name]) if line.name in limits else None)
        for line in net.lines
    ]
    return net.model_copy(update={"lines": tuple(lines)})


@st.composite
def meshes(draw, shifts=False):
    """A connected network of 2 to 6 buses, on which some lines have limits."""
    size = draw(st.integers(2, 6))
    ends = {(draw(st.integers(1, bus - 1)), bus) for bus in range(2, size + 1)}
    extra = draw(st.lists(st.tuples(st.integers(1, size), st.integers(1, size)), max_size=5))
    ends |= {(i, j) for i, j in extra if i < j}
    lines = [
        Line(
            i,
            j,
            Decimal(draw(st.integers(10, 400))) / 1000,
            Decimal(draw(st.integers(-3, 3)) if shifts else 0),
            draw(st.none() | st.integers(5, 80).map(Decimal)),
        )
        for i, j in sorted(ends)
    ]
    buses = [Bus(n, shunt=Decimal(draw(st.integers(0, 2)) * shifts)) for n in range(1, size + 1)]
    return Network(base_mva=100, slack=draw(st.integers(1, size)), buses=buses, lines=lines)


def pypower_flows(net, injections):
    from pypower.ppoption import ppoption
    from pypower.rundcpf import rundcpf

    bus = [
        [n, 3 if n == net.slack else 1, -injections.get(n, 0), 0, shunt, 0, 1, 1, 0, 1, 1, 1, 1]
        for n, _, shunt in net.buses
    ]
    branch = [[i, j, 0, x, 0, 0, 0, 0, 0, shift, 1, -360, 360] for i, j, x, shift, *_ in net.lines]
    gen = [[net.slack, 0, 0, 0, 0, 1, 100, 1, *[0] * 13]]
    tables = {"bus": bus, "branch": branch, "gen": gen}
    case = {name: np.array(rows, dtype=float) for name, rows in tables.items()}
    with warnings.catch_warnings(action="ignore"):  # PYPOWER still uses numpy.matrix
        result, _ = rundcpf(
            {"version": "2", "baseMVA": float(net.base_mva), **case}, ppoption(VERBOSE=0, OUT_ALL=0)
        )
    return result["branch"][:, 13].tolist()
