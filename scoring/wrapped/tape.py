"""The innermost episodes of a copy. They know the true state, and the action that really arrived."""

from collections import deque
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.envs.episodes import Episodes
from stockgym.family import declared_family
from stockgym.models import Model
from stockgym.simulation import Period


class WholePeriods:
    """It joins the steps of a model's sequential form into the periods that its value is about."""

    def __init__(self) -> None:
        self.earlier: list[Period] = []

    def completed_by(self, model: Model, step: Period) -> Period | None:
        """The period that ends with this step, if one does. In most models, that is the step itself."""
        return declared_family(model).completed_period(self.earlier, step)


def whole_periods(model: Model) -> Model:
    """The model whose periods `WholePeriods` gives."""
    whole = declared_family(model).whole_periods()
    return model if whole is model else whole.showing(model.observation)


class Tape(Episodes):
    """Episodes that begin in given states, go on to the model's own end, and keep each period until it is read.

    A value is the model's own. So a reset before that end, which is how a time limit shows here, changes nothing.
    """

    def __init__(self, original: Episodes, first: Floats, rng: np.random.Generator) -> None:
        vars(self).update(vars(original))
        self.state = declared_family(self.model).first_steps(first)
        self.period = 0
        self.rng = rng
        self.render_mode = None if self.render_mode == "human" else self.render_mode
        self.watchers = [*self.watchers, self._keep]
        self.unread: deque[Period] = deque()
        self.length = self.horizon
        """How many periods are wanted, or None for all."""
        self.is_finished = False
        """Whether those are on tape. Later ones, as after an automatic reset, are not kept."""
        self.refused_a_model = False
        self._periods = WholePeriods()

    def __reduce__(self) -> tuple[Any, ...]:
        """A wrapper that looks ahead in a copy gets ordinary episodes, which are not taped and foretell no shock."""
        own = {"state": self.state, "period": self.period}
        return Episodes, (self.model, self.count, self.render_mode), own

    def restart(self, rng: np.random.Generator, *args: Any, **keywords: Any) -> Observations:
        if self.is_finished or self.state is None:
            return super().restart(self.rng)
        return self.model.observations_of(self.state)

    def advance(self, actions: Ints, rng: np.random.Generator) -> tuple[Observations, Floats, dict[str, Array]]:
        """The shocks come from the tape's own generator, so wrappers' draws neither move them nor foretell them."""
        return super().advance(actions, self.rng)

    def swap(self, model: Model) -> None:
        self.refused_a_model |= model != self.model

    def _keep(self, model: Model, step: Period) -> None:
        if self.is_finished:
            return
        # Whoever gave the actions or gets the rewards may write over them.
        period = self._periods.completed_by(
            model, step._replace(actions=step.actions.copy(), rewards=step.rewards.copy())
        )
        if period is not None:
            self.unread.append(period)
            self.is_finished = period.number + 1 == self.length

    def read(self) -> Period:
        """The next period, or the last one again if there are no more."""
        if self.unread:
            self._last = self.unread.popleft()
        return self._last
