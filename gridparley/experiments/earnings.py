"""The tables `agents` and `statements` as a sweep's figures, and which of them a run keeps.

A market may have thousands of agents, and a sweep a million runs. So a large table is kept only
as far as `--figure` asks for it.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from gridparley.base.errors import InputError, suggest
from gridparley.markets.payments import AGENTS, STATEMENTS
from gridparley.markets.trades import DEMAND
from gridparley.protocols.fipa.acl import OFFICIALS

MAX_ROWS = 100  # of a table that is kept unasked
PREFIXES = ("agents.", "statements.")


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether a figure is among those of `--figure`. A name may itself hold brackets."""
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def earning_figures(
    result: Mapping[str, Any], asked: Sequence[str]
) -> tuple[dict[str, Any], list[str]]:
    """The figures to keep of a run, and the patterns for which they are complete."""
    agents, statements = result["agents"], result["statements"]
    whole = {
        "agents": len(agents) <= MAX_ROWS,
        # Those of a single market only repeat the other table.
        "statements": len(statements) <= MAX_ROWS and len({s["market"] for s in statements}) > 1,
    }
    figures = {}
    for table, rows, name, columns in (
        ("agents", agents, "{agent}", AGENTS[2:]),
        ("statements", statements, "{agent}.{market}", STATEMENTS[2:]),
    ):
        for row in rows if whole[table] or asked else ():
            for column in columns:
                figure = f"{table}.{name.format_map(row)}.{column}"
                if whole[table] or matches(figure, asked):
                    figures[figure] = row[column]
    return figures, of_earnings([*(f"{table}.*" for table in whole if whole[table]), *asked])


def of_earnings(patterns: Iterable[str]) -> list[str]:
    """Those of the patterns that name one of the two tables."""
    return [pattern for pattern in dict.fromkeys(patterns) if pattern.startswith(PREFIXES)]


def check_agents(patterns: Sequence[str], scenarios: Iterable[str]) -> None:
    """A mistyped agent or column is refused before any run. `scenarios` are packed, as JSON."""
    if wanted := [pattern for pattern in patterns if pattern.startswith("agents.")]:
        seats = (seat for text in scenarios for seat in json.loads(text)["setup"]["seats"])
        names = dict.fromkeys([*(seat["name"] for seat in seats), *OFFICIALS, DEMAND])
        known = [f"agents.{name}.{column}" for name in names for column in AGENTS[2:]]
        for pattern in wanted:
            if not any(matches(figure, [pattern]) for figure in known):
                hint = suggest(pattern, known)
                raise InputError(f"--figure {pattern}: the runs have no such figure; {hint}")
