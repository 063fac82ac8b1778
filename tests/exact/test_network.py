"""The bounds, tables and rules of supply networks, against published values and brute force."""

from itertools import product

import numpy as np
import pytest
from network_oracle import PUBLISHED, optimum, published, random_network, stores, tiny_network

import stockgym
from stockgym.agents import named_policy
from stockgym.errors import InputError, LawError, ScoreWarning, TooLargeError
from stockgym.exact import solve
from stockgym.exact.network import convex
from stockgym.exact.network.balance import balance, cost_of_limits
from stockgym.exact.network.lost_sales import priced_balance
from stockgym.exact.network.simulated import steady_costs
from stockgym.exact.simulation import add_up
from stockgym.lab import evaluate
from stockgym.models.network import Network
from stockgym.scoring.players import KernelPlayer
from stockgym.scoring.scorers import scorer
from stockgym.simulation import play


def simulated(model, policy, episodes=64):
    estimate = scorer(model).simulate(KernelPlayer(model, policy), episodes, seed=0)
    return -estimate.profit, estimate.stderr


@pytest.mark.parametrize("case", PUBLISHED)
def test_the_bound_and_its_levels(case):
    *_, bound, levels = PUBLISHED[case]
    assert solve(published(case), "balance").lower == pytest.approx(bound, abs=6e-6)
    assert balance(published(case)).levels.tolist() == levels


@pytest.mark.parametrize("case", list(PUBLISHED)[:3])
def test_a_chain_is_solved_for_certain_and_both_rules_reach_it(case):
    model = published(case)
    best = solve(model, gap=1e-7)
    assert (best.upper, best.stopped, best.confidence) == (pytest.approx(PUBLISHED[case][2], abs=6e-6), None, None)
    for rule in ("optimal", "echelon-base-stock", "local-base-stock"):
        assert evaluate(model, named_policy(model, rule), episodes=8).gap == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("case", "cost", "error"), [("warehouse", 16.62, 0.03), ("unlike stores", 26.83, 0.06)])
def test_the_rule_at_the_bounds_levels_costs_what_a_separate_simulation_found(case, cost, error):
    model = published(case)
    rule = named_policy(model, "echelon-base-stock", levels=PUBLISHED[case][3])
    assert simulated(model, rule, 256)[0] == pytest.approx(cost, abs=2 * error)


def test_one_point_with_lost_sales_is_zipkins_problem():
    """His lead time of 3 does not count the period of the order."""
    model = stockgym.scenario("chain", parent=[-1], lead_time=4, holding=1, mean=5, penalty=9, lost_sales=True)
    best = solve(model, "exact", gap=1e-6)
    assert (best.lower, best.upper) == pytest.approx((6.5314, 6.5314), abs=6e-5)
    assert 0.85 * best.lower < priced_balance(model, 5).cost < best.lower
    assert solve(model, "balance").lower == pytest.approx(6.5314, abs=1e-3)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 16))])
def test_the_table_agrees_with_a_listing_of_every_state_and_action(seed):
    model = tiny_network(np.random.default_rng([3, seed]))
    truth = optimum(model, most=5, backlog=6)
    best = solve(model, "exact", gap=1e-6)
    assert best.lower - 2e-5 * truth <= truth <= best.upper + 2e-5 * truth  # the listing has cuts of its own
    assert best.width < 1e-4
    assert solve(model, "balance").lower <= truth * (1 + 2e-5)


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 16))])
def test_the_bound_is_below_the_optimum_which_is_below_every_policy(seed):
    model = random_network(np.random.default_rng([5, seed]))
    best = solve(model, "exact")
    assert solve(model, "balance").lower <= best.upper
    cost, error = simulated(model, best.policy)
    assert best.lower - 5 * error - 1e-3 <= cost <= best.upper + 5 * error + 1e-3
    for rule in ("echelon-base-stock", "local-base-stock"):
        cost, error = simulated(model, named_policy(model, rule, seconds=0))
        assert best.lower <= cost + 5 * error + 1e-3


@pytest.mark.parametrize("keys", [{"max_shipment": 8}, {"max_shipment": [12, 9, 7]}, {"distribution": "geometric"}])
def test_limits_that_bind_are_in_a_chains_bracket(keys):
    model = stockgym.scenario("chain", **keys)
    cost, error = simulated(model, solve(model, "balance").policy, 1024)
    assert 3 * error < cost - balance(model).cost < cost_of_limits(model)


def test_a_table_solves_a_chain_whose_limits_bind():
    model = stockgym.scenario("chain", max_shipment=8)
    best = solve(model)
    assert best.lower > balance(model).cost + 0.05
    assert best.width < 1e-4


@pytest.mark.parametrize("lost_sales", [False, True])
@pytest.mark.parametrize("holding", [[0.5, 1, 1, 2, 3], [1, 0, 0, 0, 0]])
def test_the_steady_measure_has_the_costs_mean_under_a_random_policy(lost_sales, holding):
    """With free holding, it ships more than is sold."""
    keys = {"parent": [-1, 0, 1, 1, 0], "lead_time": [2, 3, 1, 2, 3], "mean": 2, "penalty": 7, "holding": holding}
    model = stockgym.scenario("chain", lost_sales=lost_sales, **keys)
    rule = named_policy(model, "local-base-stock", levels=[12, 12, 4, 6, 8])
    rng = np.random.default_rng(0)

    def noisy(seen):
        least = model.actions_for(model.mean_below + 1) if 0 in holding else -1
        return np.maximum(rule(seen) + rng.normal(0, 0.05, (len(seen), 5)), least).clip(-1, 1)

    periods = play(model, stockgym.agents.as_policy(noisy), model.begin(512), rng)
    weights = np.repeat([0, 1 / 400], [100, 400])
    errors = add_up(periods, weights, lambda period: steady_costs(model)(period) + period.rewards)
    assert abs(errors.mean()) < 4 * errors.std() / len(errors) ** 0.5 + 1e-9


def test_scarce_units_go_where_they_save_most():
    model = published("unlike stores")
    rule = named_policy(model, "echelon-base-stock", levels=[75, 4, 15, 5])
    costs = balance(model).functions.of_position
    rng = np.random.default_rng(0)
    state = model.begin(40)
    state[:, :4] = rng.integers([0, -2, -9, -3], [25, 4, 9, 5], (40, 4))
    for row, shipped in zip(state.astype(int), rule.requests(state).astype(int), strict=True):
        wanted = np.minimum(rule.levels - row[:4], model.shipment_limit.astype(int))[1:]
        splits = np.array([own for own in product(*(range(units + 1) for units in wanted)) if sum(own) <= row[0]])
        totals = sum(costs[store](row[store] + splits[:, store - 1]) for store in (1, 2, 3))
        assert shipped[1:].sum() == min(row[0], wanted.sum())
        own = sum(costs[store](row[store] + shipped[store]) for store in (1, 2, 3))
        assert own == pytest.approx(totals[splits.sum(axis=1) == shipped[1:].sum()].min())


def test_the_search_improves_on_the_bounds_levels():
    model = published("unlike stores")
    first, _ = simulated(model, named_policy(model, "echelon-base-stock", seconds=0))
    tuned, error = simulated(model, named_policy(model, "echelon-base-stock", seconds=2))
    assert tuned < first - 10 * error


@pytest.mark.parametrize("seconds", [0, 0.3, 3])
def test_stopping_early_leaves_a_true_bracket(seconds):
    best = solve(published("warehouse", lost_sales=True), seconds=seconds)
    assert 15.3 < best.lower <= 15.78241
    assert best.upper is None or best.upper >= 15.78239
    assert best.upper is not None or best.stopped


@pytest.mark.slow
def test_fifty_stores_get_a_confidence_bound_and_no_table():
    model = stores(50, seed=0)
    best = stockgym.exact.reference.reference(model)
    assert best.confidence == 0.999
    assert best.width < 0.01
    with pytest.raises(TooLargeError, match="too many states"):
        solve(model, "exact")


def test_large_demands_give_the_same_by_fourier_transform(monkeypatch):
    model = stockgym.scenario("warehouse", mean=300)
    direct = balance.__wrapped__(model)
    monkeypatch.setattr(convex, "LONGEST_DIRECT", 1000)
    other = balance.__wrapped__(model.replace(names=list("abcd")))
    assert other.cost == pytest.approx(direct.cost, rel=1e-10)
    assert other.levels.tolist() == direct.levels.tolist()


@pytest.mark.parametrize("action", [-1, -0.75, 1])
def test_an_average_that_diverges_is_reported(action):
    """Nothing, just the mean demand, and the most."""
    with pytest.warns(ScoreWarning, match="diverges"):
        score = evaluate("chain", lambda seen: np.full((len(seen), 3), action), episodes=64)
    assert score.evidence is None


def test_a_subclass_with_other_dynamics_gets_no_optimum():
    class Leaky(Network):
        def transition(self, state, actions, demand):
            return super().transition(state, actions, demand + (state[:, :3] > 6) * [0, 0, 1])

    class Together(stockgym.scenarios.model_class("warehouse")):
        def draw(self, state, actions, rng):
            return super().draw(state, actions, rng)[:, [0, 1, 1, 1]]

    class Renamed(Network):
        pass

    with pytest.raises(LawError, match="next state"):
        solve(Leaky())
    with pytest.raises(LawError, match="independent"):
        solve(Together())
    assert solve(Renamed()).upper == pytest.approx(72.04674)


def test_rules_and_methods_say_what_they_need():
    with pytest.raises(InputError, match="needs the chain or warehouse scenario"):
        solve("zipkin", "balance")
    with pytest.raises(InputError, match="levels has 2 entries"):
        named_policy(stockgym.scenario("chain"), "local-base-stock", levels=[1, 2])


@pytest.mark.parametrize(("chance", "lump"), [(0.01, 20), (1e-3, 50)])
def test_a_rare_large_demand_beyond_the_first_cuts_is_not_forgiven(chance, lump):
    """One point whose limit binds. Base stock is optimal, and its shortfall is a queue whose law is iterated here."""
    law = np.zeros(lump + 1)
    law[[0, 1, 2, lump]] = 0.3, 0.4, 0.3 - chance, chance
    model = stockgym.scenario("chain", parent=[-1], lead_time=1, holding=1, penalty=9, probabilities=[law])
    limit = int(model.shipment_limit[0])
    queue = np.eye(1, 600)[0]
    for _ in range(600):
        owed = np.convolve(queue, law)
        queue = np.append(owed[: limit + 1].sum(), owed[limit + 1 : limit + 600])
    left = np.arange(40)[:, None] - np.arange(len(owed))
    truth = (np.maximum(left, -9 * left) @ owed).min()
    best = solve(model)
    assert best.lower <= truth <= best.upper
    assert best.width < 1e-4


def test_a_score_is_taken_after_a_large_start_is_gone():
    keys = {"parent": [-1, 0], "lead_time": 1, "mean": 1, "penalty": 9, "holding": [2, 0], "start": [0, 500]}
    model = stockgym.scenario("chain", lost_sales=True, **keys)
    assert simulated(model, named_policy(model, "echelon-base-stock", seconds=0), 8)[0] == pytest.approx(2, rel=0.1)


def test_heavy_tails_are_not_taken_for_divergence():
    model = stockgym.scenario("chain", parent=[-1], lead_time=1, holding=1, penalty=9, mean=5, max_shipment=6)
    assert evaluate(model, solve(model).policy).gap == pytest.approx(0, abs=0.02)


def test_demand_too_rare_to_simulate_is_refused_and_still_bounded():
    model = stores(12, seed=0).replace(mean=1e-8)
    assert solve(model, seconds=1).upper is None
    with pytest.raises(TooLargeError, match="count in longer periods"):
        scorer(model)
