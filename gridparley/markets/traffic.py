"""A warning for a market whose rules make more messages than its size suggests."""

from collections.abc import Iterator

from gridparley.markets.terms import Caution

HEAVY = 1_000_000  # messages: about a minute over XMPP, and a fifth of a gigabyte of trace


def roughly(count: float) -> str:
    """To two digits, as befits an estimate."""
    return f"{int(float(f'{count:.2g}')):,}"


def if_heavy(count: float, cause: str, advice: str, heavy: int = HEAVY) -> Iterator[Caution]:
    """For a design's `check`. `cause` has `{}` where the estimate goes."""
    if count >= heavy:
        yield Caution(None, None, f"{cause.format(roughly(count))}, so it is slow; {advice}")
