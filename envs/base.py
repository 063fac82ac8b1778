"""What the single and the vector environment do alike: changing the model, chosen starts, and a detailed `info`."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from stockgym import scenarios
from stockgym.arrays import Array, Floats, Observations
from stockgym.envs.episodes import Episodes
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.models.starting import Start


class ModelEnv:
    """An environment whose episodes run on a model."""

    _episodes: Episodes
    _sequential = False
    _details = False

    def _open(self, model: Model, count: int, render_mode: str | None, sequential: bool, details: bool) -> None:
        self._sequential = sequential
        self._episodes = Episodes(model.one_at_a_time() if sequential else model, count, render_mode)
        self.details = details

    @property
    def model(self) -> Model:
        """The model. Another with the same spaces may be assigned, and the very next step follows it.

        Episodes under way go on if the new model can take them over. Otherwise the next call must be `reset`.
        """
        return self._episodes.model

    @model.setter
    def model(self, scenario: str | PathLike[str] | Model) -> None:
        model = scenarios.scenario(scenario)
        self._swap(model.one_at_a_time() if self._sequential else model)

    def _swap(self, model: Model) -> None:
        if self._details:
            model.check_details()
        self._episodes.swap(model)

    @property
    def details(self) -> bool:
        """Whether `info` has the order that took effect, the sales and each cost, as far as they are not hidden."""
        return self._details

    @details.setter
    def details(self, wanted: bool) -> None:
        if not isinstance(wanted, bool | np.bool_):
            raise InputError(f"details must be True or False, not {wanted!r}")
        if wanted:
            self.model.check_details()
        self._details = bool(wanted)

    def _checked_start(self, options: Mapping[str, Any] | None) -> Start:
        if options is not None and not isinstance(options, Mapping):
            raise InputError(f"the options of reset must be a dict, not {options!r}")
        return self.model.checked_start(options, self._episodes.count) if options else {}

    def _restart(self, rng: np.random.Generator, start: Start) -> Observations:
        return self._episodes.restart(rng, start) if start else self._episodes.restart(rng)

    def _advance_in_detail(
        self, actions: Array, rng: np.random.Generator
    ) -> tuple[Observations, Floats, dict[str, Array]]:
        """Run a period as `Episodes.advance` does, with the model's `period_details` added to `info`."""
        episodes = self._episodes
        before = episodes.state
        observations, rewards, info = episodes.advance(actions, rng)
        assert before is not None
        assert episodes.state is not None
        details = episodes.model.period_details(before, actions, episodes.state, rewards)
        # Copies, since a view of the state or of the actions would let the caller change them.
        return observations, rewards, info | {key: np.array(rows) for key, rows in details.items()}
