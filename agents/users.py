"""A user's own policy or agent, by an import path such as `my_package.module:name`."""

import inspect
import re
import sys
from collections.abc import Iterable, Mapping
from functools import reduce
from importlib import import_module
from typing import Any

from stockgym.agents.adapters import as_policy
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.policy import Policy


def is_import_path(name: str) -> bool:
    """Whether a name has the form `module:name`."""
    return re.fullmatch(r"\w[\w.]*:\w[\w.]*", name) is not None


def imported(path: str, folders: Iterable[str]) -> Any:
    """The object that an import path names. Its module is looked for in `folders` first."""
    module, _, attributes = path.partition(":")
    sys.path[:0] = [folder for folder in folders if folder not in sys.path]
    try:
        found = import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {path}: {error}; put the module in this folder, or install it") from None
    try:
        return reduce(getattr, attributes.split("."), found)
    except AttributeError:
        raise InputError(f"cannot import {path}: {module} has no {attributes} ({found!r})") from None


def users_policy(path: str, model: Model, options: Mapping[str, Any], folders: Iterable[str] = ("",)) -> Policy:
    """The policy that an import path stands for.

    Args:
        path: It names a policy; or a class of policies; or a function that makes one, whose first argument is `model`.
        model: What is given to a class or function whose first argument has that name.
        options: Keywords for that class or function.
        folders: Where the module is looked for first.
    """
    found = imported(path, folders)
    if inspect.isclass(found) or inspect.isfunction(found):
        signature = inspect.signature(found)
        takes_model = next(iter(signature.parameters), None) == "model"
        arguments = (model,) if takes_model else ()
        if takes_model or inspect.isclass(found):
            try:
                signature.bind(*arguments, **options)
            except TypeError as error:
                raise InputError(f"the options do not fit {path}: {error}") from None
            return as_policy(found(*arguments, **options))
    if options:
        raise InputError(f"{path} takes no options; for that, name a class, or a function of (model, **options)")
    return as_policy(found)
