"""The top-level key `assets`: one table of what all agents own, dealt out to its owners."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from gridparley.base.errors import InputError, suggest
from gridparley.protocols.core.design import MarketDesign
from gridparley.scenarios.columns import drop_spare
from gridparley.scenarios.document import Cell, Document, Section
from gridparley.scenarios.filling import Filler
from gridparley.scenarios.overrides import set_key
from gridparley.scenarios.validation import model_in

MAX_ASSETS = 100_000
_TEXT = ["owner", "name", "role", "zone", "technology", "strategy"]


def deal_assets(
    document: Document,
    designs: Iterable[MarketDesign],
    agents: Mapping[str, Section],
    settings: Mapping[str, Any],
    filler: Filler,
) -> None:
    """Check the rows against the market that takes them, and give each owner its key `assets`."""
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
            _set_assets(rows, setting, value)
    if model is None:
        return
    drop_spare(rows, ["owner", *model.model_fields], filler)
    owned: dict[str, list[Any]] = defaultdict(list)
    problems = len(filler.problems)
    for row in rows:
        row.label = f"asset {_text(row, 'name')!r}" if "name" in row.values else row.label
        owner = _text(row, "owner")
        if row.values.pop("owner", None) is None:
            filler.complain(row, "owner", "is missing")
        elif owner not in agents:
            filler.complain(row, "owner", f"there is no agent {owner!r}; {suggest(owner, agents)}")
        owned[owner].append(filler.validate(model, row))
    if len(filler.problems) > problems:
        raise InputError()  # their owners would only be told that they have no capacity
    for owner, share in owned.items():
        agent = agents[owner]
        if "assets" in agent.values:
            filler.complain(agent, "assets", "it has rows in the scenario's `assets` too")
        agent.values["assets"] = share
        if isinstance(listed, str):
            agent.origins = {**agent.origins, "assets": rows[0].origin.rpartition(", line")[0]}


def _text(row: Section, key: str) -> str:
    value = row.values.get(key)
    return value.text if isinstance(value, Cell) else str(value)


def _set_assets(rows: list[Section], setting: str, value: Any) -> None:
    """Apply `assets.NAME.KEY`. NAME may be a pattern, such as `*` or `coal*`."""
    pattern, _, key = setting.removeprefix("assets.").rpartition(".")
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
