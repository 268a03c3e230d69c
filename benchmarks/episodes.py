"""How quickly a learner can step its environment."""

import time
from collections.abc import Iterator

import numpy as np
from measuring import Row, median_of

from gridparley import learning

TARGET = 2_000  # steps a second on chongqing


def _steps_per_s(market: learning.MarketEnv, episodes: int) -> float:
    """With seeded random actions. Each episode's reset and result count too."""
    chance, steps = np.random.default_rng(1), 0
    began = time.perf_counter()
    for seed in range(episodes):
        market.reset(seed=seed)
        over = False
        while not over:
            over = market.step(chance.uniform(-1, 1, len(market.action_names)))[2]
            steps += 1
    return steps / (time.perf_counter() - began)


def steps() -> Iterator[Row]:
    def rate(scenario: str, agent: str, episodes: int = 1) -> tuple[str, float]:
        market = learning.env(scenario, agent)
        return f"`{scenario}`, as `{agent}`", median_of(5, lambda: _steps_per_s(market, episodes))

    work, pool = rate("chongqing", "gen5", 5)
    yield Row(work, f"{pool:,.0f} steps/s", target=f"at least {TARGET:,}", met=pool >= TARGET)
    for other in (("direct-procurement", "con4"), ("spot-week", "battery"), ("yunnan", "con1")):
        work, figure = rate(*other)
        yield Row(work, f"{figure:,.0f} steps/s")
