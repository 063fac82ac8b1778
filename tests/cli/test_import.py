"""Users' own models on the command line. Each command runs in a process of its own, as it would for them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "backlog.py"


def stockgym(*arguments, path=None):
    command = [sys.executable, "-P", "-c", "import stockgym_launcher; stockgym_launcher.main()", *map(str, arguments)]
    paths = os.pathsep.join(filter(None, [str(path or ""), os.environ.get("PYTHONPATH")]))
    return subprocess.run(command, capture_output=True, text=True, check=False, env=os.environ | {"PYTHONPATH": paths})


def result(*arguments, **keywords):
    done = stockgym(*arguments, "--json", **keywords)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_file_or_a_module_gives_its_scenarios_to_the_commands(folder):
    shutil.copy(EXAMPLE, "shop.py")
    assert result("solve", "backlog", "--import", EXAMPLE, "--set", "holding=0")["upper"] == pytest.approx(0, abs=1e-9)
    assert result("--import", "shop", "eval", "backlog", "--policy", "optimal")["value"] == pytest.approx(-80)


@pytest.mark.parametrize(
    ("source", "content", "message"),
    [
        ("absent.py", None, "does not exist"),
        ("absent", None, "No module named 'absent'; give the path"),
        ("random.py", "", "rename the file"),
        ("my.model.py", "", "rename the file"),
        ("broken_model.py", "def f(:", "at line 1"),
        ("needy_model.py", "import not_installed_at_all", "install that package"),
    ],
)
def test_what_cannot_be_imported_is_refused_with_the_mend(cli, monkeypatch, source, content, message):
    monkeypatch.setattr(sys, "path", list(sys.path))
    if content is not None:
        Path(source).write_text(content)
    assert message in cli.refusal("list", "--import", source)


def test_an_installed_package_needs_no_flag_and_a_broken_one_stops_nothing(folder):
    site = folder / "site"
    (site / "shop-1.dist-info").mkdir(parents=True)
    (site / "shop-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: shop\nVersion: 1\n")
    (site / "shop-1.dist-info/entry_points.txt").write_text("[stockgym.scenarios]\nbroken = nowhere\nshop = shop\n")
    shutil.copy(EXAMPLE, site / "shop.py")
    done = stockgym("solve", "backlog", path=site)
    assert "-80.0001 to -79.9999" in done.stdout
    assert "the models of nowhere are left out" in done.stderr


@pytest.mark.slow
def test_rollout_comes_within_a_fifth_of_a_percent_and_its_run_imports_nothing_by_itself(folder):
    trained = result("train", "backlog", "--import", EXAMPLE, "--agent", "rollout", "--out", "run")
    assert trained["gap"] < 0.002
    assert "add --import" in stockgym("eval", "run").stderr
    assert result("eval", "run", "--import", EXAMPLE)["value"] == trained["value"]


@pytest.mark.slow
def test_sac_learns_continuous_orders_and_has_no_gap(folder):
    trained = result("train", "normal-backlog", "--import", EXAMPLE, "--agent", "sac", "--steps", 60_000)
    assert trained["gap"] is None
    assert "continuous" in trained["warnings"][0]
    assert trained["value"] > -100  # the newsvendor's level earns about -70, and an untrained network -200


@pytest.mark.slow
def test_a_benchmark_runs_it_in_workers_and_again_once_its_code_changes(folder):
    shutil.copy(EXAMPLE, "shop.py")
    Path("suite.toml").write_text('scenarios = ["backlog", "normal-backlog"]\npolicies = ["optimal"]')

    def rows():
        return result("bench", "suite.toml", "--import", "shop.py", "--workers", 2)["rows"]

    assert rows()[0]["value"] == pytest.approx(-80)
    Path("shop.py").write_text(EXAMPLE.read_text().replace("-cost", "-2 * cost"))
    assert rows()[0]["value"] == pytest.approx(-160)
