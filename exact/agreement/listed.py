"""Laws that are checked by stepping the kernel through every shock."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import LawError
from stockgym.exact.agreement.law import NUMBERS, TOLERANCE, Law, are_implausible, differ, is_sample_of
from stockgym.exact.observed import transition_matrix
from stockgym.models.lost_sales import LostSales
from stockgym.models.tabular import Tabular
from stockgym.simulation import Period

START_DRAWS = 4096
NEGLIGIBLE = 1e-15


class ListedLaw(Law):
    """A *place* is the number that the solver has for a next state."""

    @abstractmethod
    def branches(self, period: Period) -> tuple[Ints, Array, Floats]:
        """Every shock: the row of its episode, the shock and its probability."""

    @abstractmethod
    def mean_rewards(self, period: Period) -> Floats:
        """[episode]: by the law."""

    @abstractmethod
    def next_law(self, period: Period) -> Floats:
        """[episode, place]: by the law."""

    @abstractmethod
    def places(self, period: Period) -> Ints:
        """[episode]: where the kernel went."""

    def _outcomes(self, period: Period) -> tuple[Ints, Period, Floats]:
        """For every shock: the row of its episode, what the kernel makes of it, and its probability."""
        rows, shocks, chances = self.branches(period)
        each = period.rows(rows)
        try:
            after, rewards = self.model.step(each.state, each.actions, shocks)
        except (IndexError, TypeError, ValueError) as error:
            raise self.fault("the form of a shock") from error
        return rows, each._replace(rewards=rewards, after=after), chances

    def check_step(self, period: Period) -> None:
        numbers = len(self.branches(period.rows(np.arange(1)))[0]) * period.state.shape[1]
        period = period.rows(np.arange(min(max(NUMBERS // 8 // numbers, 1), len(period.state))))
        rows, outcomes, chances = self._outcomes(period)
        count = len(period.state)

        scale = np.bincount(rows, chances * abs(outcomes.rewards), count) + self.money_unit
        earned = np.bincount(rows, chances * outcomes.rewards, count).astype(float)
        self.check_rows(differ(earned, self.mean_rewards(period), scale), "reward", period)

        law = self.next_law(period)
        places = self.places(outcomes)
        reached = np.zeros_like(law)
        np.add.at(reached, (rows, places), chances)
        self.check_rows(abs(reached - law).sum(axis=1) > 1e-6, "next state", period)

        # What really happened, through `play`, must be among the listed outcomes.
        same_reward = ~differ(outcomes.rewards, period.rewards[rows], scale[rows])
        is_listed = same_reward & (places == self.places(period)[rows])
        self.check_rows(np.bincount(rows, is_listed, count) == 0, "possible outcomes", period)

    def check_sampler(self, period: Period, rng: np.random.Generator) -> None:
        _, outcomes, chances = self._outcomes(period)
        many = period.rows(np.zeros(NUMBERS // period.state.shape[1], np.int64))
        after, _, rewards, _ = self.model.play(many.state, many.actions, rng)
        places = self.places(many._replace(after=after))
        rounding = TOLERANCE * (float(chances @ abs(outcomes.rewards)) + self.money_unit)
        fits = is_sample_of(rewards, outcomes.rewards, chances, rounding)
        fits &= is_sample_of(places, self.places(outcomes), chances)
        self.check_rows(np.array([not fits]), "chances of the outcomes", period)

    @property
    @abstractmethod
    def money_unit(self) -> float:
        """A small amount by this model's standards, for where a reward is the difference of large ones."""


class TablesLaw(ListedLaw):
    """The model's `tables`."""

    model: Tabular
    is_users_own = True

    @cached_property
    def _moves(self) -> Any:
        return transition_matrix(self.model.tables)

    @cached_property
    def money_unit(self) -> float:
        return 1e-3 * float(abs(self.model.tables.reward).max())

    def fault(self, what: str) -> LawError:
        return LawError(f"in {self.model.name}, tables and advance disagree about {what}")

    def check_start(self, rng: np.random.Generator) -> None:
        model = self.model
        tables = model.tables
        if (tables.discount, tables.horizon) != (model.discount, model.horizon):
            raise self.fault("the discount or the horizon")
        states, chances = model.starts()
        stock, hidden, _ = model.locate(states)
        prior = np.bincount(hidden, chances, len(tables.prior))
        if (stock[chances > 0] != tables.start).any() or abs(prior - tables.prior).sum() > 1e-6:
            raise self.fault("the start")
        stock, hidden, _ = model.locate(model.begin(START_DRAWS, rng))
        counts = np.bincount(hidden, minlength=len(prior))
        if (stock != tables.start).any() or are_implausible(counts, START_DRAWS, tables.prior):
            raise self.fault("the start")

    def branches(self, period: Period) -> tuple[Ints, Array, Floats]:
        return self.model.branches(period.state, period.actions)

    def mean_rewards(self, period: Period) -> Floats:
        tables = self.model.tables
        stock, hidden, _ = self.model.locate(period.state)
        level = self.model.levels(period.state, period.actions)
        mean = tables.entry[stock, level] + tables.reward[level, hidden]
        if period.number + 1 == tables.horizon:
            mean = mean + tables.discount * (self._next_law(period) @ tables.final.repeat(len(tables.prior)))
        return np.asarray(mean)

    def next_law(self, period: Period) -> Floats:
        return np.asarray(self._next_law(period).toarray())

    def _next_law(self, period: Period) -> Any:
        level = self.model.levels(period.state, period.actions)
        return self._moves[level * len(self.model.tables.prior) + self.model.locate(period.state)[1]]

    def places(self, period: Period) -> Ints:
        stock, hidden, _ = self.model.locate(period.after)
        return np.asarray(stock * len(self.model.tables.prior) + hidden)


class PipelineLaw(ListedLaw):
    """The `costs` and `closing_chances` of lost sales. A place is the stock left; the last is for anything else."""

    model: LostSales

    @cached_property
    def _demand_law(self) -> Floats:
        law = self.model.demand_chances
        missing = 1 - law.sum()
        if missing > NEGLIGIBLE and 0 < law[-1] < law[-2]:  # a geometric tail that goes on past the model's table
            ratio = law[-1] / law[-2]
            law = np.append(law, law[-1] * ratio ** np.arange(1, np.log(NEGLIGIBLE) / np.log(ratio)))
        return np.asarray(np.trim_zeros(law, "b"))

    @cached_property
    def money_unit(self) -> float:
        return 1e-3 * float(self.model.costs.max())

    def check_start(self, rng: np.random.Generator) -> None:
        first = self.model.observe(self.model.begin(START_DRAWS, rng))
        if first.shape[1] != self.model.columns:
            raise self.fault("what is observed")
        if (self.model.discount, self.model.horizon) != (1, None):
            raise self.fault("the discount or the horizon")
        if first.any():
            raise self.fault("the start")

    def _pipelines(self, period: Period) -> Ints:
        return self.model.pipelines(self.model.observe(period.state), period.actions)

    def branches(self, period: Period) -> tuple[Ints, Array, Floats]:
        possible = np.flatnonzero(self._demand_law)
        rows = np.arange(len(period.state)).repeat(len(possible))
        demands = np.tile(possible, len(period.state))
        return rows, demands, self._demand_law[demands]

    def mean_rewards(self, period: Period) -> Floats:
        return np.asarray(-self.model.costs[self._pipelines(period)[:, 0]])

    def next_law(self, period: Period) -> Floats:
        stock = self._pipelines(period)[:, :1]
        return self.model.closing_chances(stock, np.arange(self.model.position_cap + 2))

    def places(self, period: Period) -> Ints:
        change = self.model.observe(period.after) - self._pipelines(period)[:, 1:]
        left = change[:, 0]
        places = self.model.position_cap + 1
        is_known = (change[:, 1:] == 0).all(axis=1) & np.isin(left, np.arange(places))
        return np.where(is_known, left, places).astype(np.int64)
