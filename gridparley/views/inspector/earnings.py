"""Who earned what: the inspector's view of statements, and that part of the report."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal, localcontext
from typing import Any

from gridparley.base.display import shown
from gridparley.base.errors import InputError, suggest
from gridparley.markets.numbers import ARITHMETIC
from gridparley.markets.payments import Rows
from gridparley.markets.trades import Trade, labels_of
from gridparley.protocols.core.ledger import Deal
from gridparley.traces.query import last_id
from gridparley.traces.result_file import read_outline
from gridparley.traces.sessions import market_names
from gridparley.traces.statements import payments_of, statement_tables, stored_terms
from gridparley.traces.trace import Trace
from gridparley.views.blocks import Block, Facts, Fold, Folded, Heading, Link, PageTable, Picture
from gridparley.views.pictures import earnings as pictures
from gridparley.views.pictures.canvas import MOST_CHOICES, Canvas
from gridparley.views.pictures.clock import with_times

ROWS = 500  # of a table in the report
TRADES_LISTED = 4_000  # under all the report's lines together
TRADES_SHOWN = 50  # of one agent in the inspector
CAUSES_NAMED = 6
POSITIONS_DRAWN = 200_000  # points, in all of the report's choices


class Earnings:
    """A run's statements as far as its trace goes, with the trades behind each line."""

    def __init__(self, trace: Trace, canvas: Canvas) -> None:
        self._trace, self._canvas = trace, canvas
        self.version = version(trace)
        setup = canvas.setup
        stated = _stated(trace)
        tables = stated or statement_tables(setup, canvas.ledger, stored_terms(trace.folder)[1])
        self.agents = {row["agent"]: row for row in tables["agents"]}
        self._lines: dict[str, Rows] = defaultdict(list)
        for line in tables["statements"]:
            self._lines[line["agent"]].append(line)
        used = dict.fromkeys(line["market"] for line in tables["statements"])
        self._markets = [m for m in dict.fromkeys([*market_names(setup), *used]) if m in used]
        money = f" ({setup.units.currency})" if setup.units.currency else ""
        self._labels = {
            "bought": f"Bought ({setup.units.energy})",
            "sold": f"Sold ({setup.units.energy})",
            "cash": f"Cash{money}",
            "profit": f"Profit{money}",
        }

    @functools.cached_property
    def _numbers(self) -> dict[tuple[str, str], list[int]]:
        """The numbers of the trades of each agent in each market."""
        numbers, kind = defaultdict(list), self._canvas.setup.rules.kind
        for number, trade in self._canvas.numbered:
            market = str(labels_of(trade).get("market", kind))
            for name in {trade.buyer, trade.seller}:
                numbers[name, market].append(number)
        return dict(numbers)

    def listing(self) -> dict[str, Any]:
        """The inspector's list of agents. Floats sort it, and a statement has every digit."""
        rows = [
            row | {key: None if row[key] is None else float(row[key]) for key in self._labels}
            for row in self.agents.values()
        ]
        return {"agents": rows, "labels": self._labels}

    def statement(self, name: str) -> Iterator[Block]:
        """One agent's, for the inspector. Each line leads to its trades and its messages."""
        if name not in self.agents:
            raise InputError(f"this run has no agent {name!r}; {suggest(name, self.agents)}")
        agent, several = self.agents[name], len(market_names(self._canvas.setup)) > 1
        yield Heading(name if agent["role"] == name else f"{name}, {agent['role']}")
        yield Facts({label: agent[key] for key, label in self._labels.items()})
        speaks = name in self._canvas.setup.seats or name in self._canvas.setup.officials
        rows = []
        for line in self._own_lines(name):
            where = {"agent": name} | ({"market": line["market"]} if several else {})
            count = len(self._numbers.get((name, line["market"]), ()))
            trades = Link(_counted(count), {"view": "trades", **where}) if count else None
            messages = Link("messages", {"view": "messages", **where}) if speaks else None
            rows.append([line["market"], *self._figures(line), trades, messages])
        columns = ["Market", *list(self._labels.values())[:3], "Trades", "Messages"]
        yield PageTable("Statement", columns, rows, "Cash is what it received, less what it paid.")
        if several and rows:
            yield from self._pictures([name], wide=True)
        elif numbers := self._numbers.get((name, self._canvas.setup.rules.kind)):
            yield self._trades(name, numbers)

    def report(self) -> Iterator[Block]:
        """All agents' totals and lines, for a page that stands alone."""
        yield Heading("Who earned what")
        several = len(self._markets) > 1
        names = list(self.agents)
        if several:
            largest = sorted(names, key=lambda name: -self._turnover(name))
            cash = {name: self._cash(name) for name in _among(names, largest[: pictures.MOST_BARS])}
            yield pictures.cash_by_agent(cash, self._markets, self._labels["cash"], len(names))
            points = len(self._markets) * min(self._periods, 2_000)
            room = min(MOST_CHOICES, max(POSITIONS_DRAWN // points, 3))
            seated = [name for name in largest if name in self._canvas.setup.seats]
            yield from self._pictures(_among(names, seated[:room]), of=len(seated))
        yield self._totals()
        lines = [line for name in names for line in self._own_lines(name)]
        most = TRADES_LISTED // max(min(len(lines), ROWS), 1)
        rows = [
            [line["agent"], line["market"], *self._figures(line), self._folded(line, most)]
            for line in lines[:ROWS]
        ]
        caption = "Open a line for its trades. gridparley trace RUN --trade N prints a trade's "
        caption += f"messages. {_cut(len(lines), 'statements.csv')}"
        columns = ["Agent", "Market", *list(self._labels.values())[:3], "Trades"]
        table = PageTable("Statements", columns, rows, caption)
        # In a single market they only repeat the agents' totals.
        yield table if several else Fold("Each agent's trades", [table])

    def _totals(self) -> PageTable:
        """Profit has a column only if someone's is known."""
        agents = list(self.agents.values())
        profits = any(row["profit"] is not None for row in agents)
        keys = [key for key in self._labels if profits or key != "profit"]
        rows = [[row["agent"], row["role"], *(row[key] for key in keys)] for row in agents[:ROWS]]
        caption = "Cash is what it received, less what it paid. " + profits * (
            "A seller's profit is its cash less its cost. A buyer's is what the energy is worth "
            "to it, less what it paid. "
        )
        columns = ["Agent", "Role", *(self._labels[key] for key in keys)]
        return PageTable("Agents", columns, rows, caption + _cut(len(agents), "agents.csv"))

    @property
    def _periods(self) -> int:
        return int(self._canvas.setup.rules.timeline.periods)

    def _own_lines(self, name: str) -> Rows:
        return sorted(self._lines[name], key=lambda line: self._markets.index(line["market"]))

    def _cash(self, name: str) -> dict[str, Decimal]:
        return {line["market"]: line["cash"] for line in self._own_lines(name)}

    def _turnover(self, name: str) -> float:
        return sum(abs(float(line["cash"])) for line in self._lines[name])

    @staticmethod
    def _figures(line: dict[str, Any]) -> list[Any]:
        return [line[key] for key in ("bought", "sold", "cash")]

    def _pictures(self, names: Sequence[str], wide: bool = False, of: int = 0) -> Iterator[Block]:
        setup, ledger = self._canvas.setup, self._canvas.ledger
        with localcontext(ARITHMETIC):
            moves = pictures.moves(payments_of(setup, ledger), names)
        some = f" You can choose among the {len(names)} of {of:,} with most cash." * (
            of > len(names)
        )
        cash = {
            name: pictures.cash_steps(
                self._cash(name), self.agents[name]["profit"], self._markets, self._labels["cash"]
            )
            for name in names
        }
        positions = {
            name: pictures.positions(setup, moves[name], self._markets, self._periods)
            for name in names
        }
        for title, plots, caption in (
            ("Cash from market to market", cash, "Each bar starts where the last one ended."),
            (
                "Position from market to market",
                positions,
                "A position is the energy sold so far, less that bought. Each bar is what one "
                "market changed, and the line is where it ended. A contract for difference moves "
                "none.",
            ),
        ):
            if plots:
                picture = Picture(title, caption=caption + some, wide=wide, choices=plots)
                yield with_times(picture, setup.time)

    def _trades(self, name: str, numbers: Sequence[int]) -> Block:
        canvas, rows = self._canvas, []
        for number in numbers[:TRADES_SHOWN]:
            trade = canvas.trades[number - 1]
            link = Link(str(number), {"view": "trades", "agent": name, "trade": str(number)})
            deal = f"buys from {trade.seller}" if trade.buyer == name else f"sells to {trade.buyer}"
            rows.append([link, trade.period, trade.round, deal, trade.volume, trade.price])
        cut = f"The first {TRADES_SHOWN} of {len(numbers):,}." * (len(numbers) > TRADES_SHOWN)
        columns = ["Trade", "Period", "Round", "", canvas.volume, canvas.price]
        return with_times(PageTable("Its trades", columns, rows, cut), canvas.setup.time)

    def _folded(self, line: dict[str, Any], most: int) -> Folded | None:
        numbers = self._numbers.get((line["agent"], line["market"]))
        if not numbers:
            return None
        deals = self._canvas.ledger.deals
        texts = [self._explained(number, deals[number - 1]) for number in numbers[:most]]
        if len(numbers) > most:
            texts.append(f"and {len(numbers) - most:,} more, in trades.csv and the inspector")
        return Folded(_counted(len(numbers)), texts)

    def _explained(self, number: int, deal: Deal) -> str:
        query = "SELECT id FROM messages WHERE sender = ? AND receiver = ? AND seq = ?"
        keys = deal.causes[:CAUSES_NAMED]
        ids = sorted(id_ for key in keys for (id_,) in self._trace.db.execute(query, key))
        causes = ", ".join(f"#{id_}" for id_ in ids) + ", …" * (len(deal.causes) > len(keys))
        rests = f"; message{'s' * (len(ids) > 1)} {causes}" if ids else ""
        return f"Trade {number}, {self._when(deal.trade)}: {_deal(deal.trade)}{rests}"

    def _when(self, trade: Trade) -> str:
        if (count := int(labels_of(trade).get("periods", 1))) > 1:
            return f"periods {trade.period} to {trade.period + count - 1}"
        return f"period {trade.period}" if self._periods > 1 else f"round {trade.round}"


def version(trace: Trace) -> tuple[int, bool]:
    """It changes whenever a run's statements may have."""
    return last_id(trace), trace.folder.is_running()


def _stated(trace: Trace) -> dict[str, Rows] | None:
    """A finished run's own tables, which have the profits."""
    if trace.folder.is_running() or not trace.folder.result.is_file():
        return None
    result = read_outline(trace.folder)
    return result if result.get("statements") and result.get("agents") else None


def _among(names: Iterable[str], chosen: Iterable[str]) -> list[str]:
    """The chosen ones, in the scenario's order."""
    return list(filter(set(chosen).__contains__, names))


def _counted(trades: int) -> str:
    return f"{trades:,} trade{'s' * (trades != 1)}"


def _deal(trade: Trade) -> str:
    return f"{trade.seller} sells {shown(trade.volume)} to {trade.buyer} at {shown(trade.price)}"


def _cut(rows: int, file: str) -> str:
    return f"The first {ROWS} of {rows:,}; {file} has them all." * (rows > ROWS)
