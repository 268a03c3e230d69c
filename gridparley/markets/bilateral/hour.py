"""One period once its prices are known: the allocation, and its relief if the ISO needs one."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from gridparley.markets.bilateral.matching import match, penalised
from gridparley.markets.bilateral.matrix import Matrix, Offers, PairTable, bought
from gridparley.markets.bilateral.optimal import as_transfers, optimise, redispatch
from gridparley.markets.bilateral.penalties import Penalties
from gridparley.markets.grid.check import SecurityCheck
from gridparley.markets.grid.lp import solver_failure
from gridparley.markets.grid.terms import Breach, Finding
from gridparley.markets.streams import stream
from gridparley.markets.ticks import from_ticks, to_ticks


class Reallocation(NamedTuple):
    """If the finding has breaches, no secure matrix exists and this one comes closest."""

    matrix: Matrix
    finding: Finding
    method: Literal["penalties", "lp"]
    attempts: int
    charges: dict[str, Decimal]


@dataclass(frozen=True)
class Hour:
    """One period's allocation: the offers, the demands and the capacities, in ticks."""

    seed: int
    period: int
    allocation: str
    nodes: Sequence[str]
    gencos: Sequence[str]
    demands: Sequence[int]
    capacities: Sequence[int]
    offers: Offers
    recorded: Callable[[Callable[[], Any]], Any] = operator.call  # keeps the solver's answers

    def allocate(self) -> Matrix:
        """The matrix that the market's method gives, before any check."""
        if self.allocation == "matching":
            return self._match(self.offers.prices, self.capacities)
        return self._solved(lambda: optimise(self._weights(), self.demands, self.capacities))

    def examine(self, check: SecurityCheck, matrix: Matrix) -> Finding:
        """The flows and breaches of a matrix."""
        return check.examine(as_transfers(matrix, self.nodes, self.gencos))

    def reallocate(
        self, check: SecurityCheck, first: Matrix, breaches: Sequence[Breach]
    ) -> Reallocation:
        """Matching is repeated under rising penalties. An LP is simply given the limits."""
        matching, attempts = self.allocation == "matching", 0
        if matching:
            prices = [price for row in self.offers.prices for price in row if price is not None]
            penalties = Penalties(check, from_ticks(max(prices) - min(prices)))
            caps, served, found = check.grid.caps, bought(first, len(self.nodes)), breaches
            capacities = [
                min(capacity, to_ticks(caps[name])) if name in caps else capacity
                for name, capacity in zip(self.gencos, self.capacities, strict=True)
            ]
            for attempts in range(1, check.grid.reallocations + 1):
                charges = penalties.stiffen(found)
                sellers = [to_ticks(charges.get(name, 0)) for name in self.gencos]
                buyers = [-to_ticks(charges.get(name, 0)) for name in self.nodes]
                matrix = self._match(penalised(self.offers.prices, sellers, buyers), capacities)
                if bought(matrix, len(self.nodes)) != served:
                    break  # shedding load is no way to pass the check
                finding = self.examine(check, matrix)
                if not (found := finding.breaches):
                    return Reallocation(matrix, finding, "penalties", attempts, charges)
        parties, weights = (self.nodes, self.gencos, self.capacities), self._weights()
        matrix = self._solved(
            lambda: redispatch(check, breaches, *parties, weights, first, matching).schedule
        )
        return Reallocation(matrix, self.examine(check, matrix), "lp", attempts, {})

    def _solved(self, solve: Callable[[], Matrix]) -> Matrix:
        """An LP's matrix, as it is on record, once it is seen to fit the parties."""
        rows = self.recorded(lambda: [[*pair, volume] for pair, volume in solve().items()])
        wanted, spare = dict(enumerate(self.demands)), dict(enumerate(self.capacities))
        for node, genco, volume in rows:
            room = min(wanted.get(node, 0), spare.get(genco, 0))
            if not 0 < volume <= room or self.offers.prices[node][genco] is None:
                raise solver_failure("its answer does not fit the demands and capacities")
            wanted[node] -= volume
            spare[genco] -= volume
        return {(node, genco): volume for node, genco, volume in rows}

    def _match(self, prices: PairTable, capacities: Sequence[int]) -> Matrix:
        # The same draws each time, so that only the penalties change the matrix.
        return match(prices, self.demands, capacities, stream(self.seed, f"order:{self.period}"))

    def _weights(self) -> PairTable:
        return self.offers.losses() if self.allocation == "max-profit" else self.offers.costs()
