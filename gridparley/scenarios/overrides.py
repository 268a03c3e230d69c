"""`--set KEY=VALUE`: changes to a scenario, made before it is checked."""

from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from gridparley.base.errors import InputError, suggest
from gridparley.scenarios.document import Section
from gridparley.scenarios.tomltext import MAX_DEPTH, parse_toml


def parse_value(text: str, option: str = "--vary") -> Any:
    """A TOML value if it is one, and else plain text, so that words need no quotes."""
    try:
        return parse_toml(f"v = {text}", option)["v"]
    except ValueError:
        return text


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The keys and values of several `KEY=VALUE`."""
    parsed = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in market.max_rounds=10")
        parsed[key.strip()] = parse_value(value.strip(), f"--set {key.strip()[:60]}")
    return parsed


def set_key(section: Section, path: str, value: Any, setting: str) -> None:
    """Set a key that may be dotted, such as `demand.volume`."""
    if path.count(".") >= MAX_DEPTH:
        cause = f"a dotted key has more than the limit of {MAX_DEPTH} parts"
        raise InputError(f"--set {setting[:60]}…: {cause}")
    key, _, rest = path.partition(".")
    section.set(key, _nested(section.values.get(key), rest, value), f"--set {setting}")


def _nested(old: Any, path: str, value: Any) -> Any:
    if not path:
        return value
    key, _, rest = path.partition(".")
    table = dict(old) if isinstance(old, Mapping) else {}
    return {**table, key: _nested(table.get(key), rest, value)}


def set_agents(
    agents: Mapping[str, Section], setting: str, value: Any, markets: Collection[str] = ()
) -> None:
    """Apply `agents.NAME.KEY` or `agents.NAME.MARKET.KEY`. NAME may be a pattern, as `gen*`."""
    pattern, _, key = setting.removeprefix("agents.").rpartition(".")
    name, _, market = pattern.rpartition(".")
    if name and market in markets and pattern not in agents:
        pattern, key = name, f"{market}.{key}"
    elif markets and name in agents and pattern not in agents:
        raise InputError(f"--set {setting}: no market {market!r}; {suggest(market, markets)}")
    if not pattern:
        raise InputError(f"--set {setting}: write agents.NAME.KEY, or agents.*.KEY for all")
    if key == "name":  # other settings, caps and prices all go by the names as written
        raise InputError(f"--set {setting}: an agent can be renamed only in its file")
    names = [pattern] if pattern in agents else [n for n in agents if fnmatchcase(n, pattern)]
    if not names:
        raise InputError(f"--set {setting}: no agent {pattern!r}; {suggest(pattern, agents)}")
    for name in names:
        set_key(agents[name], key, value, setting)
