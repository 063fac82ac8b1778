"""Tracing a policy's module, and checking the result against the policy."""

import copy
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.export.actors import RecurrentActor, actor_of
from stockgym.agents.export.features import Function, NotTraceableError
from stockgym.agents.export.table import Table
from stockgym.agents.networks import one_thread
from stockgym.agents.observations import random_policy, visited
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.policy import Policy

TOLERANCE = 1e-4
"""The largest error in a continuous action, which runs from -1 to 1."""
MAX_TIES = 1e-3
"""The share of decisions that may differ, where rounding tips two scores that are all but equal."""


def checked_program(model: Model, policy: Policy, features: Function | None, masks: Function | None) -> bytes:
    """The contents of a `.pt2` file that acts as `policy` does. The arguments are those of `export_policy`."""
    try:
        module = actor_of(policy, features, masks)
        program = _traced(module, model)
    except NotTraceableError as reason:
        try:
            module = Table(model, policy)
        except NotTraceableError as second:
            raise InputError(f"cannot export this policy: {reason}, and {second}; use Run.policy() instead") from None
        program = _traced(module, model)
    with torch.no_grad(), one_thread():
        share = _share_of_other_actions(model, policy, module, program.module())
    if share > MAX_TIES:
        raise InputError(
            f"the exported program would act otherwise than the policy in {share:.1%} of its decisions, so it is not"
            " written; give export_policy the features= and masks= that do in torch just what the model's do"
        )
    file = io.BytesIO()
    torch.export.save(program, file)
    return file.getvalue()


def _first_memory(module: nn.Module, count: int) -> tuple[Tensor, ...]:
    return (module.blank_memory(count),) if isinstance(module, RecurrentActor) else ()


def _traced(module: nn.Module, model: Model) -> torch.export.ExportedProgram:
    # With its own frozen weights, the program's results need no detaching, and the learner can still be trained.
    frozen = copy.deepcopy(module, {id(model): model}).requires_grad_(False)
    rows = 2  # Torch would take a size of 1 for a constant.
    example = (torch.from_numpy(model.observations_of(model.begin(rows))), *_first_memory(module, rows))
    batch = torch.export.Dim("batch")
    return torch.export.export(frozen, example, dynamic_shapes=[{0: batch}] * len(example), strict=False)


def _share_of_other_actions(model: Model, policy: Policy, module: nn.Module, program: Callable[..., Any]) -> float:
    """How often the program and the policy disagree, where the policy leads and where random actions do."""
    differs = []
    for guide in (policy, random_policy(model)):
        periods = visited(model, guide)
        memory = None
        carried = _first_memory(module, len(periods[0]))
        for observations in periods:
            expected, memory = policy.act(observations, memory)
            actions = program(torch.from_numpy(observations), *carried)
            if carried:
                actions, next_memory = actions
                carried = (next_memory,)
            agrees = abs(actions.numpy() - expected) <= TOLERANCE
            differs.append(~agrees.reshape(len(observations), -1).all(axis=1))
    return float(np.mean(differs))
