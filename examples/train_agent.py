"""Train a signal on estimated counts with Stable-Baselines3, and run it as a policy.

pip install stable-baselines3
python examples/train_agent.py
spillback run examples/quiet-intersection.toml --policy examples/train_agent.py:Ppo
"""

from pathlib import Path

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from spillback.runs import rl

SCENARIO = Path(__file__).with_name("quiet-intersection.toml")


class Ppo(rl.Agent):
    """The trained agent."""

    def start(self):
        self.model = PPO.load("ppo.zip")

    def act(self, observation):
        return self.model.predict(observation, deterministic=True)[0]


if __name__ == "__main__":
    envs = make_vec_env(lambda: rl.make_env(SCENARIO), n_envs=2, seed=1000)
    envs = VecNormalize(envs, norm_obs=False)  # it scales only the rewards
    model = PPO(
        "MlpPolicy", envs, learning_rate=1e-3, n_steps=256, gamma=0.95, seed=1000, verbose=1
    )
    model.learn(15_000, log_interval=5).save("ppo.zip")
    envs.close()
    print("The agent is in ppo.zip.")
