"""What a kind of market consists of."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from gridparley.base.labels import Label
from gridparley.markets.payments import Payment, Taken
from gridparley.markets.strategy import Strategy
from gridparley.markets.terms import Declared, Problem, Rules
from gridparley.protocols.core.bids import Explainer, Reading
from gridparley.protocols.core.desk import Desk
from gridparley.protocols.core.directory import Directory
from gridparley.protocols.core.exchange import Exchange
from gridparley.protocols.core.ledger import Ledger
from gridparley.protocols.core.machine import Machine
from gridparley.protocols.core.participant import Participant
from gridparley.protocols.core.setup import Setup
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE, ISO


class CsvTable(NamedTuple):
    """A table that a design adds to the run's folder, at `path` inside it."""

    path: str
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


class ResultTable(NamedTuple):
    """A table that a design adds to the result: a key of result.json, and the file `NAME.csv`."""

    name: str
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


class ByPeriod(NamedTuple):
    """What a calendar must know of a market that trades each period apart, as a spot auction does.

    Its machines last through all its sessions. For each, the exchange's `run` is called once, and
    trades `self.session.periods`. It publishes a price for every period and `zone`.

    Attributes:
        keys: An agent that has none of these sits the market out.
        deliveries: Takes the setup, and gives the periods of each session.
        zone: Takes the rules and an agent's public keys, and gives the name of its zone.
        capacity: Takes the setup, an agent's public keys and a period, and gives the most energy
            that it can sell, or None for no limit.
        deliver: Takes a participant, some periods of its latest session and its position in each,
            and gives what its meter shows.
    """

    keys: tuple[str, ...]
    deliveries: Callable[[Setup[Any]], Sequence[range]]
    zone: Callable[[Any, Any], str]
    capacity: Callable[[Setup[Any], Any, int], Decimal | None]
    deliver: Callable[[Any, range, Sequence[Decimal]], Sequence[Decimal]]


@dataclass(frozen=True, kw_only=True)
class MarketDesign:
    """A kind of market. An entry point in the group `gridparley.markets` names one.

    Attributes:
        rules: The keys of `[market]`.
        terms: An agent's keys, by role. Its keys are the market's roles, with any names.
        declared: Those of an agent's keys that are public. Each of `terms` has them too.
        strategy: The base class of users' strategies.
        strategies: The market's own, by name, the default first.
        policy: A strategy that is also a `Policy`. With it and a `worth`, the market has
            environments in `gridparley.learning`.
        exchange: The agent that runs the market.
        participants: The agent that each role gets.
        desk: The `Desk` at which a person can take a strategy's place.
        buying_roles: The roles that never sell, and so can have no cap in `[grid]`.
        period_name: What pictures call a period.
        iso: An ISO of the market's own, made from the setup. Without one, there is an ISO only
            in a scenario with a grid.
        alone: Why the market cannot stand in a calendar, if it cannot.
        by_period: A `ByPeriod`, if in a calendar it trades each period apart. Without one, each of
            its trades is a flat contract over the session's span.
        check: Takes the rules and all agents' terms, and yields a `Problem` for each fault. An
            outside agent comes with its public keys only.
        check_grid: As `check`, with the grid or None as a third argument. It replaces the usual
            check that every agent has a bus.
        summarize: Takes the setup and the ledger, and gives more keys for the summary. `verify`
            derives them again.
        appraise: Takes the setup, all agents' terms and the ledger, and gives the keys that need
            private terms, such as welfare. It is not called if any are unknown.
        payments: Takes the setup and the ledger, and yields each `Payment` that the statements
            sum. Without it, each trade is paid at its price. `verify` derives them again.
        worth: Takes the setup, one agent's terms, and by period the energy that it bought less
            what it sold. Gives what that is worth to it: its value, or minus its cost. The agent's
            profit is its cash plus this, and null without it.
        worths: In place of `worth`, where only the ledger tells what an agent did. Takes the same
            as `appraise`, with the agents whose terms are known, and gives each one's by its name.
        labels: A `Label` for each key of its summary and each column of its tables, so that people
            read words and units. A key without one is shown with spaces for its underscores.
        tables: Takes the setup and the ledger, and yields a `CsvTable` for each further file.
        result_tables: Takes the same, and yields a `ResultTable` for each further table of the
            result. `verify` derives them again, and `Run.table` gives them.
        pictures: Takes the setup and the ledger, and yields plotly figures with titles, for the
            report and the inspector. Here the ledger also has `said`, for the agents' messages.
        bids: Takes the setup and a `RoundRecord`, and gives an `ExplainedBid` for each bid that its
            agent made in time. Without it, the reason is that of the exchange's rejection.
        readings: By a content's `type`, a function that yields its lines for a person. It takes
            the setup, the message as `Heard`, and a function that fetches the one that it answers.

    Example:
        DESIGN = MarketDesign(
            rules=PostedRules,
            terms={"aggregator": Terms, "genco": Terms},
            strategy=Honest,
            strategies={"honest": Honest},
            exchange=Poster,
            participants={"aggregator": Taker, "genco": Taker},
        )
    """

    rules: type[Rules]
    terms: Mapping[str, type[Declared]]
    declared: type[Declared] = Declared
    strategy: type[Strategy[Any, Any]]
    strategies: Mapping[str, type[Strategy[Any, Any]]]
    policy: type[Strategy[Any, Any]] | None = None
    exchange: type[Exchange[Any]]
    participants: Mapping[str, type[Participant[Any, Any]]]
    desk: type[Desk[Any]] | None = None
    buying_roles: tuple[str, ...] = ("consumer",)
    period_name: str = "Period"
    iso: Callable[[Setup[Any]], Machine] | None = None
    alone: str | None = None
    by_period: ByPeriod | None = None
    check: Callable[[Any, Sequence[Any]], Iterable[Problem]] = lambda rules, agents: ()
    check_grid: Callable[[Any, Sequence[Any], Any], Iterable[Problem]] | None = None
    summarize: Callable[[Setup[Any], Ledger], dict[str, Any]] = lambda setup, ledger: {}
    appraise: Callable[[Setup[Any], Sequence[Any], Ledger], dict[str, Any]] | None = None
    payments: Callable[[Setup[Any], Ledger], Iterable[Payment]] | None = None
    worth: Callable[[Setup[Any], Any, Taken], Decimal | None] | None = None
    worths: Callable[[Setup[Any], Sequence[Any], Ledger], Mapping[str, Decimal]] | None = None
    labels: Mapping[str, Label] = field(default_factory=dict)
    tables: Callable[[Setup[Any], Ledger], Iterable[CsvTable]] = lambda setup, ledger: ()
    result_tables: Callable[[Setup[Any], Ledger], Iterable[ResultTable]] | None = None
    pictures: Callable[[Setup[Any], Any], Iterable[Any]] | None = None
    bids: Explainer | None = None
    readings: Mapping[str, Reading] = field(default_factory=dict)

    def officials(self, has_grid: bool) -> tuple[str, ...]:
        """The names of the agents that a scenario gets without listing them."""
        return (DIRECTORY, EXCHANGE, ISO) if has_grid or self.iso else (DIRECTORY, EXCHANGE)

    def official(self, name: str, setup: Setup[Any]) -> Machine:
        """A new machine for one of them."""
        if name == DIRECTORY:
            return Directory(setup)
        if name == EXCHANGE:
            return self.exchange(setup)
        if self.iso:
            return self.iso(setup)
        from gridparley.protocols.core.iso import Iso

        return Iso(setup)
