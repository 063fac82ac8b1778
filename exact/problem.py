"""What a certificate is about, so that it is never held against another problem."""

from dataclasses import dataclass

from stockgym.errors import InputError
from stockgym.family import family_of
from stockgym.models import Model


@dataclass(frozen=True)
class Problem:
    """The model that was solved."""

    model: Model
    two_stage: bool = False
    """Whether all tours were fixed before any demand, which is not the environment's problem."""
    in_hindsight: bool = False
    """Whether the optimistic end holds even for a policy that sees the future."""

    def check(self, model: Model, *, any_view: bool = False) -> None:
        """Raises `InputError` unless `model` has this problem's optimum.

        Args:
            model: The model that the certificate is to be used for.
            any_view: Whether the certificate holds both with the state hidden and with it in view.
        """
        if self.two_stage:
            raise InputError(
                "optimum is about the two-stage problem, which is no bound for a policy in the environment; leave"
                ' optimum out, or pass solve(model, "hindsight")'
            )
        difference = _difference(self.model, model, any_view)
        if difference:
            raise InputError(f"optimum is another problem's: {difference}; leave it out, or solve this model")


def _difference(solved: Model, given: Model, any_view: bool) -> str | None:
    """The first thing that tells the two apart, in words."""
    if solved is given:
        return None
    if family_of(solved).dynamics() != family_of(given).dynamics():
        if type(solved).__name__ == type(given).__name__:
            return f"it is for another class that is also called {type(given).__name__}"
        return f"it is for {type(solved).__name__}, and this model is a {type(given).__name__}"
    old = solved.settings()
    new = given.settings()
    for key in old | new:
        if key != "observation" and old.get(key) != new.get(key):
            values = f"{key}={old.get(key)}, and this model has {new.get(key)}"
            return f"it is for {values if len(values) < 100 else f'another {key}'}"
    if not family_of(solved).has_dynamics_of(given):
        return "it has the same keys, but behaved otherwise, as if a global that it reads had changed"
    if not any_view and family_of(solved).shows_all != family_of(given).shows_all:
        return f"it is for observation={solved.observation}, and this model has {given.observation}"
    return None
