"""A long content that goes to many agents is written once, and each message refers to it.

A board of 500 listings, shown to 1,000 takers, would otherwise fill a batch, a journal and a trace
a thousand times over. Readers put the text back, so no machine ever sees a reference.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Annotated, Any

from msgspec import Meta

from gridparley.protocols.fipa.envelope import FIELDS, Packed

LONG = 1_000  # characters. Below this, the envelopes take about as much room as the copies
RECENT = 8  # long contents that a process keeps at hand, to write or read each once

# As `PACKED_TYPE`, but the body may be a position in a list of contents.
FOLDED_TYPE: Any = tuple.__class_getitem__((*FIELDS.values(), str | Annotated[int, Meta(ge=0)]))

body_of = itemgetter(len(FIELDS))


def long_bodies(rows: Iterable[Sequence[Any]]) -> Counter[str]:
    """How many of these packed messages have each long body."""
    return Counter([body for body in map(body_of, rows) if len(body) >= LONG])


def shared_bodies(rows: Iterable[Packed]) -> dict[str, int]:
    """The long bodies that several of these messages have, numbered from 0."""
    repeated = (body for body, count in long_bodies(rows).items() if count > 1)
    return {body: number for number, body in enumerate(repeated)}


def folded(row: Packed, shared: dict[str, int]) -> Packed:
    """The message, with its body's number if that is shared."""
    number = shared.get(row[-1])
    return row if number is None else (*row[:-1], number)


def unfolded(row: Packed, contents: Sequence[str]) -> Packed:
    """The way back from `folded`. Raises ValueError if there is no such content."""
    if isinstance(number := row[-1], str):
        return row
    if number >= len(contents):
        raise ValueError("a message refers to a content that is not there")
    return (*row[:-1], contents[number])
