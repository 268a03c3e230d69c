"""The keys of the listing market and its agents."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from gridparley.base.keys import Keys
from gridparley.markets.numbers import ZERO, Amount, Price, Volume, fix, total
from gridparley.markets.terms import FromTable, Problem, Rounds, Rules, ignored
from gridparley.markets.trades import Trade
from gridparley.markets.two_stage.terms import Trader, TraderTerms, check_both_sides, check_reserve


class Signed(Keys):
    """A contract from before this run, with the columns of `trades.csv`."""

    period: int = 1
    round: int = 0
    buyer: str
    seller: str
    volume: Volume
    price: Price


class ListingRules(Rules):
    """The keys of `[market]` in listing and transfer."""

    max_rounds: Rounds = 30
    listed_by: Literal["genco", "consumer"] = "genco"
    # With contracts, the market is one of transfers.
    contracts: Annotated[tuple[Signed, ...] | None, FromTable] = None
    delivered: Annotated[Decimal, Field(ge=0, lt=1)] = ZERO

    def outstanding(self) -> list[Trade]:
        """What is still to be performed of each contract."""
        return [
            Trade(c.period, c.round, c.buyer, c.seller, rest, c.price)
            for c in self.contracts or ()
            if (rest := fix(c.volume * (1 - self.delivered)))
        ]

    def board(self, seat: "Seat") -> str:
        """Agents deal on one board. A contract can pass only to an agent of its holder's role."""
        return "energy" if self.contracts is None else seat.role

    def lists(self, seat: "Seat") -> bool:
        """Whether this agent posts listings, rather than taking them."""
        return seat.role == self.listed_by if self.contracts is None else seat.transfer


class Seat(Trader):
    """An agent's public keys."""

    transfer: bool = False

    @property
    def buys(self) -> bool:
        """A GenCo that hands on a contract buys the energy it owes. A consumer sells it."""
        return (self.role == "consumer") != self.transfer


class ListingTerms(TraderTerms, Seat):
    """An agent's keys, the private ones too."""

    volume: Amount  # zero for a party to a contract that is here only to place it on the grid

    @field_validator("reserve_price")
    @classmethod
    def _leaves_room_to_concede(cls, reserve: Decimal, info: ValidationInfo) -> Decimal:
        role, initial = info.data.get("role"), info.data.get("initial_price")
        if not info.data.get("transfer"):
            check_reserve(role, initial, reserve)
        elif initial is not None and (reserve < initial if role == "genco" else reserve > initial):
            side, deal = ("below", "buys") if role == "genco" else ("above", "sells")
            raise ValueError(
                f"{reserve} is {side} the initial_price of {initial}, but a {role} that transfers "
                f"a contract {deal} its energy; the two columns may be swapped"
            )
        return reserve


def check_listing(rules: ListingRules, agents: Sequence[Seat]) -> Iterator[Problem]:
    """The faults of a listing scenario as a whole."""
    holders = [agent for agent in agents if agent.transfer]
    for agent in agents:
        idle = isinstance(agent, ListingTerms) and not agent.volume
        if idle and (agent.transfer or rules.contracts is None):
            yield Problem(agent.name, "volume", "must be greater than 0")
    if rules.contracts is None:
        for holder in holders:
            yield Problem(holder.name, "transfer", "needs `contracts` under [market]")
        if rules.delivered:
            yield Problem(None, "delivered", "applies only with `contracts`")
        if not holders:
            yield from check_both_sides(rules, agents)
        return
    yield from ignored(rules, ["listed_by"], "with `contracts`, which their holders list")
    if not holders:
        yield Problem(None, "contracts", "nobody lists any; give their holder `transfer = true`")
    roles = {agent.name: agent.role for agent in agents}
    for contract in rules.contracts:
        if roles.get(contract.buyer) == "genco" or roles.get(contract.seller) == "consumer":
            cause = (
                f"{contract.buyer!r} buys from {contract.seller!r}, which does not fit their "
                "roles; after an earlier transfer, name that run's contracts.csv"
            )
            yield Problem(None, "contracts", cause)
            return
    takers = {agent.role for agent in agents if not agent.transfer}
    outstanding = rules.outstanding()
    for holder in holders:
        held = total(c.volume for c in outstanding if holder.name in (c.buyer, c.seller))
        if not held:
            yield Problem(holder.name, "transfer", "it is a party to none of the `contracts`")
        elif isinstance(holder, ListingTerms) and holder.volume > held:
            cause = f"is {holder.volume}, but only {held} of its contracts is still to be delivered"
            yield Problem(holder.name, "volume", cause)
        if holder.role not in takers:
            yield Problem(holder.name, "transfer", f"there is no other {holder.role} to take it on")
