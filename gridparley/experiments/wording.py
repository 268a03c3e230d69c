"""A comparison in words and rounded numbers, alike for the terminal and the page."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from gridparley.base import display
from gridparley.experiments.comparison import Comparison, VariantFigure
from gridparley.experiments.statistics import Estimate
from gridparley.views.terminal import pad, printable, width


def read(comparison: Comparison, figure: str) -> list[VariantFigure]:
    """A figure's lines in the unit of its label."""

    def scaled(value: Estimate) -> Estimate:
        return Estimate(value.size, *(comparison.labels.scaled(figure, n) for n in value[1:]))

    lines = comparison.lines(figure)
    return [VariantFigure(label, scaled(level), scaled(gap)) for label, level, gap in lines]


def moves(comparison: Comparison, lines: Sequence[VariantFigure]) -> bool:
    """Whether a figure has values, and not the same in every run."""
    return not constant(comparison, lines) and any(line.level.size for line in lines)


def places(lines: Sequence[VariantFigure]) -> int:
    """Those of the largest mean, and enough for the narrowest interval to show."""
    means = [line.level.mean for line in lines if line.level.mean]
    spans = [e.high - e.low for _, *both in lines for e in both if e.high and e.low]
    gaps = [line.difference.mean for line in lines if line.difference.mean]
    wanted = [display.places(max(map(abs, means), default=0))]
    wanted += [-small.adjusted() for small in (*spans, *gaps) if small]
    numbers = [n for _, *both in lines for e in both for n in e[1:] if isinstance(n, Decimal)]
    held = max((-int(number.as_tuple().exponent) for number in numbers), default=0)
    return max(min(max(wanted), held), 0)


def cells(value: Estimate, digits: int, signed: bool = False) -> tuple[str, str]:
    """The mean and its interval."""
    if value.mean is None:
        return "", ""
    mean = display.with_places(value.mean, digits, signed)
    if value.low is None or value.high is None or value.low == value.high:
        return mean, "" if value.low is None else "no spread"
    return mean, " to ".join(
        display.with_places(end, digits, signed) for end in (value.low, value.high)
    )


def table(comparison: Comparison, lines: Sequence[VariantFigure]) -> list[list[str]]:
    """A header, then a row for each variant. Columns with nothing to say are left out."""
    digits, plan = places(lines), comparison.plan
    header = [", ".join(plan.keys), "runs", "mean", "95% interval", "difference", "95% interval"]
    rows = [
        [label, f"{level.size:,}", *cells(level, digits), *cells(difference, digits, True)]
        for label, level, difference in lines
    ]
    silent = [{""}, {f"{plan.seeds:,}"}, set(), {"", "no spread"}, {""}, {"", "no spread"}]
    kept = [i for i, dull in enumerate(silent) if not {row[i] for row in rows} <= dull]
    return [[row[i] for i in kept] for row in (header, *rows)]


def constant(comparison: Comparison, lines: Sequence[VariantFigure]) -> str | None:
    """The value, if every run that is compared has the same."""
    levels = [line.level for line in lines]
    if not all(level.size for level in levels):
        return None
    seen = {number for level in levels for number in level[1:] if number is not None}
    if len(seen) != 1 or sum(level.size for level in levels) < comparison.statuses["complete"]:
        return None
    return cells(levels[0], places(lines))[0]


def scope(comparison: Comparison) -> str:
    plan = comparison.plan
    first, last = plan.seed_range[0], plan.seed_range[-1]
    seeds = f"seeds {first} to {last}" if last > first else f"seed {first}"
    text = f"{plan.size:,} run{'s' * (plan.size > 1)} on the {plan.engine} engine, with {seeds}."
    if len(plan.variants) > 1:
        text += f" Differences are from {plan.variants[0].label}, paired by seed."
    return text


def as_text(comparison: Comparison, figures: Sequence[str]) -> str:
    """The comparison as the terminal shows it."""
    parts, same = [printable(f"{comparison.plan.name}: {scope(comparison)}")], []
    for figure in figures:
        lines, heading = read(comparison, figure), printable(comparison.labels.title(figure))
        if value := constant(comparison, lines):
            same.append([f"  {heading}", value])
        elif any(line.level.size for line in lines):
            header, *rows = table(comparison, lines)
            rows = [[heading, *header[1:]], *([f"  {label}", *rest] for label, *rest in rows)]
            parts.append("\n".join(_aligned(rows)))
    if same:
        parts.append("\n".join(["The same in every run", *_aligned(same)]))
    if notes := comparison.notes():
        parts.append("\n".join(map(printable, notes)))
    return "\n\n".join(parts)


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(pad(cell, widths[i], right=i > 0) for i, cell in enumerate(row)).rstrip()
