"""A sweep's comparison as one page."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError
from gridparley.experiments import wording
from gridparley.experiments.comparison import Comparison, VariantFigure
from gridparley.experiments.earnings import matches
from gridparley.experiments.finding import finding
from gridparley.experiments.statistics import Estimate
from gridparley.experiments.trend import along, trend
from gridparley.views.blocks import Block, Fold, PageTable, Picture, Text
from gridparley.views.pages import write_page
from gridparley.views.palette import COLOURS, GREY

MAX_PICTURED = 60  # variants; more would not be legible
MAX_COLUMNS = 8  # variants side by side
MAX_ASKED = 12  # figures; comparison.csv has the rest
MAX_DOTS = 200  # runs of one variant
SURPLUSES = {"consumer_surplus": "consumers", "genco_surplus": "GenCos"}


def write_comparison(path: Path, comparison: Comparison, asked: Sequence[str] = ()) -> None:
    """Write a sweep's page. The figures that match the patterns `asked` come first."""
    plan = comparison.plan
    title = f"{plan.name} by {', '.join(plan.keys)}" if plan.keys else f"{plan.name} over seeds"
    write_page(path, title, page_blocks(comparison, asked), wording.scope(comparison))


def page_blocks(comparison: Comparison, asked: Sequence[str]) -> Iterator[Block]:
    """The finding and its picture, then the means, and each figure's detail in a fold."""
    plan, whole = comparison.plan, comparison.statuses["complete"] == comparison.plan.size
    first = [name for p in asked for name in comparison.figures if matches(name, [p])][:MAX_ASKED]
    figures = {name: wording.read(comparison, name) for name in [*first, *comparison.headline()]}
    moving = {name: lines for name, lines in figures.items() if wording.moves(comparison, lines)}
    said = finding(comparison, list(figures))
    yield from (Text(text, lead=not number) for number, text in enumerate(said))
    yield from (Text(note, warning=not whole) for note in comparison.notes())
    yield from (Text(warning, warning=True) for warning in comparison.warnings())
    if not figures:
        return
    pictured = len(plan.variants) <= MAX_PICTURED
    if moving and (pictured or along(plan) is not None):
        yield figure_picture(comparison, next(iter(moving)))._replace(wide=True)
    yield _overview(comparison, figures)
    if pictured and SURPLUSES.keys() <= figures.keys():
        yield Fold("The split of the surplus", [_split(comparison, figures)])
    for name, lines in moving.items():
        detail = _detail(comparison, name, lines, pictured)
        if name == next(iter(moving)) and isinstance(detail[0], Picture):
            del detail[0]  # it leads the page
        yield Fold(comparison.labels.title(name), detail, comparison.labels.label(name).meaning)
    yield Text(
        "Intervals are Student's t over the seeds, each on its own: among many, about one in "
        "twenty misses. runs.csv has every run, and comparison.csv every figure."
    )


def _detail(
    comparison: Comparison, name: str, lines: Sequence[VariantFigure], pictured: bool
) -> list[Block]:
    title, blocks = comparison.labels.title(name), list[Block]()
    if (place := along(comparison.plan)) is not None:
        blocks.append(trend(comparison.plan, place, lines, title))
    if pictured:
        blocks.append(_levels(comparison, name, lines, title))
    if pictured and len(lines) > 1:
        blocks.append(_differences(lines, title))
    header, *rows = wording.table(comparison, lines)
    caption = f"Its name in the CSV files and for --figure is {name}."
    return [*blocks, PageTable("In numbers", header, rows, caption, range(1, len(header)))]


def figure_picture(comparison: Comparison, figure: str) -> Picture:
    """One figure against a varied number, or else in each variant."""
    plan, lines = comparison.plan, wording.read(comparison, figure)
    title = comparison.labels.title(figure)
    if not any(line.level.size for line in lines):
        raise InputError(f"{figure}: no run of this sweep has a value for it")
    if (place := along(plan)) is not None:
        return trend(plan, place, lines, title)
    picture = _levels(comparison, figure, lines, title)
    return picture._replace(title=f"{title}: {picture.title.lower()}")


def _overview(comparison: Comparison, figures: dict[str, list[VariantFigure]]) -> PageTable:
    """A column for each variant, or where they are many, a row."""
    plan = comparison.plan
    rows = [["Figure", *(variant.label for variant in plan.variants)]]
    for name, lines in figures.items():
        whole = not any((line.level.mean or 0) % 1 for line in lines)
        digits = 0 if whole else wording.places(lines)
        means = (wording.cells(line.level, digits)[0] or "–" for line in lines)
        rows.append([comparison.labels.title(name), *means])
    if len(plan.variants) > MAX_COLUMNS:
        rows = [list(column) for column in zip(*rows, strict=True)]
        rows[0][0] = ", ".join(plan.keys)
    return PageTable("Means", rows[0], rows[1:], right=range(1, len(rows[0])))


def _layout(lines: Sequence[VariantFigure], title: str, **more: Any) -> dict[str, Any]:
    """Variants go by position, since two may have the same label."""
    rows = {"tickvals": list(range(len(lines))), "ticktext": [line.label for line in lines]}
    return {
        "height": 130 + 34 * max(len(lines), 2),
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
        "hovertemplate": "%{xaxis.title.text}: %{x}<extra></extra>",
    }


def _levels(
    comparison: Comparison, name: str, lines: Sequence[VariantFigure], title: str
) -> Picture:
    dots = [
        (comparison.labels.scaled(name, value), index + 0.27, seed)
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
            "hovertemplate": "%{x}",
        }
        for (name, side), colour, pattern in zip(
            SURPLUSES.items(), COLOURS, ("", "/"), strict=False
        )
    ]
    title = comparison.labels.title("welfare")
    layout = _layout(figures["genco_surplus"], title, barmode="relative", showlegend=True)
    caption = "Mean gains from trade, measured at the agents' reserve prices."
    return Picture("The split of the surplus", {"data": data, "layout": layout}, caption, wide=True)
