"""What the named policies have in common."""

from abc import abstractmethod

from stockgym.checked import Checked
from stockgym.models import Model
from stockgym.policy import Policy

SECONDS = 60
"""How much work, in nominal seconds, a rule that needs a solver gives it."""


class Rule(Checked):
    """A way to make a policy for a model. Its fields are its options."""

    @abstractmethod
    def policy(self, model: Model) -> Policy:
        """The rule's policy for a model. Raises `InputError` if the rule does not apply to it."""
