import os
import subprocess
import sys
from unittest.mock import MagicMock

import pytest

from stockgym import InputError, StockgymError
from stockgym.exact.threads import solver_threads
from stockgym.lab.workers import on_cores, on_ray


@pytest.mark.slow
def test_workers_end_on_a_machine_without_pgrep(tmp_path):
    code = """
import os
from stockgym.lab.workers import Died, on_cores
assert sorted(on_cores(abs, [-1, -2], 2)) == [(0, 1), (1, 2)]
assert isinstance(dict(on_cores(os._exit, [1], 1))[0], Died)
"""
    environment = os.environ | {"PATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_solver_in_a_worker_has_one_thread(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    assert solver_threads() == 3
    assert list(on_cores(lambda _: solver_threads(), [None], 1)) == [(0, 1)]


@pytest.fixture
def ray(monkeypatch):
    mock = MagicMock()
    mock.is_initialized.return_value = False
    mock.get_runtime_context().gcs_address = "first.invalid:6379"
    monkeypatch.setitem(sys.modules, "ray", mock)
    return mock


def test_the_dashboards_address_is_refused(ray):
    with pytest.raises(InputError, match="dashboard"):
        list(on_ray(abs, [], "http://first.invalid:8265"))
    ray.init.assert_not_called()


@pytest.mark.parametrize("kind", [RuntimeError, ConnectionError, AssertionError, ImportError])
def test_any_failure_to_connect_is_explained(ray, kind):
    ray.init.side_effect = kind("no such thing")
    with pytest.raises(StockgymError, match=r"cannot reach a Ray cluster at tcp://first\.invalid: no such thing"):
        list(on_ray(abs, [], "tcp://first.invalid"))


def test_an_open_connection_is_used_only_if_it_is_the_one_asked_for(ray):
    ray.is_initialized.return_value = True
    for address in ("auto", "first.invalid:6379"):
        assert list(on_ray(abs, [], address)) == []
    with pytest.raises(InputError, match=r"already connected to the Ray cluster at first\.invalid:6379"):
        list(on_ray(abs, [], "second.invalid:6379"))
    ray.init.assert_not_called()
    ray.shutdown.assert_not_called()
