"""The examples in the README and the docs run, and what they say of the product is so."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

import stockgym
from stockgym.agents.rules import POLICIES
from stockgym.exact.methods import METHODS
from stockgym.lab.studies import STUDIES
from stockgym.scenarios import SCENARIOS

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run_examples(page):
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    return names


@pytest.fixture(autouse=True)
def _forget_the_examples_models():
    before = set(SCENARIOS)
    yield
    for name in SCENARIOS.keys() - before:
        del gym.registry[SCENARIOS.pop(name).environment]


@pytest.mark.slow
def test_the_readmes_agent_learns(folder):
    score = run_examples(README)["score"]
    assert 0 < score.gap < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES[1:] if blocks(page, "python")], ids=lambda page: page.name)
def test_the_examples_in_the_docs_run(page, folder):
    shutil.copytree(ROOT / "examples", "examples")
    assert run_examples(page).keys() > {"__builtins__", "__name__"}


@pytest.mark.slow
def test_the_readmes_commands_run(cli):
    shutil.copytree(ROOT / "examples", "examples")
    for line in re.findall("^(?:stockgym|python) .*", "".join(blocks(README, "sh")), re.MULTILINE):
        program, *arguments = shlex.split(line, comments=True)
        if program == "python":
            arguments[0] = arguments[0].removesuffix(".py")
        assert cli.text(*arguments)


def test_the_readmes_table_is_what_train_prints_but_for_the_agent(cli):
    def rows(table):
        return [line.split() for line in table.splitlines()[2:] if not line.startswith("ppo")]

    assert rows(blocks(README, "text")[0]) == rows(cli.text("train", "--steps", "1"))


def test_the_example_scenario_file_loads(tmp_path):
    (tmp_path / "shop.toml").write_text(blocks(ROOT / "docs/commands.md", "toml")[0])
    assert stockgym.scenario(tmp_path / "shop.toml").max_demand == 2


def test_the_example_customer_file_loads(tmp_path):
    (tmp_path / "shops.csv").write_text(blocks(ROOT / "docs/direct.md", "csv")[0])
    assert stockgym.scenario("direct-1", customers=tmp_path / "shops.csv").size == 2


def test_every_key_is_documented_with_its_default_and_every_method_and_policy_by_name():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for key, value in (
        *stockgym.scenario("censored").settings().items(),
        *stockgym.scenario("counts").settings().items(),
    ):
        assert f"| `{key}` | {format(value, 'g') if isinstance(value, float) else str(value).lower()} |" in text
    for key in {key for name in SCENARIOS for key in stockgym.scenario(name).settings()}:
        assert f"`{key}`" in text
    for name in (*METHODS, *POLICIES, *STUDIES):
        assert f"`{name}`" in text or f"study {name}" in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_sphinx_builds_the_manual_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", ROOT / "docs", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Bracket the optimum of a model" in (tmp_path / "api.html").read_text(encoding="utf-8")


def test_the_citation_has_the_packages_version():
    assert f"version: {stockgym.__version__}\n" in (ROOT / "CITATION.cff").read_text()
