import json
import os
import signal
from pathlib import Path

import pytest

# The workers already use every core.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from stockgym.cli import main

# A shell starts background jobs with Ctrl-C ignored, and the tests of Ctrl-C must pass there too.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test, and no process that one starts, reads or fills the user's cache of references."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STOCKGYM_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def public_data():
    """The folder of public instance files, which the project does not hold."""
    if not (path := Path(__file__).parents[2] / "shared" / "data").is_dir():
        pytest.skip("the public instance files are not in ../shared/data")
    return path


class Commands:
    """Runs the command line in this process, where any error but our own fails the test."""

    def __init__(self, capsys):
        self.capsys = capsys

    def run(self, *arguments):
        self.capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *self.capsys.readouterr()

    def text(self, *arguments):
        status, out, err = self.run(*arguments)
        assert status == 0, err
        return out

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def refusal(self, *arguments):
        status, out, err = self.run(*arguments)
        assert (status, out) == (2, "")
        return err


@pytest.fixture
def cli(folder, capsys):
    return Commands(capsys)
