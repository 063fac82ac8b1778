"""The policies that have a name: what `--policy` chooses from. All but three are declared by a family."""

from collections.abc import Mapping
from typing import Any

from stockgym.agents.open_loop.rules import Constant, OpenLoop
from stockgym.agents.rule import Rule
from stockgym.exact.repeatable import repeatably
from stockgym.family import Catalogue, family_of
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.scenarios import families


class Optimal(Rule):
    """The solver's policy, which reaches the bracket. With tours, the best that we have."""

    def policy(self, model: Model) -> Policy:
        return family_of(model).optimal_policy()


POLICIES = Catalogue[type[Rule]](
    noun="policy",
    shared={"optimal": Optimal, "constant": Constant, "open-loop": OpenLoop},
    declared=lambda family: family.rules,
    families=families,
)


def named_rule(model: Model, name: str, options: Mapping[str, Any]) -> Rule:
    """The rule of that name for a model, with its options checked."""
    return POLICIES.find(name, model)(**options)


def named_policy(model: Model, name: str, /, **options: Any) -> Policy:
    """A policy by its name. Any solver behind it is limited by work, so it is the same on a busy machine.

    Args:
        model: The model that it is to act in.
        name: One that `stockgym list` shows.
        **options: The rule's own.

    Raises:
        InputError: If the rule does not apply to the model.
    """
    with repeatably():
        return named_rule(model, name, options).policy(model)
