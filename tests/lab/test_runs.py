import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import stockgym
from stockgym.lab import Run, evaluate, train

STORED = Path(__file__).parent / "stored" / "format-1"


@pytest.fixture
def run(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "run"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def edit_plan(run, change):
    plan = json.loads((run / "run.json").read_text())
    change(plan)
    (run / "run.json").write_text(json.dumps(plan))


def edit_checkpoint(run, **changes):
    with np.load(run / "checkpoint.npz") as stored:
        arrays = dict(stored) | changes
    np.savez(run / "checkpoint.npz", **{name: array for name, array in arrays.items() if array is not None})


def flip_a_weight(run):
    data = bytearray((run / "checkpoint.npz").read_bytes())
    data[data.index(b"weights/mlp_extractor.policy_net.0.weight") + 300] ^= 1
    (run / "checkpoint.npz").write_bytes(data)


def test_a_run_of_format_1_keeps_its_score_and_trains_on(run):
    stored, results = Run.open(run), json.loads((run / "results.json").read_text())
    assert evaluate(stored.model, stored.policy()).value == pytest.approx(results["value"], abs=1e-6)
    assert train(stored.with_steps(results["steps"] + 1))["steps"] > results["steps"]


def test_a_run_holds_all_that_made_it(tmp_path):
    model = stockgym.scenario("censored", transition=[[0.5, 0.5], [0.1, 0.9]], horizon=4)
    run = Run.create(model, seed=7, out=tmp_path, options={"width": 8})
    plan = json.loads((tmp_path / "run.json").read_text())
    assert (plan["format"], plan["seed"], plan["keys"]["price"], plan["options"]["depth"]) == (1, 7, 14, 2)
    assert plan["versions"]["stockgym"] == stockgym.__version__
    assert Run.open(tmp_path) == run


def test_a_run_is_never_overwritten(run, folder):
    before = contents(run)
    with pytest.raises(stockgym.InputError, match="--resume"):
        Run.create("censored", out=run)
    assert contents(run) == before
    assert [Run.create("censored").path.name for _ in range(2)] == ["censored-ppo-seed0", "censored-ppo-seed0-2"]


def test_two_trainings_do_not_share_a_folder(run):
    with Run.open(run).locked(), pytest.raises(stockgym.StockgymError, match="another process"):
        train(Run.open(run))


DAMAGE = {
    "no plan": (lambda run: (run / "run.json").unlink(), "it has no run.json"),
    "cut plan": (lambda run: (run / "run.json").write_text('{"format": 1, "sce'), "run.json is damaged"),
    "list for a plan": (lambda run: (run / "run.json").write_text("[]"), "no format number"),
    "newer format": (lambda run: edit_plan(run, lambda plan: plan.update(format=2)), "upgrade stockgym"),
    "no seed": (lambda run: edit_plan(run, lambda plan: plan.pop("seed")), "seed is missing"),
    "lost key": (lambda run: edit_plan(run, lambda plan: plan["keys"].pop("holding")), "holding is missing"),
    "lost option": (lambda run: edit_plan(run, lambda plan: plan["options"].pop("width")), "width is missing"),
    "bad key": (lambda run: edit_plan(run, lambda plan: plan["keys"].update(discount=2)), "discount should be"),
    "module as scenario": (lambda run: edit_plan(run, lambda plan: plan.update(scenario="this:x")), "unknown scenario"),
    "module as agent": (lambda run: edit_plan(run, lambda plan: plan.update(agent="this:x")), "unknown agent"),
    "other network": (lambda run: edit_plan(run, lambda plan: plan["options"].update(width=9)), "does not fit"),
    "no weights": (lambda run: (run / "checkpoint.npz").unlink(), "checkpoint.npz is damaged .it is missing"),
    "empty weights": (lambda run: (run / "checkpoint.npz").write_bytes(b""), "checkpoint.npz is damaged"),
    "flipped bit": (flip_a_weight, "checkpoint.npz is damaged"),
    "lost array": (lambda run: edit_checkpoint(run, steps=None), "steps is missing"),
    "nan": (lambda run: edit_checkpoint(run, **{"weights/value_net.bias": np.float32([np.nan])}), "impossible"),
}


@pytest.mark.parametrize(("damage", "message"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_named_and_nothing_is_touched(run, damage, message):
    damage(run)
    before = contents(run)
    for use in (Run.policy, train):
        with pytest.raises(stockgym.InputError, match=message):
            use(Run.open(run))
    assert contents(run) == before


def test_nothing_is_unpickled(run):
    class Marker:
        def __reduce__(self):
            return Path.touch, (run / "unpickled",)

    for plant in (
        lambda: edit_checkpoint(run, steps=np.array([Marker()])),
        lambda: (run / "checkpoint.npz").write_bytes(pickle.dumps(Marker())),
    ):
        plant()
        with pytest.raises(stockgym.InputError, match="damaged"):
            Run.open(run).policy()
    assert not (run / "unpickled").exists()
