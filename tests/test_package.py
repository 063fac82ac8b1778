import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAUNCHER = "stockgym_launcher.py"
SUBPACKAGES = "agents", "cli", "envs", "exact", "families", "lab", "planning", "scoring"
FOLDERS = {"core": "stockgym"} | {name: f"stockgym/{name}" for name in SUBPACKAGES}


def python(*arguments, cwd):
    done = subprocess.run([sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_and_help_load_nothing_heavy(tmp_path):
    code = """
import sys, stockgym, stockgym.cli
assert not {"torch", "matplotlib", "numba", "scipy"} & sys.modules.keys()
stockgym.exact, stockgym.lab, stockgym.envs, stockgym.agents
assert not {"torch", "matplotlib"} & sys.modules.keys()
print(*sys.modules["gymnasium"].registry)
"""
    assert "stockgym/CensoredDemand-v0" in python("-c", code, cwd=tmp_path)


def test_the_launchers_run_their_commands(tmp_path):
    for name in ("train", "eval"):
        assert f"Usage: stockgym {name}" in python(ROOT / f"{name}.py", "--help", cwd=tmp_path)


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_holds_every_source_file(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    sources = {
        f"{package}/{path.relative_to(tmp_path / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (tmp_path / folder).rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md", "LICENSE", LAUNCHER):
        shutil.copy(ROOT / name, tmp_path)
    python("-m", "build", "--no-isolation", cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources | {LAUNCHER}


@pytest.mark.slow
@pytest.mark.parametrize("cache", ["writable", "blocked"])
def test_only_the_first_run_compiles_and_a_read_only_installation_works(tmp_path, cache):
    """A file in the place of a cache's folder blocks it even for root."""
    site = tmp_path / "site"
    for folder, package in FOLDERS.items():
        shutil.copytree(ROOT / folder, site / package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in site.rglob("*") if path.is_dir()] + [tmp_path] * (cache == "blocked"):
        (folder / "__pycache__").touch()
    home = str(tmp_path / "__pycache__")
    environment = os.environ | {"PYTHONPATH": str(site), "HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, ROOT / "eval.py", "lost-sales", "--policy", "base-stock", "--episodes", "9"]
    runs = [
        subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True) for _ in "12"
    ]
    assert ["Compiling" in run.stderr for run in runs] == [True, cache == "blocked"]
    assert runs[0].stdout == runs[1].stdout
