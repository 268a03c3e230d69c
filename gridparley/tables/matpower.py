"""Networks from MATPOWER case files, and the IEEE cases that PYPOWER ships."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal, InvalidOperation
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from gridparley.base.errors import InputError
from gridparley.markets.grid.flow import RADIANS_PER_DEGREE
from gridparley.markets.grid.terms import Bus, Line, Network, islands_of
from gridparley.markets.numbers import LIMIT, RESOLUTION, ZERO, fix
from gridparley.tables.decoding import find_encoding, opened, tidy
from gridparley.tables.matlab.functions import CONSTANTS
from gridparley.tables.matlab.matrices import Entry, Matrix
from gridparley.tables.matlab.statements import Struct, work_out
from gridparley.tables.matlab.syntax import parse
from gridparley.tables.matlab.tokens import RefusalError

CASES = {"ieee14": "case14", "ieee300": "case300"}
IEEE_BASE_MVA = Decimal(100)
MAX_BUSES = 100_000
MAX_CASE_BYTES = 40 * 2**20
REFERENCE, ISOLATED = 3, 4
DC_LINE_STATUS = 2  # its column, from 0
NO_ANGLE_LIMIT = 360

_READ = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")
_ACCOUNTED_FOR = (*_READ, "version", "areas", "dclinecost")  # these change no flow
_SAVE_IT = "to use the file as it is, load it in MATPOWER and write it with savecase('name.m', mpc)"


class CaseRow(NamedTuple):
    """A row of one of a case's tables, and the place in the file that wrote it."""

    place: str
    cells: list[Entry]

    def read(self, *names: str) -> Iterator[Decimal]:
        """The numbers in these columns, as MATPOWER's manual names them."""
        return (self.number(CONSTANTS[name] - 1, name) for name in names)

    def number(self, column: int, name: str) -> Decimal:
        """The finite number in a column, counted from 0."""
        if column >= len(self.cells):
            raise InputError(f"{self.place}: the row ends before column {column + 1}, {name}")
        cell = self.cells[column]
        text = cell if isinstance(cell, str) else repr(cell + 0.0).removesuffix(".0")
        return _number(self.place, name, text)


class Case:
    """A `.m` file, with its statements carried out. No code in it is ever run."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() == ".mat":
            raise InputError(f"{path}: is a binary case; in MATPOWER, use savecase('name.m', mpc)")
        self.path = path
        text = _text(path)
        try:
            script = parse(text)
            variables = work_out(script, len(text))
        except RefusalError as error:
            raise self._refusal(error) from None
        # Version 2 keeps its tables in a struct, mostly called mpc; version 1 in plain variables.
        names = [*script.outputs[:1], "mpc"] if len(script.outputs) < 2 else []
        found = [variables[name] for name in names if name in variables]
        found += [v for v in variables.values() if isinstance(v, dict) and "bus" in v and names]
        if found and isinstance(found[0], RefusalError):
            raise self._refusal(found[0])
        self._struct = bool(found) and isinstance(found[0], dict)
        self._fields: Struct = found[0] if self._struct else variables

    def rows(self, name: str) -> list[CaseRow]:
        """One of its tables. Raises InputError if a statement that changes it was refused."""
        table = self._fields.get(name)
        if isinstance(table, RefusalError):
            raise self._refusal(table)
        if not isinstance(table, Matrix):
            raise InputError(
                f"{self.path}: has no whole `mpc.{name} = …`, so it is no MATPOWER case"
            )
        if table.height > 3 * MAX_BUSES:
            raise InputError(
                f"{self.path}: {name} has more than the limit of {3 * MAX_BUSES:,} rows"
            )
        lines = table.lines or [0] * table.height
        return [
            CaseRow(
                f"{self.path}, " + (f"line {line}" if line else f"{name} row {i + 1}"), table.row(i)
            )
            for i, line in enumerate(lines)
        ]

    def has(self, name: str) -> bool:
        """Whether it has this field."""
        return name in self._fields

    def texts(self, name: str) -> tuple[str, ...]:
        """A list such as `genfuel`, which is empty if the case has none."""
        texts = self._fields.get(name)
        return texts if isinstance(texts, tuple) else ()

    def network(self, ratings: bool = True, any_reference: bool = False) -> Network:
        """Its buses and branches in service. Without `ratings`, no line has a limit.

        With `any_reference`, it need not have a bus of type 3.
        """
        rows = self.rows("baseMVA")
        if [len(row.cells) for row in rows] != [1]:
            raise InputError(f"{self.path}: baseMVA must be one number")
        if (base := fix(rows[0].number(0, "baseMVA"))) <= 0:
            raise InputError(f"{rows[0].place}: baseMVA must be above 0")
        buses = self.rows("bus")
        network = _network(str(self.path), base, buses, self.rows("branch"), ratings)
        if not (any_reference or any(next(r.read("BUS_TYPE")) == REFERENCE for r in buses)):
            raise InputError(f"{self.path}: no bus has type 3, the reference bus")
        return network

    def omissions(self, network: Network) -> Iterator[str]:
        """What the case has and its network does not model, and what users may not expect of it."""
        islands = network.islands()
        if len(network.slacks) > 1:
            yield (
                f"the network is {len(network.slacks):,} islands, around buses "
                f"{some(network.slacks)}; each must balance by itself"
            )
        references = [row.read("BUS_I", "BUS_TYPE") for row in self.rows("bus")]
        if extra := [
            int(n) for n, kind in references if kind == REFERENCE and islands[int(n)] != n
        ]:
            yield (
                f"an island has one reference bus, its first of type 3; so bus {some(extra)} "
                "counts as an ordinary bus, whose angle is not held"
            )
        rows = self.rows("dcline") if self.has("dcline") else []
        if live := [row for row in rows if row.number(DC_LINE_STATUS, "BR_STATUS") > 0]:
            ends = ["{}-{}".format(*row.read("F_BUS", "T_BUS")) for row in live]
            yield f"DC lines are not modelled, so these carry nothing: {some(ends)}"
        others = [
            name
            for name, value in self._fields.items()
            if name not in _ACCOUNTED_FOR and not isinstance(value, str | tuple)
            if not isinstance(value, Matrix) or value.entries
        ]
        if others and self._struct:
            yield f"these fields are not modelled, and are ignored: {some(others)}"

    def angle_limits(self, network: Network) -> Iterator[tuple[int, Decimal, Decimal]]:
        """Each line whose ANGMIN or ANGMAX is tighter than its limit, with the MW that they allow.

        The line is given by its index, and the flows as the least and the most.
        """
        index = {line.name: i for i, line in enumerate(network.lines)}
        circuits: Counter[frozenset[int]] = Counter()
        for row in self.rows("branch"):
            first, second = map(int, row.read("F_BUS", "T_BUS"))
            circuits[ends := frozenset((first, second))] += 1
            found = index.get(Line(first, second, ZERO, circuit=circuits[ends]).name)
            low, high = [*map(float, row.cells[11:13]), 0.0, 0.0][:2]
            if found is None or not (low or high):
                continue
            line = network.lines[found]
            per_degree = RADIANS_PER_DEGREE * network.base_mva / line.reactance
            angles = (
                Decimal(str(a if abs(a) < NO_ANGLE_LIMIT else f"{sign}inf"))
                for a, sign in ((low, "-"), (high, "+"))
            )
            least, most = sorted((angle - line.shift) * per_degree for angle in angles)
            if min(-least, most) < (line.limit or Decimal("inf")):
                yield found, least, most

    def _refusal(self, error: RefusalError) -> InputError:
        remedy = f"; {_SAVE_IT}" * ("gridparley" in error.cause or "limit" in error.cause)
        return InputError(f"{self.path}, line {error.line}: {error.cause}{remedy}")


def some(items: Sequence[object]) -> str:
    """The first few, for a message."""
    return ", ".join(map(str, items[:10])) + (
        f" and {len(items) - 10:,} more" if items[10:] else ""
    )


def _number(place: str, name: str, text: str) -> Decimal:
    if name == "RATE_A" and text.lower() == "inf":
        return Decimal(0)  # MATPOWER's other way to say that there is no limit
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite():
        raise InputError(f"{place}: {name} is {text!r}, which is not a finite number")
    if number and not -20 < number.adjusted() < len(str(LIMIT)) - 1:
        raise InputError(f"{place}: {name} is {text}, which is out of range")
    if name in ("BUS_I", "F_BUS", "T_BUS", "GEN_BUS") and number != int(number):
        raise InputError(f"{place}: {name} is {text}, but buses have whole numbers")
    return number


def ieee_case(name: str) -> Network:
    """PYPOWER's ratings are all a placeholder of 9,900 MW, so they are left out."""
    # Read, not imported: importing brings in numpy, which takes longer than the rest of `check`.
    source = files("pypower").joinpath(f"{CASES[name]}.py").read_text("utf-8")
    tables = dict(re.findall(r'ppc\["(\w+)"\] = array\(\[(.*?)\]\)', source, re.S))
    buses, branches = (
        [CaseRow(name, [*row.split(",")]) for row in re.findall(r"\[(.*?)\]", tables[table])]
        for table in ("bus", "branch")
    )
    network = _network(name, IEEE_BASE_MVA, buses, branches, ratings=False)
    return network.model_copy(update={"case": name})


def read_case(path: Path, ratings: bool = True) -> Network:
    """The network of a `.m` file."""
    return Case(path).network(ratings)


def write_case(network: Network) -> str:
    """A file from which `read_case` reads the same network."""
    slacks = set(network.slacks)
    buses = [
        f"{number} {REFERENCE if number in slacks else 1} {load:f} 0 {shunt:f} 0"
        for number, load, shunt in network.buses
    ]
    branches, circuits = [], Counter[frozenset[int]]()
    for first, second, reactance, shift, limit, circuit in network.lines:
        ends = frozenset((first, second))
        row = f"{first} {second} 0 {reactance:f} 0 {limit or ZERO:f} 0 0 0 {shift:f}"
        branches += [f"{row} 0"] * (circuit - circuits[ends] - 1) + [f"{row} 1"]
        circuits[ends] = circuit
    rows = [
        "% Only what a DC power flow needs. Taps are folded into the reactances.",
        f"mpc.baseMVA = {network.base_mva:f};",
        *("mpc.bus = [", *buses, "];"),
        *("mpc.branch = [", *branches, "];"),
    ]
    return "\n".join(rows) + "\n"


def _text(path: Path) -> str:
    # Only comments and names go beyond ASCII, so a doubt about the code page does not matter.
    with opened(path, MAX_CASE_BYTES) as file:
        try:
            encoding = find_encoding(path, file, None, "save the file as UTF-8")
        except InputError:
            file.seek(0)
            encoding = find_encoding(path, file, "latin-1", "save the file as UTF-8")
        text = path.read_text(encoding)
    return (text if text.isascii() else tidy(text)).replace("\x1a", "")


def _network(
    source: str, base: Decimal, bus_rows: list[CaseRow], branch_rows: list[CaseRow], ratings: bool
) -> Network:
    if len(bus_rows) > MAX_BUSES:
        raise InputError(f"{source}: has {len(bus_rows):,} buses; the limit is {MAX_BUSES:,}")
    kinds: dict[int, Decimal] = {}
    buses = []
    for row in bus_rows:
        number, kind, load, shunt = row.read("BUS_I", "BUS_TYPE", "PD", "GS")
        if int(number) in kinds:
            raise InputError(f"{row.place}: bus {int(number)} is listed twice")
        kinds[int(number)] = kind
        if kind != ISOLATED:
            buses.append(Bus(int(number), fix(load), fix(shunt)))
    references = [number for number, kind in kinds.items() if kind == REFERENCE]
    if not buses:
        raise InputError(f"{source}: has no bus in service")
    lines = tuple(_lines(branch_rows, kinds, ratings))
    islands = islands_of(lines, [*references, *(bus.number for bus in buses)])
    # In the order of the buses, so that a case which we write gives the same network.
    slack, *others = (bus.number for bus in buses if islands[bus.number] == bus.number)
    return Network(
        base_mva=base,
        slack=slack,
        buses=tuple(buses),
        lines=lines,
        other_slacks=tuple(others) or None,
    )


def _lines(rows: list[CaseRow], kinds: dict[int, Decimal], ratings: bool) -> Iterator[Line]:
    circuits: Counter[frozenset[int]] = Counter()
    for row in rows:
        first, second, reactance, rating, tap, shift, status = row.read(
            "F_BUS", "T_BUS", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS"
        )
        ends = int(first), int(second)
        branch = f"{row.place}: the branch {ends[0]}-{ends[1]}"
        for bus in ends:
            if bus not in kinds:
                raise InputError(f"{branch} ends at bus {bus}, which is not in the bus table")
        # Circuits out of service keep their numbers, so that a limit stays with its line.
        circuits[frozenset(ends)] += 1
        if status <= 0 or ISOLATED in (kinds[ends[0]], kinds[ends[1]]):
            continue
        if first == second:
            raise InputError(f"{branch} joins a bus to itself")
        if not reactance:
            raise InputError(f"{branch} has no reactance; give it a small one, such as 0.0001")
        if rating < 0:
            raise InputError(f"{branch} has a negative RATE_A; 0 means no limit")
        limit = max(fix(rating), RESOLUTION) if ratings and rating else None
        reactance = _number(row.place, "BR_X times TAP", str(reactance * (tap or 1)))
        yield Line(*ends, reactance, shift, limit, circuits[frozenset(ends)])
