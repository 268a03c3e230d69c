"""Results and progress, as the commands show them."""

import shlex
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any
from unicodedata import east_asian_width

import click

from gridparley.base import jsontext
from gridparley.markets.numbers import ARITHMETIC, ZERO, fix
from gridparley.markets.payments import market_order

EXIT_STATUS = {"complete": 0, "failed": 1, "degraded": 3}
TRADES_SHOWN = 30
AGENTS_SHOWN = 30
MARKETS_SHOWN = 6
ROWS_SHOWN = 10  # of each further table
_SHOWN_APART = ("trades", "statements", "agents")
_LEADING = ("session", "market", "period", "periods", "time", "round", "zone")
LOG_INTERVAL_S = 2.0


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
    """Numbers to the right, text to the left."""
    cells = list(rows)
    right = [
        any(isinstance(row[i], int | float | Decimal) for row in cells) for i in range(len(header))
    ]
    lines = [[printable(cell) for cell in row] for row in (header, *cells)]
    widths = [max(map(width, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        text = "  ".join(map(pad, line, widths, right)).rstrip()
        if text:
            click.secho(text, bold=number == 0)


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


def _show_rows(
    rows: Sequence[Mapping[str, Any]], most: int, titles: Mapping[str, str], file: str
) -> None:
    if rows:
        keys = list(dict.fromkeys(key for row in rows[:most] for key in row))
        keys.sort(key=[*_LEADING, *keys].index)
        cells = ([row.get(key, "") for key in keys] for row in rows[:most])
        print_table([titles.get(key, key) for key in keys], cells)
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
        sums = [_rounded(column) for column in columns]
        if "profit" in keys and None in columns[-1]:  # part of a role's profit is not its profit
            sums[-1] = ""
        rows.append([name, len(members) if many else members[0][0], *sums])
    money = f" ({currency})" if currency else ""
    header = ["role", "agents"] if many else ["agent", "role"]
    header += [f"bought ({energy})", f"sold ({energy})", *markets, *(k + money for k in keys[2:])]
    print_table(header, rows)
    click.echo(f"each of the {len(agents):,} is in agents.csv\n" if many else "")


def _in_brief(figures: Mapping[str, Any]) -> str:
    volume, price = figures["volume"], figures["average_price"]
    return f"volume {printable(volume)}, average price {printable(price)}" if volume else "no trade"


def _rounded(values: Iterable[Any]) -> Decimal | str:
    """Their sum, to two places at most. The files have every digit."""
    known = [Decimal(value) for value in values if value is not None]
    with localcontext(ARITHMETIC):
        return fix(round(sum(known, ZERO), 2)) if known else ""


def _show(result: Mapping[str, Any], run: Path) -> None:
    trades, (energy, currency) = result["trades"], result["units"].values()
    price = f"price ({currency}/{energy})" if currency else "price"
    titles = {"volume": f"volume ({energy})", "price": price}
    _show_rows(trades, TRADES_SHOWN, titles, "trades.csv")
    if trades:
        _show_agents(result)
    else:
        click.echo("No trade was made.\n")
    for name, rows in result.items():
        if name not in _SHOWN_APART and isinstance(rows, list) and (run / f"{name}.csv").exists():
            _show_rows(rows, ROWS_SHOWN, titles, f"{name}.csv")
    facts = {"status": result["status"], "trades": len(trades), **result["summary"]}
    if result["market"] == "calendar":
        facts |= {f"in {name}": _in_brief(own) for name, own in facts.pop("markets", {}).items()}
    if security := result.get("security"):
        verdicts = "{approved} approved, {relieved} relieved, {refused} refused"
        facts["security check"] = verdicts.format_map(security)
        costs = ("curtailed", "curtailed_value", "reallocated", "extra_payment")
        facts |= {key: security[key] for key in costs if security[key]}
        if security["relieved"] and "shed" in security:
            facts |= {"redispatch cost": security["redispatch_cost"], "load shed": security["shed"]}
    label = max(20, *map(len, facts))
    for key, value in (facts | {"digest": result["digest"]}).items():
        text = jsontext.dumps(value) if isinstance(value, dict | list) else printable(value)
        text = printable(text) if len(text) <= 78 else "see result.json"
        click.echo(f"{key.replace('_', ' '):<{label}} {text}")
    for absence in result["absences"]:
        back = ", and returned" if absence["returned"] else ""
        line = "{agent} from period {period}, round {round}: {reason}".format_map(absence)
        click.echo(f"{'absent':<{label}} {printable(line)}{back}")
    if result["absences"] and any((run / "logs").glob("*")):
        click.echo(f"{'':<{label}} a strategy's errors are in {run / 'logs'}")
    where = shlex.quote(str(run))
    click.echo(f"\nSaved in {run}\n  gridparley inspect {where}   # explore it in the browser")
    click.echo(f"  gridparley report {where}    # write it as one HTML page")
