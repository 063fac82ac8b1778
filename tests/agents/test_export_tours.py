import numpy as np
import pytest
import torch

import stockgym
from stockgym.agents.export.tours import TourActor
from stockgym.agents.rollout.tours import TourView


@pytest.mark.parametrize(
    ("name", "keys"),
    [("tours", {"customers": 30, "vehicle_capacity": 300}), ("tours", {"customers": 1}), ("transship", {})],
    ids=str,
)
def test_the_actor_in_torch_acts_as_the_view_does(name, keys):
    """With a random network, so that every feature counts. The small vehicle makes the knapsack cut loads."""
    model = stockgym.scenario(name, periods=5, **keys)
    view = TourView(model)
    torch.manual_seed(0)
    network = torch.nn.Linear(view.inputs, view.outputs)
    actor = TourActor(view, network)
    rng = np.random.default_rng(0)
    state = model.begin(16, rng)
    for _ in range(model.horizon):
        observations = model.observe(state)
        with torch.no_grad():
            actions = view.actions(observations, view.choose(network, observations))
            np.testing.assert_allclose(actor(torch.from_numpy(observations)), actions, atol=1e-6)
        state, _ = model.step(state, actions, model.draw(state, actions, rng))
