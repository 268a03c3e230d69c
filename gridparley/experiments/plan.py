"""What a sweep is to run: every combination of the varied keys, each checked before any runs."""

import hashlib
import inspect
import itertools
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from gridparley.base import jsontext
from gridparley.base.errors import InputError, suggest
from gridparley.base.warnings import PREFIX
from gridparley.protocols.catalogue import DESIGNS, find_design, kinds_in
from gridparley.protocols.core.setup import Units
from gridparley.scenarios.classes import ClassReference, refuse_pickled
from gridparley.scenarios.loading import SEED_LIMIT, TABLE_SUFFIXES, load_scenario
from gridparley.scenarios.overrides import parse_value
from gridparley.scenarios.scenario import LoadedScenario, pack_scenario
from gridparley.scenarios.strategies import find_strategy, split_reference
from gridparley.views.terminal import printable

FORMAT = 1
MAX_VARIANTS = 1_000
MAX_RUNS = 1_000_000
OWN_COLUMNS = (
    *("seed", "status", "digest", "error", "figure", "runs", "mean", "low", "high"),
    *("pairs", "difference", "difference_low", "difference_high"),
)

Source = str | Path | Mapping[str, Any]
Settings = Mapping[str, Any]
# A key's values, or named groups of settings that change together.
Values = Sequence[Any] | Mapping[str, Settings]


class Variant(BaseModel):
    """One combination of the varied keys' values."""

    values: list[Any]  # one for each varied key
    fingerprint: str  # of the whole scenario, and of any code that is not ours

    @property
    def label(self) -> str:
        return ", ".join(map(show_value, self.values)) or "as written"


class SweepPlan(BaseModel):
    """The content of `sweep.json`."""

    format: int = FORMAT
    release: str
    name: str
    units: Units
    engine: str
    first_seed: int
    seeds: int = Field(ge=1, le=MAX_RUNS)
    keys: list[str]
    variants: list[Variant] = Field(min_length=1, max_length=MAX_VARIANTS)
    markets: list[str] | None = None  # their kinds, for the figures' labels; 0.1.0 kept none

    @property
    def seed_range(self) -> range:
        return range(self.first_seed, self.first_seed + self.seeds)

    @property
    def size(self) -> int:
        return len(self.variants) * self.seeds


class PackedVariant(NamedTuple):
    """A variant's scenario as JSON, and what in it will be ignored or overruled."""

    text: str
    warnings: list[str]


class Choice(NamedTuple):
    """One value of a varied key, and the settings that it stands for."""

    value: Any
    settings: Settings


def show_value(value: Any) -> str:
    """A varied value as a label shows it."""
    return str(value).lower() if isinstance(value, bool) else printable(value)


def parse_vary(options: Iterable[str]) -> dict[str, list[Any]]:
    """Read `--vary KEY=A,B`. A comma inside quotes, a list or a table belongs to its value."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = [value.strip() for value in _split(text)]
        if not key or not all(values):
            raise InputError(f"--vary {option}: write KEY=A,B, as in market.max_rounds=10,20")
        if key in vary:
            raise InputError(f"--vary {key}: is given twice; list all of its values in one")
        vary[key] = list(map(parse_value, values))
    return vary


def _split(text: str) -> list[str]:
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'" and (depth or not parts[-1].strip()):
            quote = character
        elif character in "[]{}":
            depth += 1 if character in "[{" else -1
        elif character == "," and not depth:
            parts.append("")
            continue
        parts[-1] += character
    return parts


def with_designs(vary: Mapping[str, Values], designs: bool) -> dict[str, Values]:
    """The varied keys, with `design` first if `--designs` was given."""
    if designs and "design" in vary:
        raise InputError("--designs: is short for --vary design=...; give one or the other")
    return {"design": list(DESIGNS), **vary} if designs else dict(vary)


def merged(*layers: Settings) -> dict[str, Any]:
    """Settings apply in order, so a key that comes again moves to the end."""
    settings: dict[str, Any] = {}
    for key, value in itertools.chain.from_iterable(layer.items() for layer in layers):
        settings.pop(key, None)
        settings[key] = value
    return settings


def make_plan(
    source: Source, settings: Settings, vary: Mapping[str, Values], seeds: int, engine: str
) -> tuple[SweepPlan, list[PackedVariant]]:
    """The plan, and each variant's scenario."""
    from importlib.metadata import version

    axes = [_levels(key, values) for key, values in vary.items()]
    _check_size(math.prod(map(len, axes)), seeds)
    source = _as_scenario(source, "design" in vary)
    variants, packed, first = [], [], None
    markets: list[str] = []
    for levels in itertools.product(*axes):
        variant = Variant(values=[level.value for level in levels], fingerprint="")
        scenario = _load(source, settings, dict(zip(vary, levels, strict=True)))
        if engine != "local":
            refuse_pickled(scenario.files)
        first = first or scenario.setup
        markets += kinds_in(scenario.setup.rules)
        warnings = [PREFIX + warning for warning in scenario.warnings]
        packed.append(PackedVariant(json.dumps(pack_scenario(scenario)), warnings))
        variant.fingerprint = _fingerprint(scenario)
        variants.append(variant)
    assert first is not None
    if first.seed + seeds > SEED_LIMIT:
        raise InputError(f"--seeds {seeds}: from seed {first.seed} on, they would pass 2^63")
    plan = SweepPlan(
        release=version("gridparley"),
        name=first.name,
        units=first.units,
        engine=engine,
        first_seed=first.seed,
        seeds=seeds,
        keys=list(vary),
        variants=variants,
        markets=list(dict.fromkeys(markets)),
    )
    return plan, packed


def _check_size(variants: int, seeds: int) -> None:
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"--seeds {seeds}: give the number of seeds, from 1")
    if variants > MAX_VARIANTS:
        raise InputError(f"--vary: {variants:,} combinations pass the limit of {MAX_VARIANTS:,}")
    if variants * seeds > MAX_RUNS:
        raise InputError(f"--seeds: {variants * seeds:,} runs pass the limit of {MAX_RUNS:,}")


def _as_scenario(source: Source, has_design: bool) -> Source:
    """With a design named, a table of participants is scenario enough."""
    if isinstance(source, Mapping) or Path(source).suffix.lower() not in TABLE_SUFFIXES:
        return source
    if not has_design:
        raise InputError(
            f"{source}: a table names no market; add --designs, or name it as "
            "`agents` in a scenario's TOML file"
        )
    kind = next(iter(DESIGNS.values()))["market.kind"]
    name = Path(source).stem[:64].strip() or "table"
    return {"name": name, "agents": str(source), "market": {"kind": kind}}


def _levels(key: str, values: Values) -> list[Choice]:
    if isinstance(values, str) or not isinstance(values, Sequence | Mapping) or not values:
        raise InputError(f"--vary {key}: give a list of one or more values")
    if key == "seed":
        raise InputError("--vary seed: use --seeds N, and --set seed=S for the first of them")
    if key in OWN_COLUMNS:
        raise InputError(f"--vary {key}: that is the name of one of the sweep's own columns")
    if isinstance(values, Mapping):
        if not all(isinstance(group, Mapping) for group in values.values()):
            raise InputError(f"--vary {key}: give a list of values, or {{label: {{key: value}}}}")
        if any("seed" in group for group in values.values()):
            raise InputError(f"--vary {key}: cannot set the seed, by which runs are paired")
        return [Choice(str(label), group) for label, group in values.items()]
    levels = [Choice(_cell(value), {key: value}) for value in values]
    seen = set()
    for value, _ in levels:
        if value in seen:
            raise InputError(f"--vary {key}: {show_value(value)} is given twice")
        seen.add(value)
        if key == "design" and value not in DESIGNS:
            raise InputError(f"--vary design: {value!r} is unknown; {suggest(str(value), DESIGNS)}")
    return [Choice(value, DESIGNS[value]) for value, _ in levels] if key == "design" else levels


def _cell(value: Any) -> Any:
    """A value as one cell of runs.csv, in the form in which `sweep.json` gives it back."""
    if isinstance(value, float | Decimal):
        usual = Decimal(value).is_finite() and abs(Decimal(value).adjusted()) < 30
        return jsontext.loads(jsontext.dumps(value)) if usual else str(value)
    if isinstance(value, ClassReference):
        return value.label
    if isinstance(value, int | str):
        return value
    try:
        return jsontext.dumps(value)
    except (TypeError, ValueError):
        return str(value)  # no scenario takes it, and the loader will say why


def _load(source: Source, settings: Settings, levels: Mapping[str, Choice]) -> LoadedScenario:
    varied = merged(*(level.settings for level in levels.values()))
    try:
        scenario = load_scenario(source, merged(settings, varied))
    except InputError as error:
        problems = list(error.problems)
        for key in varied:
            problems = [problem.replace(f"--set {key}", f"--vary {key}") for problem in problems]
        if levels:
            where = ", ".join(f"{key}={show_value(level.value)}" for key, level in levels.items())
            problems = [f"{problem} (with {where})" for problem in problems]
        if "design" in levels and any("is not a subclass of" in problem for problem in problems):
            problems.append("name only the designs that the strategy fits: --vary design=A,B")
        raise InputError(*problems) from None
    for name, seat in scenario.setup.seats.items():
        if seat.external:
            raise InputError(f"agent {name!r} is external, and no outside agent can join a sweep")
    return scenario


def _fingerprint(scenario: LoadedScenario) -> str:
    """A scenario holds users' strategy files. Installed strategies and markets change too."""
    packed = pack_scenario(scenario)
    packed["setup"].pop("revision", None)  # a sweep goes on under a later release
    kind, classes = scenario.setup.rules.kind, list[type]()
    for own, name in {pair for a in scenario.agents.values() for pair in a.strategies(kind)}:
        design = find_design(own)
        classes += [design.exchange, *design.participants.values()]
        classes += [] if split_reference(name) else [find_strategy(name, design, {})]
    modules = {c.__module__ for c in classes}
    sha = hashlib.sha256(json.dumps(packed).encode())
    for module in sorted(m for m in modules if not m.startswith("gridparley.")):
        with suppress(OSError, TypeError, KeyError):  # it has no source to read
            sha.update(inspect.getsource(sys.modules[module]).encode())
    return sha.hexdigest()
