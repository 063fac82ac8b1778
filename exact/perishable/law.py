"""The check that a subclass's kernel follows the law that the tables read."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.exact.agreement.listed import NEGLIGIBLE, START_DRAWS, ListedLaw
from stockgym.exact.perishable.leftovers import kept_of_age
from stockgym.exact.perishable.pair import PairTable
from stockgym.exact.perishable.single import SingleTable
from stockgym.exact.perishable.table import Table
from stockgym.simulation import Period


class AgeingLaw(ListedLaw):
    """A place says how many units of each item are kept. The last is for anything else."""

    table_class: ClassVar[type[Table]]
    formulas: ClassVar[tuple[str, ...]]
    """The members of the model that the limits on orders and the relaxed optimum take for granted."""

    @cached_property
    def table(self) -> Table:
        """The solver's view of the model."""
        return self.table_class(self.model)

    @cached_property
    def money_unit(self) -> float:
        return 1e-3 * self.table.largest_reward()

    def check_start(self, rng: np.random.Generator) -> None:
        model = self.model
        replaced = model.overrides(self.table.model_class, *self.formulas)
        if replaced:
            raise self.fault(f"its {replaced[0]}")
        first = model.observe(model.begin(START_DRAWS, rng))
        if first.shape[1] != model.columns:
            raise self.fault("what is observed")
        if not np.array_equal(model.choices, np.add(model.max_order, 1)):
            raise self.fault("the actions")
        if model.horizon:
            raise self.fault("the horizon")
        if first.any():
            raise self.fault("the start")

    def _held(self, period: Period) -> Ints:
        """`[row, entry]`: the observations."""
        held = self.model.observe(period.state)
        grid = self.table.whole
        is_valid = (held >= 0) & (held <= np.repeat(grid.caps, grid.columns)) & (held == held.round())
        self.check_rows(~is_valid.all(axis=1), "stock", period)
        return np.asarray(held, np.int64)

    def mean_rewards(self, period: Period) -> Floats:
        return np.asarray(self.model.mean_rewards(self._held(period), period.actions))

    def next_law(self, period: Period) -> Floats:
        law = self.table.kept_law(self._held(period)).reshape(len(period.state), -1)
        return np.pad(law, [(0, 0), (0, 1)])

    def places(self, period: Period) -> Ints:
        life = self.model.life
        shape = len(period.state), -1, self.table.whole.columns
        before = self._held(period).reshape(shape)
        after = self.model.observe(period.after).reshape(shape)
        younger = before[:, :, 1:life]
        kept = after[:, :, : life - 1].sum(axis=2).astype(np.int64).clip(0, younger.sum(axis=2))

        expected = np.concatenate([before[:, :, 1:], period.actions.reshape(*kept.shape, 1)], axis=2)
        for item, age in np.ndindex(younger.shape[1:]):
            left = kept_of_age(younger[:, item], age, kept[:, item, None], self.table.is_fifo)
            expected[:, item, age] = left[:, 0]
        sizes = younger.sum(axis=2).max(axis=0) + 1
        places = np.ravel_multi_index(tuple(kept.T), tuple(sizes))
        return np.asarray(np.where((after == expected).all(axis=(1, 2)), places, sizes.prod()))


class SingleLaw(AgeingLaw):
    """That of `perishable`."""

    table_class = SingleTable
    formulas = ("mean_demand", "mean_left", "mean_lost", "stock_costs", "mean_rewards", "book_rewards")

    def branches(self, period: Period) -> tuple[Ints, Array, Floats]:
        possible = np.flatnonzero(self.model.demand_law)
        rows = np.arange(len(period.state)).repeat(len(possible))
        demands = np.tile(possible, len(period.state))
        return rows, demands, self.model.demand_law[demands]


class PairLaw(AgeingLaw):
    """That of `perishable-pair`."""

    table_class = PairTable
    formulas = (
        "demand_laws",
        "switching_law",
        "sold_out_law",
        "mean_sales",
        "revenues",
        "mean_rewards",
        "book_rewards",
    )

    def branches(self, period: Period) -> tuple[Ints, Array, Floats]:
        model = self.model
        own, second = model.demand_laws
        _, stock = model.stocks(self._held(period)).T
        missed = (np.arange(len(second)) - stock[:, None]).clip(min=0)
        of_second = second[:, None] * model.switching_law[missed]
        rows, second_demands, switchers = np.nonzero(of_second > NEGLIGIBLE)
        chances = of_second[rows, second_demands, switchers, None] * own
        which, own_demands = np.nonzero(chances > NEGLIGIBLE)
        shocks = np.column_stack([own_demands, second_demands[which], switchers[which]])
        return rows[which], shocks, chances[which, own_demands]
