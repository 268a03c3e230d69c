"""What transfers do to the contracts, and what they gain.

A transfer is a trade of energy between two agents of one role. The holder's counterparty keeps
its price, and holder and assignee settle the difference between that and the listed price.
"""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from gridparley.markets import welfare
from gridparley.markets.listing.terms import ListingTerms, Seat
from gridparley.markets.numbers import ZERO, fix, total
from gridparley.markets.trades import Trade


class Assignment(NamedTuple):
    """A piece of a contract that has changed hands."""

    round: int
    holder: str
    assignee: str
    counterparty: str
    volume: Decimal
    contract_price: Decimal
    listed_price: Decimal
    payment: Decimal  # from the assignee to the holder; negative if the holder pays


def assign(
    contracts: Iterable[Trade], transfers: Iterable[Trade], seats: Mapping[str, Seat]
) -> tuple[list[Trade], list[Assignment]]:
    """The contracts after the transfers, and each piece that changed hands.

    A holder parts with its contracts in the order in which they stand.
    """
    standing, assignments = list(contracts), []
    for transfer in transfers:
        generation = seats[transfer.buyer].transfer
        holder, assignee = transfer.buyer, transfer.seller
        if not generation:
            holder, assignee = assignee, holder
        due, pieces = transfer.volume, []
        for contract in standing:
            if not due or holder != (contract.seller if generation else contract.buyer):
                pieces.append(contract)
                continue
            volume = fix(min(due, contract.volume))
            due -= volume
            if generation:
                piece = contract._replace(seller=assignee, volume=volume)
                counterparty, margin = contract.buyer, contract.price - transfer.price
            else:
                piece = contract._replace(buyer=assignee, volume=volume)
                counterparty, margin = contract.seller, transfer.price - contract.price
            pieces.append(piece)
            if rest := fix(contract.volume - volume):
                pieces.append(contract._replace(volume=rest))
            terms = volume, contract.price, transfer.price, fix(volume * margin)
            assignments.append(Assignment(transfer.round, holder, assignee, counterparty, *terms))
        standing = pieces
    return standing, assignments


class _Side(NamedTuple):
    name: str
    role: str
    volume: Decimal
    reserve_price: Decimal


def appraise(agents: Sequence[ListingTerms], trades: Sequence[Trade]) -> dict[str, Decimal | None]:
    """The keys of `welfare.appraise`. Each role trades within itself, and keeps all it gains."""
    gains, bests = {}, []
    for role in ("consumer", "genco"):
        sides = {
            a.name: _Side(a.name, "consumer" if a.buys else "genco", a.volume, a.reserve_price)
            for a in agents
            if a.role == role
        }
        bests.append(welfare.best_welfare(list(sides.values())))
        gains[f"{role}_surplus"] = sum(
            (
                t.volume * (sides[t.buyer].reserve_price - sides[t.seller].reserve_price)
                for t in trades
                if t.buyer in sides
            ),
            ZERO,
        )
    surpluses = {key: fix(gain) for key, gain in gains.items()}
    efficiency = fix(sum(gains.values(), ZERO) / sum(bests)) if any(bests) else None
    return {"welfare": total(surpluses.values()), "efficiency": efficiency, **surpluses}
