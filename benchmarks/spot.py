"""The spot auction: real books and grids, a real year, and a synthetic week beside ASSUME.

The real data is not in the repository. GRIDPARLEY_DATA names the folder that holds it.
"""

import csv
import math
import os
import statistics
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

import germany_2019
import peers
import tomli_w
from measuring import (
    CHROMIUM,
    GRIDPARLEY,
    LIMIT_S,
    MB,
    Row,
    agree,
    duration,
    execute,
    median_of,
    run_market,
    seconds_of,
    without_chromium,
)
from synthetic import SEED, write_table

import gridparley

DATA = Path(os.environ.get("GRIDPARLEY_DATA", peers.HERE.parents[1] / "shared/data/outside"))
AMIRIS_ERROR = 5.43  # from its published results, January to June
# Each fleet's units, their MW, their range of efficiency, and its fuel's price.
FLEETS = {
    "nuclear": (11, 900, 0.32, 0.34, 3),
    "lignite": (43, 500, 0.31, 0.45, 12),
    "coal": (75, 300, 0.34, 0.49, 19),
    "combined-cycle": (68, 200, 0.52, 0.62, 23),
    "open-cycle": (133, 100, 0.33, 0.45, 23),
    "oil": (40, 100, 0.31, 0.40, 42),
}
# What a reader does with the year's report. Each differs from the last time that it was done.
ACTS = [
    *(
        f"const month = window.month = (window.month ?? 0) % 8 + 1;"
        f"await Plotly.relayout(document.querySelector('[data-title={title}] .plot'),"
        "'xaxis.range', [`2019-0${month}-02`, `2019-0${month + 1}-02`])"
        for title in ("Prices", "Dispatch")
    ),
    "const menu = document.querySelector('[data-title=\"Merit order\"] select');"
    "menu.selectedIndex = (menu.selectedIndex + 1) % menu.length; await menu.onchange()",
    "document.querySelector('.fold').toggleAttribute('open')",
]


def _absent(name: str) -> Row:
    return Row(f"`{name}`", "not measured: set GRIDPARLEY_DATA to the folder that holds it")


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def italy(name: str = "italy-2025-04") -> Iterator[Row]:
    if not (DATA / name).is_dir():
        yield _absent(name)
        return
    tables = {table: _rows(DATA / name / f"{table}.csv") for table in ("orders", "links", "prices")}
    for date in sorted({row["date"] for row in tables["prices"]}):
        day = {table: [r for r in rows if r["date"] == date] for table, rows in tables.items()}
        book, links = (
            write_table(table, day[table][0], (row.values() for row in day[table]))
            for table in ("orders", "links")
        )

        def clear(book: Path = book, links: Path = links) -> Any:
            return gridparley.clear(book, rule="spot", links=links)

        ours = {(int(p["period"]), p["zone"]): Decimal(p["price"]) for p in clear().prices}
        misses = [
            abs(ours[int(r["period"]), r["zone"]] - Decimal(r["price"])) for r in day["prices"]
        ]
        agree(
            "prices a cent from the published ones", sum(m >= Decimal("0.005") for m in misses), 0
        )
        seconds = median_of(3, lambda: seconds_of(clear))
        work = f"Italy on {date}: {len(day['orders']):,} orders, from the files to the trades"
        yield Row(work, duration(seconds), target="under 1.5 s", met=seconds < 1.5)


def nodal(name: str = "pglib_opf_case300_ieee.m") -> Iterator[Row]:
    if not (DATA / name).is_file():
        yield _absent(name)
        return
    execute([*GRIDPARLEY, "import", DATA / name, "--to", "case"])
    runs = [run_market("case/scenario.toml", "--engine=local") for _ in range(3)]
    agree("the cost", f"{Decimal(runs[0].result['summary']['cost']):.2f}", "517585.53")
    seconds = statistics.median(run.market_s for run in runs)
    work = "pglib's IEEE 300: one period with nodal prices, with its agents, `local` engine"
    yield Row(work, duration(seconds), target="under 1 s", met=seconds < 1)


def germany(name: str = "germany-2019") -> Iterator[Row]:
    if not (DATA / name).is_dir():
        yield _absent(name)
        return
    scenario = germany_2019.write(DATA / name, Path(name), germany_2019.Calibration())
    run = run_market(scenario, "--engine=local")
    yield Row(
        "Germany's year, `local` engine, with its trace",
        run.described(),
        target="2 minutes, 1 GB",
        met=run.usage.wall_s < 120 and run.usage.peak_mb < 1000,
    )
    real = germany_2019.read(DATA / name, "prices-january-to-june")
    pairs = zip(run.result["prices"], real, strict=False)
    error = statistics.fmean(abs(float(ours["price"]) - row["price"]) for ours, row in pairs)
    yield Row(
        "Its prices' mean absolute error in January to June, to which it was fitted",
        f"{error:.2f} €/MWh",
        f"AMIRIS: {AMIRIS_ERROR}",
        "lower",
        error < AMIRIS_ERROR,
    )
    yield from year_report(run.folder)


def year_report(run: Path) -> Iterator[Row]:
    written_s = execute([*GRIDPARLEY, "report", run]).wall_s
    size_mb = (run / "report.html").stat().st_size / MB
    figure = f"{size_mb:.1f} MB, written in {duration(written_s)}"
    yield Row("Its report", figure, target="under 15 MB", met=size_mb < 15)
    work = "The same in Chromium: zoom, pick a merit order, open the record"
    if not CHROMIUM:
        yield without_chromium(work)
        return
    drawn_s, act_s = _browsed(run / "report.html")
    figure = f"drawn in {duration(drawn_s)}; slowest act {duration(act_s)}"
    yield Row(work, figure, target="an act under 1 s", met=act_s < 1)


def _browsed(report: Path) -> tuple[float, float]:
    """The time until every picture is drawn, and the median of the act that takes longest."""
    from playwright.sync_api import sync_playwright

    def painted(act: str) -> None:
        frames = "await new Promise((r) => requestAnimationFrame(() => requestAnimationFrame(r)))"
        page.evaluate(f"async () => {{ {act}; {frames} }}")

    def load() -> None:
        page.goto(report.resolve().as_uri())
        page.wait_for_function("() => !document.querySelector('.plot:not(:has(.main-svg))')")
        painted("")

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        page.set_default_timeout(LIMIT_S * 1000)
        drawn_s = median_of(3, lambda: seconds_of(load))
        return drawn_s, max(median_of(3, partial(seconds_of, painted, act)) for act in ACTS)


def week(hours: int = 168) -> Iterator[Row]:
    plants, profiles = _fleet(hours)
    owners = [{"name": name, "role": "genco"} for name in FLEETS]
    keys = {
        "name": "synthetic-week",
        "assets": write_table("plants", plants[0], (plant.values() for plant in plants)).name,
        "profiles": write_table("profiles", profiles, zip(*profiles.values(), strict=True)).name,
        "market": {"kind": "spot", "periods": hours, "delivery": 24},
        "agents": [*owners, {"name": "consumers", "role": "consumer", "demand": "demand"}],
    }
    scenario = Path("week.toml")
    scenario.write_text(tomli_w.dumps(keys), "utf-8")
    ours, theirs = [], []
    for _ in range(3):  # by turns, so that a busy spell falls on both
        ours.append(run_market(scenario, "--engine=local"))
        theirs.append(peers.call("assume_week", plants=plants, profiles=profiles))
    pairs = zip(ours[0].result["prices"], theirs[0]["prices"], strict=True)
    differing = sum(abs(float(row["price"]) - price) > 1e-6 for row, price in pairs)
    agree("the hours in which our price is not ASSUME's", differing, 0)
    ours_s = statistics.median(run.market_s for run in ours)
    assume_s = statistics.median(answer["seconds"] for answer in theirs)
    yield Row(
        f"A week, {len(plants)} synthetic plants, `local` engine, with the journal",
        f"{duration(ours_s)} ({assume_s / ours_s:.0f}×)",
        f"ASSUME: {duration(assume_s)}",
        "30×",
        assume_s >= 30 * ours_s,
    )


def _fleet(hours: int) -> tuple[list[dict[str, Any]], dict[str, list[float]]]:
    """As many plants as Germany has. Availability and fuel prices change daily, as there."""
    draw, plants = Random(SEED).uniform, []
    shape = [1 - 0.25 * math.cos(hour * math.tau / 24) for hour in range(hours)]
    profiles = {"demand": [round(42_000 * share * draw(0.9, 1.1), 1) for share in shape]}
    for fleet, (units, size, worst, best, price) in FLEETS.items():
        for key, low, high in (("availability", 0.7, 1), ("fuel", 0.95 * price, 1.05 * price)):
            days = [round(draw(low, high), 3) for _ in range(0, hours, 24)]
            profiles[f"{fleet}_{key}"] = [days[hour // 24] for hour in range(hours)]
        plants += [
            {
                "owner": fleet,
                "name": f"{fleet}-{number + 1}",
                "capacity": round(size * draw(0.8, 1.2)),
                "availability": f"{fleet}_availability",
                "fuel_price": f"{fleet}_fuel",
                "efficiency": round(draw(worst, best), 4),
            }
            for number in range(units)
        ]
    return plants, profiles
