"""The only functions that a case may use, with MATPOWER's names for the columns of its tables."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from gridparley.tables.matlab import matrices
from gridparley.tables.matlab.matrices import Budget, Matrix, pairwise, reserve, vector, whole
from gridparley.tables.matlab.tokens import RefusalError


def _count(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# In the order in which each function returns them, which is not always that of the columns.
COLUMNS = {
    "idx_bus": _count("PQ PV REF NONE")
    | _count("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _count("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _count("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _count("PF QF PT QT MU_SF MU_ST", 14)
    | _count("ANGMIN ANGMAX", 12)
    | _count("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _count("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _count("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _count("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _count("PW_LINEAR POLYNOMIAL") | _count("MODEL STARTUP SHUTDOWN NCOST COST"),
}
CONSTANTS = {name: number for names in COLUMNS.values() for name, number in names.items()}

Function = Callable[[Budget, Sequence[Any], int], list[Any]]  # arguments and results wanted


def table_of(value: Any) -> Matrix:
    """The value, which must be numbers."""
    if not isinstance(value, Matrix):
        raise RefusalError("numbers are needed here, not a text, a list or a struct")
    return value


def _tables(arguments: Sequence[Any], *counts: int) -> list[Matrix]:
    if len(arguments) not in counts:
        raise RefusalError(
            f"gridparley does not know this function with {len(arguments)} arguments"
        )
    return list(map(table_of, arguments))


def each(how: Callable[[float], float], logical: bool = False) -> Function:
    """A function that takes each entry by itself."""

    def apply(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
        (table,) = _tables(arguments, 1)
        reserve(budget, *table.shape)
        return [Matrix(*table.shape, [float(how(x)) for x in table.floats()], logical)]

    return apply


def _portable(how: Callable[[float], float]) -> Function:
    """The last bit of a sine differs between processors, and must not reach a flow."""
    return each(lambda x: float(f"{how(x):.15g}"))


def _rounding(how: Callable[[float], float]) -> Function:
    return each(lambda x: how(x) if math.isfinite(x) else x)


def _size_given(tables: Sequence[Matrix]) -> tuple[int, int]:
    sides = [whole(x, 0, "a size") for table in tables for x in table.floats()[:3]] or [1]
    if len(sides) > 2 or not all(table.entries for table in tables):
        raise RefusalError("a table has two sides")
    return sides[0], sides[-1]


def _filled(value: float, logical: bool = False) -> Function:
    def fill(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
        height, width = _size_given(_tables(arguments, 0, 1, 2))
        reserve(budget, height, width)
        return [Matrix(height, width, [value] * (height * width), logical)]

    return fill


def _repmat(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
    table, *size = _tables(arguments, 2, 3)
    down, across = _size_given(size)
    reserve(budget, max(down, 1) * max(table.height, 1), max(across, 1) * max(table.width, 1))
    entries = [x for c in range(table.width) for x in table.column(c) * down] * across
    return [Matrix(down * table.height, across * table.width, entries, table.logical)]


def _size(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
    table, *side = _tables(arguments, 1, 2)
    sides = [float(n) for n in (*table.shape, 1)]
    if side:
        return [vector([sides[min(whole(side[0].number(), 1, "a side"), 3) - 1]])]
    return [vector(sides[:2])] if wanted == 1 else [vector([n]) for n in sides]


def _measure(how: Callable[[Matrix], float], logical: bool = False) -> Function:
    return lambda budget, given, wanted: [vector([float(how(*_tables(given, 1)))], logical)]


def _reduce(how: Callable[[list[float]], float], logical: bool = False) -> Function:
    """Down each column, or along a single row, or along the side that is asked for."""

    def reduce(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
        table, *side = _tables(arguments, 1, 2)
        reserve(budget, *table.shape)
        if side and side[0].number() not in (1, 2):
            raise RefusalError("a table has two sides")
        if not side and table.shape == (0, 0):
            return [vector([float(how([]))], logical)]
        along = side[0].number() == 2 if side else table.height == 1
        parts = (
            map(table.row, range(table.height)) if along else map(table.column, range(table.width))
        )
        result = vector((float(how(list(map(float, part)))) for part in parts), logical)
        return [result.transposed() if along else result]

    return reduce


def _extreme(choose: Callable[..., float]) -> Function:
    def best(values: Sequence[float]) -> float:
        if not values:
            raise RefusalError("a table with no entry has no least or greatest")
        return choose((x for x in values if not math.isnan(x)), default=math.nan)

    def extreme(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
        if len(tables := _tables(arguments, 1, 2)) == 2:
            return [pairwise(budget, lambda a, b: best((a, b)), tables[0], tables[1])]
        return _reduce(best)(budget, tables, wanted)

    return extreme


def _find(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
    table, *most = _tables(arguments, 1, 2)
    if wanted > 1:
        raise RefusalError("gridparley knows find with one result only")
    reserve(budget, *table.shape)
    places = [place for place, x in enumerate(table.floats(), 1) if x]
    found = vector(map(float, places[: whole(most[0].number(), 1, "a count") if most else None]))
    return [found if table.height == 1 else found.transposed()]


def _ismember(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
    table, others = _tables(arguments, 2)
    reserve(budget, *others.shape)
    among = {x for x in others.floats() if not math.isnan(x)}
    return each(among.__contains__, logical=True)(budget, [table], wanted)


def _mod(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
    a, b = _tables(arguments, 2)
    if not all(x.is_integer() for x in a.floats() + b.floats()):
        raise RefusalError("gridparley knows mod for whole numbers only")
    return [pairwise(budget, lambda x, y: x % y if y else x, a, b)]


def _struct(budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
    names, values = arguments[::2], arguments[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names):
        raise RefusalError("struct takes names and values by turns")
    return [dict(zip(names, values, strict=True))]


def _field(remove: bool, budget: Budget, arguments: Sequence[Any], wanted: int) -> list[Any]:
    if [type(argument) for argument in arguments] != [dict, str]:
        raise RefusalError("a struct and the name of a field are needed here")
    fields, name = arguments
    if not remove:
        return [vector([float(name in fields)], logical=True)]
    budget.spend(len(fields))
    return [{key: value for key, value in fields.items() if key != name}]


def _numbers(values: Sequence[float]) -> Function:
    return lambda budget, arguments, wanted: [vector([float(value)]) for value in values]


FUNCTIONS: dict[str, Function] = {
    **{name: _numbers(list(columns.values())) for name, columns in COLUMNS.items()},
    **{
        name: _portable(getattr(math, name))
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "log10")
    },
    "sqrt": each(math.sqrt),
    "abs": each(abs),
    "floor": _rounding(math.floor),
    "ceil": _rounding(math.ceil),
    "fix": _rounding(math.trunc),
    "round": _rounding(lambda x: math.copysign(math.floor(abs(x) + 0.5), x)),
    "isinf": each(math.isinf, logical=True),
    "isnan": each(math.isnan, logical=True),
    "logical": each(bool, logical=True),
    "pi": _filled(math.pi),
    **dict.fromkeys(("Inf", "inf"), _filled(math.inf)),
    **dict.fromkeys(("NaN", "nan"), _filled(math.nan)),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "false": _filled(0.0, logical=True),
    "true": _filled(1.0, logical=True),
    "nargin": _numbers([0]),
    "repmat": _repmat,
    "horzcat": lambda budget, parts, wanted: [matrices.beside(budget, list(map(table_of, parts)))],
    "vertcat": lambda budget, parts, wanted: [
        matrices.stacked(budget, list(map(table_of, parts)), [0] * len(parts))
    ],
    "size": _size,
    "numel": _measure(lambda table: len(table.entries)),
    "length": _measure(lambda table: max(table.shape) if table.entries else 0),
    "isempty": _measure(lambda table: not table.entries, logical=True),
    "sum": _reduce(math.fsum),
    "any": _reduce(any, logical=True),
    "all": _reduce(all, logical=True),
    "min": _extreme(min),
    "max": _extreme(max),
    "find": _find,
    "ismember": _ismember,
    "mod": _mod,
    "struct": _struct,
    "isfield": partial(_field, False),
    "rmfield": partial(_field, True),
}
