"""Train the largest GenCo of `chongqing` with PPO, then compare it with `marginal-cost`.

    pip install "gridparley[learning]" stable-baselines3
    python train_genco.py

Its rivals learn by Roth and Erev's rule, so each seed is another market.
"""

from pathlib import Path
from statistics import mean

import torch
from gymnasium.wrappers import TransformReward
from stable_baselines3 import PPO

import gridparley as gp
from gridparley import learning
from gridparley.strategies import PoolPolicy

MARKET = {"market.rounds": 50, "agents.*.strategy": "roth-erev"}
UNSEEN_SEEDS = range(1001, 1011)  # training has seed 0, and then seeds drawn from 2^63

torch.set_num_threads(1)  # quicker for so small a network


class Trained(PoolPolicy):
    """The trained GenCo, as an ordinary strategy."""

    model: str  # the saved model's absolute path

    def setup(self):
        self._ppo = PPO.load(self.model, device="cpu")

    def decide(self, observation):
        return self._ppo.predict(observation, deterministic=True)[0]


def profit(settings, seed):
    run = gp.run("chongqing", MARKET | settings, seed=seed, engine="local", save=False)
    return next(row["profit"] for row in run.agents if row["agent"] == "gen5")


if __name__ == "__main__":
    env = learning.env("chongqing", "gen5", MARKET)
    env = TransformReward(env, lambda dollars: dollars / 20_000)  # PPO likes rewards near 1
    path = Path("genco.zip").absolute()
    PPO("MlpPolicy", env, gamma=0.9, seed=0, device="cpu").learn(20_000).save(path)

    trained = {"agents.gen5.strategy": f"{__file__}:Trained", "agents.gen5.model": path}
    honest = {"agents.gen5.strategy": "marginal-cost", "agents.gen5.price_step": 0.1}  # no warning
    for name, settings in (("trained", trained), ("marginal-cost", honest)):
        profits = [profit(settings, seed) for seed in UNSEEN_SEEDS]
        print(f"{name}: mean {mean(profits):,.0f}, from {min(profits):,.0f} to {max(profits):,.0f}")
