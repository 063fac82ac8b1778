"""Plain Stable-Baselines3 on a stockgym environment, scored against the optimum."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import stockgym

envs = gym.make_vec(
    "stockgym/LostSales-v1", num_envs=128, max_episode_steps=100, penalty=4, max_order=10, max_position=30
)
normalized = VecNormalize(stockgym.envs.SB3VecEnv(envs), gamma=0.9)
agent = PPO("MlpPolicy", normalized, n_steps=16, batch_size=512, n_epochs=4, learning_rate=2e-3, gamma=0.9, seed=0)
agent.learn(100_000)

score = stockgym.lab.evaluate(envs.unwrapped.model, agent)
print(f"A period costs {score.value:.3f}, which is {score.gap:.1%} above the optimum of {score.lower:.3f}.")
