"""The examples in the solvers' docstrings print what they say."""

import doctest

import pytest

from stockgym.exact import mdp, observability, switching, zero_memory


@pytest.mark.parametrize("module", [mdp, observability, switching, zero_memory], ids=lambda module: module.__name__)
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(module, verbose=False)
    assert attempted > 0
    assert failed == 0
