"""A scenario in Python: `load`, and the forms in which every call takes one."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from gridparley.api import showing
from gridparley.api.frames import Rows, floated, plain
from gridparley.base.errors import InputError
from gridparley.experiments.plan import merged
from gridparley.scenarios.loading import load_scenario

StrPath = str | PathLike[str]
Settings = Mapping[str, Any]
Engine = Literal["xmpp", "local"]


class Scenario:
    """A checked scenario, made by `load`."""

    def __init__(self, source: Any, settings: Settings) -> None:
        self._checked = load_scenario(source, settings)
        self._settings = settings
        # Kept as written, so that a later setting does just what --set would do.
        is_file = isinstance(source, str) and Path(source).is_file()
        self._source = Path(source).absolute() if is_file else source

    def __repr__(self) -> str:
        return repr(self._checked)

    def _repr_html_(self) -> str:
        return showing.scenario_card(self._checked, self.agents)

    @property
    def name(self) -> str:
        """The scenario's name, by default that of its file."""
        return self._checked.setup.name

    @property
    def seed(self) -> int:
        """The seed from which every agent's random stream is made."""
        return self._checked.setup.seed

    @property
    def warnings(self) -> list[str]:
        """What in the scenario will be ignored or overruled."""
        return list(self._checked.warnings)

    @property
    def market(self) -> dict[str, Any]:
        """The keys of `[market]`, defaults included."""
        return dict(floated(plain(self._checked.setup.rules.model_dump())))

    @property
    def agents(self) -> Rows:
        """A row for each agent, with its keys, its strategy and that strategy's parameters."""
        return [
            floated(
                plain(a.terms.model_dump() | {"strategy": a.strategy} | a.parameters.model_dump())
            )
            for a in self._checked.agents.values()
        ]


Source = StrPath | Mapping[str, Any] | Scenario


def load(scenario: Source, settings: Settings | None = None) -> Scenario:
    """Read and check a scenario, without running it.

    Args:
        scenario: A TOML file, an example's name, a `Scenario`, or a dictionary with the keys of
            a TOML file, in which `agents` may be a data frame.
        settings: Keys to change, as `--set` takes them. A strategy may also be the class itself.
            With settings, a `Scenario` is read again from its files, and a changed copy returned.

    Raises:
        InputError: With every problem that was found.

    Example:
        >>> import gridparley as gp
        >>> gp.load("chongqing", {"market.pricing": "pay-as-bid"}).market["pricing"]
        'pay-as-bid'
    """
    if isinstance(scenario, Scenario) and not settings:
        return scenario
    return Scenario(*as_written(scenario, settings))


def as_written(scenario: Source, settings: Settings | None) -> tuple[Any, Settings]:
    """The source and all settings, in the forms that `load_scenario` takes."""
    if not isinstance(settings, Mapping | None):
        raise InputError("settings: give a dictionary, as in {'market.max_rounds': 10}")
    if isinstance(scenario, Scenario):
        return scenario._source, merged(scenario._settings, plain(settings or {}))
    if not isinstance(scenario, str | PathLike | Mapping):
        raise InputError(
            f"scenario: give a path, an example or a dictionary, not a {type(scenario).__name__}; "
            "a table of participants goes under the dictionary's key 'agents'"
        )
    return plain(scenario), plain(settings or {})
