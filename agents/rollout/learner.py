"""Approximate policy iteration by rollouts with common random numbers.

An *actor* network gives action values Q(o, a), and the policy takes the action with the highest. A *critic* network
gives state values V(o). Each round of training has three steps.

1. Collect states by running the policy, with some exploration.

2. In each state, take a few *candidates*: the greedy action a_0, and alternatives a_1, a_2, ... that the actor finds
   nearly as good. Estimate the n-step return of each by rollouts that take it first and then follow the policy:

       G_k = mean of [ sum_{t<n} gamma^t (r_t - b(o_{t+1})) + gamma^n (Phi(o_n) + V(o_n)) ] - Phi(o_0)

   Here gamma is the model's own discount, even if that is 1, and b is the family's reward baseline. Phi is a shaping
   potential, so V learns only the value beyond Phi. A rollout that reaches the horizon stops there, without the term
   in gamma^n.

   All candidates of a state meet the same random numbers, so most of the noise cancels in G_k - G_0. Among the rollouts
   of one candidate, those numbers are stratified (`strata.py`).

3. Fit the actor's advantages Q(o, a_k) - Q(o, a_0) to G_k - G_0, and the critic to G_0, by weighted least squares.
   `actor_loss` and `critic_loss` give the weights.

Returns come from the model's simulator alone, and from no solver. A `View` says what the networks' inputs and outputs
are for a kind of model. Those for routing and `zipkin` also read its costs and its law of demand.

The options call n `periods`, the number of candidates `rivals`, and the number of rollouts of each `samples`. Step 1
is done `walks` times in a round.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.networks import Network, Weights, one_thread, seeded
from stockgym.agents.rollout.options import RolloutOptions
from stockgym.agents.rollout.strata import Stratified
from stockgym.agents.rollout.view import ListedView, View
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.family import family_of
from stockgym.learner import Learner, check_arrays
from stockgym.models import Model
from stockgym.policy import Policy

ADAM_BETAS = (0.9, 0.99)
TINY = 1e-30
"""Keeps the losses' weights finite when all candidates have the same return."""


class Batch(NamedTuple):
    """The data for one gradient step: states of one model and, if it has a horizon, of one period."""

    view: View
    observations: Observations
    """`[row, column]`"""
    candidates: Ints
    """`[candidate, row, ...]`: the choices that were tried. The first is the greedy one."""
    returns: Tensor
    """`[candidate, row]`: G_k, less the batch's mean of G_0."""


class GreedyPolicy(Policy):
    """The policy that takes the action with the highest value under an actor."""

    deterministic = True

    def __init__(self, view: View, actor: nn.Module) -> None:
        self.view = view
        self.actor = actor
        self.observation = view.model.observation
        self.observation_space = view.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        with torch.no_grad(), one_thread():
            choices = self.view.choose(self.actor, observations)
            return self.view.actions(observations, choices), None


class RolloutLearner(GreedyPolicy, Learner):
    """The agent `rollout`: a greedy policy, with the critic and the optimiser that train its actor."""

    def __init__(self, model: Model, options: RolloutOptions, seed: int) -> None:
        view = family_of(model).rollout_view()(model)
        with seeded(np.random.SeedSequence(seed)):
            actor = Network(view.inputs, view.outputs, options.width, options.depth)
            critic = Network(view.inputs, 1, options.width, options.depth)
        super().__init__(view, actor)
        self.critic = critic
        self.options = options
        self.seed = seed
        self._steps = 0
        parameters = dict(nn.ModuleDict({"actor": actor, "critic": critic}).named_parameters())
        self.optimizer = torch.optim.Adam(parameters.values(), betas=ADAM_BETAS, fused=True)
        self.weights = Weights(parameters, [self.optimizer])

    @property
    def steps(self) -> int:
        return self._steps

    def train_stage(self) -> dict[str, float]:
        """Do one round of policy iteration, and return its mean losses."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.steps,)))
        batches = []
        with torch.no_grad(), one_thread():
            for _ in range(self.options.walks):
                view = self.view.for_training(self.options.variety, rng)
                for state in self._collect_states(view, rng):
                    observations = view.model.observations_of(state)
                    candidates = view.candidates(self.actor, observations, self.options.rivals, rng)
                    returns = self._roll_out(view, state, candidates, rng)
                    batches.append(Batch(view=view, observations=observations, candidates=candidates, returns=returns))
        with one_thread():
            statistics = self._fit(batches, rng)
        self._steps += self.options.rollout
        return statistics

    def _collect_states(self, view: View, rng: np.random.Generator) -> Floats:
        """`[batch, row, column]`: states from episodes in which the policy sometimes takes another candidate."""
        model = view.model
        options = self.options
        episodes = options.batch_size
        state = model.begin(episodes, rng)
        by_period = [state]
        for _ in range((model.horizon or options.episode_steps) - 1):
            observations = model.observations_of(state)
            alternative = rng.integers(1, options.rivals, episodes)
            explores = rng.random(episodes) < options.exploration
            candidates = view.candidates(self.actor, observations, options.rivals, rng)
            choices = candidates[np.where(explores, alternative, 0), np.arange(episodes)]
            actions = view.actions(observations, choices)
            state, _ = model.step(state, actions, model.draw(state, actions, rng))
            by_period.append(state)

        batches = np.array(by_period)
        if not model.horizon:  # Then a batch can mix periods.
            batches = rng.permutation(np.concatenate(batches)).reshape(batches.shape)
        picked = np.resize(rng.permutation(len(batches)), options.batches)
        return batches[picked]

    def _roll_out(self, view: View, state: Floats, candidates: Ints, rng: np.random.Generator) -> Tensor:
        """`[candidate, row]`: the returns G_k, less the batch's mean of G_0.

        All rollouts run as one batch, whose rows are ordered by candidate, then by state, then by sample.
        """
        model = view.model
        samples = self.options.samples
        periods = self.options.periods
        count = len(candidates)
        # With a horizon, a batch is of one period. Without one, every rollout ends before the episode does.
        periods_left = int(model.periods_left(state)[0]) if model.horizon else periods + 1

        # The agent must not profit from what is hidden, so each sample draws that anew from what is known.
        state = view.family.resample_hidden_state(state.repeat(samples, axis=0), Stratified.spawned(rng, samples))
        state = np.tile(state, (count, 1))
        observations = model.observations_of(state)
        choices = np.concatenate(candidates.repeat(samples, axis=1))
        returns = -view.potential(observations)
        discount = 1.0
        for period in range(min(periods, periods_left)):
            if period > 0:
                choices = view.choose(self.actor, observations)
            actions = view.actions(observations, choices)
            shocks = _common_shocks(model, state, actions, count, Stratified.spawned(rng, samples))
            state, rewards = model.step(state, actions, shocks)
            rewards = view.family.learning_rewards(observations, actions, rewards)
            observations = model.observations_of(state)
            returns += discount * (rewards - view.family.reward_baseline(observations))
            discount *= model.discount
        if periods < periods_left:
            bootstrap = view.potential(observations) + view.state_values(self.critic, observations).numpy()
            returns += discount * bootstrap

        means = returns.reshape(count, -1, samples).mean(axis=2)
        return torch.from_numpy(means - means[0].mean()).float()

    def _fit(self, batches: list[Batch], rng: np.random.Generator) -> dict[str, float]:
        """Take a gradient step on each batch in each epoch, and return the mean losses."""
        options = self.options
        share_left = max(1 - self.steps / options.steps, 0)
        self.optimizer.param_groups[0]["lr"] = options.learning_rate * share_left**2
        history = []
        for _ in range(options.epochs):
            for index in rng.permutation(len(batches)):
                losses = self._losses(batches[index])
                self.optimizer.zero_grad()
                losses.sum().backward()  # type: ignore[no-untyped-call]
                self.optimizer.step()
                history.append(losses.tolist())
        of_actor, of_critic = np.mean(history, axis=0).tolist()
        return {"train/actor_loss": of_actor, "train/critic_loss": of_critic}

    def _losses(self, batch: Batch) -> Tensor:
        """The actor's loss and the critic's. Both are relative errors, so the unit of money does not matter."""
        action_values = batch.view.action_values(self.actor, batch.observations, batch.candidates)
        advantages = action_values[1:] - action_values[0]
        sampled_advantages = batch.returns[1:] - batch.returns[0]
        floor = self.options.closeness * (sampled_advantages.abs().mean() + TINY)
        if not sampled_advantages.any():  # as when orders show only after a rollout, and the critic is still 0
            floor = batch.returns.abs().mean() + 1
        state_values = batch.view.state_values(self.critic, batch.observations)
        of_actor = actor_loss(advantages, sampled_advantages, floor)
        of_critic = critic_loss(state_values, batch.returns[0], floor)
        return torch.stack([of_actor, of_critic])

    def serves(self, model: Model) -> bool:
        return not isinstance(self.view, ListedView) and family_of(model).rollout_view() is type(self.view)

    def serving(self, model: Model) -> Policy:
        if self.serves(model) and model is not self.view.model:
            return GreedyPolicy(type(self.view)(model), self.actor)
        return self

    def checkpoint(self) -> dict[str, Array]:
        return {"steps": np.array(self.steps)} | self.weights.arrays()

    def restore(self, arrays: Mapping[str, Array]) -> None:
        check_arrays(arrays, self.checkpoint())
        self.weights.load(arrays)
        self._steps = int(arrays["steps"])


def actor_loss(advantages: Tensor, targets: Tensor, floor: Tensor) -> Tensor:
    """The mean squared relative error of the actor's advantages.

        L = mean of ((A_k - (G_k - G_0)) / (|A_k| + c))^2

    So close calls, where an error would change the policy, are fitted most closely. No gradient flows through the
    denominator. It holds the prediction and not the target, since weights that depended on the noise in a row's own
    returns would bias the fit.

    Args:
        advantages: `[alternative, row]`: A_k = Q(o, a_k) - Q(o, a_0).
        targets: `[alternative, row]`: G_k - G_0.
        floor: c, which is the option `closeness` times the batch's mean of |G_k - G_0|.
    """
    errors = (advantages - targets) / (advantages.detach().abs() + floor)
    return errors.square().mean()


def critic_loss(values: Tensor, targets: Tensor, floor: Tensor) -> Tensor:
    """The weighted variance of the critic's errors e = V(o) - G_0.

        L = mean of w (e - sum(w e) / sum(w))^2,    w = 1 / (d + c + |V(o) - median V| / 2)^2

    Here d is the median absolute deviation of G_0. A constant in V changes no advantage, so the mean error is left
    out, which also lets the critic learn an undiscounted problem. States of unusual value weigh less, and no gradient
    flows through w.

    Args:
        values: `[row]`: V(o).
        targets: `[row]`: G_0.
        floor: c, as in `actor_loss`.
    """
    deviation = (targets - targets.median()).abs().median()
    from_median = (values - values.median()).abs().detach()
    weights = 1 / (deviation + floor + from_median / 2) ** 2
    errors = values - targets
    centred = errors - errors @ weights / weights.sum()
    return (weights * centred.square()).mean()


def _common_shocks(model: Model, state: Floats, actions: Array, candidates: int, rng: Stratified) -> Array:
    """One period's shocks, for which each candidate's block of rows is given the same random numbers."""
    blocks = zip(np.split(state, candidates), np.split(actions, candidates), strict=True)
    return np.concatenate([model.draw(own_state, own_actions, rng.rewind()) for own_state, own_actions in blocks])
