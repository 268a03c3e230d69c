"""The end of a class: who did best by the run's result, for the teacher and for each page."""

import asyncio
import contextlib
import json
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.base.errors import InputError
from gridparley.markets.numbers import ARITHMETIC
from gridparley.people.printing import render
from gridparley.people.site import Site
from gridparley.protocols.core.forms import shown
from gridparley.protocols.core.person import PEOPLE
from gridparley.protocols.core.setup import Setup
from gridparley.tables.export import write_csv
from gridparley.traces.folder import RunFolder, write_whole
from gridparley.traces.progress import Reporter
from gridparley.traces.schema import writing

PRESENT = "present.json"  # in the people's bundle: whose pages were open at the close
PATIENCE_S = 10.0  # for those pages to fetch the ranking
PROGRAMS = 50  # a page lists programs only down to this place


class Rank(NamedTuple):
    """One line of a ranking. `player` is `person` or `program`."""

    place: int
    agent: str
    role: str
    player: str
    score: Decimal | None


def rank(setup: Setup[Any], agents: Sequence[Mapping[str, Any]]) -> tuple[str, list[Rank]]:
    """What is ranked, and the ranking. Equal scores share a place.

    That is the profit. Where a market knows none, it is the average price, within each role.
    """
    rows = [row for row in agents if row["agent"] in setup.seats]
    if all(row["profit"] is not None for row in rows if row["agent"] in setup.people):
        known = [(row, row["profit"], row["profit"]) for row in rows if row["profit"] is not None]
        return "profit", _placed(setup, known)
    ranking = []
    for role in dict.fromkeys(row["role"] for row in rows):
        scored: list[tuple[Any, Any, Any]] = []
        for row in (row for row in rows if row["role"] == role):
            if volume := row["bought"] + row["sold"]:
                merit = ARITHMETIC.divide(row["cash"], volume)
                scored.append((row, merit, -merit if row["bought"] > row["sold"] else merit))
            else:
                scored.append((row, Decimal("-Infinity"), None))
        ranking += _placed(setup, scored)
    return "average price", ranking


def _placed(setup: Setup[Any], scored: Sequence[tuple[Any, Any, Any]]) -> list[Rank]:
    """Takes each agent's row, its merit, and the score that is shown."""
    ranking: list[Rank] = []
    places: dict[Any, int] = {}
    for row, merit, score in sorted(scored, key=lambda entry: -entry[1]):
        place, name = places.setdefault(merit, len(ranking) + 1), row["agent"]
        player = "person" if name in setup.people else "program"
        cents = None if score is None else ARITHMETIC.quantize(Decimal(score), Decimal("0.01"))
        ranking.append(Rank(place, name, row["role"], player, cents))
    return ranking


class Ceremony:
    """Make one when the market has closed, before the result takes the bundles away."""

    def __init__(self, setup: Setup[Any], folder: RunFolder) -> None:
        self._setup, self._folder = setup, folder
        self._site = Site.read(folder.containers / PEOPLE)
        self._awaited: set[str] = set()
        with contextlib.suppress(OSError, ValueError):
            self._awaited = set(json.loads((folder.containers / PEOPLE / PRESENT).read_bytes()))

    def hold(self, result: Mapping[str, Any], report: Reporter) -> None:
        """Write the ranking into the run's folder, and tell the pages that are still open."""
        self._measure, self._ranking = measure, ranking = rank(self._setup, result["agents"])
        page = self._folder.path / "ranking.html"
        with writing(page):
            columns = (*Rank._fields[:-1], measure.replace(" ", "_"))
            write_csv(page.with_suffix(".csv"), columns, ranking)
        write_whole(page, render("ranking", setup=self._setup, measure=measure, ranking=ranking))
        report(f"the ranking is in {page}", True)
        if self._site and self._awaited:
            # In a notebook, this thread already has an event loop.
            with ThreadPoolExecutor(1) as pool, contextlib.suppress(InputError):
                pool.submit(asyncio.run, self._serve(self._site)).result()

    async def _serve(self, site: Site) -> None:
        from gridparley.people.server import PageServer

        self._server, self._told = PageServer(site, self), asyncio.Event()
        async with self._server.serving(site.listener()):
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._told.wait(), PATIENCE_S)

    # For the server.

    def version(self, name: str) -> Hashable:
        """Nothing changes any more."""
        return 0

    def view(self, name: str) -> dict[str, Any]:
        """Every place, but only the seat's own score, from which others could tell its costs."""
        own = next(line for line in self._ranking if line.agent == name)
        rivals = [r for r in self._ranking if self._measure == "profit" or r.role == own.role]
        lines = [r[:4] for r in rivals if r.player == "person" or r.place <= PROGRAMS]
        ranking = {"place": own.place, "of": len(rivals), "lines": lines}
        ranking |= {"measure": self._measure, "score": shown(own.score)}
        seat = {"name": name, "role": own.role, "scenario": self._setup.name}
        seat["units"] = self._setup.units.model_dump()  # type: ignore[assignment]
        return {"state": "closed", "seat": seat, "forms": [], "seconds": None, "ranking": ranking}

    def arrive(self, name: str) -> None:
        """Send a page the ranking."""
        self._server.publish()
        self._awaited.discard(name)
        if not self._awaited:
            self._told.set()

    def take(self, name: str, text: str) -> dict[str, Any]:
        """A page has nothing more to say."""
        return {}
