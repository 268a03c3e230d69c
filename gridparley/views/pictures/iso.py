"""The ISO's check, in any market: what the lines carry, and where it stepped in."""

from collections.abc import Iterator, Sequence
from typing import Any

from gridparley.base.display import shown
from gridparley.markets.grid.terms import Breach, Line
from gridparley.markets.numbers import total
from gridparley.protocols.core.security import shedding
from gridparley.views.blocks import Block, Heading, PageTable, Picture, Text
from gridparley.views.pictures import charts
from gridparley.views.pictures.canvas import MOST_CHOICES, MOST_ROUNDS, Canvas, spread
from gridparley.views.pictures.charts import BUY, INK, SELL, Part, axis, counting, plot

BARS = 12
TRACKED = 5
LISTED = 100

Check = dict[str, Any]  # a note of protocols.core.security


def draw(canvas: Canvas, period_name: str) -> Iterator[Block]:
    """The flows and the ISO's interventions, if it checked anything."""
    checks = canvas.ledger.notes("check")
    if not checks:
        return
    grid = canvas.setup.grid
    lines = grid.network.lines if grid and grid.network else ()
    by_round = len({check["period"] for check in checks}) < len(checks)
    step = "round" if by_round else "period"
    label = "Round" if by_round else period_name
    acted = [check for check in checks if check["outcome"] != "approved"]
    refused = sum(check["outcome"] == "refused" for check in acted)
    yield Heading("The ISO's check")
    yield Text(
        f"Schedules checked: {len(checks):,}. Approved as traded: {len(checks) - len(acted):,}. "
        f"Relieved: {len(acted) - refused:,}. Refused: {refused:,}.",
        warning=bool(refused),
    )
    energy, moved = canvas.setup.units.energy, [check for check in acted if check.get("moves")]
    if moved:
        raised, cost, shed = (
            total(c[k] for c in moved) for k in ("reallocated", "redispatch_cost", "shed")
        )
        money = canvas.labels.amount("cost", cost)
        served = "" if shed else " No load was shed."
        yield Text(
            f"Redispatch raised sellers by {shown(raised)} {energy}, and cost {money}.{served}"
        )
        if said := shedding({"checks": checks, "shed": shed}, energy):
            yield Text(f"{said[0].upper()}{said[1:]}.", warning=True)
        yield _moves(moved, step, label, energy)
    if lines:
        worst = max(checks, key=lambda c: max(map(_strain, lines, c["flows_before"])))
        drawn = sorted([worst, *spread(checks, MOST_CHOICES)], key=lambda check: check[step])
        choices = {f"{label} {check[step]}": _flows(lines, check) for check in drawn}
        caption = f"The {min(BARS, len(lines))} most loaded of {len(lines):,} lines, either way."
        yield Picture("Line flows", None, caption, False, choices, f"{label} {worst[step]}")
        if len(checks) > 1:
            yield _loadings(lines, checks, step, label)
    if acted:
        columns = [label, "Outcome", "Cause", "Relief", f"Cut ({energy})", f"Moved ({energy})"]
        rows = [
            [c[step], c["outcome"], _cause(c), c["relief"], c["curtailed"], c["reallocated"]]
            for c in acted[:LISTED]
        ]
        if moved:
            columns.append(canvas.labels.title("redispatch_cost"))
            rows = [[*row, c.get("redispatch_cost")] for row, c in zip(rows, acted, strict=False)]
        cut = f"The first {LISTED} of {len(acted):,}." * (len(acted) > LISTED)
        yield PageTable("Where the ISO stepped in", columns, rows, cut)


def _moves(checks: list[Check], step: str, label: str, energy: str) -> Picture:
    def bars(check: Check) -> Part:
        kinds: dict[str, dict[str, Any]] = {"Raised": {}, "Lowered": {}, "Shed": {}}
        for move in check["moves"]:
            kind = (
                "Shed" if move["side"] == "buy" else "Raised" if move["change"] > 0 else "Lowered"
            )
            kinds[kind][move["agent"]] = kinds[kind].get(move["agent"], 0) + move["change"]
        data = []
        for (kind, changes), colour in zip(kinds.items(), (BUY, SELL, INK), strict=True):
            if names := sorted(changes, key=lambda name: -abs(changes[name]))[:BARS]:
                sizes = {"x": names, "y": [changes[n] for n in names]}
                data.append({"type": "bar", "name": kind, "marker": {"color": colour}, **sizes})
        x = axis("Agent", type="category")
        return plot(data, x, f"Change ({energy})", showlegend=True, barmode="relative")

    dearest = max(checks, key=lambda check: (check["shed"], check["redispatch_cost"]))
    drawn = sorted([dearest, *spread(checks, MOST_CHOICES)], key=lambda check: check[step])
    choices = {f"{label} {check[step]}": bars(check) for check in drawn}
    caption = f"How far the ISO moved each agent from what it had traded: at most {BARS} each way."
    return Picture("Redispatch", None, caption, False, choices, f"{label} {dearest[step]}")


def _cause(check: Check) -> str:
    first, *others = check["overloads"]
    return str(Breach(**first).rounded()) + f", and {len(others):,} more" * bool(others)


def _strain(line: Line, flow: Any) -> tuple[float, float]:
    """Lines with a limit come first, by the share of it that they use."""
    megawatts = abs(float(flow))
    return (0.0 if line.limit is None else megawatts / (float(line.limit) or 1e-9)), megawatts


def _flows(lines: Sequence[Line], check: Check) -> Part:
    before, after = check["flows_before"], check["flows"]

    def strain(i: int) -> tuple[float, float]:
        return max(_strain(lines[i], before[i]), _strain(lines[i], after[i]))

    top = sorted(range(len(lines)), key=strain, reverse=True)[:BARS]
    hover = "%{fullData.name}: %{y} MW on line %{x}<extra></extra>"
    shared = {"x": [lines[i].name for i in top], "hovertemplate": hover}

    def bars(name: str, flows: list[Any], marker: Part) -> Part:
        heights = [abs(flows[i]) for i in top]
        return {"type": "bar", "name": name, "y": heights, "marker": marker, **shared}

    final = "At best" if check["outcome"] == "refused" else "Approved"
    data = [bars(final, after, {"color": BUY})]
    if check["outcome"] != "approved":
        data.insert(
            0, bars("As traded", before, {"color": SELL, "pattern": {"shape": "/", "size": 5}})
        )
    if any(limits := [lines[i].limit for i in top]):
        dash = {"symbol": "line-ew", "size": 26, "line": {"color": INK, "width": 2.5}}
        data.append({"mode": "markers", "name": "Limit", "y": limits, "marker": dash, **shared})
    return plot(data, axis("Line, from bus to bus", type="category"), "Flow (MW)", showlegend=True)


def _loadings(lines: Sequence[Line], checks: list[Check], step: str, label: str) -> Picture:
    drawn = spread(checks, MOST_ROUNDS)
    limited = [i for i, line in enumerate(lines) if line.limit]

    def series(i: int, flows: str) -> list[tuple[float, float]]:
        strains = ((check[step], _strain(lines[i], check[flows][i])) for check in drawn)
        return [(x, 100 * share if limited else megawatts) for x, (share, megawatts) in strains]

    def peak(i: int) -> float:
        return max(y for _, y in series(i, "flows_before"))

    data = []
    for place, i in enumerate(sorted(limited or range(len(lines)), key=peak)[: -TRACKED - 1 : -1]):
        final, traded = series(i, "flows"), series(i, "flows_before")
        data.append(charts.own_line(place, f"Line {lines[i].name}", final))
        if traded != final and limited and peak(i) > 100:
            colour = data[-1]["line"]["color"]
            data.append(charts.line(f"Line {lines[i].name} as traded", traded, colour, "dot"))
    places = [check[step] for check in drawn]
    if limited:
        data.append(charts.line("Limit", [(places[0], 100), (places[-1], 100)], INK, width=1))
    y = axis("Loading (% of the limit)" if limited else "Flow (MW)", rangemode="tozero")
    caption = "The most loaded lines that have a limit." if limited else "No line has a limit."
    if len(drawn) < len(checks):
        caption += f" {len(drawn)} of the {len(checks):,} checks are shown."
    return Picture(
        "Line loadings", plot(data, counting(label, places), y, showlegend=True), caption
    )
