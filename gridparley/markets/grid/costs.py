"""A generator's cost curve, as MATPOWER writes it, cut into steps that each have one price."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from gridparley.markets.numbers import ZERO, fix


class CostStep(NamedTuple):
    """Between two outputs, each MWh costs `price`. The whole hour's cost is `base` + price × MW."""

    start: Decimal
    end: Decimal
    price: Decimal
    base: Decimal


def polynomial_steps(
    coefficients: Sequence[Decimal], least: Decimal, most: Decimal, count: int, useful: Decimal
) -> list[CostStep]:
    """The highest power comes first. A curve gives `count` steps, exact at the ends of each.

    If the case has no use for much of the range, most steps go to the outputs up to `useful`.
    """

    def cost(power: Decimal) -> Decimal:
        value = ZERO
        for coefficient in coefficients:
            value = value * power + coefficient
        return value

    if not any(coefficients[:-2]):
        price, base = [ZERO, ZERO, *coefficients][-2:]
        return [CostStep(least, most, fix(price), fix(base))]
    beyond = count // 5
    if beyond and 0 < (useful - least) * count < (most - least) * (count - beyond):
        return _between(
            cost, _evenly(least, useful, count - beyond) + _evenly(useful, most, beyond)
        )
    return _between(cost, _evenly(least, most, count))


def _evenly(start: Decimal, end: Decimal, count: int) -> list[Decimal]:
    return [start + (end - start) * n / count for n in range(count + 1)]


def piecewise_steps(
    points: Sequence[tuple[Decimal, Decimal]], least: Decimal, most: Decimal
) -> list[CostStep]:
    """From points of MW and cost, in rising MW.

    As in MATPOWER, the cost is the highest of the lines through neighbouring points. So the outer
    pieces go on past the last points, and a piece that would bend the curve down is passed over.
    """
    if len(points) == 1:
        return [CostStep(least, most, ZERO, fix(points[0][1]))]
    slopes = [(y2 - y1) / (x2 - x1) for (x1, y1), (x2, y2) in pairwise(points)]
    lines = sorted((slope, y - slope * x) for slope, (x, y) in zip(slopes, points, strict=False))
    upper: list[tuple[Decimal, Decimal]] = []
    for line in dict(lines).items():  # of parallel lines, the highest
        while len(upper) > 1 and _crossing(upper[-2], line) <= _crossing(*upper[-2:]):
            upper.pop()
        upper.append(line)
    bends = [x for pair in pairwise(upper) if least < (x := _crossing(*pair)) < most]
    return _between(lambda x: max(a * x + b for a, b in upper), [least, *bends, most])


def _crossing(*lines: tuple[Decimal, Decimal]) -> Decimal:
    (slope, height), (steeper, lower) = lines
    return (height - lower) / (steeper - slope)


def _between(cost: Callable[[Decimal], Decimal], outputs: Sequence[Decimal]) -> list[CostStep]:
    ends = list(dict.fromkeys(map(fix, outputs)))
    steps = []
    for start, end in list(pairwise(ends)) or [(ends[0], ends[0])]:
        other = end if end > start else start + 1  # a unit with one output still has a price
        price = fix((cost(other) - cost(start)) / (other - start))
        steps.append(CostStep(start, end, price, fix(cost(start) - price * start)))
    return steps
