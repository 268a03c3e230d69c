"""Relief by cutting trades: as little volume as the limits allow."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from gridparley.markets.grid.check import Constraint, Relief, SecurityCheck, Transfer, impose
from gridparley.markets.grid.lp import Program
from gridparley.markets.grid.terms import Breach
from gridparley.markets.numbers import RESOLUTION, ZERO, pro_rata, total
from gridparley.markets.ticks import from_ticks

SAME_SHARE = Decimal("1e-10")


def curtail(
    check: SecurityCheck,
    transfers: Sequence[Transfer],
    breaches: Sequence[Breach],
    by_seller: bool = False,
    tick: Decimal = RESOLUTION,
) -> Relief[list[Transfer]]:
    """The same transfers with the volumes that stand, some perhaps zero.

    Transfers that load the limits alike are cut pro rata. With `by_seller`, so are all of one
    seller's, which makes the relief a cap on each seller. If all volumes are whole ticks, they
    stay so.
    """
    if any(transfer.volume % tick for transfer in transfers):
        tick = RESOLUTION
    blocks: dict[tuple[str, str], list[int]] = defaultdict(list)
    for position, transfer in enumerate(transfers):
        blocks[transfer.seller, "" if by_seller else transfer.buyer].append(position)
    volumes = {key: total(transfers[i].volume for i in block) for key, block in blocks.items()}

    def share(constraint: Constraint, key: tuple[str, str]) -> Decimal:
        block = (transfers[i] for i in blocks[key])
        load = sum((constraint.share(t.seller, t.buyer) * t.volume for t in block), ZERO)
        return (load / volumes[key]).quantize(SAME_SHARE)

    def solve(constraints: Sequence[Constraint], elastic: bool) -> list[Transfer] | None:
        alike = defaultdict(list)
        for key in blocks:
            alike[tuple(share(constraint, key) for constraint in constraints)].append(key)
        groups = {shares: total(volumes[key] for key in keys) for shares, keys in alike.items()}
        kept = _most(groups, constraints, elastic)
        if kept is None:
            return None
        result = list(transfers)
        for keys, volume in zip(alike.values(), kept, strict=True):
            for key, part in zip(
                keys, pro_rata(volume, [volumes[k] for k in keys], tick), strict=True
            ):
                block = blocks[key]
                cut = pro_rata(part, [transfers[i].volume for i in block], tick)
                for i, rest in zip(block, cut, strict=True):
                    result[i] = transfers[i]._replace(volume=rest)
        return result

    return check.relieve(breaches, solve, lambda schedule: schedule)


def _most(
    groups: dict[tuple[Decimal, ...], Decimal], constraints: Sequence[Constraint], elastic: bool
) -> list[Decimal] | None:
    """The most volume that can stand in each group, given its share of each constraint."""
    if not any(constraint.bought for constraint in constraints):
        # Caps alone need no LP, and so stay exact at any size.
        return [
            min([volume, *(c.bound for c, share in zip(constraints, shares, strict=True) if share)])
            for shares, volume in groups.items()
        ]
    # The variables are the cuts, so that an untouched volume never passes through a float.
    program = Program()
    cuts = {program.variable(float(volume)): shares for shares, volume in groups.items()}
    rows = [
        (
            {cut: -float(shares[k]) for cut, shares in cuts.items() if shares[k]},
            constraint.bound - sum(shares[k] * volume for shares, volume in groups.items()),
        )
        for k, constraint in enumerate(constraints)
    ]
    ticks = program.minimise([*impose(program, rows, elastic), dict.fromkeys(cuts, 1.0)])
    if ticks is None or not (cuts or elastic):
        return None
    return [
        max(ZERO, volume - from_ticks(ticks[cut]))
        for cut, volume in zip(cuts, groups.values(), strict=True)
    ]
