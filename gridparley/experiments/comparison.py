"""A sweep's runs, compared: each variant's means, and its differences from the first."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from gridparley.base.errors import InputError, suggest
from gridparley.base.labels import Labels
from gridparley.base.warnings import PREFIX, Once
from gridparley.experiments.plan import OWN_COLUMNS, SweepPlan
from gridparley.experiments.statistics import Estimate, estimate
from gridparley.experiments.store import Records, SweepRun
from gridparley.markets.numbers import ARITHMETIC
from gridparley.protocols.catalogue import BUILT_IN, labels_for

FIRST = ("average_price", "volume", "welfare", "efficiency", "consumer_share")
MAX_NAMED = 6

NO_RANDOMNESS = "No randomness in {}: no agent drew a random number, so one seed is enough."
SAME_TRADES = "No randomness shows in {}: every seed gave the same trades."
STRAY_RANDOMNESS = (
    "The trades of {} differ between seeds, yet no agent drew from its own stream. "
    "Unless a strategy draws only from self.random, these figures will not repeat."
)
ONE_SEED = "One run of {} gives no interval; use more seeds."


class VariantFigure(NamedTuple):
    """One figure of one variant."""

    label: str
    level: Estimate
    difference: Estimate  # from the first variant, seed by seed


class Comparison:
    """Only complete runs are compared: a run with absent agents is of a different market."""

    def __init__(self, plan: SweepPlan, records: Records) -> None:
        self.plan = plan
        self.records = [records[run] for run in sorted(records)]
        self.statuses: Counter[str] = Counter(record.status for record in self.records)
        self._complete: list[list[SweepRun]] = [[] for _ in plan.variants]
        for record in self.records:
            if record.status == "complete":
                self._complete[record.variant].append(record)

    @functools.cached_property
    def figures(self) -> list[str]:
        names = dict.fromkeys(name for record in self.records for name in record.figures)
        return sorted(names, key=lambda n: FIRST.index(n) if n in FIRST else 9 + ("." in n))

    @functools.cached_property
    def labels(self) -> Labels:
        """The figures' words and units. A plan that names no markets may be of any."""
        return labels_for(self.plan.units.model_dump(), self.plan.markets or BUILT_IN)

    def headline(self) -> list[str]:
        """The figures that every variant has, without those of single agents and stages."""
        samples = [runs[0].figures for runs in self._complete if runs]
        shared = [n for n in self.figures if "." not in n and all(n in s for s in samples)]
        return shared if samples else []

    def select(self, patterns: Sequence[str]) -> list[str]:
        """The figures that match the patterns of `--figure`."""
        chosen = []
        for pattern in patterns:
            found = [n for n in self.figures if n == pattern or fnmatchcase(n, pattern)]
            if self.figures and not found:
                hint = suggest(pattern, self.figures)
                raise InputError(f"--figure {pattern}: the runs have no such figure; {hint}")
            chosen += found
        return list(dict.fromkeys(chosen)) or self.headline()

    def values(self, variant: int, figure: str) -> dict[int, Decimal | int]:
        """By seed. A run without a trade has no price, and so no value here."""
        found = ((r.seed, r.figures.get(figure)) for r in self._complete[variant])
        return {seed: value for seed, value in found if value is not None}

    def lines(self, figure: str) -> list[VariantFigure]:
        """A figure's estimate in each variant, and its difference from the first."""
        first, lines = self.values(0, figure), []
        for index, variant in enumerate(self.plan.variants):
            values = self.values(index, figure)
            with localcontext(ARITHMETIC):
                pairs = [v - first[seed] for seed, v in values.items() if index and seed in first]
            lines.append(
                VariantFigure(variant.label, estimate(list(values.values())), estimate(pairs))
            )
        return lines

    def runs(self) -> list[dict[str, Any]]:
        """The rows of runs.csv."""
        taken = {*self.plan.keys, *OWN_COLUMNS}
        columns = {name: f"summary.{name}" if name in taken else name for name in self.figures}
        return [
            {
                **self._varied(record.variant),
                "seed": record.seed,
                "status": record.status,
                **{column: record.figures.get(name) for name, column in columns.items()},
                "digest": record.digest,
                "error": record.error,
            }
            for record in self.records
        ]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of comparison.csv."""
        columns = OWN_COLUMNS[OWN_COLUMNS.index("figure") :]
        return [
            self._varied(index) | dict(zip(columns, (figure, *level, *difference), strict=True))
            for figure in self.figures
            for index, (_, level, difference) in enumerate(self.lines(figure))
        ]

    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        notes = list(self._left_out())
        kinds: dict[str, list[str]] = {}
        for variant, runs in zip(self.plan.variants, self._complete, strict=True):
            if note := _randomness(runs):
                kinds.setdefault(note, []).append(variant.label)
        for note, labels in kinds.items():
            whom = "; ".join(labels[:MAX_NAMED])
            if len(labels) == len(self.plan.variants):
                whom = "this scenario"
            elif len(labels) > MAX_NAMED:
                whom += f" and {len(labels) - MAX_NAMED:,} more"
            notes.append(note.format(whom))
        return notes

    def warnings(self) -> list[str]:
        """What was ignored or overruled in any run, each said once."""
        lines = filter(Once(), (line for record in self.records for line in record.warnings))
        return [line.removeprefix(PREFIX) for line in lines]

    def _left_out(self) -> Iterator[str]:
        size = self.plan.size
        if len(self.records) < size:
            yield f"The sweep is unfinished: it has {len(self.records):,} of {size:,} runs."
        for status, what in (("failed", "failed"), ("degraded", "had absent agents")):
            if count := self.statuses[status]:
                first = next(record for record in self.records if record.status == status)
                where = f"{self.plan.variants[first.variant].label}, seed {first.seed}"
                cause = "; ".join(str(first.error).splitlines())
                yield f"Left out: {count:,} of {size:,} runs {what}. The first ({where}): {cause}"

    def _varied(self, variant: int) -> dict[str, Any]:
        return dict(zip(self.plan.keys, self.plan.variants[variant].values, strict=True))


def _randomness(runs: Sequence[SweepRun]) -> str | None:
    digests, drew = {run.digest for run in runs}, {run.drew for run in runs}
    if drew == {False}:
        return NO_RANDOMNESS if len(digests) == 1 else STRAY_RANDOMNESS
    if len(digests) == 1:
        return SAME_TRADES if len(runs) > 1 else ONE_SEED
    return None
