"""What a run and a cleared book have in common."""

import logging
from collections.abc import Iterable
from typing import Any

from gridparley.api.frames import Rows, floated, priced
from gridparley.base.errors import InputError, suggest
from gridparley.base.warnings import PREFIX


class Outcome:
    """The tables of a result, as plain rows."""

    result: dict[str, Any]  # as in result.json, with exact numbers: int and Decimal

    @property
    def trades(self) -> Rows:
        """A row for each trade: `period`, `round`, `buyer`, `seller`, `volume` and `price`.

        With a start under `[time]`, each also has its `time`.
        """
        return priced(self.result["trades"])

    @property
    def prices(self) -> Rows:
        """A row for each public price: `period`, `round`, `price`, `volume` and any `time`."""
        return priced(self.result["prices"])

    @property
    def flows(self) -> Rows:
        """A row for each link or line and period: `period`, `from`, `to` and `flow`."""
        return self.table("flows") if "flows" in self.result else []

    @property
    def blocks(self) -> Rows:
        """A row for each block order: `block` and `status`."""
        return self.table("blocks") if "blocks" in self.result else []

    def table(self, name: str) -> Rows:
        """The rows of any table of the result. Raises InputError if it has none of that name."""
        if not isinstance(self.result.get(name), list):
            tables = [key for key, value in self.result.items() if isinstance(value, list)]
            raise InputError(f"the result has no table {name!r}; {suggest(name, tables)}")
        return list(floated(self.result[name]))

    @property
    def summary(self) -> dict[str, Any]:
        """The headline figures, such as `volume` and `average_price`."""
        return dict(floated(self.result["summary"]))

    def _brief(self) -> str:
        volume, price = (self.result["summary"][key] for key in ("volume", "average_price"))
        count = len(self.result["trades"])
        return f"{count:,} trade{'s' * (count != 1)}, volume {volume}, average price {price}"


def log_warnings(warnings: Iterable[str]) -> None:
    """Where a program's or a notebook's user sees them."""
    for warning in warnings:
        logging.getLogger("gridparley").warning("%s%s", PREFIX, warning)
