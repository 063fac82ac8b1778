import json
from collections import defaultdict

import numpy as np
import pytest
from oracles import random_model, random_rows
from scipy import stats

import stockgym
from stockgym import InputError
from stockgym.exact.observed import transition_matrix

RNG = np.random.default_rng(0)
SMALL = {"max_demand": 4, "persistence": 0.5, "spread": 2}
VARIANTS = {
    "sales only": SMALL,
    "noisy signal": SMALL | {"signal_error": 0.3},
    "own tables": {"transition": random_rows(RNG, (4, 4)), "signal": random_rows(RNG, (4, 4, 2))},
}
LEVEL = 1e-4  # of each statistical test


def play(model, *periods):
    """The last observation and the rewards of one episode, given each period's action and demand."""
    state = model.begin(1)
    rewards = []
    for action, demand in periods:
        state, reward = model.step(state, np.array([action]), np.array([[demand, 0]]))
        rewards.append(reward.item())
    return model.observe(state)[0], rewards


def test_profit_is_sales_less_orders_less_holding_on_opening_stock():
    observation, rewards = play(stockgym.scenario("censored"), (8, 5), (6, 4), (0, 5))
    assert rewards == [14 * 5 - 12 * 8, 14 * 4 - 12 * 3 - 3, 14 * 2 - 2]
    assert observation[0] == 0


def test_salvage_is_paid_once_and_discounted():
    _, rewards = play(stockgym.scenario("censored", horizon=2, salvage=10), (8, 5), (8, 5))
    assert rewards == pytest.approx([70 - 96, 70 - 60 - 3 + 0.95 * 10 * 3])


def test_stock_left_over_reveals_demand_and_an_empty_shelf_bounds_it():
    model = stockgym.scenario("censored")
    assert play(model, (8, 6))[0].tolist() == [2, *np.eye(11)[6]]
    assert play(model, (6, 7))[0] == pytest.approx([0, 0, 0, 0, 0, 0, 0, 1 / 2, 1 / 3, 1 / 6, 0, 0])


@pytest.mark.parametrize("observation", ["belief", "raw"])
def test_lost_demand_never_reaches_an_observation_or_a_frame(observation):
    model = stockgym.scenario("censored", observation=observation)
    state, _ = model.step(model.begin(2), np.array([4, 4]), np.array([[4, 0], [8, 0]]))
    assert np.array_equal(*model.observe(state))
    assert repr(model.describe(state[0])) == repr(model.describe(state[1]))


def test_raw_and_state_observations():
    raw, state = (stockgym.scenario("censored", observation=kind, horizon=5) for kind in ("raw", "state"))
    assert play(raw, (9, 5), (2, 7))[0].tolist() == [0, 4, 2, 3]
    assert play(state, (9, 5), (2, 7))[0].tolist() == [0, *np.eye(11)[7], 3]


@pytest.mark.parametrize("keys", VARIANTS.values(), ids=VARIANTS)
def test_sampler_follows_the_tables(keys):
    model = stockgym.scenario("censored", **keys)
    rng = np.random.default_rng(1)
    size = model.max_demand + 1
    count = 100_000
    tables = model.tables
    state = model.begin(count)
    for _ in range(3):
        before = state
        actions = rng.integers(size, size=count)
        shocks = model.draw(before, actions, rng)
        state, rewards = model.step(before, actions, shocks)
    stock, last, _ = model.locate(before)
    level = model.levels(before, actions)
    closing, demand, _ = model.locate(state)

    def assert_fits(rows, columns, law):
        seen = np.zeros(law.shape)
        np.add.at(seen, (rows, columns), 1)
        expected = seen.sum(axis=1, keepdims=True) * law
        possible = expected > 0
        assert not seen[~possible].any()
        statistic = ((seen - expected)[possible] ** 2 / expected[possible]).sum()
        assert stats.chi2.sf(statistic, possible.sum() - possible.any(axis=1).sum()) > LEVEL

    assert_fits(level * size + last, closing * size + demand, transition_matrix(tables).toarray())
    joint = (model.chain[:, :, None] * model.signal_law).reshape(size, -1)
    assert_fits(last, demand * model.signal_law.shape[2] + shocks[:, 1], joint)
    surprise = rewards - tables.entry[stock, level] - tables.reward[level, last]
    assert stats.ttest_1samp(surprise, 0).pvalue > LEVEL


@pytest.mark.parametrize("keys", VARIANTS.values(), ids=VARIANTS)
def test_belief_is_the_frequency_of_demand_among_episodes_with_the_same_history(keys):
    model = stockgym.scenario("censored", **keys)
    rng = np.random.default_rng(2)
    count = 200_000
    raw = model.replace(observation="raw")
    state = model.begin(count)
    history = []
    for action in (1, 2, 1):
        state, _ = model.step(state, np.full(count, action), model.draw(state, np.full(count, action), rng))
        history.append(raw.observe(state))
    groups = defaultdict(list)
    for row, seen in enumerate(np.hstack(history)):
        groups[seen.tobytes()].append(row)

    beliefs = model.observe(state)[:, 1:]
    demand = model.locate(state)[1]
    statistic = 0
    freedom = 0
    for rows in groups.values():
        assert (beliefs[rows] == beliefs[rows[0]]).all()
        seen = np.bincount(demand[rows], minlength=beliefs.shape[1])
        expected = len(rows) * beliefs[rows[0]]
        possible = expected > 0
        assert not seen[~possible].any()
        if expected[possible].min() >= 5:
            statistic += ((seen - expected)[possible] ** 2 / expected[possible]).sum()
            freedom += possible.sum() - 1
    assert freedom >= 3
    assert stats.chi2.sf(statistic, freedom) > LEVEL


@pytest.mark.parametrize("seed", range(20))
def test_kernel_and_tables_have_the_same_law_exactly(seed):
    model = random_model(seed)
    size = model.max_demand + 1
    tables = model.tables
    state = model.begin(size)
    actions = np.arange(size)
    rows, shocks, chances = model.branches(state, actions)
    after, rewards = model.step(state[rows], actions[rows], shocks)
    stock, demand, _ = model.locate(after)
    law = np.zeros((size, size * size))
    np.add.at(law, (rows, stock * size + demand), chances)
    assert law == pytest.approx(transition_matrix(tables).toarray()[actions * size + model.max_demand // 2])
    assert np.bincount(rows, chances * rewards) == pytest.approx(tables.entry[0] + tables.reward @ tables.prior)


def test_windfall_has_the_same_mean_whatever_is_ordered():
    model = stockgym.scenario("censored", **SMALL, signal_error=0.4)
    means = []
    for action in range(5):
        state = model.begin(1)
        weights = np.ones(1)
        for _ in range(3):
            rows, shocks, chances = model.branches(state, np.full(len(state), action))
            state = model.step(state[rows], np.full(len(rows), action), shocks)[0]
            weights = weights[rows] * chances
        means.append(weights @ model.windfall(model.observe(state)))
    assert means == pytest.approx([2 * 2] * 5, abs=1e-6)  # the margin times the mean demand


@pytest.mark.parametrize("seed", range(10))
def test_settings_rebuild_the_model_through_json(seed):
    model = random_model(seed)
    model.tables  # noqa: B018 (cached arrays must not get in the way of comparing)
    again = stockgym.scenario("censored", **json.loads(json.dumps(model.settings())))
    assert again == model
    assert hash(again) == hash(model)
    assert model.replace(holding=99) != model


def test_own_transition_sets_max_demand_and_may_be_rounded():
    model = stockgym.scenario("censored", transition=[[0.333333] * 3] * 3)
    assert model.max_demand == 2
    assert model.chain == pytest.approx(np.full((3, 3), 1 / 3), abs=1e-15)


def test_changing_to_one_way_of_giving_a_law_drops_the_other():
    own = stockgym.scenario("censored", persistence=0.5, signal_error=0.1).replace(
        transition=np.eye(3), signal=np.eye(3)
    )
    assert own == stockgym.scenario("censored", transition=np.eye(3), signal=np.eye(3))
    assert own.replace(transition=np.eye(4), signal_error=0.2).max_demand == 3
    assert own.replace(persistence=0.5).chain[0, 0] == 0.5


def test_a_model_is_frozen():
    with pytest.raises(ValueError, match="frozen"):
        stockgym.scenario("censored").holding = 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"holdng": 1}, "unknown key 'holdng'; did you mean 'holding'"),
        ({"zzz": 1}, "choose from discount, horizon"),
        ({"holding": float("nan")}, "holding should be a finite number"),
        ({"price": float("inf")}, "price should be a finite number"),
        ({"holding": "cheap"}, "holding should be a number, not 'cheap'"),
        ({"holding": True}, "holding is not a yes or no"),
        ({"holding": None}, "holding should be a number"),
        ({"cost": -1}, "cost should be greater than or equal to 0"),
        ({"discount": 1.5}, "discount should be less than or equal to 1, not 1.5"),
        ({"discount": 1}, "set horizon"),
        ({"discount": 0.999999}, "past the limit of 0.99999"),
        ({"max_demand": 10**9}, "max_demand should be less than or equal to 100"),
        ({"max_demand": 2.5}, "max_demand should be a whole number"),
        ({"horizon": 0}, "horizon should be greater"),
        ({"horizon": 1001}, "horizon should be less than or equal to 1000"),
        ({"spread": 0}, "spread should be greater"),
        ({"observation": "all"}, "'belief', 'raw' or 'state'"),
        ({"transition": [[0.5, 0.4], [0, 1]]}, r"row transition\[0\] sums to 0.9"),
        ({"transition": [[1, 0], [1.5, -0.5]]}, r"transition\[1\]\[0\] is 1.5"),
        ({"transition": [[1, 0], [float("nan"), 1]]}, r"transition\[1\]\[0\] is nan"),
        ({"transition": [[1, 0], [1]]}, "rows have the same length"),
        ({"transition": [np.eye(2), np.ones((2, 3))]}, "rows have the same length"),
        ({"transition": "identity"}, "table of numbers"),
        ({"transition": []}, "2 axes"),
        ({"transition": 3}, "2 axes"),
        ({"transition": [[0.5, 0.5]]}, r"shape \(1, 2\)"),
        ({"transition": np.eye(102)}, "the limit is 101"),
        ({"transition": np.eye(3), "max_demand": 4}, r"max_demand 4 needs \(5, 5\)"),
        ({"transition": np.eye(3), "persistence": 0.5}, "takes the place of persistence"),
        ({"signal": np.eye(3)}, "needs 11 entries"),
        ({"signal": np.eye(11), "signal_error": 0.1}, "takes the place of signal_error"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        stockgym.scenario("censored", **keys)


def test_policy_maps_follow_a_run_of_sell_outs():
    model = stockgym.scenario("censored")
    known, run = model.policy_maps(stockgym.exact.solve(model, "k-design", k=1).policy)
    assert np.isnan(known.decisions[6, 5])  # no level leaves 6 units after a demand of 5
    assert known.decisions[7, 2] == 7
    assert (run.decisions[:2, 5] < 10).all()
    assert run.decisions[2, 5] == 10
