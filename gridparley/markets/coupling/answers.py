"""The solver's answer as it goes on record, and the check of one that comes from there."""

from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridparley.markets.coupling.layout import AuctionLayout
from gridparley.markets.coupling.outcome import Allocation
from gridparley.markets.coupling.pricing import exact_prices
from gridparley.markets.coupling.program import PiecewiseProgram
from gridparley.markets.coupling.rounding import allocate
from gridparley.markets.coupling.simplex import Vertex, proven
from gridparley.markets.coupling.terms import ClearingError
from gridparley.markets.coupling.volumes import VolumeModel


class SolverAnswer(BaseModel):
    """All the discrete choices in an auction. Volumes and prices follow from them."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    accepted: list[str] = []  # blocks
    closed: list[int] = []  # variables by which a storage may not buy, or may not sell
    lines: list[tuple[int, int]] = []  # watched
    volumes: str  # a basis, with spaces between its numbers
    prices: str = ""  # another, if the volumes leave a price open
    gap: Decimal = Field(Decimal(0), ge=0)

    def plain(self) -> dict[str, Any]:
        """As JSON's own types."""
        return self.model_dump(mode="json", exclude_defaults=True)


class Solved(NamedTuple):
    """An answer, and what follows from it."""

    answer: SolverAnswer
    allocation: Allocation


def spell(vertex: Vertex) -> str:
    """A basis as an answer has it."""
    return " ".join(map(str, vertex.basis))


def check_answer(layout: AuctionLayout, plain: object) -> Solved:
    """Derive volumes and prices from an answer, with no solver.

    It proves that they are the best for the answer's choice of blocks and of storage's directions.
    That no other choice is better is the search's word.
    """
    try:
        answer = SolverAnswer.model_validate(plain)
    except ValidationError:
        raise _misfit("it has not the form of one") from None
    network, periods = layout.auction.network, set(layout.periods)
    limited = {i for i, n in enumerate(network.lines if network else ()) if n.limit is not None}
    if any(period not in periods or line not in limited for period, line in answer.lines):
        raise _misfit("it names a line that has no limit")
    model = VolumeModel(layout, set(answer.lines))
    chosen = [i for i, block in enumerate(layout.blocks) if block.id in answer.accepted]
    if len(chosen) != len(answer.accepted):
        raise _misfit("it accepts a block that is not in the book")
    directions = {index for periods in model.storage for each in periods for index in each[:2]}
    if not directions.issuperset(answer.closed):
        raise _misfit("it holds back a storage that is not in the book")
    program = model.program.fixing(model.holding(chosen, answer.closed))
    vertex = _proven(program, answer.volumes, "its volumes are not those with the most welfare")
    if model.unwatched(vertex.values):
        raise _misfit("it overlooks a line's limit")
    if model.both_ways(vertex.values):
        raise _misfit("a storage would charge and discharge at once")
    accepted = [layout.blocks[i] for i in chosen]
    prices = exact_prices(
        model,
        vertex,
        accepted,
        lambda program: _proven(program, answer.prices, "its prices are not the lowest that fit"),
    )
    if prices is None:
        raise _misfit("a block that it accepts would lose money")
    return Solved(answer, allocate(model, vertex.values, prices, accepted))


def _proven(program: PiecewiseProgram, basis: str, problem: str) -> Vertex:
    words = basis.split()
    readable = all(word.isascii() and word.isdigit() and len(word) < 10 for word in words)
    if not readable or (vertex := proven(program, [int(word) for word in words])) is None:
        raise _misfit(problem)
    return vertex


def _misfit(problem: str) -> ClearingError:
    return ClearingError(f"the solver's answer on record does not fit the auction: {problem}")
