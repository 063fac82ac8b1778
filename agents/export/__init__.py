"""A trained policy as a `torch.export` program, which runs without stockgym. Importing this loads no torch."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from stockgym.errors import InputError
from stockgym.formats.atomic import write_atomically
from stockgym.learner import Learner
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.scenarios import scenario

if TYPE_CHECKING:
    from torch import Tensor

SUFFIX = ".pt2"


def export_policy(
    model: str | os.PathLike[str] | Model,
    policy: Policy,
    path: str | os.PathLike[str],
    *,
    features: "Callable[[Tensor], Tensor] | None" = None,
    masks: "Callable[[Tensor], Tensor] | None" = None,
) -> None:
    """Write a run's policy as a new file, for `torch.export.load(path).module()`.

    The program takes float32 `observations[row, column]`, with any number of rows, and returns the actions. For an
    agent with memory it takes and returns `memory[row, 2, units]` as well, which is 0 when an episode begins. Before
    it is written, it is compared with the policy on some episodes.

    Args:
        model: The scenario that it is to act in.
        policy: What `Run.policy` returned.
        path: A file name that ends in `.pt2`.
        features: For a model with `features` of its own, the same function in torch.
        masks: Likewise for its `masks`.

    Raises:
        InputError: If the policy is not just a network, and has too many observations for a table.
    """
    path = Path(path)
    if path.suffix != SUFFIX:
        raise InputError(f"torch wants the name of an exported program to end in {SUFFIX}, unlike {path}")
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is left as it is; choose another name")
    if not isinstance(policy, Learner):
        raise InputError(f"only the policy of a run can be exported, and a {type(policy).__name__} is not one")
    model = scenario(model)
    policy = policy.serving(model)
    model = model.showing(policy.observation)
    if policy.observation_space not in (None, model.observation_space):
        raise InputError("this policy was trained on other observations; give the model of its run")

    from stockgym.agents.export.program import checked_program

    write_atomically(path, checked_program(model, policy, features, masks))
