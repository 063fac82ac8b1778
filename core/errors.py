"""The package's own errors. The command line prints their message alone and exits with status 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class StockgymError(Exception):
    """Something that the user can mend. The message says what, and how."""


class InputError(StockgymError, ValueError):
    """A bad key, value, name, action or file."""


class TooLargeError(InputError):
    """A valid request that is past a stated limit."""


class InfeasibleError(InputError):
    """A problem that has no plan at all."""


class LawError(InputError):
    """A model whose kernel does not follow the law that the solvers read."""


class ScoreWarning(UserWarning):
    """A score that may not mean what it seems to. The message says why, and the mend."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not known. It suggests the nearest one, or if none is near, lists them all.

    Args:
        kind: What the name should stand for, such as `scenario`.
        name: What was given.
        known: The names that would do.
    """
    names = list(known)
    near = get_close_matches(str(name).strip().lower(), names, n=1)
    if near:
        return InputError(f"unknown {kind} {name!r}; did you mean {near[0]!r}?")
    mend = f"choose from {', '.join(names)}" if names else "there are none to give"
    return InputError(f"unknown {kind} {name!r}; {mend}")
