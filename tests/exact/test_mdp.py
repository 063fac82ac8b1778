import itertools

import numpy as np
import pytest
from oracles import random_rows
from scipy import sparse

from stockgym import InputError
from stockgym.exact import FiniteMDP

SEEDS = pytest.mark.parametrize("seed", range(15))


def random_mdp(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(1, 5)
    actions = rng.integers(1, 4)
    reward = rng.normal(size=(states, actions))
    reward[:, 1:][rng.random((states, actions - 1)) < 0.2] = -np.inf
    return reward, random_rows(rng, (states, actions, states))


def worth(reward, transition, policy, discount):
    states = np.arange(len(reward))
    return np.linalg.solve(np.eye(len(states)) - discount * transition[states, policy], reward[states, policy])


def average(reward, transition, policy):
    """From each state, by the limit of a lazy chain, which has the same long-run shares and no period."""
    states = np.arange(len(reward))
    chain = (np.eye(len(states)) + transition[states, policy]) / 2
    for _ in range(50):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    return chain @ reward[states, policy]


def policies(reward):
    return map(np.array, itertools.product(*(np.flatnonzero(np.isfinite(row)) for row in reward)))


@SEEDS
@pytest.mark.parametrize("discount", [0, 0.6, 0.99])
def test_discounted_solvers_bracket_the_best_of_all_policies_wherever_they_stop(seed, discount):
    reward, transition = random_mdp(seed)
    mdp = FiniteMDP(reward, transition)
    best = np.max([worth(reward, transition, policy, discount) for policy in policies(reward)], axis=0)
    closed = [mdp.policy_iteration(discount), mdp.value_iteration(discount, tolerance=1e-9)]
    assert all(found.converged and found.error < 2e-9 for found in closed)
    for found in (*closed, mdp.value_iteration(discount, sweeps=1), mdp.value_iteration(discount, sweeps=4)):
        own = worth(reward, transition, found.policy, discount)
        assert abs(found.values - best).max() <= found.error
        assert (own >= found.values - found.error).all()
        assert mdp.evaluate_policy(found.policy, discount).values == pytest.approx(own)


@SEEDS
def test_backward_induction_equals_recursion(seed):
    (reward, transition) = random_mdp(seed)
    final = np.arange(4.0)

    def value(state, left):
        later = [value(after, left - 1) for after in range(len(reward))] if left else None
        return max(reward[state] + 0.9 * transition[state] @ later) if left else final[state]

    found = FiniteMDP(reward, transition).backward_induction(3, 0.9, final[: len(reward)])
    expected = [[value(state, left) for state in range(len(reward))] for left in (3, 2, 1)]
    assert abs(found.values - expected).max() <= found.error < 1e-12


@SEEDS
@pytest.mark.parametrize("sweeps", [2, 5000])
def test_the_long_run_average_is_bracketed_from_every_state(seed, sweeps):
    reward, transition = random_mdp(seed)
    best = np.max([average(reward, transition, policy) for policy in policies(reward)], axis=0)
    found = FiniteMDP(reward, transition).relative_value_iteration(sweeps=sweeps)
    assert abs(best - found.average).max() <= found.error
    assert (average(reward, transition, found.policy) >= found.average - found.error).all()
    assert found.converged or sweeps == 2 or np.ptp(best) > 1e-8


def test_a_periodic_chain_converges_and_two_different_averages_do_not():
    swap = FiniteMDP([[1], [3]], [[[0, 1]], [[1, 0]]]).relative_value_iteration()
    assert (swap.average, swap.converged) == (pytest.approx(2), True)
    apart = FiniteMDP([[1], [3]], [[[1, 0]], [[0, 1]]]).relative_value_iteration(sweeps=50)
    assert (apart.average, apart.error, apart.converged) == (pytest.approx(2), pytest.approx(1), False)


def test_dense_sparse_and_shared_rows_are_one_problem():
    rng = np.random.default_rng(0)
    reward = rng.normal(size=(5, 3))
    rows = random_rows(rng, (4, 5))
    after = rng.integers(4, size=(5, 3))
    forms = [(rows[after],), (sparse.csr_matrix(rows[after.ravel()]),), (rows, after)]
    dense, *others = (FiniteMDP(reward, *form).policy_iteration(0.9).values for form in forms)
    assert others == [pytest.approx(dense)] * 2


def test_a_single_precision_discount_keeps_the_bound():
    discount = np.float32(0.999)
    found = FiniteMDP([[1]], [[[1]]]).value_iteration(discount)
    assert abs(found.values[0] - 1 / (1 - float(discount))) <= found.error


STAY = np.eye(2)[:, None]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: FiniteMDP([1, 2], STAY), "by state and action"),
        (lambda: FiniteMDP([[1], [2, 3]], STAY), "same length"),
        (lambda: FiniteMDP([[1], [np.nan]], STAY), "must be finite"),
        (lambda: FiniteMDP([[1], [1e308]], STAY), "must be finite"),
        (lambda: FiniteMDP([[1], [2]], STAY).backward_induction(2, final=None), "final must hold numbers"),
        (lambda: FiniteMDP([[1], [-np.inf]], STAY), "each state must allow one"),
        (lambda: FiniteMDP([[1], [2]], np.eye(3)), "does not fit 2 states"),
        (lambda: FiniteMDP([[1], [2]], 0.9 * STAY), "state 0 under action 0 sums to 0.9"),
        (lambda: FiniteMDP([[1], [2]], [[2, -1], [0, 1]]), "must hold probabilities"),
        (lambda: FiniteMDP([[1], [2]], np.eye(2), [[0], [2]]), "after must hold"),
        (lambda: FiniteMDP([[1], [2]], STAY).policy_iteration(1), "discount should be less than 1"),
        (lambda: FiniteMDP([[1], [2]], STAY).evaluate_policy([0, 1], 0.5), "a policy is an action"),
        (lambda: FiniteMDP([[1], [2]], STAY).backward_induction(10**9), "past the limit"),
        (lambda: FiniteMDP([[1], [2]], STAY).backward_induction(2, final=[1, 2, 3]), "final must be"),
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
