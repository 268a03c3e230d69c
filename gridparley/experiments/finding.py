"""What a sweep found, in a few sentences that claim no more than its intervals do."""

from collections.abc import Sequence

from gridparley.base.labels import in_sentence
from gridparley.experiments import wording
from gridparley.experiments.comparison import Comparison, VariantFigure
from gridparley.experiments.statistics import Estimate

MOST_LISTED = 6  # figures in one sentence


def finding(comparison: Comparison, figures: Sequence[str]) -> list[str]:
    """A paragraph on the first of these figures that moves, and one on the others."""
    lines = {name: wording.read(comparison, name) for name in figures}
    moving = [name for name in lines if wording.moves(comparison, lines[name])]
    if not moving:
        return ["Every figure is the same in every run."] if figures else []
    lead, *others = moving
    said = _Sentences(comparison, lead, lines[lead])
    if len(comparison.plan.variants) == 1:
        return [said.alone()]
    clear = [name for name in others if any(map(_is_clear, lines[name]))]
    groups = {
        "Also changed": clear,
        "No clear change": [name for name in others if name not in clear],
        "The same in every run": [n for n in lines if wording.constant(comparison, lines[n])],
    }
    rest = [f"{how}: {_listed(comparison, names)}." for how, names in groups.items() if names]
    return [text for text in (f"{said.span()} {said.gap()}".strip(), " ".join(rest)) if text]


def _is_clear(line: VariantFigure) -> bool:
    return line.difference.excludes_zero


def _listed(comparison: Comparison, names: Sequence[str]) -> str:
    words = [in_sentence(comparison.labels.words(name)) for name in names[:MOST_LISTED]]
    return ", ".join(words) + f" and {len(names) - len(words)} more" * (len(names) > len(words))


class _Sentences:
    """About one figure."""

    def __init__(self, comparison: Comparison, figure: str, lines: Sequence[VariantFigure]) -> None:
        self._labels, self._keys, self._figure = comparison.labels, comparison.plan.keys, figure
        self._lines, self._digits = lines, wording.places(lines)
        self._known = sorted((x for x in lines if x.level.size), key=lambda x: x.level.mean or 0)
        self._words = comparison.labels.words(figure)

    def _mean(self, value: Estimate, signed: bool = False) -> str:
        text = wording.cells(value, self._digits, signed)[0]
        if signed and self._labels.unit(self._figure) == "%":
            return f"{text} points"
        return self._labels.with_unit(self._figure, text)

    def _interval(self, value: Estimate, signed: bool = False) -> str:
        if value.low == value.high:
            return ""
        return f" (95% interval: {wording.cells(value, self._digits, signed)[1]})"

    def _with(self, line: VariantFigure) -> str:
        return f"{', '.join(self._keys)} = {line.label}"

    def alone(self) -> str:
        """Its mean, in a sweep of one variant."""
        level = self._known[0].level
        seeds = f"{level.size:,} seed{'s' * (level.size > 1)}"
        return (
            f"{self._words} has a mean of {self._mean(level)} over {seeds}{self._interval(level)}."
        )

    def span(self) -> str:
        """Where its mean is lowest and highest."""
        low, high = self._known[0], self._known[-1]
        if len(self._known) == 1:
            return (
                f"{self._words} has a value only with {self._with(low)}: {self._mean(low.level)}."
            )
        if low.level.mean == high.level.mean:
            return f"{self._words} has a mean of {self._mean(low.level)} wherever it has a value."
        return (
            f"{self._words} ranges from {self._mean(low.level)} with {self._with(low)} "
            f"to {self._mean(high.level)} with {high.label}."
        )

    def gap(self) -> str:
        """Its largest difference from the first variant, and whether chance could explain it."""
        gaps = [line for line in self._lines if line.difference.mean]
        if not gaps:
            return ""
        line = max(gaps, key=lambda line: abs(float(line.difference.mean or 0)))
        gap = line.difference
        if gap.low is None:
            verdict = ", in the one seed that both have"
        elif gap.low == gap.high:
            verdict = ", in every seed"
        elif _is_clear(line):
            verdict = ", which is more than chance explains"
        else:
            verdict = ", which chance could explain"
        what = f"The change from {self._lines[0].label}"
        what += f" is largest with {line.label}:" if len(self._lines) > 2 else " is"
        return f"{what} {self._mean(gap, True)}{self._interval(gap, True)}{verdict}."
