"""The spot auction against published figures, and against PyPSA."""

import csv
import logging
import warnings
from decimal import Decimal

import pytest

from gridparley.markets.coupling.terms import BlockOrder, CoupledAuction, SimpleOrder
from gridparley.tables.matpower import read_case
from support.auctions import book, cleared, link, order, synthetic
from support.networks import SHARED, needs_shared, network

OUTSIDE = SHARED / "outside"
VALUE = 100_000


def italy(name, date):
    with (OUTSIDE / "italy-2025-04" / f"{name}.csv").open() as file:
        return [row for row in csv.DictReader(file) if row["date"] == date]


@needs_shared
@pytest.mark.parametrize("date", ["2025-04-01", "2025-04-02"])
def test_italys_published_prices_to_the_cent(date):
    orders, blocks = [], {}
    for row in italy("orders", date):
        period, volume = int(row["period"]), Decimal(row["volume"])
        terms = row["zone"], row["side"], Decimal(row["price"])
        if name := row["block"]:
            blocks.setdefault(name, BlockOrder(name, *terms, {})).volumes[period] = volume
        else:
            orders.append(SimpleOrder(row["id"], period, *terms, volume))
    links = [
        link(row["from"], row["to"], row["forward"], row["reverse"], int(row["period"]))
        for row in italy("links", date)
    ]
    outcome = cleared(CoupledAuction(range(1, 25), orders, list(blocks.values()), links=links))
    published = {(int(r["period"]), r["zone"]): Decimal(r["price"]) for r in italy("prices", date)}
    assert len(published) == 168
    assert outcome.prices == pytest.approx(published, abs=Decimal("0.005"))
    assert (outcome.gap, outcome.unserved) == (0, {})


def cost(auction, outcome):
    filled = zip(auction.orders, outcome.filled, strict=True)
    return sum(each.price * volume for each, volume in filled if each.side == "sell")


def test_pjms_five_buses():
    """From F. Li and R. Bo, "Small test systems for power system economic studies", 2010."""
    lines = [(1, 2, 0.0281, 400), (1, 4, 0.0304), (1, 5, 0.0064), (2, 3, 0.0108), (3, 4, 0.0297)]
    gencos = [(40, 14, 1), (170, 15, 1), (520, 30, 3), (200, 40, 4), (600, 10, 5)]
    auction = book(
        *(order("sell", mw, price, zone=bus) for mw, price, bus in gencos),
        *(order("buy", mw, VALUE, zone=bus) for mw, bus in [(300, 2), (300, 3), (400, 4)]),
        network=network(*lines, (4, 5, 0.0297, 240)),
    )
    outcome = cleared(auction)
    assert f"{cost(auction, outcome):.4f}" == "17479.8969"
    prices = [f"{price:.4f}" for price in outcome.prices.values()]
    assert prices == ["16.9774", "26.3845", "30.0000", "39.9427", "10.0000"]


@needs_shared
@pytest.mark.parametrize(("buses", "expected"), [(14, "2051.53"), (300, "517585.53")])
def test_pglibs_costs(buses, expected):
    path = OUTSIDE / f"pglib_opf_case{buses}_ieee.m"
    tables = [path.read_text().split(f"mpc.{n} = [")[1].split("]")[0] for n in ("gen", "gencost")]
    gens, costs = ([row.split() for row in table.strip().splitlines()] for table in tables)
    grid = read_case(path)
    orders = [order("sell", g[8], c[5], zone=g[0]) for g, c in zip(gens, costs, strict=True)]
    orders += [order("buy", mw, VALUE, zone=bus) for bus, mw, _ in grid.buses if mw > 0]
    orders += [order("sell", -mw, 0, zone=bus, firm=True) for bus, mw, _ in grid.buses if mw < 0]
    auction = book(*orders, network=grid)
    outcome = cleared(auction)
    assert (f"{cost(auction, outcome):.2f}", outcome.unserved) == (expected, {})


def pypsa_optimum(auctions):
    """Each auction's welfare and prices. They are islands of one model, which saves time."""
    import pandas as pd
    import pypsa

    model, periods = pypsa.Network(), list(auctions[0].periods)
    model.set_snapshots(periods)
    buses, lines, stores, gencos, links = [], {}, {}, [], {}
    for n, auction in enumerate(auctions):
        buses += [f"{n}/{zone}" for zone in auction.zones]
        gencos += [(f"{n}/{i}", f"{n}/{o.zone}", o) for i, o in enumerate(auction.orders)]
        for period, start, end, *limits in auction.links:
            links.setdefault((f"{n}/{start}", f"{n}/{end}"), {})[period] = list(map(float, limits))
        for i, j, x, _, limit, _ in auction.network.lines if auction.network else ():
            ends = {"bus0": f"{n}/{i}", "bus1": f"{n}/{j}"}
            lines[f"{n}/{i}-{j}"] = ends | {"x": float(x), "s_nom": float(limit)}
        for each in auction.storage:
            stores[f"{n}/{each.id}"] = {
                "bus": f"{n}/{each.zone}",
                "p_min_pu": -float(each.charge_limit),
                "p_max_pu": float(each.discharge_limit),
                "max_hours": float(each.capacity),
                "efficiency_store": float(each.charge_efficiency),
                "efficiency_dispatch": float(each.discharge_efficiency),
                "state_of_charge_initial": float(each.level),
            }

    def add(kind, rows, **more):  # all of a kind at once, for each call is slow
        columns = pd.DataFrame(list(rows.values())).to_dict("list")
        model.add(kind, list(rows), **columns, **more)

    model.add("Bus", buses)
    add("Line", lines)
    unset = [float("nan")] * (len(periods) - 1)
    levels = {name: [*unset, row["state_of_charge_initial"]] for name, row in stores.items()}
    add("StorageUnit", stores, p_nom=1, state_of_charge_set=pd.DataFrame(levels, periods))
    ends = {f"{start}-{end}": {"bus0": start, "bus1": end} for start, end in links}
    forward, reverse = (
        pd.DataFrame([[own[t][way] for own in links.values()] for t in periods], periods, [*ends])
        for way in (0, 1)
    )
    add("Link", ends, p_nom=1, p_max_pu=forward, p_min_pu=-reverse)

    def volumes(side):
        table = {
            name: [float(o.volume) * (o.period == t and o.side == side) for t in periods]
            for name, _, o in gencos
        }
        return pd.DataFrame(table, periods)

    model.add(
        "Generator",
        [name for name, _, _ in gencos],
        bus=[bus for _, bus, _ in gencos],
        marginal_cost=[float(o.price) for _, _, o in gencos],
        p_nom=1,
        p_max_pu=volumes("sell"),
        p_min_pu=-volumes("buy"),
    )
    assert model.optimize(log_to_console=False) == ("ok", "optimal")
    costs = model.generators_t.p.sum() * model.generators.marginal_cost
    return costs.groupby(lambda name: int(name.split("/")[0])).sum(), model.buses_t.marginal_price


def test_welfare_and_prices_agree_with_pypsa(caplog):
    caplog.set_level(logging.CRITICAL)
    shapes = [
        {"zones": 4},
        {"zones": 6, "grid": True},
        {"stores": 2},
        {"zones": 4, "stores": 2, "grid": True},
    ]
    auctions = [
        synthetic(seed, "uneven", periods=6, **shape) for shape in shapes for seed in range(8)
    ]
    with warnings.catch_warnings(action="ignore"):
        costs, prices = pypsa_optimum(auctions)
    for n, auction in enumerate(auctions):
        outcome = cleared(auction)
        assert float(outcome.declared_welfare) == pytest.approx(-costs[n], abs=0.01)
        for (period, zone), price in outcome.prices.items():
            assert float(price) == pytest.approx(prices.loc[period, f"{n}/{zone}"], abs=1e-5)
