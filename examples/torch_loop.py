"""An actor-critic in plain torch, on the batched environment."""

import gymnasium as gym
import torch
from torch import nn

import stockgym

DISCOUNT = 0.95
UPDATES = 1500
REWARD_SCALE = 100
ENTROPY_BONUS = 0.002

torch.manual_seed(0)
envs = gym.make_vec("stockgym/CensoredDemand-v0", num_envs=256, max_episode_steps=100, autoreset_mode="SameStep")
inputs = envs.single_observation_space.shape[0]
levels = int(envs.single_action_space.n)
actor = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, levels))
critic = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 1))
adam = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=1e-2)

observations, _ = envs.reset(seed=0)
for _ in range(UPDATES):
    seen = torch.from_numpy(observations)
    choice = torch.distributions.Categorical(logits=actor(seen))
    actions = choice.sample()
    observations, rewards, _, _, info = envs.step(actions.numpy())

    # This problem has no end, so a truncated episode still has a future: that of its final observation.
    reached = torch.from_numpy(info.get("final_obs", observations))
    next_value = critic(reached)[:, 0].detach()
    target = torch.from_numpy(rewards).float() / REWARD_SCALE + DISCOUNT * next_value
    advantage = target - critic(seen)[:, 0]
    critic_loss = advantage**2
    actor_loss = -choice.log_prob(actions) * advantage.detach()
    loss = critic_loss + actor_loss - ENTROPY_BONUS * choice.entropy()
    adam.zero_grad()
    loss.mean().backward()
    adam.step()


def policy(observations):
    """The actor's likeliest action for each observation."""
    return actor(torch.from_numpy(observations)).argmax(dim=1).numpy()


score = stockgym.lab.evaluate(envs.unwrapped.model, policy)
print(f"It earns {score.value:.2f}, which is {score.gap:.1%} below the optimum of {score.upper:.2f}.")
