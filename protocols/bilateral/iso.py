"""The ISO of the bilateral market: it coordinates the haggling, allocates, and checks."""

import operator
from collections import defaultdict
from collections.abc import Container
from typing import cast

from gridparley.authoring import (
    EXCHANGE,
    ISO,
    ITERATED_CONTRACT_NET,
    CheckSchedule,
    Content,
    Coordinator,
    Deal,
    Done,
    Flow,
    Message,
    NotUnderstoodError,
    Setup,
    Verdict,
    on,
)
from gridparley.markets.bilateral.haggling import Haggling, start_prices
from gridparley.markets.bilateral.hour import Hour
from gridparley.markets.bilateral.matrix import Matrix, Offers
from gridparley.markets.bilateral.terms import BilateralRules, Party
from gridparley.markets.grid.check import SecurityCheck
from gridparley.markets.streams import stream
from gridparley.markets.ticks import from_ticks, to_ticks
from gridparley.markets.trades import Trade
from gridparley.protocols.bilateral.content import (
    CallForConcessions,
    CallForOpening,
    Contracts,
    FormMatrix,
    PairOffers,
    TransactionMatrix,
)

_Prices = dict[int, tuple[int, ...]]  # for each agent of one side, those of its open pairs

CONFIRM_S = 5.0  # for the parties to confirm their last contracts


class BilateralIso(Coordinator[BilateralRules]):
    """Holds each period's haggling, allocates the volumes, and checks the result."""

    _hour: Hour
    _matrix: Matrix  # as first allocated

    def __init__(self, setup: Setup[BilateralRules]) -> None:
        super().__init__(ISO, setup)
        self._parties = cast(dict[str, Party], setup.seats)
        self._nodes, self._gencos = setup.named("consumer"), setup.named("genco")
        buses = {name: seat.bus for name, seat in setup.seats.items()}
        self._check = SecurityCheck(setup.grid, buses) if setup.grid else None
        self._haggling = Haggling(0, 0)
        self._asked: dict[str, int] = {}  # how many prices this round's call wants of each agent
        self._offers: list[dict[str, int]] = []  # by round, the seq of each agent's message
        self._unconfirmed: set[str] = set()
        self._held_over: set[str] = set()  # whose latest answer was late, so the one before stands

    @on("request", FormMatrix, EXCHANGE)
    def _matrix_wanted(self, message: Message[FormMatrix]) -> None:
        self.spawn(self._form(message))

    @on("request", CheckSchedule, EXCHANGE)
    def _check_wanted(self, message: Message[CheckSchedule]) -> None:
        self.spawn(self._secure(message))

    @on("propose", PairOffers)
    def _offered(self, message: Message[PairOffers]) -> None:
        if self.awaited(message.sender) == message.conversation_id:
            wanted, given = self._asked[message.sender], len(message.content.prices)
            if given != wanted:
                raise NotUnderstoodError(f"malformed: prices: {given} given for {wanted} pairs")
        self.answer(message)

    @on("inform", Done)
    def _confirmed(self, message: Message[Done]) -> None:
        self._unconfirmed.discard(message.sender)
        self.answer(message)

    def _form(self, request: Message[FormMatrix]) -> Flow[None]:
        self.period, self.round = request.content.period, 0
        if (table := self.rules.prices) is None:
            offers = yield from self._haggle()
            present = (self.proposals.keys() | self._held_over) - self.absent
        else:
            agreed = [[to_ticks(table[n][g]) for g in self._gencos] for n in self._nodes]
            offers = Offers(agreed, agreed, agreed)
            present = self._parties.keys() - self.absent
        demands, capacities = (
            [to_ticks(self._parties[n].volume(self.period)) if n in present else 0 for n in side]
            for side in (self._nodes, self._gencos)
        )
        self._hour = Hour(
            self.setup.seed, self.period, self.rules.allocation,
            self._nodes, self._gencos, demands, capacities, offers,
            self.recorded if self.setup.revision > 1 else operator.call,
        )  # fmt: skip
        self._matrix = self._hour.allocate()
        if not (self._check and self._matrix):  # else the exchange will ask for the check
            yield from self._award(self._matrix)
        deals = self._deals(self._matrix)
        self.reply(request, "inform", TransactionMatrix(rounds=self.round, deals=deals))

    def _haggle(self) -> Flow[Offers]:
        haggling = self._haggling = Haggling(len(self._nodes), len(self._gencos))
        self._offers, self._held_over, calls = [], set(), self._opening_calls()
        while True:
            self._asked = {self._nodes[n]: len(pairs) for n, pairs in haggling.of_node.items()}
            self._asked |= {self._gencos[g]: len(pairs) for g, pairs in haggling.of_genco.items()}
            answers = yield from self.ask(calls, PairOffers, ITERATED_CONTRACT_NET)
            self._offers.append({name: answer.seq for name, answer in answers.items()})
            bids, asks = (
                {i: answers[name].content.prices for i, name in enumerate(side) if name in answers}
                for side in (self._nodes, self._gencos)
            )
            self._held_over -= calls.keys()
            if self.round and answers.late:
                self._hold_over(answers.late, bids, asks)
            haggling.take(bids, asks)
            if not haggling.of_node or self.round == self.rules.max_rounds:
                return haggling.offers()
            self.round += 1
            calls = self._concession_calls()

    def _hold_over(self, late: Container[str], bids: _Prices, asks: _Prices) -> None:
        """A concession that the network made late costs this round only: the last prices stand."""
        haggling = self._haggling
        for node, gencos in haggling.of_node.items():
            if self._nodes[node] in late:
                bids[node] = tuple(haggling.bids[node][genco] for genco in gencos)
        for genco, nodes in haggling.of_genco.items():
            if self._gencos[genco] in late:
                asks[genco] = tuple(haggling.asks[node][genco] for node in nodes)
        for name in self._asked:
            if name in late:
                self._offers[-1][name] = self._offers[-2][name]
                self._held_over.add(name)

    def _opening_calls(self) -> dict[str, Content]:
        nodes, gencos, period = tuple(self._nodes), tuple(self._gencos), self.period
        draws = stream(self.setup.seed, f"{ISO}:{period}")
        starts = start_prices(self.rules.start_price, len(nodes), len(gencos), draws)
        changes = tuple(to_ticks(self._parties[node].change(period)) for node in nodes)
        calls: dict[str, Content] = {}
        for genco, column in zip(gencos, zip(*starts, strict=True), strict=True):
            calls[genco] = CallForOpening(
                period=period, partners=nodes, start_prices=column, changes=changes
            )
        for node, row, change in zip(nodes, starts, changes, strict=True):
            own = (change,) * len(gencos)
            calls[node] = CallForOpening(
                period=period, partners=gencos, start_prices=tuple(row), changes=own
            )
        return calls

    def _concession_calls(self) -> dict[str, Content]:
        haggling = self._haggling
        calls: dict[str, Content] = {}
        for genco, nodes in haggling.of_genco.items():
            bids = tuple([haggling.bids[node][genco] for node in nodes])
            calls[self._gencos[genco]] = CallForConcessions(pairs=tuple(nodes), prices=bids)
        for node, gencos in haggling.of_node.items():
            asks = tuple([haggling.asks[node][genco] for genco in gencos])
            calls[self._nodes[node]] = CallForConcessions(pairs=tuple(gencos), prices=asks)
        return calls

    def _deals(self, matrix: Matrix) -> tuple[Deal, ...]:
        deals = []
        for (node, genco), volume in sorted(matrix.items()):
            names, price = (self._nodes[node], self._gencos[genco]), self._hour.offers.prices[node]
            round_ = self._haggling.agreed_in[node][genco] if self._offers else 0
            causes = [(name, ISO, self._offers[round_][name]) for name in names if self._offers]
            trade = Trade(
                self.period, round_, *names, from_ticks(volume), from_ticks(price[genco] or 0)
            )
            deals.append(Deal(trade, tuple(causes)))
        return tuple(deals)

    def _secure(self, request: Message[CheckSchedule]) -> Flow[None]:
        """The exchange asks about the matrix that it has just been given."""
        assert self._check
        check, first = self._check, self._matrix
        before = self._hour.examine(check, first)
        if before.breaches:
            final, after, method, attempts, charges = self._hour.reallocate(
                check, first, before.breaches
            )
            if refused := bool(after.breaches):
                final, after = {}, check.refuse(after)
            verdict = Verdict(
                outcome="refused" if refused else "relieved",
                before=before,
                after=after,
                relief=method,
                volumes=tuple(from_ticks(final.get(pair, 0)) for pair in sorted(first)),
                added=self._deals({p: volume for p, volume in final.items() if p not in first}),
                charges=charges,
                reallocations=attempts,
            )
        else:
            final, verdict = first, Verdict(outcome="approved", before=before)
        yield from self._award(final)
        self.reply(request, "inform", verdict)

    def _award(self, matrix: Matrix) -> Flow[None]:
        """Tell each party its contracts, which are final, and note the period's totals."""
        contracts = defaultdict(list)
        for trade, _ in self._deals(matrix):
            contracts[trade.seller].append(trade)
            contracts[trade.buyer].append(trade)
        self._unconfirmed = contracts.keys() & self.proposals.keys()
        for name, own in contracts.items():
            if name in self.proposals:
                self.accept(name, Contracts(contracts=tuple(own)))
            else:
                self.notify(name, Contracts(contracts=tuple(own)), self.period, self.round)
        self.reject(self.proposals)
        offers = self._hour.offers
        self.note("matrix", [self.round, offers.profit(matrix), offers.cost(matrix)])
        if self.period == self.rules.traded_periods[-1]:
            # The exchange's close travels on other channels, and could overtake these.
            yield from self.wait(
                min(self.rules.deadline_s, CONFIRM_S), lambda: not self._unconfirmed
            )
