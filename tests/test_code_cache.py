"""Each `load` imports two small modules afresh, as a new process would, over the same cache on disk."""

import errno
import importlib
import os
import subprocess
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

HELPERS = """
import numpy as np
from stockgym.compiled import exact_helper
OFFSET = 100
TABLE = np.array([1000, 2000])
SCALE = 1
@exact_helper
def inner(x, step=10):
    return x + step
@exact_helper
def outer(x):
    return inner(x) + TABLE[0]
"""
CALLER = """
import cached_helpers
from cached_helpers import OFFSET, outer
from stockgym.compiled import compiled
@compiled
def total(x):
    return (outer(x) + OFFSET) * cached_helpers.SCALE
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    def fresh(helpers=HELPERS):
        (tmp_path / "cached_helpers.py").write_text(helpers)
        importlib.invalidate_caches()
        for name in ("cached_helpers", "cached_caller"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        return importlib.import_module("cached_caller").total

    (tmp_path / "cached_caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return fresh


def answer_and_hits(total):
    return total(1), sum(total.stats.cache_hits.values())


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + step", "x - step", 1091),
        ("step=10", "step=20", 1121),
        ("OFFSET = 100", "OFFSET = 200", 1211),
        ("[1000,", "[3000,", 3111),
        ("SCALE = 1", "SCALE = 2", 2222),
    ],
)
def test_a_change_in_another_file_is_compiled_once(load, old, new, expected):
    assert answer_and_hits(load()) == (1111, 0)
    assert answer_and_hits(load(HELPERS.replace(old, new))) == (expected, 0)
    assert answer_and_hits(load(HELPERS.replace(old, new))) == (expected, 1)


def zero_the_middle(data):
    third = len(data) // 3
    return data[:third] + bytes(third) + data[2 * third :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-20], zero_the_middle])
def test_a_damaged_file_is_replaced(load, tmp_path, suffix, damage):
    load()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert answer_and_hits(load()) == (1111, 0)
    assert answer_and_hits(load()) == (1111, 1)


def test_the_code_of_another_signature_is_not_run(load, tmp_path):
    total = load()
    total(1)
    total(0.5)
    whole, fractional = sorted(tmp_path.rglob("*.nbc"))
    fractional.write_bytes(whole.read_bytes())
    assert load()(0.5) == 1110.5


def test_a_full_disk_stops_nothing(load, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", fail)
    assert [answer_and_hits(load()) for _ in range(2)] == [(1111, 0)] * 2


@pytest.mark.slow
def test_our_own_functions_have_the_same_fingerprint_in_every_process():
    """Otherwise they would be compiled in every process."""
    code = """
import importlib, pkgutil, stockgym
from numba.extending import is_jitted
from stockgym.code_cache import fingerprint
for module in pkgutil.walk_packages(stockgym.__path__, "stockgym."):
    for name, value in vars(importlib.import_module(module.name)).items():
        if is_jitted(value):
            print(module.name, name, fingerprint(value))
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}, text=True)
        for seed in "12"
    )
    assert "stockgym.models.kernels" in first
    assert first.splitlines() == second.splitlines()
