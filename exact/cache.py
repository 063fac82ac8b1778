"""Slow references, kept on disk. Anything wrong with the folder or a file only means that the model is solved again.

A file's name is a digest of the model and of the code that solved it. It holds a checksum of that name and of the rest,
which is a NumPy archive without pickles: the certificate as JSON, and the policy's arrays if its family gives any.
"""

import hashlib
import io
import json
import os
import platform
import time
from contextlib import suppress
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

import stockgym
from stockgym.errors import StockgymError
from stockgym.exact.problem import Problem
from stockgym.exact.solution import Solution
from stockgym.family import family_of
from stockgym.formats.atomic import write_atomically
from stockgym.models import Model
from stockgym.policy import Policy

SUFFIX = ".reference"
CHECKSUM_BYTES = 32
MAX_BYTES = 2**29
"""Of all files. Beyond it, the least recently used are deleted."""
ABANDONED_SECONDS = 3600
"""A partial file this old was left by a process that was killed."""


def _solver_version() -> str:
    """A digest of the package's source, and of what else can change a last digit."""
    digest = hashlib.sha256()
    for folder, inner, names in os.walk(Path(stockgym.__file__).parent, followlinks=True):
        inner.sort()
        for name in sorted(names):
            if name.endswith(".py"):
                with suppress(OSError):  # a broken link
                    digest.update(Path(folder, name).read_bytes())
    libraries = [version(name) for name in ("highspy", "numba", "numpy", "scipy")]
    return " ".join([stockgym.__version__, digest.hexdigest(), platform.machine(), *libraries])


SOLVER_VERSION = _solver_version()
"""Read on import, so that it describes the code that runs even if the files are upgraded meanwhile."""


def cache_folder() -> Path:
    """Where references are kept: under STOCKGYM_CACHE_DIR, or the user's cache folder."""
    root = os.environ.get("STOCKGYM_CACHE_DIR") or platformdirs.user_cache_dir("stockgym")
    return Path(root, "references")


def load(model: Model, otherwise: Policy) -> Solution | None:
    """The model's stored solution, if there is a whole one. Its policy is `otherwise` unless that was stored too."""
    path = _path(model)
    try:
        data = path.read_bytes()
    except OSError:
        return None
    checksum = data[:CHECKSUM_BYTES]
    payload = data[CHECKSUM_BYTES:]
    if checksum != _checksum(path, payload):
        return None
    with suppress(OSError):
        os.utime(path)
    with np.load(io.BytesIO(payload), allow_pickle=False) as archive:
        header = json.loads(archive["header"].item())
        arrays = {name: archive[name] for name in archive if name != "header"}
    policy = family_of(model).policy_from_arrays(arrays) if arrays else otherwise
    return Solution(**header["certificate"], policy=policy, problem=Problem(model, header["two_stage"]))


def store(model: Model, solution: Solution) -> None:
    """Keep the solution for `load`, if the folder can be written."""
    names = [field.name for field in fields(solution) if field.name not in ("policy", "problem")]
    header = {
        "certificate": {name: getattr(solution, name) for name in names},
        "two_stage": solution.problem is not None and solution.problem.two_stage,
    }
    arrays: dict[str, Any] = {"header": json.dumps(header), **family_of(model).policy_as_arrays(solution.policy)}
    archive = io.BytesIO()
    np.savez(archive, **arrays)

    path = _path(model)
    payload = archive.getvalue()
    with suppress(OSError, StockgymError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _checksum(path, payload) + payload)
        _tidy(path.parent)


def _path(model: Model) -> Path:
    key = f"{SOLVER_VERSION} {type(model).__module__}.{type(model).__qualname__} {model.model_dump_json()}"
    return cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()}{SUFFIX}"


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _tidy(folder: Path) -> None:
    for partial in folder.glob(f".*{SUFFIX}.*.partial"):
        if time.time() - partial.stat().st_mtime > ABANDONED_SECONDS:
            partial.unlink()
    held = 0
    for path in sorted(folder.glob(f"*{SUFFIX}"), key=os.path.getmtime, reverse=True):
        held += path.stat().st_size
        if held > MAX_BYTES:
            path.unlink()
