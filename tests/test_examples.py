import runpy
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env

import stockgym
from stockgym.scenarios import SCENARIOS

EXAMPLES = Path(__file__).parents[1] / "examples"
GAPS = {
    "stable_baselines": 0.25,
    "torch_loop": 0.25,
    "torchrl_ppo": 0.25,
    "own_policy": 0.2,
    "own_model": 0.001,
    "backlog": 0.34,
}
"""An untrained network loses more than 50% in each."""


@pytest.fixture(autouse=True)
def _forget_the_example_model():
    yield
    for name in ("setup-cost", "backlog", "normal-backlog"):
        if name in SCENARIOS:
            del gym.registry[SCENARIOS.pop(name).environment]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(file.stem for file in EXAMPLES.glob("*.py")))
def test_each_example_runs_and_comes_near_the_optimum(name, folder, capsys):
    score = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")["score"]
    assert 0 <= score.gap < GAPS[name]
    assert "optimum" in capsys.readouterr().out


def test_the_example_model_gets_both_environments_and_its_law_matches_its_kernel():
    runpy.run_path(str(EXAMPLES / "own_model.py"))
    check_env(gym.make("examples/SetupCost-v0").unwrapped, skip_render_check=True)
    envs = gym.make_vec("examples/SetupCost-v0", num_envs=4000)
    best = stockgym.exact.solve("setup-cost")
    seen, _ = envs.reset(seed=0)
    total = 0
    for period in range(200):
        seen, rewards, *_ = envs.step(best.policy(seen))
        total = total + 0.95**period * rewards
    assert total.mean() == pytest.approx(best.lower, abs=4 * total.std() / 4000**0.5)


def test_a_users_model_whose_tables_are_not_its_kernels_gets_no_score():
    class Wrong(runpy.run_path(str(EXAMPLES / "own_model.py"))["SetupCost"]):
        def advance(self, state, actions, demand):
            after, rewards = super().advance(state, actions, demand)
            return after, rewards + (actions == 7)

    with pytest.raises(stockgym.InputError, match="tables and advance disagree about the reward of action 7"):
        stockgym.lab.evaluate(Wrong(), lambda seen: 0 * seen[:, 0])


def test_a_name_or_an_id_that_is_taken_is_refused():
    model = runpy.run_path(str(EXAMPLES / "own_model.py"))["SetupCost"]
    for wrong, environment, message in [
        (type(stockgym.scenario("censored")), "a/B-v0", "already a scenario censored"),
        (model, "a/B-v0", "already a scenario setup-cost"),
        (int, "a/B-v0", "a subclass of Model"),
    ]:
        with pytest.raises(stockgym.InputError, match=message):
            stockgym.register(wrong, environment)


@pytest.mark.slow
def test_the_example_suite_ranks_a_users_policy_and_agent(cli):
    rows = cli.json("bench", EXAMPLES / "own_suite.toml", "--workers", 1)["rows"]
    gaps = {row["name"]: row["gap"] for row in rows if row["scenario"] == "zipkin penalty=4"}
    assert 0 < gaps["base-stock"] <= gaps["random search"] + 1e-9
    assert gaps["base-stock"] < gaps["constant order"]


def test_eval_takes_a_users_policy_by_its_import_path(cli, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    found = cli.json("eval", "zipkin", "--policy", "own_policy:ConstantOrder", "--option", "quantity=0")
    assert found["value"] == pytest.approx(9 * 5)
    assert "own_policy has no Nothing" in cli.refusal("eval", "zipkin", "--policy", "own_policy:Nothing")
    assert "No module named 'nowhere'" in cli.refusal("eval", "zipkin", "--policy", "nowhere:policy")
    assert "do not fit" in cli.refusal("eval", "zipkin", "--policy", "own_policy:ConstantOrder", "--option", "x=1")
