"""TorchRL's PPO on the batched environment. It needs `pip install torchrl`."""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper, RewardScaling, TransformedEnv
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import stockgym

STEPS = 20
ROUNDS = 40
EPOCHS = 4

torch.manual_seed(0)
# TorchRL resets episodes itself.
batch = gym.make_vec(
    "stockgym/LostSales-v1",
    num_envs=128,
    max_episode_steps=STEPS,
    autoreset_mode="Disabled",
    penalty=4,
    max_order=10,
    max_position=30,
)
envs = TransformedEnv(GymWrapper(batch, categorical_action_encoding=True), RewardScaling(0, 0.05))
envs.set_seed(0)

inputs = batch.single_observation_space.shape[0]
orders = int(batch.single_action_space.n)
network = MLP(inputs, orders, num_cells=[64])
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64]))
advantages = GAE(gamma=0.9, lmbda=0.8, value_network=critic)
objective = ClipPPOLoss(actor, critic, normalize_advantage=True)
adam = torch.optim.Adam(objective.parameters(), lr=5e-3)

for _ in range(ROUNDS):
    with torch.no_grad():
        steps = advantages(envs.rollout(STEPS, actor)).reshape(-1)
    for _ in range(EPOCHS):
        losses = objective(steps)
        adam.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
        adam.step()


def policy(observations):
    """The actor's likeliest action for each observation."""
    return network(torch.from_numpy(observations)).argmax(dim=1).numpy()


score = stockgym.lab.evaluate(batch.unwrapped.model, policy)
print(f"A period costs {score.value:.3f}, which is {score.gap:.1%} above the optimum of {score.lower:.3f}.")
