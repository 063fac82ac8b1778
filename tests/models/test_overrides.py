"""A subclass's methods take effect, whatever short cut its parent has."""

import numpy as np
import pytest

import stockgym
from stockgym.envs import InventoryEnv
from stockgym.models.direct_instances import Direct2
from stockgym.models.transship import Transship


class Fee(Direct2):
    def advance(self, state, actions, shocks):
        after, rewards = super().advance(state, actions, shocks)
        return after, rewards - 3 * actions.sum(axis=1)


class Rent(Direct2):
    def step(self, state, actions, shocks):
        after, rewards = super().step(state, actions, shocks)
        return after, rewards - 10 - self.stocks(state).sum(axis=1)


class SellsWhatArrives(Direct2):
    def draw(self, state, actions, rng):
        return actions.copy()


class Strike(Direct2):
    def repaired(self, stock, actions):
        return np.zeros_like(actions)


class Blind(Direct2):
    def observe(self, state):
        return 0 * super().observe(state)

    def report(self, state, actions):
        return {"mine": np.ones(len(state))}


def first_day(model, sequential=False):
    """The closing stocks, the day's profit and the last `info`, after 4 units go to a customer who holds 2."""
    env = InventoryEnv(model, sequential=sequential)
    env.reset(seed=1, options={"stock": [2, 9, 9]})
    results = [env.step(action) for action in ([4, 0, 0] if sequential else [np.array([4, 0, 0])])]
    return results[-1][0][-3:].tolist(), sum(result[1] for result in results), results[-1][4]


def test_a_day_of_deliveries_goes_through_each_method():
    stock, profit, _ = first_day(Direct2())
    assert any(stock)
    assert first_day(Fee())[1] == pytest.approx(profit - 12)
    assert first_day(Rent())[1] == pytest.approx(profit - 30)
    assert first_day(SellsWhatArrives())[0] == [2, 9, 9]
    assert first_day(Strike())[2]["delivered"].tolist() == [0, 0, 0]
    assert first_day(Blind())[::2] == ([0, 0, 0], {"mine": 1})


@pytest.mark.parametrize("kind", [Direct2, Fee, Rent, SellsWhatArrives, Strike])
def test_the_sequential_form_has_the_same_days(kind):
    stock, profit, _ = first_day(kind())
    assert first_day(kind(), sequential=True)[:2] == (stock, pytest.approx(profit))


def test_the_sequential_form_refuses_what_it_would_lose():
    class OwnPlay(Direct2):
        def play(self, state, actions, rng):
            return super().play(state, actions, rng)

    with pytest.raises(stockgym.InputError, match="whole days"):
        OwnPlay().one_at_a_time()


def test_a_routing_model_begins_in_its_own_starts():
    class NoDemand(Transship):
        def starts(self):
            return self.facing(np.zeros((1, self.horizon, self.size))), np.ones(1)

    env = InventoryEnv(NoDemand())
    before, _ = env.reset(seed=0)
    after = env.step(np.full(5, -1.0))[0]
    assert after[1:6].tolist() == before[1:6].tolist()
