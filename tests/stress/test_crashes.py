"""Commands that are killed, that meet a full disk, or that start at the same moment."""

import csv
import json
import multiprocessing
import random
import signal
import time
from pathlib import Path

import forked
import numpy as np
import openpyxl
import pytest

from stockgym.lab import Run, read_results

pytestmark = pytest.mark.slow
EXAMPLE = Path(__file__).parents[2] / "examples/sales.csv"
SUITE = """seeds = 4
agents = [{ agent = "kleywegt", steps = 2000 }]
policies = ["cbw", "myopic", "lagrangian"]
scenarios = ["direct-1", { scenario = "direct-1", vehicles = 1 }]"""
COMMANDS = {
    "train": [
        "train",
        "--set",
        "max_demand=3",
        "--set",
        "discount=0.5",
        "--steps",
        "60000",
        "--option",
        "episode_steps=16",
        "--option",
        "n_envs=256",
    ],
    "bench": ["bench", "suite.toml", "--workers", "1"],
    "plan": ["plan", str(EXAMPLE), "--price", "14", "--cost", "12", "--export", "flowers"],
}


@pytest.fixture
def start(folder):
    """Starts a command, forked from a process that has done the slow imports, so that a kill hits the work itself."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["stockgym.lab.board", "stockgym.agents.on_policy", "stockgym.planning", "stockgym.cli", "torch._dynamo"]
    )
    (folder / "suite.toml").write_text(SUITE)
    started = []

    def start(name, out, largest_file=None):

        resume = ["--resume"] * (name == "train" and Path(out or "none", "run.json").exists())
        arguments = [*COMMANDS[name], *resume, *(["--out", out] if out else [])]
        started.append(process := context.Process(target=forked.run, args=(arguments, folder, largest_file)))
        process.start()
        return process

    yield start
    for process in started:
        process.kill()


def status(process):
    process.join(300)
    return process.exitcode


def whole_files(out):
    """Opens every file under its final name. Gives their names."""
    files = [path for path in Path(out).rglob("[!.]*.*") if "tensorboard" not in path.parts]
    for file in files:
        if file.suffix == ".json":
            json.loads(file.read_text())
        elif file.suffix == ".npz":
            Run.open(file.parent).policy()
        elif file.suffix == ".xlsx":
            openpyxl.load_workbook(file)
        else:
            assert (
                file.read_bytes()
                .rstrip()
                .endswith({".html": b"</html>", ".png": b"IEND\xaeB`\x82"}.get(file.suffix, b""))
            )
            assert file.suffix != ".csv" or len({*map(len, csv.reader(file.read_text().splitlines()))}) == 1
    return set(files)


def outcome(name, out):
    if name == "train":
        return Run.open(out).policy().checkpoint(), json.loads(Path(out, "results.json").read_text())
    if name == "bench":
        return [row | {"seconds": 0} for row in read_results(out).rows()]
    return [Path(out, file).read_bytes() for file in ("orders.csv", "report.html", "flowers.toml")]


@pytest.mark.parametrize(("name", "kills"), [("train", 22), ("bench", 10), ("plan", 22)])
def test_killed_at_random_moments_it_keeps_its_files_and_ends_as_if_never_stopped(start, name, kills):
    for out in ("warm", "calm"):
        began = time.perf_counter()
        assert status(start(name, out)) == 0
    rng, seconds, killed, ended, files = random.Random(0), time.perf_counter() - began, 0, 0, set()
    is_done = False
    while killed < kills or not is_done:
        process = start(name, out := f"stormy-{ended}")
        process.join(rng.uniform(0, 0.8 * seconds) if killed < kills else 300)
        process.kill()
        assert status(process) in (0, -signal.SIGKILL)
        before, files = {file for file in files if "runs" not in file.parts}, whole_files(out)
        assert before <= files
        killed, is_done = killed + bool(process.exitcode), not process.exitcode
        if is_done:
            np.testing.assert_equal(outcome(name, out), outcome(name, "calm"))
            ended, files = ended + 1, set()


@pytest.mark.parametrize("name", COMMANDS)
def test_on_a_full_disk_it_says_so_keeps_its_files_and_resumes(start, name, folder):
    assert status(start(name, "calm")) == 0
    largest, files = max(file.stat().st_size for file in whole_files("calm")), set()
    for room in (0, 300, 3000, largest - 1):
        assert status(start(name, "tight", room)) == 2
        said = (folder / "said").read_text()
        assert "Traceback" not in said
        assert "error: cannot write" in said
        before, files = files, whole_files("tight")
        assert before <= files
    assert status(start(name, "tight")) == 0
    np.testing.assert_equal(outcome(name, "tight"), outcome(name, "calm"))


@pytest.mark.parametrize(("name", "parent"), [("train", "runs"), ("plan", "plans")])
def test_two_started_at_once_get_a_folder_each(start, name, parent):
    assert [status(process) for process in (start(name, None), start(name, None))] == [0, 0]
    np.testing.assert_equal(*(outcome(name, out) for out in Path(parent).iterdir()))


@pytest.mark.parametrize("name", ["train", "bench"])
def test_of_two_started_in_one_folder_one_is_turned_away(start, name):
    assert sorted(status(process) for process in (start(name, "out"), start(name, "out"))) == [0, 2]
    assert outcome(name, "out")
