"""`gridparley trace`: a run's messages, each once and in causal order."""

import json
import sqlite3
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import click

from gridparley.base.errors import InputError
from gridparley.traces import formats
from gridparley.traces.acts import TracedAct, operator_acts
from gridparley.traces.describing import OUTSIDE, Delivery, clip
from gridparley.traces.query import Filter, agent_names, follow, last_id, open_trace, parse_span
from gridparley.traces.sessions import market_names
from gridparley.traces.trace import Trace, TracedMessage
from gridparley.views.terminal import pad, printable, width

MERMAID_DRAWS = 500  # about as many messages as fit Mermaid's default limit on text

Formatter = Callable[[TracedMessage, Delivery], str]


@click.command("trace")
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--agent", metavar="NAME", multiple=True, help="From or to it. Repeatable.")
@click.option("--market", metavar="NAME", multiple=True, help="Of a calendar. Repeatable.")
@click.option("--performative", metavar="NAME", multiple=True, help="As in cfp. Repeatable.")
@click.option("--conversation", metavar="ID", multiple=True, help="Repeatable.")
@click.option("--round", "rounds", metavar="N|A-B", help="In this round, or these.")
@click.option("--period", "periods", metavar="N|A-B", help="About this period, or these.")
@click.option("--search", metavar="TEXT", default="", help="In the content, a name or a refusal.")
@click.option("--trade", metavar="N", type=int, help="Those behind the Nth trade, counting from 1.")
@click.option("--trouble", is_flag=True, help="Those refused, repeated or not delivered.")
@click.option("--operator", is_flag=True, help="List pauses, moves and take-overs instead.")
@click.option("--limit", metavar="N", type=click.IntRange(1, 10**15), help="Stop after so many.")
@click.option("--follow", "-f", "live", is_flag=True, help="Go on until the run ends.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "jsonl", "acl", "mermaid"]),
    default="table",
    show_default=True,
    help="acl is FIPA's string form, as JADE writes it.",
)
def command(
    run: Path,
    agent: tuple[str, ...],
    market: tuple[str, ...],
    performative: tuple[str, ...],
    conversation: tuple[str, ...],
    rounds: str | None,
    periods: str | None,
    search: str,
    trade: int | None,
    trouble: bool,
    operator: bool,
    limit: int | None,
    live: bool,
    form: str,
) -> None:
    """Print the messages of a finished, live or crashed run, in causal order.

    RUN is a run's folder, or one container's. A message must pass all the filters given.
    """
    spans = parse_span("--period", periods), parse_span("--round", rounds)
    chosen = Filter(agent, performative, conversation, *spans, search, trouble, trade, market)
    if operator and (chosen != Filter() or form not in ("table", "jsonl")):
        raise click.UsageError("--operator takes no filter, and the format table or jsonl")
    with open_trace(run) as trace:
        try:
            with suppress(KeyboardInterrupt):
                if operator:
                    _print_acts(trace, form, live, limit)
                else:
                    _remark(trace, _print(trace, chosen, form, live, limit), form)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{trace.folder.trace}: is damaged: {error}") from None


def _print(trace: Trace, chosen: Filter, form: str, live: bool, limit: int | None) -> int:
    where, parameters = chosen.condition(trace)
    line: Formatter
    if form == "table":
        table = _Table(trace)
        click.secho(table.header(), bold=True)
        line = table.line
    elif form == "mermaid":
        diagram = formats.Mermaid()
        lanes = agent_names(trace) if live else _involved(trace, where, parameters, limit)
        click.echo(diagram.opening(lanes, Delivery(trace)))
        line = diagram.line
    else:
        line = formats.jsonl if form == "jsonl" else formats.acl
    batches: Iterable[Iterator[TracedMessage]]
    batches = follow(trace, chosen) if live else [trace.messages(where, parameters)]
    count = last = 0
    notices = _Notices(trace, wanted=form == "table" and chosen == Filter())
    for batch in batches:
        delivery = Delivery(trace)
        notices.refresh()
        for message in islice(batch, limit and limit - count):
            notices.print(last := message.id)
            sys.stdout.write(line(message, delivery) + "\n")
            count += 1
        sys.stdout.flush()
        if count == limit:
            break
        notices.print(last + 1)
    return count


class _Notices:
    """The operator's acts between a table's rows. Being no rows, they go to standard error."""

    def __init__(self, trace: Trace, wanted: bool) -> None:
        self._trace, self._wanted, self._printed = trace, wanted, 0
        self._due: deque[TracedAct] = deque()

    def refresh(self) -> None:
        if self._wanted:
            self._due = deque(operator_acts(self._trace, self._printed))

    def print(self, before: int) -> None:
        while self._due and self._due[0].place.before <= before:
            sys.stdout.flush()
            click.secho(printable(f"-- {self._due.popleft().text}"), err=True, fg="yellow")
            self._printed += 1


def _print_acts(trace: Trace, form: str, live: bool, limit: int | None) -> None:
    count = 0
    for _ in follow(trace, Filter()) if live else [None]:
        for act in operator_acts(trace, count)[: limit and limit - count]:
            clock = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(act.at))
            text = printable(f"{clock}  {act.act:<10}  {act.when}: {act.text}")
            click.echo(json.dumps(act.as_dict()) if form == "jsonl" else text)
            count += 1
        if count == limit:
            break
    if not count:
        click.echo("Nobody has steered this run.", err=True)


def _involved(trace: Trace, where: str, parameters: list[object], limit: int | None) -> list[str]:
    rows = f"SELECT sender, receiver FROM messages WHERE {where} ORDER BY id LIMIT ?"
    pairs = trace.db.execute(f"SELECT DISTINCT * FROM ({rows})", [*parameters, limit or -1])
    names = {name for pair in pairs for name in pair}
    return [name for name in agent_names(trace) if name in names]


def _remark(trace: Trace, count: int, form: str) -> None:
    if not count:
        click.echo("No message passes these filters.", err=True)
    if form == "mermaid" and count > MERMAID_DRAWS:
        click.echo(f"Mermaid may not draw {count:,} messages; try --round or --limit.", err=True)
    if trace.one_sided:
        click.echo("This is one container's folder: only its own messages are here.", err=True)
    elif not trace.complete:
        state = "is still going" if trace.folder.is_running() else "did not finish"
        click.echo(f"The run {state}: this is what it has recorded so far.", err=True)


class _Table:
    """The widths are set beforehand, so that rows can be printed as they come."""

    def __init__(self, trace: Trace) -> None:
        delivery = Delivery(trace)
        names = agent_names(trace)
        agents = max(map(width, names))
        ends = max(width(self._end(name, delivery)) for name in names)
        digits = max(len(str(last_id(trace))), 3 if trace.complete else 6)
        markets = market_names(trace.setup)
        thread = min(agents + 5, 24) + (max(map(width, markets)) + 4 if markets[1:] else 0)
        self._widths = (digits, 6, 5, min(ends, 40), min(ends, 40), 15, thread)

    def header(self) -> str:
        return self._row("#", "period", "round", "from", "to", "performative", "conversation") + (
            "content"
        )

    def line(self, m: TracedMessage, delivery: Delivery) -> str:
        cells = self._row(
            str(m.id),
            "" if m.period is None else str(m.period),
            "" if m.round is None else str(m.round),
            self._end(m.sender, delivery),
            self._end(m.receiver, delivery),
            m.performative,
            m.conversation_id,
        )
        remarks = delivery.remarks(m)
        return cells + printable(delivery.gist(m) + (f"  !! {remarks}" if remarks else ""))

    @staticmethod
    def _end(agent: str, delivery: Delivery) -> str:
        container = delivery.container(agent)
        return f"{agent} {OUTSIDE}" if container == OUTSIDE else f"{agent}@{container}"

    def _row(self, *cells: str) -> str:
        return "".join(
            pad(printable(clip(cell, 200)), columns, right=place < 3) + "  "
            for place, (cell, columns) in enumerate(zip(cells, self._widths, strict=True))
        )
