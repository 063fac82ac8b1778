"""Scores against a plain loop, on random scenarios, wrappers and policies. `benchmarks/scores.py` runs 500 draws."""

import pytest
from score_draws import check, draw_case

from stockgym.scoring.wrapped import layers

QUICK, ALL = 16, 120
pytestmark = pytest.mark.filterwarnings("ignore:The environment is already wrapped with a `Monitor`")


@pytest.mark.parametrize("seed", [*range(QUICK), *(pytest.param(n, marks=pytest.mark.slow) for n in range(QUICK, ALL))])
def test_a_score_is_right_or_has_a_warning_that_is_deserved(seed):
    found = check(seed)
    assert not found.is_wrong, found
    assert not found.is_false_alarm, found


def test_the_plain_loop_tells_when_wrappers_are_ignored(monkeypatch):
    monkeypatch.setattr(layers, "is_passive", lambda layer: True)
    cases = [case for case in map(draw_case, range(200)) if case.single == ["mirrored"] and "random" in case.policy]
    assert any(check(case.seed).is_wrong for case in cases)
