"""Telling a model's own observations from changed ones."""

import numpy as np
import pytest

import stockgym
from stockgym.agents.observations import could_be_observations
from stockgym.envs import InventoryVectorEnv
from stockgym.scenarios import SCENARIOS

FORMS = [
    *((name, {}) for name in SCENARIOS if name == "direct-1" or not name.startswith("direct")),
    ("censored", {"observation": "raw", "horizon": 5}),
    ("censored", {"max_demand": 100}),
    ("transship", {"variation": 0, "vehicle_capacity": 10}),
]


@pytest.mark.parametrize(("name", "keys"), FORMS, ids=str)
def test_what_an_environment_shows_passes_and_its_normalised_form_does_not(name, keys):
    envs = InventoryVectorEnv(name, 20, **keys)
    envs.reset(seed=1)
    envs.action_space.seed(1)
    rows = np.concatenate([envs.step(envs.action_space.sample())[0] for _ in range(50)])
    assert could_be_observations(envs.model, rows)
    assert could_be_observations(envs.model, rows[-1])
    assert not could_be_observations(envs.model, (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-8))


@pytest.mark.parametrize("rows", [[[0.25, 0.5]], [[1, 2, 3]], [[np.nan, 1]], [[1, 1000]], {"stock": 1}, None])
def test_fractions_of_units_and_other_shapes_are_not_observations(rows):
    assert not could_be_observations(stockgym.scenario("lost-sales"), rows)
