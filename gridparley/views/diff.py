"""Two runs' differences as blocks, alike for the terminal and the page."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridparley.base.display import in_full, is_number, shown, shown_apart
from gridparley.base.labels import Labels, in_sentence, plain_words
from gridparley.protocols.catalogue import kinds_in, labels_for
from gridparley.traces.describing import clip, gist
from gridparley.traces.differences.runs import FIGURES, RunDifference, change
from gridparley.traces.differences.values import Change, first_in_lists
from gridparley.views.blocks import Block, Heading, PageTable, Picture, Text
from gridparley.views.pages import write_page
from gridparley.views.palette import COLOURS
from gridparley.views.pictures import charts
from gridparley.views.pictures.clock import with_times

PAGE_ROWS = 500
MOST_BARS = 20
ALIKE = 3  # agents with the same change, from which they share a row
CELL = 60  # characters


def write_difference(path: Path, difference: RunDifference) -> Path:
    """Write the page, and give its path."""
    a, b = difference.names
    view = DifferenceView(difference, PAGE_ROWS)
    blocks = [*view.finding(), *view.pictures(), *view.details()]
    return write_page(path, "What changed between two runs", blocks, f"from {a} to {b}")


class DifferenceView:
    """Each table has at most `rows` rows."""

    def __init__(self, difference: RunDifference, rows: int) -> None:
        self._found, self._rows = difference, rows
        kinds = [kind for setup in difference.setups for kind in kinds_in(setup.rules)]
        self._labels: Labels = labels_for(difference.results[1]["units"], kinds)
        short = [Path(name).name for name in difference.names]
        self._names = short if all(short) and len(set(short)) == 2 else ["first", "second"]
        moved = [row for row in difference.agents() if any(row[key] for key in FIGURES)]
        seated = [row for row in moved if any(row["agent"] in s.seats for s in difference.setups)]
        # Without everyone's private terms, only cash can be set side by side.
        self._gain = "cash" if any(row["profit"] is None for row in seated) else "profit"
        self._moved = sorted(moved, key=lambda row: -(row[self._gain] or 0))
        self._ranked = [row for row in self._moved if row[self._gain]]

    def finding(self) -> Iterator[Block]:
        """The answer in a few sentences."""
        found, count = self._found, len(self._found.settings)
        said = ["The trades are the same." if found.same_trades else "The trades differ."]
        if count:
            said.append(f"{count:,} setting{'s differ' if count > 1 else ' differs'}.")
        else:
            said.append("No setting differs.")
        said += [] if found.messages else ["Every message says the same."]
        for verb, sign, row in zip(
            ("rose", "fell"), (1, -1), self._ranked[:1] + self._ranked[-1:], strict=False
        ):
            if (size := sign * row[self._gain]) > 0:
                amount = self._labels.amount(self._gain, size)
                said.append(f"{row['agent']}'s {self._gain} {verb} most, by {amount}.")
        yield Text(" ".join(said), lead=True)
        yield from (Text(note, warning=True) for note in found.notes())
        if found.messages and not count:
            yield Text(
                "With the same settings, look for a person or an outside agent, a missed deadline, "
                "a market on the wall clock, or a strategy that draws on more than self.random."
            )

    def details(self) -> Iterator[Block]:
        """The settings, the first message, the agents and the summary."""
        if rows := [self._compared(each) for each in _grouped(self._found.settings)]:
            yield self._table("What was set otherwise", ["Setting", *self._names], rows)
        yield from self._first()
        if self._moved:
            yield self._agents()
        if rows := list(self._figures()):
            columns = ["Figure", *self._names, "Change"]
            yield PageTable("The summary's figures that differ", columns, rows, right=(1, 2, 3))

    def _table(self, title: str, columns: list[str], rows: list[Any]) -> PageTable:
        more = len(rows) - self._rows
        cut = f"And {more:,} more; --json gives all." * (more > 0)
        return PageTable(title, columns, rows[: self._rows], cut)

    @staticmethod
    def _compared(each: Change, absent: str = "not set") -> list[str]:
        key, a, b, at, differing = each
        if key.endswith((".py", ".m")):  # a file, whose lines are its items
            if not at and a and b:
                _, a, b, at, differing = first_in_lists(key, a, b)
            key += f", line {at:,}" if at else ""
            absent = "none"
        elif at:
            key += f", item {at:,} ({differing:,} differ{'s' * (differing == 1)})"
        texts = [str(v) if key == "seed" else _value(v, absent) for v in (a, b)]
        return [key, *(clip(text, CELL) for text in texts)]

    def _first(self) -> Iterator[Block]:
        first, messages = self._found.first(), self._found.messages
        if not (first and messages):
            return
        when = [f"in the market {first['market']}"] if "market" in first else []
        when += [f"{key} {first[key]:,}" for key in ("period", "round") if first[key] is not None]
        when += [f"for {first['time']}"] if "time" in first else []
        yield Heading("The first message that differs")
        yield Text(", ".join([f"From {first['sender']} to {first['receiver']}", *when]) + ".")
        rows = [["Message", *(f"#{m.id} {m.performative}" if m else "not sent" for m in messages)]]
        if lines := self._found.lines():
            rows += [["Says", clip(a, 2 * CELL), clip(b, 2 * CELL)] for a, b in lines]
        elif fields := self._found.fields():
            rows += [self._compared(f._replace(key=self._field(f.key)), "none") for f in fields]
        else:
            rows.append(["Content", *(clip(gist(m.body), CELL) if m else "" for m in messages)])
        table = self._table("", ["", *self._names], rows)
        run = shlex.quote(self._found.names[messages[0] is None])
        words = [f"gridparley trace {run} --agent {shlex.quote(first['sender'])}"]
        words += [f"--{k} {first[k]}" for k in ("period", "round") if first[k] is not None]
        yield table._replace(
            caption=f"{table.caption} To read around it: {' '.join(words)}".strip()
        )

    @staticmethod
    def _field(key: str) -> str:
        """No unit is guessed, for a market may send its prices in ticks."""
        return plain_words(key).replace(".", " ")

    def _agents(self) -> PageTable:
        keys = [key for key in FIGURES if any(row[key] for row in self._moved)]
        shown_rows = _ends(self._moved, self._rows)
        rows = [
            [row["agent"], row["role"], *(_or_dash(row[key]) for key in keys)] for row in shown_rows
        ]
        caption = f"Each figure is that in {self._names[1]}, less that in {self._names[0]}."
        if len(rows) < len(self._moved):
            caption += f" These are the two ends of {len(self._moved):,} agents; --json gives all."
        columns = ["Agent", "Role", *map(self._labels.title, keys)]
        return PageTable("Who gained and lost", columns, rows, caption, signed=True)

    def _figures(self) -> Iterator[list[str]]:
        a, b = (_flat(result["summary"]) for result in self._found.results)
        for key in dict.fromkeys([*a, *b]):
            x, y = (self._labels.scaled(key, side.get(key)) for side in (a, b))
            if x != y:
                yield [self._labels.title(key), *shown_apart(x, y), shown(change(x, y), True)]

    def pictures(self) -> Iterator[Block]:
        """Who gained and lost, and the two runs' prices."""
        if self._ranked:
            yield self._gains()
        yield from self._prices()

    def _gains(self) -> Picture:
        rows, data = _ends(self._ranked, MOST_BARS), []
        for name, sign, colour in (("Gained", 1, charts.BUY), ("Lost", -1, charts.SELL)):
            own = {i: row for i, row in enumerate(rows) if sign * row[self._gain] > 0}
            texts = [
                f"{row['agent']}: {self._labels.amount(self._gain, row[self._gain], True)}"
                for row in own.values()
            ]
            bars = {"x": [row[self._gain] for row in own.values()], "y": list(own)}
            style = {"marker": {"color": colour}, "hovertemplate": "%{hovertext}<extra></extra>"}
            data.append(
                {"type": "bar", "orientation": "h", "name": name, "hovertext": texts} | bars | style
            )
        x = charts.axis(f"Change in {in_sentence(self._labels.title(self._gain))}", zeroline=True)
        y = charts.named_rows([row["agent"] for row in rows])
        size = {"height": max(360, 80 + 20 * len(rows)), "showlegend": False, "barmode": "overlay"}
        caption = f"From {self._names[0]} to {self._names[1]}. Gains are to the right."
        if len(rows) < len(self._ranked):
            caption += f" These are the two ends of {len(self._ranked):,} agents."
        return Picture("Who gained and lost", charts.plot(data, x, y, **size), caption)

    def _prices(self) -> Iterator[Block]:
        prices, plots = [self._found.prices(side) for side in (0, 1)], {}
        for market in dict.fromkeys(market for own in prices for market, *_ in own):
            lines = [{k[1:]: price for k, price in own.items() if k[0] == market} for own in prices]
            step, places = _steps(lines)
            data = [
                charts.line(
                    name,
                    sorted((places[moment], price) for moment, price in own.items()),
                    colour,
                    dash if len(own) < charts.MOST_POINTS else "solid",
                    symbol,
                    width=2 if len(own) < 200 else 1,
                )
                for name, own, colour, dash, symbol in zip(
                    self._names, lines, COLOURS, ("solid", "dash"), ("circle", "x"), strict=False
                )
            ]
            x = charts.counting(step, places.values())
            plots[market] = charts.plot(data, x, self._labels.title("price"), showlegend=True)
        if plots:
            caption = "The public price. Where there are several zones, it is their mean."
            choices = {market or "single market": plot for market, plot in plots.items()}
            picture = Picture(
                "Prices", plots.get(""), caption, choices=choices if any(plots) else None
            )
            times = [setup.time for setup in self._found.setups]
            yield with_times(picture, times[0] if times[0] == times[1] else None)


def _steps(lines: Sequence[Mapping[Any, float]]) -> tuple[str, dict[Any, int]]:
    """An axis for both runs, and the place on it of each period and round."""
    moments = sorted({moment for own in lines for moment in own})
    if len({period for period, _ in moments}) == 1:
        return "Round", {moment: moment[1] for moment in moments}
    if all(len({period for period, _ in own}) == len(own) for own in lines):
        return "Period", {moment: moment[0] for moment in moments}
    return "Round, counted through all periods", {m: n for n, m in enumerate(moments, 1)}


def _or_dash(value: Any) -> Any:
    return shown(None) if value is None else value


def _ends(rows: list[Any], most: int) -> list[Any]:
    return rows if len(rows) <= most else rows[: most // 2] + rows[-(most // 2) :]


def _flat(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Its numbers, and the volume and the price in each market of a calendar."""
    markets = summary.get("markets")
    inner = {
        f"markets.{name}.{key}": own.get(key)
        for name, own in (markets.items() if isinstance(markets, Mapping) else ())
        for key in ("volume", "average_price")
        if isinstance(own, Mapping)
    }
    return {key: value for key, value in {**summary, **inner}.items() if is_number(value)}


def _grouped(settings: Sequence[Change]) -> list[Change]:
    """Many agents with the same change share a row, as they do in `--set agents.*.KEY`."""
    groups = defaultdict(list)
    for each in settings:
        own = each.key.rpartition(".")[2] if each.key.count(".") > 1 else ""
        alike = each.key.startswith("agents.") and own
        groups[(own, repr(each[1:])) if alike else (each.key, "")].append(each)
    return [
        row
        for (own, _), alike in groups.items()
        for row in (
            [alike[0]._replace(key=f"agents.*.{own} ({len(alike):,} times)")]
            if len(alike) >= ALIKE
            else alike
        )
    ]


def _value(value: Any, absent: str) -> str:
    """With every digit, for two settings may differ in the last."""
    if isinstance(value, Mapping):
        return ", ".join(f"{k} {_value(v, absent)}" for k, v in value.items() if v) or absent
    if isinstance(value, list):
        items = [_value(item, absent) for item in value[:CELL]]
        return items[0] if len(items) == 1 else f"[{'; '.join(items)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return absent if value is None else in_full(value)
