"""The top-level key `assets`: one table of what all agents own, dealt out to its owners."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from gridparley.base.errors import InputError, suggest
from gridparley.protocols.core.design import MarketDesign
from gridparley.scenarios.columns import drop_spare, is_column
from gridparley.scenarios.document import Cell, Document, Section
from gridparley.scenarios.filling import Filler
from gridparley.scenarios.overrides import set_key
from gridparley.scenarios.validation import model_in
from gridparley.tables.reader import column_key

MAX_ASSETS = 100_000
_SHARED = ("name", "role", "zone", "bus")
_TEXT = ["owner", "name", "role", "zone", "technology", "strategy"]


def deal_assets(
    document: Document,
    designs: Iterable[MarketDesign],
    agents: Mapping[str, Section],
    settings: Mapping[str, Any],
    filler: Filler,
    markets: Collection[str] = (),
) -> None:
    """Check the rows against the market that takes them, and give each owner its key `assets`.

    If a row has keys under the name of one of a calendar's `markets`, its owner also gets
    `MARKET.assets`.
    """
    top = document.top
    listed = top.values.get("assets", [])
    fields = [t.model_fields.get("assets") for design in designs for t in design.terms.values()]
    model = next((model_in(field.annotation) for field in fields if field), None)
    if model is None and "assets" in top.values:
        filler.warn(top, "assets", "is ignored, for this market's agents own none")
        return
    if isinstance(listed, str):
        rows = filler.rows(listed, ["owner", "name"], _TEXT)
    elif isinstance(listed, list | tuple):
        rows = list(document.inline("assets", "asset")) if listed else []
    else:
        raise InputError(f"{top.place('assets')}: must be [[assets]] tables or a file's name")
    if len(rows) > MAX_ASSETS:
        raise InputError(f"{top.place('assets')}: more than the limit of {MAX_ASSETS:,} assets")
    for setting, value in settings.items():
        if setting.startswith("assets."):
            _set_assets(rows, setting, value, markets)
    if model is None:
        return
    qualified = [f"{column_key(name)}.{key}" for name in markets for key in model.model_fields]
    drop_spare(rows, {"owner", *model.model_fields, *qualified}, filler)
    owned: dict[str, list[dict[str, Any]]] = defaultdict(list)  # by market, or "" for all others
    by_letters: dict[str, list[str]] = defaultdict(list)
    for name in agents:
        by_letters[name.casefold()].append(name)
    problems = len(filler.problems)
    for row in rows:
        row.label = f"asset {_text(row, 'name')!r}" if "name" in row.values else row.label
        owner = _text(row, "owner")
        if owner not in agents and len(alike := by_letters[owner.casefold()]) == 1:
            owner = alike[0]
        if row.values.pop("owner", None) is None:
            filler.complain(row, "owner", "is missing")
        elif owner not in agents:
            filler.complain(row, "owner", f"there is no agent {owner!r}; {suggest(owner, agents)}")
        variants = _by_market(row, markets, filler)
        asset = {"": filler.validate(model, row)}
        if asset[""]:
            asset |= {name: filler.validate(model, own) for name, own in variants.items()}
        owned[owner].append(asset)
    if len(filler.problems) > problems:
        raise InputError()  # their owners would only be told that they have no capacity
    for owner, share in owned.items():
        agent = agents[owner]
        if "assets" in agent.values:
            filler.complain(agent, "assets", "it has rows in the scenario's `assets` too")
        agent.values["assets"] = [asset[""] for asset in share]
        for name in markets:
            if any(name in asset for asset in share):
                agent.values[f"{name}.assets"] = [asset.get(name, asset[""]) for asset in share]
        if isinstance(listed, str):
            agent.origins = {**agent.origins, "assets": rows[0].origin.rpartition(", line")[0]}


def _by_market(row: Section, markets: Collection[str], filler: Filler) -> dict[str, Section]:
    """Take the keys under markets' names out of a row, and give the row as each such has it."""
    stated: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in markets:
        head = f"{column_key(name)}."
        for key in [k for k, v in row.values.items() if k.startswith(head) and is_column(k, v)]:
            stated[name][key.removeprefix(head)] = row.values.pop(key)
        if isinstance(row.values.get(name), Mapping):
            stated[name] |= row.values.pop(name)
    variants = {}
    for name, keys in stated.items():
        variants[name] = Section(row.values | keys, row.origin, f"{row.label} in {name!r}")
        for key in filter(keys.__contains__, _SHARED):
            filler.complain(variants[name], key, "holds for all markets; move it out of this one")
    return variants


def _text(row: Section, key: str) -> str:
    value = row.values.get(key)
    return value.text if isinstance(value, Cell) else str(value)


def _set_assets(rows: list[Section], setting: str, value: Any, markets: Collection[str]) -> None:
    """Apply `assets.NAME.KEY` or `assets.NAME.MARKET.KEY`. NAME may be a pattern, as `coal*`."""
    pattern, _, key = setting.removeprefix("assets.").rpartition(".")
    name, _, market = pattern.rpartition(".")
    if name and market in markets:
        pattern, key = name, f"{market}.{key}"
    if not pattern:
        raise InputError(f"--set {setting}: write assets.NAME.KEY, or assets.*.KEY for all")
    names = [_text(row, "name") for row in rows]
    fits = [name == pattern if pattern in names else fnmatchcase(name, pattern) for name in names]
    if not any(fits):
        hint = suggest(pattern, names) if names else "the scenario has no `assets`"
        raise InputError(f"--set {setting}: no asset {pattern!r}; {hint}")
    for row, fit in zip(rows, fits, strict=True):
        if fit:
            set_key(row, key, value, setting)
