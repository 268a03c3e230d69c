"""Results and progress, as the commands show them."""

import shlex
import sys
import textwrap
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any
from unicodedata import east_asian_width

import click

from gridparley.base import jsontext
from gridparley.base.labels import Labels, in_sentence
from gridparley.markets.numbers import ARITHMETIC, ZERO
from gridparley.markets.payments import market_order
from gridparley.views.blocks import Block, Heading, PageTable, Text

EXIT_STATUS = {"complete": 0, "failed": 1, "degraded": 3}
TRADES_SHOWN = 30
AGENTS_SHOWN = 30
MARKETS_SHOWN = 6
ROWS_SHOWN = 10  # of each further table
_SHOWN_APART = ("trades", "statements", "agents")
_LEADING = ("session", "market", "period", "periods", "time", "round", "zone")
LOG_INTERVAL_S = 2.0
TEXT_WIDTH = 100


def printable(value: Any) -> str:
    """Users' and outside agents' text may hold control characters, which a terminal would obey."""
    text = "none" if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def width(text: str) -> int:
    """How many columns of a terminal the text takes."""
    return len(text) if text.isascii() else sum(1 + (east_asian_width(c) in "WF") for c in text)


def pad(text: str, columns: int, right: bool = False) -> str:
    """The text, filled with spaces to so many columns."""
    space = " " * (columns - width(text))
    return space + text if right else text + space


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Numbers are rounded for reading and stand to the right, and text to the left."""
    _print_table(PageTable("", header, list(rows)))


def _print_table(table: PageTable, indent: str = "") -> None:
    right, cells = table.laid_out()
    lines = [[printable(cell) for cell in row] for row in (table.columns, *cells)]
    widths = [max(map(width, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        if text := "  ".join(map(pad, line, widths, right)).rstrip():
            click.secho(indent + text, bold=number == 0)


def print_blocks(blocks: Iterable[Block]) -> None:
    """A page's headings, texts and tables. A text under a heading introduces what follows."""
    indent = ""
    for block in blocks:
        if isinstance(block, Heading):
            click.secho(printable(block.text), bold=True)
            indent = "  "
        elif isinstance(block, Text):
            lines = textwrap.wrap(printable(block.text), TEXT_WIDTH, break_on_hyphens=False)
            click.echo("\n".join(indent + line for line in lines) + "\n" * (not indent))
        elif isinstance(block, PageTable):
            if block.title:
                click.secho(printable(block.title), bold=True)
            _print_table(block, "  ")
            click.echo(f"  {printable(block.caption)}\n" if block.caption else "")


class StatusLine:
    """Progress on standard error: rewritten in place on a terminal, and seldom in a log."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._due = 0.0
        self._last = ""

    def __call__(self, line: str, news: bool) -> None:
        line = printable(line)
        if self._terminal:
            click.echo(f"\r\x1b[K{line}", err=True, nl=news)
        elif news or (line != self._last and time.monotonic() >= self._due):
            self._last = line
            self._due = self._due if news else time.monotonic() + LOG_INTERVAL_S
            click.echo(line, err=True)

    def __enter__(self) -> "StatusLine":
        return self

    def __exit__(self, *_: object) -> None:
        if self._terminal:
            click.echo("\r\x1b[K", err=True, nl=False)


def finish(result: Mapping[str, Any], run: Path, as_json: bool) -> None:
    """Show a run's result, and exit with its status."""
    from gridparley.traces.result_file import as_json as json_text

    if as_json:
        click.echo(json_text(result).encode(), nl=False)  # JSON is UTF-8 in any locale
    elif result["status"] != "failed" or result.get("security", {}).get("refused"):
        _show(result, run)
    if result.get("security", {}).get("shed"):
        from gridparley.protocols.core.security import shedding

        said = shedding(result["security"], result["units"]["energy"])
        click.echo(f"warning: {printable(said)}", err=True)
    if result["status"] == "failed":
        click.echo(f"error: {result['error']}", err=True)
    sys.exit(EXIT_STATUS[result["status"]])


def _show_rows(rows: Sequence[Mapping[str, Any]], most: int, labels: Labels, file: str) -> None:
    if rows:
        keys = list(dict.fromkeys(key for row in rows[:most] for key in row))
        keys.sort(key=[*_LEADING, *keys].index)
        cells = ([labels.scaled(key, row.get(key, "")) for key in keys] for row in rows[:most])
        titles = [in_sentence(labels.title(key)) for key in keys]
        print_table([title.partition(" (per ")[0] for title in titles], cells)  # with no currency
        click.echo(f"and {len(rows) - most:,} more in {file}\n" if len(rows) > most else "")


def _show_agents(result: Mapping[str, Any]) -> None:
    """Each agent's totals, or in a large market each role's. Several markets get a column each."""
    (energy, currency), agents = result["units"].values(), result["agents"]
    markets = market_order(result["statements"])
    markets = markets if 1 < len(markets) <= MARKETS_SHOWN else []
    cash = {(line["agent"], line["market"]): line["cash"] for line in result["statements"]}
    keys = ["bought", "sold", "cash"]
    keys += ["profit"] * any(agent["profit"] is not None for agent in agents)
    many = len(agents) > AGENTS_SHOWN
    groups = defaultdict(list)
    for agent in agents:
        figures = [agent[key] for key in keys]
        figures[2:2] = [cash.get((agent["agent"], market)) for market in markets]
        groups[agent["role"] if many else agent["agent"]].append((agent["role"], figures))
    rows = []
    for name, members in groups.items():
        columns = list(zip(*(figures for _, figures in members), strict=True))
        sums = [_sum(column) for column in columns]
        if "profit" in keys and None in columns[-1]:  # part of a role's profit is not its profit
            sums[-1] = ""
        rows.append([name, len(members) if many else members[0][0], *sums])
    money = f" ({currency})" if currency else ""
    header = ["role", "agents"] if many else ["agent", "role"]
    header += [f"bought ({energy})", f"sold ({energy})", *markets, *(k + money for k in keys[2:])]
    print_table(header, rows)
    click.echo(f"each of the {len(agents):,} is in agents.csv\n" if many else "")


def _in_brief(figures: Mapping[str, Any], labels: Labels) -> str:
    volume, price = (labels.amount(key, figures[key]) for key in ("volume", "average_price"))
    return f"{volume} at {price}" if figures["volume"] else "no trade"


def _sum(values: Iterable[Any]) -> Decimal | str:
    known = [Decimal(value) for value in values if value is not None]
    with localcontext(ARITHMETIC):
        return sum(known, ZERO) if known else ""


def print_figures(figures: Mapping[str, Any], labels: Labels) -> int:
    """A line for each, in words and with its unit. Gives the width of the words."""
    named = [(printable(in_sentence(labels.words(key))), key) for key in figures]
    columns = max(20, *(width(words) for words, _ in named))
    for words, key in named:
        value = figures[key]
        if isinstance(value, dict | list):
            text = jsontext.dumps(value)
        else:
            text = "none" if value is None else labels.amount(key, value)
        text = printable(text) if len(text) <= 78 else "see result.json"
        click.echo(f"{pad(words, columns)} {text}")
    return columns


def _facts(result: Mapping[str, Any], labels: Labels) -> dict[str, Any]:
    facts = {"status": result["status"], "trades": len(result["trades"]), **result["summary"]}
    if result["market"] == "calendar":
        markets = facts.pop("markets", {})
        facts |= {f"in {name}": _in_brief(own, labels) for name, own in markets.items()}
    if (security := result.get("security")) and security["checks"]:  # nodal prices need none
        verdicts = "{approved:,} approved, {relieved:,} relieved, {refused:,} refused"
        facts["security check"] = verdicts.format_map(security)
        costs = ("curtailed", "curtailed_value", "reallocated", "extra_payment")
        facts |= {key: security[key] for key in costs if security[key]}
        if security["relieved"] and "shed" in security:
            facts |= {key: security[key] for key in ("redispatch_cost", "shed")}
    return facts | {"digest": result["digest"]}


def _show(result: Mapping[str, Any], run: Path) -> None:
    from gridparley.protocols.catalogue import labels_for

    labels = labels_for(result["units"], [result["market"]])
    _show_rows(result["trades"], TRADES_SHOWN, labels, "trades.csv")
    if result["trades"]:
        _show_agents(result)
    else:
        click.echo("No trade was made.\n")
    for name, rows in result.items():
        if name not in _SHOWN_APART and isinstance(rows, list) and (run / f"{name}.csv").exists():
            _show_rows(rows, ROWS_SHOWN, labels, f"{name}.csv")
    label = print_figures(_facts(result, labels), labels)
    for absence in result["absences"]:
        back = ", and returned" if absence["returned"] else ""
        line = "{agent} from period {period}, round {round}: {reason}".format_map(absence)
        click.echo(f"{'absent':<{label}} {printable(line)}{back}")
    if result["absences"] and any((run / "logs").glob("*")):
        click.echo(f"{'':<{label}} a strategy's errors are in {run / 'logs'}")
    where = shlex.quote(str(run))
    click.echo(f"\nSaved in {run}\n  gridparley inspect {where}   # explore it in the browser")
    click.echo(f"  gridparley report {where}    # write it as one HTML page")
