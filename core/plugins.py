"""Loading users' models: from a file or a module that they name, and from installed packages."""

import os
import sys
import warnings
from functools import cache
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from stockgym.errors import InputError

GROUP = "stockgym.scenarios"
"""Each entry point in it names a module that calls `stockgym.register` when it is imported, or a function that does."""

_files: dict[str, Path] = {}
"""The files that `import_models` has loaded, by the names of their modules."""


def import_models(source: str) -> ModuleType:
    """Import a Python file, or a module of the working folder or of an installed package.

    A file's folder goes first on `sys.path`, as a script's does. So it can import its neighbours, and workers can
    import it.
    """
    is_file = source.endswith(".py") or os.sep in source or "/" in source
    name = _module_of(Path(source)) if is_file else source
    if not is_file:
        _put_first(Path.cwd())
        if not all(part for part in name.split(".")):
            raise InputError(f"--import takes a Python file or the name of a module, not {source!r}")
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise InputError(f"cannot import {source}: {error}; install that package") from None
        raise InputError(f"cannot import {source}: {error}; give the path of a .py file, or install it") from None
    except SyntaxError as error:
        raise InputError(f"cannot import {source}: {error.msg}, at line {error.lineno} of {error.filename}") from None


def _module_of(path: Path) -> str:
    """The name under which a file will be imported."""
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"cannot import {path}: it {'is not a .py file' if path.exists() else 'does not exist'}")
    name = path.stem
    path = path.absolute()
    if _files.get(name, path) != path:
        sys.modules.pop(name, None)
    clash = InputError(f"cannot import {path.name}, since {name!r} cannot be the name of a new module; rename the file")
    if "." in name or name in sys.stdlib_module_names:
        raise clash
    _put_first(path.parent)
    found = find_spec(name)
    if found is None or found.origin is None or not path.samefile(found.origin):
        raise clash
    _files[name] = path
    return name


def _put_first(folder: Path) -> None:
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    invalidate_caches()


@cache
def load_installed() -> None:
    """Register the models of installed packages. One that fails gives a warning, and does not stop the others."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=GROUP):
        try:
            loaded = entry.load()
            if callable(loaded) and not isinstance(loaded, type):
                loaded()
        except Exception as error:  # another package's code can fail in any way
            warnings.warn(f"the models of {entry.value} are left out: {type(error).__name__}: {error}", stacklevel=2)
