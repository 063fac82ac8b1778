import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing import plugin_event_accumulator
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import stockgym
from stockgym.cli.interrupt import interruptible
from stockgym.lab import Run, train

ROOT = Path(__file__).parents[2]
SMALL = ["--option", "n_envs=16", "--option", "episode_steps=32", "--option", "batch_size=256"]
TINY = ["--steps", "2048", *SMALL]


def weights(run):
    with np.load(Path(run) / "checkpoint.npz") as arrays:
        return dict(arrays)


def test_train_ends_with_the_table_and_eval_agrees(cli):
    table = cli.text("train", *TINY)
    for row in ("optimum", "ppo", "completely observed", "K design, k=2", "sales as demand", "193.0352", "180.5729"):
        assert row in table
    result = cli.json("train", *TINY)
    assert result["run"] == str(Path("runs/censored-ppo-seed0-2"))
    assert f"{result['value']:.4f}" in table
    assert cli.json("eval", result["run"]).items() <= result.items()
    assert cli.json("eval").items() <= result.items()
    assert json.loads(Path(result.pop("run"), "results.json").read_text()) == result | {"format": 1}


@pytest.mark.slow
def test_tensorboard_has_one_chart_of_value_optimum_and_gap_and_a_picture(cli):
    result = cli.json("train", *TINY)
    events = EventAccumulator(str(Path(result["run"], "tensorboard"))).Reload()
    final = {"value": result["value"], "optimum": result["upper"], "gap_percent": 100 * result["gap"]}
    (layout,) = events.Tensors("custom_scalars__config__")
    for name, value in final.items():
        assert [event.step for event in events.Scalars(f"score/{name}")] == [0, 512, 1024, 1536, 2048]
        assert events.Scalars(f"score/{name}")[-1].value == pytest.approx(value)
        assert f"score/{name}".encode() in layout.tensor_proto.string_val[0]
    assert events.Images("policy")[-1].step == 2048


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "observation=raw signal_error=0.3 max_demand=3",
        "observation=state",
        "horizon=3 discount=1 salvage=5",
        "max_demand=0",
        "price=1 discount=0",
        "transition=[[0,1],[1,0]] signal=[[1,0,0],[0,0.5,0.5]] observation=raw",
    ],
)
def test_every_kind_of_scenario_trains(cli, settings):
    result = cli.json("train", *TINY, *(f"--set={pair}" for pair in settings.split()))
    assert result["value"] <= result["upper"] + 4 * result["stderr"]
    assert cli.json("eval", result["run"])["value"] == result["value"]


@pytest.mark.slow
def test_eval_tries_an_agent_under_other_keys_or_a_rule_on_its_scenario(cli):
    result = cli.json("train", *TINY, "--set", "persistence=0.6", "--set", "spread=5", "--out", "run")
    assert cli.json("eval", "run", "--set", "price=15")["upper"] > result["upper"]
    assert cli.json("eval", "run", "--policy", "k-design", "--set", "holding=0.2")["value"] == pytest.approx(170.883106)
    assert "so they need a new agent" in cli.refusal("eval", "run", "--set", "max_demand=5")


@pytest.mark.slow
def test_resume_takes_more_steps_and_no_other_change(cli):
    first = cli.json("train", *TINY, "--set", "holding=2", "--seed", "3", "--out", "run")
    assert "already holds" in cli.refusal("train", *TINY, "--out", "run")
    for change, key in (("--seed=4", "seed"), ("--set=holding=1", "holding"), ("--option=width=8", "width")):
        assert f"another {key}" in cli.refusal("train", "--out", "run", "--resume", change)
    assert "already taken 2048" in cli.refusal("train", "run", "--resume", "--steps", "100")
    assert cli.json("train", "censored", "--out", "run", "--resume") == first
    assert cli.json("train", "run", "--resume", "--steps", "3072")["steps"] == 3072


def test_resume_passes_over_runs_that_are_damaged_or_do_not_fit(cli):
    options = {"steps": 256, "n_envs": 16, "batch_size": 256}
    meant = Run.create(stockgym.scenario("censored", max_demand=3), options=options)
    Run.create(stockgym.scenario("censored", transition=np.eye(2)), options=options)
    (Run.create("censored").path / "run.json").write_text("")
    assert cli.json("train", "--resume", "--set", "max_demand=3")["run"] == str(meant.path)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_resumes_to_the_same_weights(cli, folder, stop):
    arguments, run = ["--steps", "5120", *SMALL], folder / "runs" / "censored-ppo-seed0"
    with subprocess.Popen(
        [sys.executable, ROOT / "train.py", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        while not (run / "checkpoint.npz").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, stop))
        _, err = process.communicate()
    assert "Traceback" not in err
    if stop == "SIGINT":
        assert process.returncode == 130
        assert "--resume" in err
    assert 0 < weights(run)["steps"] < 5120
    assert "unfinished" in cli.run("eval", run)[2]

    resumed, whole = cli.json("train", "--resume"), cli.json("train", *arguments)
    assert Path(resumed["run"]).resolve() == run.resolve()
    np.testing.assert_equal(weights(run), weights(whole["run"]))


@pytest.mark.slow
def test_resuming_repeats_no_point_and_leaves_no_partial_file(folder, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    def logged():
        events = plugin_event_accumulator.EventAccumulator(str(run.path / "tensorboard")).Reload()
        return [event.step for event in events.Tensors("score/value")]

    options = {"steps": 1024, "n_envs": 16, "episode_steps": 32, "batch_size": 256}
    run = Run.create(stockgym.scenario("censored", max_demand=3), options=options)
    for moment in ("save_checkpoint", "save_results"):  # at the first step, and at the last
        with monkeypatch.context() as patch:
            patch.setattr(Run, moment, stop)
            with pytest.raises(KeyboardInterrupt):
                train(run)
    (run.path / ".checkpoint.npz.77.partial").touch()
    (run.path / ".notes.txt.77.partial").touch()
    for _ in range(2):
        train(run)
        assert logged() == [0, 512, 1024]
    assert [path.name for path in run.path.glob(".*.partial")] == [".notes.txt.77.partial"]


def test_ctrl_c_wins_over_the_error_that_a_library_makes_of_it():
    def library():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise SystemError from error

    with pytest.raises(KeyboardInterrupt), interruptible():
        library()
