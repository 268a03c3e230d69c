"""Markets as environments for reinforcement learning: Gymnasium's, and PettingZoo's for several.

An episode is one run, on the market's own code. docs/learning.md describes the spaces.
"""

import operator
import threading
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gridparley.api.outcome import log_warnings
from gridparley.api.scenarios import Settings, Source, as_written, load
from gridparley.base.errors import InputError, RunError, suggest
from gridparley.engines.episode import Episode
from gridparley.experiments.plan import merged
from gridparley.markets.policy import as_action
from gridparley.protocols.catalogue import BUILT_IN, find_design
from gridparley.scenarios.loading import SEED_LIMIT, load_scenario
from gridparley.scenarios.scenario import LoadedScenario

try:
    import gymnasium
    import pettingzoo
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f'gridparley.learning needs {error.name}; pip install "gridparley[learning]"',
        name=error.name,
    ) from None

__all__ = ["MarketEnv", "ParallelMarketEnv", "env", "parallel_env"]

ENV_ID = "gridparley/Market-v0"

Numbers = NDArray[np.float32]
Info = dict[str, Any]
Flags = dict[str, bool]


class ParallelMarketEnv(pettingzoo.ParallelEnv):  # type: ignore[misc]
    """A PettingZoo environment, made by `parallel_env`. All agents stay until the market closes.

    Attributes:
        observation_names: By agent, what each number of an observation is.
        action_names: By agent, what each number of an action is.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "gridparley_market_v0", "render_modes": []}
    render_mode = None
    _episode: Episode | None = None

    def __init__(
        self, scenario: Source, agents: Iterable[str], settings: Settings | None = None
    ) -> None:
        self.possible_agents = [agents] if isinstance(agents, str) else list(agents)
        self.agents: list[str] = []
        self._scenario = _with_learners(scenario, self.possible_agents, settings)
        self._seeds: np.random.Generator | None = None
        self._asked: Mapping[str, Numbers] = {}
        episode = self._begin(self._scenario.setup.seed)
        policies = {name: episode.policy(name) for name in self.possible_agents}
        self.close()
        self.observation_names = {n: list(p.observation_names) for n, p in policies.items()}
        self.action_names = {n: list(p.action_names) for n, p in policies.items()}
        for name in (name for name, names in self.action_names.items() if not names):
            raise InputError(f"agent {name!r} has nothing to decide: each asset names a strategy")
        self.observation_spaces = {n: _box(names) for n, names in self.observation_names.items()}
        self.action_spaces = {n: _box(names) for n, names in self.action_names.items()}

    def observation_space(self, agent: str) -> gymnasium.Space[Any]:
        """A row of numbers from −1 to 1."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space[Any]:
        """A row of numbers from −1 to 1."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[dict[str, Numbers], dict[str, Info]]:
        """Begin a run with this seed, which each `info` has as `seed`.

        Without one, the first run has the scenario's, and a later one draws from the last given.
        """
        if seed is None and self._seeds:
            seed = int(self._seeds.integers(SEED_LIMIT))
        else:
            seed = self._scenario.setup.seed if seed is None else _checked_seed(seed)
            self._seeds = np.random.default_rng(seed)
        self._begin(seed)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(seed=seed)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Numbers], dict[str, float], Flags, Flags, dict[str, Info]]:
        """Trade until the next decisions. At the close, each `info` has the run's `result`.

        An agent whose last `info["asked"]` was False needs no action. A bad action raises
        InputError, and changes nothing.
        """
        if not (episode := self._episode):
            raise RunError("no episode is under way; call reset() first")
        if episode.thread != threading.get_ident():
            raise RunError("an episode must stay in the thread that called reset()")
        checked = self._checked(actions)
        try:
            self._asked = episode.advance(checked) if self._asked else {}
        except BaseException:  # also an interrupt, which may have cut a step in two
            self.close()
            raise
        rewards = {name: float(gain) for name, gain in episode.gains().items()}
        over = not self._asked
        infos = self._infos(result=episode.result(0.0)) if over else self._infos()
        if over:
            self.close()
        terminated, truncated = dict.fromkeys(rewards, over), dict.fromkeys(rewards, False)
        return self._observations(), rewards, terminated, truncated, infos

    def render(self) -> None:
        """There is nothing to draw. Run the trained strategy, and look at that run."""

    def close(self) -> None:
        """Abandon the episode that is under way, if any."""
        episode, self._episode, self.agents = self._episode, None, []
        if episode:
            episode.close()

    def __del__(self) -> None:
        self.close()

    def _begin(self, seed: int) -> Episode:
        self.close()
        episode = Episode(self._scenario, self.possible_agents, seed)
        self._asked, self._episode = episode.advance({}), episode
        return episode

    def _checked(self, actions: Mapping[str, Any]) -> dict[str, list[float]]:
        if not isinstance(actions, Mapping):
            raise InputError("actions: give a dictionary, with an action for each agent's name")
        for name in actions.keys() - self.action_names.keys():
            raise InputError(f"{name!r} is no learner; {suggest(str(name), self.action_names)}")
        checked = {}
        for name in self._asked:
            try:
                checked[name] = as_action(actions.get(name), len(self.action_names[name]))
            except ValueError as error:
                raise InputError(f"agent {name!r}: {error}") from None
        return checked

    def _observations(self) -> dict[str, Numbers]:
        return {
            name: self._asked[name] if name in self._asked else np.zeros(len(names), np.float32)
            for name, names in self.observation_names.items()
        }

    def _infos(self, **more: Any) -> dict[str, Info]:
        return {name: {"asked": name in self._asked, **more} for name in self.possible_agents}


class MarketEnv(gymnasium.Env[Numbers, Numbers]):
    """A Gymnasium environment, made by `env`.

    Attributes:
        observation_names: What each number of an observation is.
        action_names: What each number of an action is.
    """

    def __init__(self, scenario: Source, agent: str, settings: Settings | None = None) -> None:
        self._agent = agent
        self._market = market = ParallelMarketEnv(scenario, [agent], settings)
        self.observation_names = market.observation_names[agent]
        self.action_names = market.action_names[agent]
        self.observation_space = market.observation_space(agent)
        self.action_space = market.action_space(agent)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Numbers, Info]:
        """Begin a run with this seed, which `info` has as `seed`.

        Without one, the first run has the scenario's, and a later one draws from the last given.
        """
        observations, infos = self._market.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observations[self._agent], infos[self._agent]

    def step(self, action: Any) -> tuple[Numbers, float, bool, bool, Info]:
        """Trade until the agent's next decision. At the close, `info` has the run's `result`."""
        name = self._agent
        observations, rewards, terminated, _, infos = self._market.step({name: action})
        return observations[name], rewards[name], terminated[name], False, infos[name]

    def close(self) -> None:
        """Abandon the episode that is under way, if any."""
        self._market.close()


gymnasium.register(ENV_ID, f"{__name__}:MarketEnv")


def env(scenario: Source, agent: str, settings: Settings | None = None) -> MarketEnv:
    """A Gymnasium environment in which you decide for one agent. The others keep their strategies.

    The reward is the change in the agent's profit.

    Args:
        scenario: As for `gridparley.load`.
        agent: The learner's name.
        settings: As for `gridparley.load`.

    Raises:
        InputError: For a bad scenario, an unknown agent, or a market that cannot be learned.

    Example:
        >>> market = env("chongqing", "gen5", {"market.rounds": 50})
        >>> observation, info = market.reset(seed=1)
        >>> market.action_names
        ['price', 'volume']
    """
    made = MarketEnv(scenario, agent, settings)
    arguments = {"scenario": scenario, "agent": agent, "settings": settings}
    made.spec = gymnasium.envs.registration.EnvSpec(
        ENV_ID, f"{__name__}:MarketEnv", kwargs=arguments
    )
    return made


def parallel_env(
    scenario: Source, agents: Iterable[str], settings: Settings | None = None
) -> ParallelMarketEnv:
    """A PettingZoo environment in which you decide for several agents at once, as in `env`.

    Example:
        >>> market = parallel_env("chongqing", ["gen0", "gen5"])
        >>> observations, infos = market.reset(seed=1)
        >>> sorted(observations)
        ['gen0', 'gen5']
    """
    return ParallelMarketEnv(scenario, agents, settings)


def _with_learners(scenario: Source, names: list[str], settings: Settings | None) -> LoadedScenario:
    """The learners get their market's policy as their strategy, and so take its parameters."""
    source, settings = as_written(scenario, settings)
    public = load_scenario(source, settings, with_strategies=False).setup
    kind = public.rules.kind
    if not (policy := find_design(kind).policy):
        learnable = ", ".join(each for each in BUILT_IN if find_design(each).policy)
        raise InputError(f"{public.name}: a {kind} market has no environment; {learnable} have")
    if not names:
        raise InputError("agents: name at least one learner")
    for name in names:
        if not isinstance(name, str) or name not in public.seats:
            raise InputError(
                f"{public.name}: no agent {name!r}; {suggest(str(name), public.seats)}"
            )
        if names.count(name) > 1:
            raise InputError(f"agents: {name!r} is named twice")
    own = {f"agents.{name}.strategy": policy for name in names}
    checked = load(source, merged(settings, own))._checked
    log_warnings(checked.warnings)
    return checked


def _checked_seed(seed: Any) -> int:
    if not (hasattr(seed, "__index__") and 0 <= seed < SEED_LIMIT):
        raise InputError(f"seed: give a whole number from 0 to 2^63 - 1, not {seed!r:.60}")
    return operator.index(seed)


def _box(names: list[str]) -> gymnasium.Space[Any]:
    return gymnasium.spaces.Box(-1, 1, (len(names),), np.float32)
