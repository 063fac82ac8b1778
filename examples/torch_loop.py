"""An actor-critic in plain torch, on the batched environment."""

import gymnasium as gym
import torch
from torch import nn

import stockgym

DISCOUNT, UPDATES = 0.95, 1500

torch.manual_seed(0)
envs = gym.make_vec("stockgym/CensoredDemand-v0", num_envs=256, max_episode_steps=100, autoreset_mode="SameStep")
inputs, levels = envs.single_observation_space.shape[0], int(envs.single_action_space.n)
actor, critic = (nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, size)) for size in (levels, 1))
adam = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=1e-2)

observations, _ = envs.reset(seed=0)
for _ in range(UPDATES):
    seen = torch.from_numpy(observations)
    choice = torch.distributions.Categorical(logits=actor(seen))
    actions = choice.sample()
    observations, rewards, _, _, info = envs.step(actions.numpy())

    # This problem has no end, so a truncated episode still has a future: that of its final observation.
    reached = torch.from_numpy(info.get("final_obs", observations))
    target = torch.from_numpy(rewards).float() / 100 + DISCOUNT * critic(reached)[:, 0].detach()
    advantage = target - critic(seen)[:, 0]
    loss = advantage**2 - choice.log_prob(actions) * advantage.detach() - 0.002 * choice.entropy()
    adam.zero_grad()
    loss.mean().backward()
    adam.step()


def policy(observations):
    return actor(torch.from_numpy(observations)).argmax(dim=1).numpy()


score = stockgym.lab.evaluate(envs.unwrapped.model, policy)
print(f"It earns {score.value:.2f}, which is {score.gap:.1%} below the optimum of {score.upper:.2f}.")
