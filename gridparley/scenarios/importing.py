"""A MATPOWER case as a scenario: one hour with nodal prices, which clears as its DC OPF does."""

import math
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal, localcontext
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from gridparley.base.errors import InputError
from gridparley.markets.grid.costs import CostStep, piecewise_steps, polynomial_steps
from gridparley.markets.grid.flow import PowerFlow, UnsolvableNetworkError
from gridparley.markets.grid.terms import Network
from gridparley.markets.numbers import ARITHMETIC, RESOLUTION, ZERO, fix, total
from gridparley.markets.series import SERIES_LIMIT
from gridparley.tables.export import write_csv
from gridparley.tables.matlab.functions import CONSTANTS
from gridparley.tables.matpower import Case, CaseRow, some, write_case

STEPS = 50  # for a cost that is not linear
MAX_ASSETS = 100_000
MAX_POINTS, MAX_COEFFICIENTS = 1000, 10
PRICE_RANGE = 100  # times the dearest step: congestion can take a price well beyond any cost

_ASSET_COLUMNS = ("capacity", "must_run", "cost", "fixed_cost", "demand", "technology")
_SCENARIO = """\
# One hour of a MATPOWER case, with a price at each bus.
name = "{name}"
agents = "agents.csv"
assets = "assets.csv"

[units]
currency = "$"

[market]
kind = "spot"
pricing = "nodal"
periods = 1
# Minimum outputs are offered at price_min and loads bid price_max, so both are far out of reach.
price_min = -{reach}
price_max = {reach}

[grid]
case = "network.m"
"""


class Imported(NamedTuple):
    """The scenario's file, what was made of the case, and what was left out of it."""

    scenario: Path
    remarks: list[str]
    warnings: list[str]


def import_case(path: Path, folder: Path, steps: int = STEPS) -> Imported:
    """Write scenario.toml and its tables. A file that is there and differs is never replaced."""
    with localcontext(ARITHMETIC):
        made = _Conversion(Case(path), steps)
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem).strip("-_")[:64] or "case"
    try:
        with tempfile.TemporaryDirectory() as scratch:
            drafts = Path(scratch)
            (drafts / "scenario.toml").write_text(_SCENARIO.format(name=name, reach=made.reach()))
            (drafts / "network.m").write_text(write_case(made.network))
            write_csv(drafts / "agents.csv", ("name", "role", "bus"), made.agents)
            used = [key for key in _ASSET_COLUMNS if any(key in row for row in made.assets)]
            write_csv(drafts / "assets.csv", ("owner", "name", "role", *used), made.assets)
            _move(sorted(drafts.iterdir()), folder)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    return Imported(folder / "scenario.toml", list(made.remarks()), made.warnings)


def _move(drafts: list[Path], folder: Path) -> None:
    for draft in drafts:
        if (there := folder / draft.name).exists() and there.read_bytes() != draft.read_bytes():
            raise InputError(f"{there}: already exists and differs; give --to another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for draft in drafts:
        shutil.copyfile(draft, folder / draft.name)


class _Conversion:
    def __init__(self, case: Case, steps: int) -> None:
        self._case, self._steps = case, steps
        self.agents: list[tuple[str, str, int]] = []
        self.assets: list[dict[str, Any]] = []
        self._counts = Counter[str]()
        self._jump = ZERO  # the largest between two steps of one curve
        whole = case.network(any_reference=True)  # no price or flow depends on which
        try:
            PowerFlow(whole)
        except UnsolvableNetworkError as error:
            raise InputError(f"{case.path}: {error}") from None
        self.warnings = [f"{case.path}: {omission}" for omission in case.omissions(whole)]
        # Shunts become demand, so that the generators make their power and are paid for it.
        buses = tuple(bus._replace(shunt=ZERO) for bus in whole.buses)
        self.network = self._within_angles(whole).model_copy(update={"buses": buses})
        self._add_generators(whole)
        self._add_loads(whole)

    def _within_angles(self, network: Network) -> Network:
        lines, uneven = list(network.lines), []
        for index, least, most in self._case.angle_limits(network):
            if least == -most:
                lines[index] = lines[index]._replace(limit=max(fix(most), RESOLUTION))
                self._counts["angles"] += 1
            else:
                uneven.append(lines[index].name)
        self._warn("limits on angles that differ by direction are not modelled, as on", uneven)
        return network.model_copy(update={"lines": tuple(lines)})

    def _warn(self, cause: str, names: list[str]) -> None:
        if names:
            self.warnings.append(f"{self._case.path}: {cause} {some(names)}")

    def _add_loads(self, network: Network) -> None:
        for number, load, shunt in network.buses:
            self._counts["shunts"] += bool(shunt)
            if (power := _bounded(fix(load + shunt), f"{self._case.path}, bus {number}")) > 0:
                self._counts["loads"] += 1
                self._add(f"load{number}", number, [{"role": "consumer", "demand": power}])
            elif power:
                self._counts["infeeds"] += 1
                self._add(f"infeed{number}", number, _plants(-power, -power, ZERO))
        for role, cause in (("genco", "no generator in service"), ("consumer", "no load")):
            if all(asset["role"] != role for asset in self.assets):
                raise InputError(f"{self._case.path}: has {cause}, so there is nothing to trade")

    def _add_generators(self, network: Network) -> None:
        case = self._case
        units, costs = case.rows("gen"), case.rows("gencost") if case.has("gencost") else []
        if len(costs) < len(units):
            raise InputError(
                f"{case.path}: mpc.gencost has {len(costs)} rows for {len(units)} generators; "
                "add one for each, such as [2 0 0 2 25 0] for a cost of 25 per MWh"
            )
        listed = {int(row.number(0, "BUS_I")) for row in case.rows("bus")}
        islands, fuels = network.islands(), case.texts("genfuel")
        plenty = total(abs(bus.load) + abs(bus.shunt) for bus in network.buses)
        plenty += total(abs(power) for unit in units for power in _range(unit, ZERO))
        taken, falling = _most_taken(network, units, plenty), []
        for number, (unit, cost) in enumerate(zip(units, costs, strict=False), 1):
            bus, status = unit.read("GEN_BUS", "GEN_STATUS")
            if int(bus) not in listed:
                raise InputError(
                    f"{unit.place}: the generator's bus, {bus}, is not in the bus table"
                )
            if status <= 0 or int(bus) not in islands:
                self._counts["out"] += 1
                continue
            least, most = (_bounded(power, unit.place) for power in _range(unit, plenty))
            if least > most:
                raise InputError(f"{unit.place}: PMIN, {least}, is above PMAX, {most}")
            steps = self._curve(cost, least, most, taken[islands[int(bus)]])
            if any(a.price > b.price for a, b in pairwise(steps)):
                falling.append(f"gen{number}")
            fuel = fuels[number - 1].strip()[:64] if len(fuels) == len(units) else ""
            named = {"technology": fuel} if fuel and fuel.isprintable() else {}
            assets: list[dict[str, Any]] = [keys | named for keys in _assets(steps)]
            for keys in assets:
                for key in keys.keys() - {"role", "technology"}:
                    _bounded(keys[key], cost.place if "cost" in key else unit.place)
            self._counts["generators" if assets else "idle"] += 1
            self._counts["takers"] += least < 0
            self._add(f"gen{number}", int(bus), assets)
        self._warn(
            "steps sell cheapest first, though the cost per MWh falls with the output of", falling
        )

    def _curve(
        self, row: CaseRow, least: Decimal, most: Decimal, useful: Decimal
    ) -> list[CostStep]:
        model, count = row.read("MODEL", "NCOST")
        if model not in (CONSTANTS["PW_LINEAR"], CONSTANTS["POLYNOMIAL"]):
            raise InputError(f"{row.place}: MODEL is {model}, not 1 (piecewise) or 2 (polynomial)")
        piecewise = model == CONSTANTS["PW_LINEAR"]
        fewest, limit = (2, MAX_POINTS) if piecewise else (0, MAX_COEFFICIENTS)
        if count % 1 or not fewest <= count <= limit:
            raise InputError(f"{row.place}: NCOST is {count}, and must be from {fewest} to {limit}")
        first = CONSTANTS["COST"] - 1
        numbers = [row.number(first + n, "COST") for n in range(int(count) * (1 + piecewise))]
        if piecewise:
            points = [point for point, _ in groupby(zip(numbers[::2], numbers[1::2], strict=True))]
            if any(a[0] >= b[0] for a, b in pairwise(points)):
                raise InputError(f"{row.place}: the MW of a piecewise cost must rise")
            return piecewise_steps(points, least, most)
        for power, coefficient in enumerate(numbers[::-1]):
            _bounded(coefficient * max(abs(least), abs(most), Decimal(1)) ** power, row.place)
        steps = polynomial_steps(numbers, least, most, self._steps, useful)
        self._counts["curved"] += any(numbers[:-2]) and least < most
        jumps = (abs(b.price - a.price) for a, b in pairwise(steps) if b.start < useful)
        self._jump = max([self._jump, *jumps])
        return steps

    def _add(self, name: str, bus: int, assets: list[dict[str, Any]]) -> None:
        if roles := {asset["role"] for asset in assets}:
            self.agents.append((name, roles.pop() if len(roles) == 1 else "microgrid", bus))
        for number, keys in enumerate(assets, 1):
            own = f"{name}-{number}" if assets[1:] else name
            self.assets.append({"owner": name, "name": own, **keys})
        if len(self.assets) > MAX_ASSETS:
            raise InputError(
                f"{self._case.path}: gives more than the limit of {MAX_ASSETS:,} loads and steps "
                "of cost; try fewer --steps"
            )

    def reach(self) -> int:
        """A price that nothing in the case comes near."""
        dearest: Decimal = max(abs(asset.get("cost", ZERO)) for asset in self.assets)
        return min(max(math.ceil(dearest / 100), 1) * 100 * PRICE_RANGE, SERIES_LIMIT - 1)

    def remarks(self) -> Iterator[str]:
        """What the user should know of how the case became a scenario."""
        counts, network = self._counts, self.network
        yield (
            f"Buses: {len(network.buses):,}. Lines: {len(network.lines):,}. "
            f"Generators: {counts['generators']:,}. Loads: {counts['loads']:,}."
        )
        if counts["curved"]:
            apart = f", at most {self._jump:.3g} per MWh apart" if self._jump else ""
            yield (
                f"Quadratic or higher costs: {counts['curved']:,}. Each became {self._steps} "
                f"steps{apart}; --steps sets how many."
            )
        else:
            yield "Every cost is linear or piecewise linear, and so exact."
        for key, what in _REMARKS.items():
            if counts[key]:
                yield what.format(f"{counts[key]:,}")


_REMARKS = {
    "out": "Generators out of service: {}. They are left out.",
    "idle": "Generators with no real power: {}. They are left out.",
    "takers": "Generators that can take power: {}. Each owns a load, and steps that offset it.",
    "infeeds": "Negative loads: {}. Each is a GenCo that must run, at no cost.",
    "shunts": "Shunts: {}. Each is added to its bus's load.",
    "angles": "Limits on angles that are tighter than the rating: {}. They became limits in MW.",
}


def _bounded(number: Decimal, place: str) -> Decimal:
    if abs(number) >= SERIES_LIMIT:
        raise InputError(
            f"{place}: a power or a cost is {number:.3g}; the limit is {SERIES_LIMIT:,}"
        )
    return number


def _range(unit: CaseRow, plenty: Decimal) -> Iterator[Decimal]:
    """PMIN and PMAX, with `plenty` in place of no limit."""
    for name in ("PMIN", "PMAX"):
        cell = [*unit.cells[CONSTANTS[name] - 1 :], 0.0][0]
        if math.isinf(float(cell)):
            yield plenty if float(cell) > 0 else -plenty
        else:
            yield fix(*unit.read(name))


def _most_taken(network: Network, units: list[CaseRow], plenty: Decimal) -> dict[int, Decimal]:
    """By island, all that its loads and pumps could take."""
    islands, taken = network.islands(), dict.fromkeys(network.slacks, ZERO)
    for number, load, shunt in network.buses:
        taken[islands[number]] += max(load + shunt, ZERO)
    for unit in units:
        if (bus := int(*unit.read("GEN_BUS"))) in islands:
            taken[islands[bus]] -= min(next(_range(unit, plenty)), ZERO)
    return taken


def _assets(steps: list[CostStep]) -> Iterator[dict[str, Any]]:
    """One that can take power has a load of all that it can take, and steps that make up for it."""
    first, *others = steps
    floor = min(first.start, ZERO)
    if floor:
        yield {"role": "consumer", "demand": -floor}
    capacity, fixed = fix(first.end - floor), fix(first.base + first.price * floor)
    if capacity or fixed:  # one that makes nothing still counts if it has a cost
        plant, *rest = _plants(capacity, fix(first.start - floor), first.price)
        yield from (plant | ({"fixed_cost": fixed} if fixed else {}), *rest)
    for step in others:
        yield {"role": "genco", "capacity": fix(step.end - step.start), "cost": step.price}


def _plants(capacity: Decimal, least: Decimal, cost: Decimal) -> list[dict[str, Any]]:
    """A `must_run` up to 1 is read as a share, so a minimum that small is a plant of its own."""
    plant = {"role": "genco", "capacity": capacity, "cost": cost}
    if 0 < least <= 1:
        rest = [plant | {"capacity": fix(capacity - least)}] * (capacity > least)
        return [plant | {"capacity": least, "must_run": Decimal(1)}, *rest]
    return [plant | {"must_run": least} if least else plant]
