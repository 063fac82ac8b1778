"""The options of `gradient`, apart from the learner so that they are checked before torch loads."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import Field

from stockgym.errors import TooLargeError
from stockgym.family import family_of
from stockgym.learner import Options
from stockgym.models import Model

MAX_NUMBERS = 2**27
"""About the most that one update may hold for its backward pass."""


class ArrayDynamics(NamedTuple):
    """A model's dynamics, written against the array API. Each array has a row for each episode."""

    transition: Callable[[Any, Any, Any], tuple[Any, ...]]
    """From the state, the actions and the shocks, to the next state and the rewards."""
    observe: Callable[[Any], Any]
    """From the state to the observations."""


class GradientOptions(Options):
    """Ours: gradient descent on the cost itself, differentiated through the simulator."""

    steps: int = Field(ge=1, le=10**12)
    """Simulated periods of all episodes, rounded up to whole updates."""
    batch_size: int = Field(ge=1, le=10**5)
    """Episodes that run side by side."""
    periods: int = Field(ge=1, le=10**4)
    """The periods whose decisions one update improves. With a horizon, those are the whole episode."""
    settling: int = Field(ge=0, le=10**4)
    """The periods that follow them, so that their effects are all counted. It should be well above the lead time."""
    learning_rate: float = Field(gt=0, le=1)
    """Adam's step at the start. It falls to 0, with the square of the share of steps left."""
    width: int = Field(ge=1, le=2048)
    """Units in each hidden layer."""
    depth: int = Field(ge=1, le=8)
    """Hidden layers."""

    @property
    def rollout(self) -> int:
        return self.batch_size * (self.periods + self.settling)

    def unrolled(self, model: Model) -> int:
        """How many periods an update plays."""
        return model.horizon or self.periods + self.settling

    def check_fit(self, model: Model) -> None:
        family_of(model).array_dynamics()
        fitting = fitting_batch(model, self.unrolled(model), self.width * self.depth)
        if fitting < self.batch_size:
            raise TooLargeError(f"these episodes would not fit; give batch_size at most {fitting:,}, or fewer periods")
        if not model.is_built_in:
            from stockgym.agents.gradient.relaxation import Relaxation

            Relaxation(model)


def fitting_batch(model: Model, periods: int, hidden_units: int) -> int:
    """The most episodes that one update can hold, if each part of an action takes this many hidden units."""
    parts = max(model.action_space.shape or (1,))
    return MAX_NUMBERS // (periods * (model.begin(1).size + parts * hidden_units))
