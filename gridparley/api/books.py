"""A book of orders in Python: `clear`."""

from collections.abc import Iterable
from typing import Any, Literal

from gridparley.api import clearing, showing
from gridparley.api.frames import plain
from gridparley.api.outcome import Outcome, log_warnings
from gridparley.api.scenarios import StrPath


class Clearing(Outcome):
    """A cleared book, made by `clear`."""

    def __init__(self, result: dict[str, Any], warnings: Iterable[str] = ()) -> None:
        self.result = result
        self.warnings = list(warnings)  # what in the book was ignored

    def __repr__(self) -> str:
        return f"<Clearing: {self._brief()}>"

    def _repr_html_(self) -> str:
        return showing.clearing_card(self.result, self.warnings)


def clear(
    book: StrPath | Iterable[Any],
    rule: Literal["uniform", "pay-as-bid", "call", "continuous", "spot"] = "uniform",
    *,
    links: StrPath | Iterable[Any] | None = None,
    price: Literal["low", "mid", "high"] | None = None,
    rows: Literal["offered", "matched"] | None = None,
    zone: Literal["ES", "PT"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
) -> Clearing:
    """Clear a book of orders, as `gridparley clear` does.

    Args:
        book: A file, a data frame or a list of dictionaries, with `id`, `side`, `price` and
            `volume`; or an OMIE curve file.
        rule: How orders are matched and paid. `spot` heeds the columns `zone` and `block`.
        links: Under `spot`, a table with `from`, `to`, `forward` and `reverse`, in any of the
            forms that a book may take.
        price: Under `uniform`, which to take where a range of prices clears the book.
        rows: Which curves of an OMIE file to clear.
        zone: Which country's, where an OMIE file splits the market.
        encoding: The file's, if it cannot be told.
        decimal: The file's decimal mark, if it cannot be told.
        sheet: The sheet of a workbook that holds the orders.
        dates: Whether 01/05/2024 has the day or the month first, if it cannot be told.

    Example:
        >>> import gridparley as gp
        >>> bid = {"id": "a", "side": "buy", "price": 50, "volume": 8}
        >>> offer = {"id": "b", "side": "sell", "price": 42, "volume": 5}
        >>> gp.clear([bid, offer], "call")
        <Clearing: 1 trade, volume 5, average price 46>
    """
    orders = plain(book) if hasattr(book, "columns") else book
    joined = plain(links) if hasattr(links, "columns") else links
    cleared = clearing.clear(
        orders, rule, links=joined, price=price, rows=rows, zone=zone,
        encoding=encoding, decimal=decimal, sheet=sheet, dates=dates,
    )  # fmt: skip
    log_warnings(cleared.warnings)
    trades, prices = ([row._asdict() for row in each] for each in (cleared.trades, cleared.prices))
    result = {"trades": trades, "prices": prices, **cleared.tables, "summary": cleared.summary}
    return Clearing(result, cleared.warnings)
