import numpy as np
import pytest

from stockgym.models.demand import drifting_chain, noisy_signal
from stockgym.probability import cumulative


def test_steps_follow_ortiz_equation_8():
    row = drifting_chain(10, 0.7, 3)[5]
    steps = [0.3 / (3 * 4) * (4 - step) for step in (1, 2, 3)]
    assert row == pytest.approx([0, 0, *steps[::-1], 0.7, *steps, 0, 0])


def test_a_side_without_room_gives_its_share_to_the_other():
    chain = drifting_chain(10, 0.7, 3)
    assert chain[0, :5] == pytest.approx([0.7, 0.15, 0.1, 0.05, 0])
    assert chain[1, :5] == pytest.approx([0.15, 0.7, 0.075, 0.05, 0.025])
    assert chain == pytest.approx(chain[::-1, ::-1])


@pytest.mark.parametrize("max_demand", [0, 1, 2, 7])
@pytest.mark.parametrize("chance", [0, 0.4, 1])
def test_rows_sum_to_one_at_the_edges(max_demand, chance):
    assert drifting_chain(max_demand, chance, 5).sum(axis=1) == pytest.approx(1)
    assert noisy_signal(max_demand, chance).sum(axis=1) == pytest.approx(1)


def test_a_wrong_signal_is_any_other_value():
    assert noisy_signal(3, 0.3)[1] == pytest.approx([0.1, 0.7, 0.1, 0.1])


def test_running_sums_reach_one_at_the_last_possible_value():
    assert cumulative(np.array([0.1] * 10 + [0]))[-2] == 1
