import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = {"core": "stockgym"} | {name: f"stockgym/{name}" for name in ("agents", "cli", "envs", "exact", "lab")}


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


def test_a_wheel_built_from_the_sdist_holds_every_source_file(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    sources = {
        f"{package}/{path.relative_to(tmp_path / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (tmp_path / folder).rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    python("-m", "build", "--no-isolation", cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources
