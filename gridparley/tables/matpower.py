"""Networks from MATPOWER case files, and the IEEE cases that PYPOWER ships."""

import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from gridparley.base.errors import InputError
from gridparley.markets.grid.terms import Bus, Line, Network
from gridparley.markets.numbers import LIMIT, RESOLUTION, ZERO, fix
from gridparley.tables.decoding import find_encoding, opened
from gridparley.tables.reader import MAX_TEXT_BYTES, read_text

CASES = {"ieee14": "case14", "ieee300": "case300"}
IEEE_BASE_MVA = Decimal(100)
MAX_BUSES = 20_000

# The columns that a DC power flow needs, from 0, as MATPOWER's manual names them.
BUS = {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4}
BRANCH = {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "TAP": 8, "SHIFT": 9, "BR_STATUS": 10}
REFERENCE, ISOLATED = 3, 4

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)", re.M | re.S)


class _Row(NamedTuple):
    place: str
    cells: list[str]

    def read(self, columns: dict[str, int]) -> Iterator[Decimal]:
        for name, column in columns.items():
            if column >= len(self.cells):
                raise InputError(f"{self.place}: the row ends before column {column + 1}, {name}")
            yield _number(self.place, name, self.cells[column])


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
    if name in ("BUS_I", "F_BUS", "T_BUS") and number != int(number):
        raise InputError(f"{place}: {name} is {text}, but buses have whole numbers")
    return number


def ieee_case(name: str) -> Network:
    """PYPOWER's ratings are all a placeholder of 9,900 MW, so they are left out."""
    # Read, not imported: importing brings in numpy, which takes longer than the rest of `check`.
    source = files("pypower").joinpath(f"{CASES[name]}.py").read_text("utf-8")
    tables = dict(re.findall(r'ppc\["(\w+)"\] = array\(\[(.*?)\]\)', source, re.S))
    buses, branches = (
        [_Row(name, row.split(",")) for row in re.findall(r"\[(.*?)\]", tables[table])]
        for table in ("bus", "branch")
    )
    network = _network(name, IEEE_BASE_MVA, buses, branches, ratings=False)
    return network.model_copy(update={"case": name})


def read_case(path: Path, ratings: bool = True) -> Network:
    """Read a `.m` file as data. It is never run, so code that alters the tables is refused."""
    if path.suffix.lower() == ".mat":
        raise InputError(f"{path}: is a binary case; in MATPOWER, use savecase('name.m', mpc)")
    text = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), _text(path))
    text = re.sub(r"[%#].*", "", text)
    # Version 2 keeps its tables in a struct, mostly called mpc; version 1 in plain variables.
    start = r"(?:^|;)[ \t]*(?:\w+\.)?"
    if code := re.search(rf"{start}(bus|branch)[ \t]*\(.*\)[ \t]*=", text, re.M):
        raise InputError(
            f"{path}, line {_line(text, code.start(1))}: code changes the {code[1]} table, and "
            "gridparley runs no code; in MATPOWER, use savecase('name.m', loadcase('this.m'))"
        )

    def find(name: str, pattern: str) -> tuple[int, str]:
        found = list(re.finditer(rf"{start}{name}[ \t]*=[ \t]*{pattern}", text, re.M))
        if not found:
            raise InputError(f"{path}: has no whole `mpc.{name} = …`, so it is no MATPOWER case")
        if len(found) > 1:
            raise InputError(f"{path}, line {_line(text, found[1].start(1))}: sets {name} again")
        return _line(text, found[0].start(1)), found[0][1]

    line, written = find("baseMVA", r"([^;\n]+)")
    base = _number(f"{path}, line {line}", "baseMVA", written.strip())
    if base <= 0:
        raise InputError(f"{path}, line {line}: baseMVA must be above 0")
    table = r"(?:\.\.\.\s*)?\[([^\[\]]*)\]"
    buses, branches = (_rows(path, *find(name, table)) for name in ("bus", "branch"))
    return _network(str(path), base, buses, branches, ratings)


def write_case(network: Network) -> str:
    """A file from which `read_case` reads the same network."""
    buses = [
        f"{number} {REFERENCE if number == network.slack else 1} {load:f} 0 {shunt:f} 0"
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
    try:
        return read_text(path)
    except InputError:
        # Only comments and names go beyond ASCII, so a doubt about the code page does not matter.
        with opened(path, MAX_TEXT_BYTES) as file:
            return path.read_text(find_encoding(path, file, "latin-1", "save the file as UTF-8"))


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _rows(path: Path, first: int, body: str) -> list[_Row]:
    rows, carried = [], ""
    for number, line in enumerate(body.split("\n"), first):
        line, continues, _ = line.partition("...")
        carried += f" {line}"
        if not continues:
            parts = (part.replace(",", " ").split() for part in carried.split(";"))
            rows += [_Row(f"{path}, line {number}", cells) for cells in parts if cells]
            carried = ""
    # A lost cell or a decimal comma would otherwise shift every column after it.
    for width, _ in Counter(len(row.cells) for row in rows).most_common(1):
        for row in rows:
            if len(row.cells) != width:
                raise InputError(f"{row.place}: has {len(row.cells)} columns, other rows {width}")
    return rows


def _network(
    source: str, base: Decimal, bus_rows: list[_Row], branch_rows: list[_Row], ratings: bool
) -> Network:
    if len(bus_rows) > MAX_BUSES:
        raise InputError(f"{source}: has {len(bus_rows):,} buses; the limit is {MAX_BUSES:,}")
    kinds: dict[int, Decimal] = {}
    buses = []
    for row in bus_rows:
        number, kind, load, shunt = row.read(BUS)
        if int(number) in kinds:
            raise InputError(f"{row.place}: bus {int(number)} is listed twice")
        kinds[int(number)] = kind
        if kind != ISOLATED:
            buses.append(Bus(int(number), fix(load), fix(shunt)))
    slack = next((number for number, kind in kinds.items() if kind == REFERENCE), None)
    if slack is None:
        raise InputError(f"{source}: no bus has type 3, the reference bus")
    lines = tuple(_lines(branch_rows, kinds, ratings))
    network = Network(base_mva=fix(base), slack=slack, buses=tuple(buses), lines=lines)
    if apart := network.islanded():
        names = ", ".join(map(str, apart[:10])) + (", …" if len(apart) > 10 else "")
        raise InputError(
            f"{source}: the network is islanded: no line in service joins "
            f"{'buses' if len(apart) > 1 else 'bus'} {names} to the reference bus, {slack}; "
            "give type 4 to a bus that is out of use"
        )
    return network


def _lines(rows: list[_Row], kinds: dict[int, Decimal], ratings: bool) -> Iterator[Line]:
    circuits: Counter[frozenset[int]] = Counter()
    for row in rows:
        first, second, reactance, rating, tap, shift, status = row.read(BRANCH)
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
        yield Line(*ends, reactance * (tap or 1), shift, limit, circuits[frozenset(ends)])
