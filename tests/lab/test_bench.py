import csv
import json
import os
import shutil
import signal
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from browser import Page

import stockgym
from stockgym.lab import Run, bench, evaluate, read_results
from stockgym.lab.benchmarks.suite import SUITES, read_suite
from stockgym.scenarios import SCENARIOS

SCRIPT, FORMULA = "<script>document.title = 'run'</script>", "=1+1"
SUITE = f"""
name = "a <b>suite</b>"
seeds = 2
policies = ["base-stock", {{ policy = "mine:nothing", name = "{FORMULA}" }}, "cbw", "mine:broken"]
agents = [{{ agent = "rollout", name = "short | run", steps = 40_000, samples = 2, batches = 8 }}]

[[scenarios]]
scenario = "lost-sales"
name = "{SCRIPT}"
lead_time = 1
agents = [{{ agent = "mine:staged", seeds = [3] }}]
"""
MINE = """
import os, pathlib, time
import numpy as np

def nothing(observations):
    print("noise")
    return np.zeros(len(observations), int)

def broken(observations):
    return 1 / 0

def deadly(model):
    return nothing if os.path.exists("harmless") else os._exit(3)

def staged(model, seed):
    for level in (0, 5, 10 + seed):
        yield 10 * level, lambda seen, level=level: (level - seen[:, 0]).clip(min=0)

def logged(model, seed):
    with open("calls", "a") as calls:
        print(seed, os.getpid(), file=calls)
    while seed == 2 and not pathlib.Path("go").exists():
        time.sleep(0.05)
    return nothing
"""


def write(folder, suite):
    (folder / "mine.py").write_text(MINE)
    (folder / "suite.toml").write_text(suite)
    return folder / "suite.toml"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    return bench(write(folder, SUITE), folder / "out", workers=1)


def standings(results):
    return {own.name: own for own in results.scenarios[0].standings}


def test_each_job_is_scored_skipped_or_recorded_as_failed(results):
    found = standings(results)
    assert results.counts() == {"done": 6, "skipped": 1, "failed": 1, "missing": 0}
    assert (found["base-stock"].value, found[FORMULA].value) == pytest.approx((5.55, 45), abs=0.005)
    assert found[FORMULA].gap == pytest.approx(45 / 5.4382 - 1, rel=1e-4)
    assert "skipped: cbw needs a direct-delivery scenario" in found["cbw"].note
    assert found["mine:broken"].note == "failed: ZeroDivisionError: division by zero"
    assert [steps for steps, _ in found["mine:staged"].done[0].curve] == [0, 50, 130]


def test_the_interval_is_students_over_the_seeds(results):
    ours, single = standings(results)["short | run"], standings(results)["mine:staged"]
    values = [record.value for record in ours.done]
    assert len(set(values)) == 2
    assert ours.margin == pytest.approx(12.7062 * statistics.stdev(values) / 2**0.5, rel=1e-4)
    assert ours.gap_margin == pytest.approx(ours.margin / ours.target.ends[0])
    assert (single.margin, standings(results)["base-stock"].margin) == (None, 0)


def test_a_trained_agent_is_kept_as_a_run(results):
    runs = [Run.open(folder) for folder in (results.path / "runs").iterdir()]
    values = {run.seed: evaluate(run.model, run.policy()).value for run in runs}
    assert values == {record.seed: record.value for record in standings(results)["short | run"].done}


def test_names_stay_text_in_the_tables(results):
    for name in ("results.csv", "summary.csv"):
        rows = list(csv.DictReader((results.path / name).read_text().splitlines()))
        assert {row["scenario"] for row in rows} == {SCRIPT}
        assert {f"'{FORMULA}", "short | run"} < {row["name"] for row in rows}
    text = (results.path / "summary.md").read_text()
    assert "<script" not in text
    assert "| short \\| run |" in text


def test_the_page_opens_in_chromium_with_its_charts_and_runs_nothing(results):
    page = Page(results.path / "report.html")
    assert page.is_self_contained()
    assert {SCRIPT, FORMULA, "Benchmark: a <b>suite</b>", "Where the money goes"} <= set(page.texts)
    assert (page.count("polyline"), page.count("circle")) == (3, 4)
    assert sum(attributes.get("class") == "map" for _, attributes in page.elements) == 4


@contextmanager
def local_ray(home):
    """A cluster on loopback. Without a config file in its home, Ray would ask the network which cloud this is."""
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    code = """
import ray, sys
context = ray.init("local", num_cpus=1, num_gpus=0, include_dashboard=False, object_store_memory=2**27)
print(context.address_info["gcs_address"], flush=True)
sys.stdin.read()
ray.shutdown()
"""
    quiet = {
        "HOME": str(home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "disabled",
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | quiet, **pipes) as head:
        yield head.stdout.readline().strip(), os.environ | quiet


def command(*arguments):
    return [sys.executable, "-c", "from stockgym.cli import main; main()", "bench", *map(str, arguments)]


@pytest.mark.slow
def test_ray_gives_the_same_numbers(results, tmp_path):
    with local_ray(tmp_path) as (address, environment):
        assert address.startswith("127.0.0.1:")
        asked = command(results.path.parent / "suite.toml", "--out", tmp_path / "out", "--ray", address, "--json")
        done = subprocess.run(asked, env=environment, capture_output=True, text=True, check=False, timeout=1200)
    assert done.returncode == 1, done.stderr
    assert json.loads(done.stdout)["jobs"] == results.counts()
    for file in (results.path / "jobs").iterdir():
        local, remote = (
            json.loads(own.read_text()) | {"seconds": 0, "traceback": 0}
            for own in (file, tmp_path / "out/jobs" / file.name)
        )
        assert local == remote


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().rpartition(")")[2].split()[0] != "Z"


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_killed_and_started_again_it_loses_no_finished_job_and_repeats_none(cli, folder, stop):
    write(folder, 'seeds = 4\nscenarios = ["lost-sales"]\npolicies = []\nagents = ["mine:logged"]')

    def calls():
        return (
            [line.split() for line in (folder / "calls").read_text().splitlines()]
            if (folder / "calls").exists()
            else []
        )

    with subprocess.Popen(command("suite.toml", "--workers", 1), stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(calls()) == 3)
        assert "another process is benchmarking" in cli.refusal("bench", "suite.toml")
        process.send_signal(stop)
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    wait_until(lambda: not is_running(calls()[0][1]))
    assert cli.json("bench", "bench/suite")["jobs"] == {"done": 3, "skipped": 0, "failed": 0, "missing": 2}
    (folder / "go").touch()
    (folder / "bench/suite/jobs/.0123.json.77.partial").touch()
    for _ in range(2):
        assert cli.json("bench", "suite.toml", "--workers", 1)["jobs"]["done"] == 5
    assert [seed for seed, _ in calls()] == ["0", "1", "2", "2", "3"]
    assert not list(folder.rglob("*.partial"))


@pytest.mark.slow
def test_a_job_that_takes_its_process_down_is_recorded_and_can_be_retried(cli, folder):
    write(folder, 'scenarios = ["lost-sales"]\npolicies = ["mine:deadly", "mine:nothing"]')
    status, out, err = cli.run("bench", "suite.toml", "--workers", 1)
    assert (status, "failed: its process died" in out, "45.0000" in out, "--retry" in err) == (1, True, True, True)
    (folder / "harmless").touch()
    assert cli.run("bench", "suite.toml")[0] == 1
    assert cli.json("bench", "suite.toml", "--retry")["jobs"]["done"] == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "scenarios is missing"),
        ("scenarios = [", "not valid TOML"),
        ('scenario = ["counts"]', "did you mean 'scenarios'"),
        ('scenarios = ["count"]', "scenarios[0]: unknown scenario 'count'; did you mean 'counts'"),
        ("scenarios = [3]", "expected a name in quotes"),
        ('scenarios = ["counts", "counts"]', "'counts' comes twice"),
        ('scenarios = [{scenario = "counts", holding = -1}]', "holding should be greater"),
        ('scenarios = ["counts"]\nagents = ["pp0"]', "did you mean 'ppo'"),
        ('scenarios = ["counts"]\nagents = [{agent = "ppo", step = 1}]', "did you mean 'steps'"),
        ('scenarios = ["counts"]\nagents = ["ppo"]\nseeds = 0', "seeds should be how many"),
        ('scenarios = ["counts"]\nagents = ["ppo"]\nseeds = [-1]', "seeds[0] should be greater"),
        ('scenarios = ["counts"]\npolicies = [{policy = "coc", k = 1}]', "unknown option 'k'"),
        ('scenarios = ["counts"]\npolicies = [{policy = "a:b", day = 2020-01-01}]', "its options must be"),
    ],
)
def test_a_bad_suite_is_refused_before_anything_is_written(cli, folder, text, message):
    assert message in cli.refusal("bench", write(folder, text))
    assert not (folder / "bench").exists()


def test_a_folder_with_other_files_or_a_later_format_is_left_alone(cli, folder, results):
    (folder / "report.html").write_text("mine")
    assert "already holds report.html" in cli.refusal("bench", "quick", "--out", folder)
    (folder / "bench.json").write_text("[]")
    assert "choose another --out" in cli.refusal("bench", "quick", "--out", folder)
    assert ((folder / "report.html").read_text(), (folder / "bench.json").read_text()) == ("mine", "[]")

    job = next(shutil.copytree(results.path, folder / "copy").glob("jobs/*.json"))
    job.write_text('{"format": 2}')
    assert "upgrade stockgym" in cli.refusal("bench", "copy")
    job.write_text('{"format": 1, "status": "done", "kind": "policy"}')
    assert "delete it" in cli.refusal("bench", "copy")


def test_results_of_format_1_still_open(folder):
    stored = shutil.copytree(Path(__file__).parent / "stored" / "bench-1", folder / "stored")
    rows = {row["name"]: row for row in read_results(stored).rows()}
    assert (rows["base-stock"]["value"], rows["base-stock"]["lower"]) == pytest.approx((5.55, 5.44), abs=0.005)
    assert bench(stored).counts() == {"done": 6, "skipped": 1, "failed": 1, "missing": 0}
    assert "<polyline" in (stored / "report.html").read_text()


def test_the_leaderboard_covers_every_inventory_environment_with_rules_ppo_and_rollout():
    contests = read_suite("leaderboard").contests
    assert {contest.optimum.model.name for contest in contests} == SCENARIOS.keys() - {"pomdp", "lost-sales"}
    for contest in contests:
        assert {"ppo", "rollout"} < {entry.name for entry in contest.entries}
        assert any(entry.jobs[0].kind == "policy" for entry in contest.entries)
    assert all(read_suite(name).jobs() for name in SUITES)
    with pytest.raises(stockgym.InputError, match="did you mean 'quick'"):
        read_suite("quik")


OWN_CODE = """
import numpy as np

def up_to(level):
    return lambda seen: (level - seen.sum(axis=1)).clip(min=0)

def agent(model, seed):
    yield 1, lambda seen: seen[:, 0] * np.nan
    yield 2, up_to(0)
    return up_to(LEVEL)

def dice(seen):
    return np.random.randint(3, 6, len(seen))
"""


@pytest.mark.slow
def test_a_users_last_policy_counts_and_changed_code_is_run_again(folder):
    entries = 'seeds = 1\nagents = ["mine:agent"]\npolicies = ["mine:dice"]\n'
    (folder / "s.toml").write_text(entries + 'scenarios = [{ scenario = "lost-sales", lead_time = 1 }]')
    values = []
    for level in (13, 5):
        (folder / "mine.py").write_text(OWN_CODE.replace("LEVEL", str(level)))
        values.append({row["name"]: row["value"] for row in bench("s.toml", workers=1).rows()})
    assert [own["mine:agent"] for own in values] == pytest.approx([5.5475, 23.3389], abs=1e-4)
    assert values[0]["mine:dice"] == values[1]["mine:dice"]


def test_a_policy_that_sees_the_hidden_state_is_marked_and_never_ranks_first(folder):
    (folder / "s.toml").write_text('scenarios = ["censored"]\npolicies = ["observed", "myopic"]')
    rows = bench("s.toml", workers=1).rows()
    assert [(row["name"], row["note"]) for row in rows] == [("myopic", ""), ("observed", "sees the hidden state")]


def test_the_usual_rules_include_the_best_open_loop_policy_and_every_report_shows_it(folder):
    (folder / "s.toml").write_text('scenarios = ["two-item"]')
    found = bench("s.toml", workers=1)
    rows = {row["name"]: row for row in found.rows()}
    assert {name: row["open_loop"] for name, row in rows.items()} == {"myopic": False, "open-loop": True}
    assert rows["open-loop"]["value"] == pytest.approx(-5980)
    assert "ignores its observation" in (found.path / "summary.md").read_text()
    page = (found.path / "report.html").read_text()
    assert ("gap without observing" in page, "All 35 single actions were simulated" in page) == (True, True)
