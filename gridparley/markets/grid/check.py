"""The security check: which limits a schedule breaks, and the search for one that breaks none."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Generic, NamedTuple, TypeVar

from gridparley.markets.grid.flow import PowerFlow
from gridparley.markets.grid.lp import Program, Terms, solver_failure
from gridparley.markets.grid.terms import Breach, Finding, Grid, Network
from gridparley.markets.numbers import RESOLUTION, ZERO, fix

S = TypeVar("S")
FACTOR_RESOLUTION = Decimal("1e-12")
ROUNDING_EXCESS = Decimal("0.0001")

Place = list[tuple[int, Decimal]]  # buses, each with its share of a party's power


class Transfer(NamedTuple):
    """A trade as the network sees it."""

    seller: str
    buyer: str
    volume: Decimal


class Constraint(NamedTuple):
    """A limit, one way only, as a bound on the sum of each transfer's volume times its share."""

    sold: Mapping[str, Decimal]
    bought: Mapping[str, Decimal]
    bound: Decimal
    by_bus: Mapping[int, Decimal] | None = None  # the share of a unit put in at each; not of a cap

    def share(self, seller: str, buyer: str) -> Decimal:
        """How much of a unit sent from the seller to the buyer counts against the bound."""
        return self.sold.get(seller, ZERO) - self.bought.get(buyer, ZERO)


class Relief(NamedTuple, Generic[S]):
    """A secure schedule; or, if the finding has breaches, the closest there is to one."""

    schedule: S
    finding: Finding


class SecurityCheck:
    """`buses` places each party. One with no bus is spread like the case's load.

    `standing` transfers are earlier contracts, which load the lines whatever is traded now.
    """

    def __init__(
        self, grid: Grid, buses: Mapping[str, int | None], standing: Iterable[Transfer] = ()
    ) -> None:
        self.grid = grid
        self._standing = [p for s, b, volume in standing for p in ((s, volume), (b, -volume))]
        self._power = PowerFlow(grid.network) if grid.network else None
        self._lines = grid.network.lines if grid.network else ()
        self._index = {line.name: index for index, line in enumerate(self._lines)}
        self.islands = grid.network.islands() if grid.network else {}
        self._divided = bool(grid.network and grid.network.other_slacks)
        self.spread = _like_load(grid.network) if grid.network else []
        self._places = {
            name: self.spread if bus is None else [(bus, Decimal(1))] for name, bus in buses.items()
        }
        self._constraints: dict[tuple[str, str, bool], Constraint] = {}

    def examine(self, transfers: Iterable[Transfer]) -> Finding:
        """The flows that these transfers cause, and the limits that they break."""
        sold: dict[str, Decimal] = defaultdict(Decimal)
        net: dict[str, Decimal] = defaultdict(Decimal)
        for seller, buyer, volume in transfers:
            sold[seller] += volume
            net[seller] += volume
            net[buyer] -= volume
        return self.examine_places(
            [(self._places.get(n, self.spread), v) for n, v in net.items()], sold
        )

    def examine_places(
        self, volumes: Iterable[tuple[Place, Decimal]], sold: Mapping[str, Decimal]
    ) -> Finding:
        """As `examine`, for the volume put in at each place and the total of each seller."""
        injections = self._injections(volumes)
        flows = self._flows(injections)
        # A trade is split to the tick, so islands may miss their balance by a few.
        slight = ROUNDING_EXCESS * max(Decimal(1), self.grid.mw_per_volume)
        breaches = [
            Breach("island", str(slack), fix(surplus), ZERO)
            for slack, surplus in self._surpluses(injections).items()
            if abs(surplus) > slight
        ]
        breaches += [
            Breach("line", line.name, flow, line.limit)
            for line, flow in zip(self._lines, flows, strict=True)
            if line.limit is not None and abs(flow) > line.limit
        ]
        breaches += [
            Breach("cap", name, fix(sold[name]), cap)
            for name, cap in self.grid.caps.items()
            if sold.get(name, ZERO) > cap
        ]
        return Finding(flows, breaches)

    def refuse(self, best: Finding) -> Finding:
        """The flows once no trade stands, and the `best` schedule's breaches as the reason."""
        worst = sorted(best.breaches, key=lambda breach: -breach.excess)
        # Rounding nudges over their limits some lines that the schedule only fills.
        real = [breach for breach in worst if breach.excess > ROUNDING_EXCESS]
        return Finding(self._flows(self._injections()), real or worst)

    def _injections(self, volumes: Iterable[tuple[Place, Decimal]] = ()) -> dict[int, Decimal]:
        injections: dict[int, Decimal] = defaultdict(Decimal)
        if self._power:
            for place, volume in (*((self._places[n], v) for n, v in self._standing), *volumes):
                for bus, share in place:
                    injections[bus] += volume * share * self.grid.mw_per_volume
        return injections

    def _flows(self, injections: Mapping[int, Decimal]) -> list[Decimal]:
        return self._power.flows(injections) if self._power else []

    def _surpluses(self, injections: Mapping[int, Decimal]) -> dict[int, Decimal]:
        surpluses: dict[int, Decimal] = defaultdict(Decimal)
        for bus, mw in injections.items() if self._divided else ():
            surpluses[self.islands[bus]] += mw
        return surpluses

    def constraint(self, breach: Breach) -> Constraint:
        """The broken limit, in units of traded volume."""
        if breach.kind == "cap":
            return Constraint({breach.name: Decimal(1)}, {}, breach.limit)
        if (key := _key(breach)) not in self._constraints:
            assert self._power is not None
            sign, standing = 1 if breach.value > 0 else -1, self._injections()
            if breach.kind == "island":
                own = int(breach.name)
                shares = {bus: Decimal(slack == own) for bus, slack in self.islands.items()}
                taken = self._surpluses(standing)[own]
            else:
                index = self._index[breach.name]
                shares, taken = self._power.shift_factors(index), self._flows(standing)[index]
            by_bus = {bus: sign * share for bus, share in shares.items()}
            factors = {name: share_of(place, by_bus) for name, place in self._places.items()}
            room = (breach.limit - sign * taken) / self.grid.mw_per_volume
            self._constraints[key] = Constraint(factors, factors, room, by_bus)
        return self._constraints[key]

    def relieve(
        self,
        breaches: Sequence[Breach],
        solve: Callable[[Sequence[Constraint], bool], S | None],
        transfers: Callable[[S], Iterable[Transfer]],
    ) -> Relief[S]:
        """As `search`, for a schedule that is a list of transfers."""
        return self.search(breaches, solve, lambda schedule: self.examine(transfers(schedule)))

    def search(
        self,
        breaches: Sequence[Breach],
        solve: Callable[[Sequence[Constraint], bool], S | None],
        examine: Callable[[S], Finding],
    ) -> Relief[S]:
        """Search for a schedule that breaks no limit, starting from one's `breaches`.

        `solve(constraints, elastic)` gives the best schedule under the constraints, or None. If
        `elastic`, it gives the one that exceeds them least. A limit joins them only once it has
        been broken, and every answer is examined exactly, after its rounding to ticks.
        """
        active: dict[tuple[str, str, bool], Constraint] = {}
        margins: dict[tuple[str, str, bool], Decimal] = defaultdict(Decimal)
        elastic = False
        while True:
            for breach in breaches:
                key = _key(breach)
                if key in active and not elastic:
                    # Rounding took it over the limit: leave more room each time.
                    scale = self.grid.mw_per_volume if breach.kind != "cap" else 1
                    margins[key] = 2 * margins[key] + max(breach.excess / scale, RESOLUTION)
                active[key] = self.constraint(breach)
            tightened = [c._replace(bound=c.bound - margins[key]) for key, c in active.items()]
            schedule = None if elastic else solve(tightened, False)
            if schedule is None:
                elastic, schedule = True, solve(list(active.values()), True)
            if schedule is None:
                raise solver_failure("it finds no schedule even when the limits give way")
            finding = examine(schedule)
            breaches = finding.breaches
            if not breaches or (elastic and all(_key(breach) in active for breach in breaches)):
                return Relief(schedule, finding)


def _like_load(network: Network) -> Place:
    loads = [bus for bus in network.buses if bus.load > 0]
    whole = sum(bus.load for bus in loads)
    return [(bus.number, bus.load / whole) for bus in loads] or [(network.slack, Decimal(1))]


def share_of(place: Place, by_bus: Mapping[int, Decimal]) -> Decimal:
    """How much of a unit put in at a place counts against a limit."""
    return sum((by_bus[bus] * share for bus, share in place), ZERO).quantize(FACTOR_RESOLUTION)


def _key(breach: Breach) -> tuple[str, str, bool]:
    return breach.kind, breach.name, breach.value > 0


def impose(program: Program, rows: Iterable[tuple[Terms, Decimal]], elastic: bool) -> list[Terms]:
    """Add limits to a program. Elastic ones give way, and yield an objective: the least excess."""
    excess = {}
    for terms, bound in rows:
        if elastic:
            over = program.variable()
            excess[over] = 1.0
            terms = {**terms, over: -1.0}
        program.at_most(terms, float(bound))
    return [excess] if elastic else []
