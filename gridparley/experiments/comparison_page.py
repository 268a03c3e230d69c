"""A sweep's comparison as one page."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError
from gridparley.experiments import wording
from gridparley.experiments.comparison import Comparison, VariantFigure
from gridparley.experiments.earnings import matches
from gridparley.experiments.statistics import Estimate
from gridparley.experiments.trend import along, trend
from gridparley.views.blocks import Block, Heading, PageTable, Picture, Text
from gridparley.views.pages import write_page
from gridparley.views.palette import COLOURS, GREY

MAX_PICTURED = 60  # variants; more would not be legible
MAX_ASKED = 12  # figures; comparison.csv has the rest
MAX_DOTS = 200  # runs of one variant
SURPLUSES = {"consumer_surplus": "consumers", "genco_surplus": "GenCos"}


def write_comparison(path: Path, comparison: Comparison, asked: Sequence[str] = ()) -> None:
    """Write a sweep's page. The figures that match the patterns `asked` come first."""
    plan = comparison.plan
    title = f"{plan.name} by {', '.join(plan.keys)}" if plan.keys else f"{plan.name} over seeds"
    write_page(path, title, page_blocks(comparison, asked), wording.scope(comparison))


def page_blocks(comparison: Comparison, asked: Sequence[str]) -> Iterator[Block]:
    """All that the page holds."""
    plan, whole = comparison.plan, comparison.statuses["complete"] == comparison.plan.size
    yield from (Text(note, warning=not whole) for note in comparison.notes())
    yield from (Text(warning, warning=True) for warning in comparison.warnings())
    first = [name for p in asked for name in comparison.figures if matches(name, [p])][:MAX_ASKED]
    figures = {name: comparison.lines(name) for name in [*first, *comparison.headline()]}
    if not figures:
        return
    place = along(plan)
    moving = {
        name: lines
        for name, lines in figures.items()
        if not wording.constant(comparison, lines) and any(line.level.size for line in lines)
    }
    # What was asked for is the reader's question, so its answer leads the page.
    leading = [name for name in dict.fromkeys(first) if name in moving and place is not None]
    for name in leading:
        picture = trend(plan, place or 0, moving[name], wording.title(name, plan.units))
        yield picture._replace(wide=False)
    yield _overview(comparison, figures)
    pictured = len(plan.variants) <= MAX_PICTURED
    if pictured and SURPLUSES.keys() <= figures.keys():
        yield _split(comparison, figures)
    for name, lines in moving.items():
        yield Heading(title := wording.title(name, plan.units))
        if place is not None and name not in leading:
            yield trend(plan, place, lines, title)
        if pictured:
            yield _levels(comparison, name, lines, title)
        if pictured and len(lines) > 1:
            yield _differences(lines, title)
        header, *rows = wording.table(comparison, lines)
        yield PageTable("In numbers", header, rows)
    yield Text(
        "Intervals are Student's t over the seeds, each on its own: among many, about one in "
        "twenty misses. runs.csv has every run, and comparison.csv every figure."
    )


def figure_picture(comparison: Comparison, figure: str) -> Picture:
    """One figure against a varied number, or else in each variant."""
    plan, lines = comparison.plan, comparison.lines(figure)
    title = wording.title(figure, plan.units)
    if not any(line.level.size for line in lines):
        raise InputError(f"{figure}: no run of this sweep has a value for it")
    if (place := along(plan)) is not None:
        return trend(plan, place, lines, title)
    picture = _levels(comparison, figure, lines, title)
    return picture._replace(title=f"{title}: {picture.title.lower()}")


def _overview(comparison: Comparison, figures: dict[str, list[VariantFigure]]) -> PageTable:
    plan, columns = comparison.plan, []
    for lines in figures.values():
        digits = wording.places(lines)
        means = [line.level.mean for line in lines]
        columns.append([None if mean is None else round(mean, digits) for mean in means])
    header = [wording.title(name, plan.units).replace("_", " ") for name in figures]
    rows = [(v.label, *means) for v, *means in zip(plan.variants, *columns, strict=True)]
    return PageTable("Means", [", ".join(plan.keys), *header], rows)


def _layout(lines: Sequence[VariantFigure], title: str, **more: Any) -> dict[str, Any]:
    """Variants go by position, since two may have the same label."""
    rows = {"tickvals": list(range(len(lines))), "ticktext": [line.label for line in lines]}
    return {
        "height": 110 + 34 * max(len(lines), 2),
        "showlegend": False,
        "xaxis": {"title": {"text": title}},
        "yaxis": {**rows, "range": [len(lines) - 0.5, -0.5], "zeroline": False, "automargin": True},
        **more,
    }


def _whiskers(estimates: Sequence[Estimate], symbols: Sequence[str] | str) -> dict[str, Any]:
    halves = [0 if e.high is None or e.mean is None else e.high - e.mean for e in estimates]
    return {
        "type": "scatter",
        "mode": "markers",
        "x": [e.mean for e in estimates],
        "y": list(range(len(estimates))),
        "error_x": {"type": "data", "array": halves, "color": COLOURS[0], "width": 5},
        "marker": {"color": COLOURS[0], "size": 10, "symbol": symbols},
        "hovertemplate": "%{x}<extra></extra>",
    }


def _levels(
    comparison: Comparison, name: str, lines: Sequence[VariantFigure], title: str
) -> Picture:
    dots = [
        (value, index + 0.27, seed)
        for index in range(len(lines))
        for seed, value in list(comparison.values(index, name).items())[:MAX_DOTS]
    ]
    values, rows, seeds = zip(*dots, strict=True)
    runs = {
        "type": "scatter",
        "mode": "markers",
        "x": values,
        "y": rows,
        "customdata": seeds,
        "marker": {"color": GREY, "size": 4, "opacity": 0.5},
        "hovertemplate": "seed %{customdata}: %{x}<extra></extra>",
    }
    data = [runs, _whiskers([line.level for line in lines], "circle")]
    some = f"the first {MAX_DOTS} runs" if comparison.plan.seeds > MAX_DOTS else "the runs"
    caption = f"The small dots are {some}."
    return Picture(
        "Mean and 95% interval", {"data": data, "layout": _layout(lines, title)}, caption
    )


def _differences(lines: Sequence[VariantFigure], title: str) -> Picture:
    estimates = [line.difference for line in lines]
    symbols = ["diamond" if e.excludes_zero else "diamond-open" for e in estimates]
    zero = {"type": "line", "x0": 0, "x1": 0, "y0": 0, "y1": 1, "yref": "paper"}
    layout = _layout(lines, title, shapes=[zero | {"line": {"color": GREY, "width": 1}}])
    return Picture(
        f"Difference from {lines[0].label}",
        {"data": [_whiskers(estimates, symbols)], "layout": layout},
        "Paired by seed. A filled mark has a 95% interval that excludes zero.",
    )


def _split(comparison: Comparison, figures: dict[str, list[VariantFigure]]) -> Picture:
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": side,
            "x": [line.level.mean for line in figures[name]],
            "y": list(range(len(figures[name]))),
            "marker": {"color": colour, "pattern": {"shape": pattern}},
            "hovertemplate": "%{x:,.6~r}",
        }
        for (name, side), colour, pattern in zip(
            SURPLUSES.items(), COLOURS, ("", "/"), strict=False
        )
    ]
    title = wording.title("welfare", comparison.plan.units)
    layout = _layout(figures["genco_surplus"], title, barmode="relative", showlegend=True)
    caption = "Mean gains from trade, measured at the agents' reserve prices."
    return Picture("The split of the surplus", {"data": data, "layout": layout}, caption, wide=True)
