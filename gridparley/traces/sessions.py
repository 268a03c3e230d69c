"""Which of a trace's messages and trades belong to a market, and which concern a period."""

from typing import Any

from gridparley.protocols.core.setup import Setup

IMBALANCE = "imbalance"


def market_names(setup: Setup[Any]) -> list[str]:
    """A calendar's markets in order, and its imbalance. A single market's name is its kind."""
    markets = getattr(setup.rules, "markets", None)
    return [*(market.name for market in markets), IMBALANCE] if markets else [setup.rules.kind]


def of_market(setup: Setup[Any], name: str) -> tuple[str, list[Any]]:
    """A condition for its messages. In a calendar, their conversations end in `@NAME:SESSION`."""
    if len(market_names(setup)) == 1:
        return "true", []
    return "conversation_id GLOB ?", [f"*@{name}:[0-9]*"]


def about_periods(setup: Setup[Any], first: int, last: int) -> list[tuple[str, list[Any]]]:
    """Conditions, of which a message about any of these periods meets one."""
    return [("period BETWEEN ? AND ?", [first, last])]
