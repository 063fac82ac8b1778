"""The dynamics of supply networks, their keys, and their tables."""

import gymnasium as gym
import numpy as np
import openpyxl
import pytest
from network_oracle import period, shares, stores
from scipy import stats

import stockgym
from stockgym.errors import InputError
from stockgym.exact import solve

ID = "stockgym/Network-v0"


def random_tree(rng, size, chain):
    """With its points in any order."""
    order = rng.permutation(size)
    parent = np.full(size, -1)
    for place in range(1, size):
        parent[order[place]] = order[place - 1 if chain else rng.integers(place)]
    return parent


@pytest.mark.parametrize("seed", range(24))
def test_a_period_is_that_of_plain_loops(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 8
    keys = {
        "parent": random_tree(rng, size, chain=seed % 3 == 0),
        "lead_time": rng.integers(1, 4, size),
        "holding": rng.uniform(0, 3, size),
        "penalty": rng.uniform(1, 9, size),
        "mean": rng.uniform(0.5, 4, size),
    }
    model = stockgym.scenario("chain", lost_sales=seed % 2 == 1, **keys)
    state = model.begin(1)
    stock = (0,) * size
    road = tuple((0,) * (own - 1) for own in model.lead_time)
    for _ in range(40):
        requests = rng.integers(np.minimum(2.5 * model.mean_below, model.shipment_limit) + 1)
        actions = model.checked_actions(model.actions_for(requests).astype(np.float32), None)
        demand = model.draw(state, actions, rng)
        state, rewards = model.step(state, actions, demand)
        shipped = model.report(state, actions)["shipped"][0].tolist()
        exact = shares(model, stock, requests.tolist())
        assert all(abs(units - share) < 1 for units, share in zip(shipped, exact, strict=True))
        for parent in set(model.parent):
            assert sum(np.array(exact)[keys["parent"] == parent]) == np.dot(shipped, keys["parent"] == parent)
        stock, road, cost = period(model, stock, road, shipped, demand[0].astype(int).tolist())
        assert model.observe(state)[0].tolist() == [*stock, *sum(road, ())]
        assert rewards[0] == pytest.approx(-cost)


def test_a_shipment_arrives_after_its_lead_time_and_a_parent_ships_only_what_it_began_with():
    keys = {"parent": [-1, 0, 0], "lead_time": [1, 1, 2], "holding": [1, 2, 3], "penalty": 10, "max_shipment": 20}
    env = gym.make(ID, probabilities=[[1], [0, 1], [0, 0, 1]], details=True, **keys)
    model = env.unwrapped.model
    env.reset(seed=0)
    steps = [env.step(model.actions_for(units)) for units in ([6, 5, 5], [0, 4, 8], [0, 0, 0])]
    assert [info["shipped"].tolist() for *_, info in steps] == [[6, 0, 0], [0, 2, 4], [0, 0, 0]]
    assert [seen.tolist() for seen, *_ in steps] == [[6, -1, -2, 0], [0, 0, -4, 4], [0, -1, -2, 0]]
    assert [(info["holding"], info["shortage"]) for *_, info in steps] == [(6, 30), (4, 40), (0, 30)]
    assert [info["sales"].tolist() for *_, info in steps] == [[0, 0, 0], [0, 2, 0], [0, 0, 4]]


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({}, stats.poisson(5)),
        ({"mean": 3000}, stats.poisson(3000)),
        ({"distribution": "geometric"}, stats.geom(1 / 6, loc=-1)),
        ({"distribution": "negative-binomial", "deviation": 5}, stats.nbinom(1.25, 0.2)),
        ({"distribution": "normal", "deviation": 3}, stats.norm(4.5, 3)),
        ({"probabilities": [[1], [1], [0.25, 0.5, 0.25, 0]]}, stats.binom(2, 0.5)),
    ],
)
def test_the_tables_and_the_sampler_follow_the_law(keys, law):
    model = stockgym.scenario("chain", **keys)
    table = model.demand_laws[2]
    assert table.cumsum() == pytest.approx(law.cdf(np.arange(len(table))), abs=1e-10)
    demands = model.draw(model.begin(100_000), None, np.random.default_rng(0))
    assert not demands[:, :2].any()
    assert (
        abs(np.bincount(demands[:, 2].astype(int), minlength=len(table)).cumsum() / 1e5 - table.cumsum()).max() < 6e-3
    )


def test_backlog_has_no_limit_and_starts_can_be_chosen():
    env = gym.make(ID, start=[1, 2, -500])
    assert env.reset(seed=0)[0].tolist() == [1, 2, -500, 0]
    seen = [env.step(-np.ones(3))[0] for _ in range(500)][-1]
    assert seen[2] < -2800
    assert seen in env.observation_space
    assert env.reset(options={"stock": [3, 4, -5], "open_orders": [6]})[0].tolist() == [3, 4, -5, 6]
    with pytest.raises(InputError, match=r"from \[0, 0, -4194304\] to"):
        env.reset(options={"stock": [-3, 4, 5]})


def test_no_share_is_a_whole_unit_off():
    model = stockgym.scenario("warehouse", start=[2, 0, 0, 0])
    assert model.shipments(model.begin(1), model.actions_for([[0, 1, 2, 1]])).to_point.ravel().tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parent": [-1, 2, 1]}, r"parent\[1\]: the supply runs in a cycle, point 1 <- point 2 <- point 1"),
        ({"parent": [1, 2, 0]}, "cycle"),
        ({"parent": [-1, 1, 1]}, "point 1 <- point 1"),
        ({"parent": [-1, 0, -1]}, r"parent\[2\]: point 2 is a second root"),
        ({"parent": [-1, 0, 3]}, r"parent\[2\]: there is no point 3"),
        ({"parent": [-1, 0]}, "lead_time has 3 entries, and parent has 2"),
        ({"parent": []}, "parent"),
        ({"parent": 3, "holding": 1}, "parent should be a list"),
        ({"lead_time": [1, 0, 1]}, r"lead_time\[1\] should be greater"),
        ({"holding": True}, "not a yes or no"),
        ({"mean": [5, 0, 0]}, "point 2 supplies no other point, so it needs a mean above 0"),
        ({"penalty": 0}, "needs a penalty above 0"),
        ({"max_shipment": 5}, "every policy's cost diverges"),
        ({"start": [-1, 0, 0]}, "cannot start below 0"),
        ({"deviation": 2}, "no deviation to set"),
        ({"distribution": "normal"}, "needs a deviation"),
        ({"distribution": "negative-binomial", "deviation": 2}, "needs a deviation above 2.236"),
        ({"probabilities": [0.5, 0.5]}, "a list for each point"),
        ({"probabilities": [[1], [1], [1]]}, "needs some demand"),
        ({"probabilities": [[1], [1], [0.5, 0.4]]}, "sums to 0.9"),
        ({"points": [1, 2]}, "should be a file"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        stockgym.scenario("chain", **keys)


HEADER = "name,parent,lead_time,holding,mean,penalty"
ROWS = ["Depot,,2,0.5,,", "North,Depot,1,1,3,9", "South,Depot,1,1,3,9", "East,Depot,1,1,3,9"]
NAMES = ("Depot", "North", "South", "East")


def table(folder, rows, header=HEADER):
    (folder / "net.csv").write_text("\n".join([header, *rows]))
    return stockgym.scenario("chain", points="net.csv")


def keys_of(model):
    return {key: value for key, value in model.settings().items() if key != "names"}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\n".join([HEADER, *ROWS]), "utf-8"),
        ("\r\n".join([HEADER, *ROWS, ",,,,,", ""]), "utf-8-sig"),
        ("\n".join([HEADER, *ROWS]).replace(",", ";").replace("0.5", "0,5"), "cp1252"),
        ("\n".join([HEADER, *ROWS]).replace(",", "\t"), "utf-16"),
        ("\n".join(["Our network,,,,,", "", "Name,Supplier,Lead time,Holding cost,Demand,Penalty", *ROWS]), "utf-8"),
        ("\n".join([HEADER, "Depot,-1,2.0,0.5,0,0", *ROWS[1:]]).replace(",Depot", ", depot "), "utf-8"),
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(folder, text, encoding):
    (folder / "net.csv").write_bytes(text.encode(encoding))
    model = stockgym.scenario("chain", points="net.csv")
    assert keys_of(model) == keys_of(stockgym.scenario("warehouse"))
    assert model.names == NAMES


def test_parents_may_be_numbers_and_the_table_a_workbook(folder):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), [20, 10.0, 1, 7, 5, 37.12], [10, None, 2, 2]):
        book.active.append(row)
    book.save("net.xlsx")
    assert stockgym.scenario("warehouse", points="net.xlsx").parent == (1, -1)
    unnamed = table(folder, ["-1,2,2,0,0", "0,1,4,0,0", "1.0,1,7,5,37.12"], HEADER.removeprefix("name,"))
    assert unnamed == stockgym.scenario("chain")


@pytest.mark.parametrize(
    ("row", "text", "message"),
    [
        (0, "Depot,South,2,0.5,,", r"row 2, column parent: .* cycle, Depot \(row 2\) <- South \(row 4\) <- Depot"),
        (3, "East,East,1,1,3,9", "row 5, column parent: the supply runs in a cycle"),
        (2, "South,,1,1,3,9", r"row 4, column parent: South \(row 4\) is a second root, after Depot \(row 2\)"),
        (2, "South,Hub,1,1,3,9", "row 4, column parent: no row has the name 'Hub'"),
        (2, "north,Depot,1,1,3,9", "row 4, column name: north is in row 3 too"),
        (2, ",Depot,1,1,3,9", "row 4, column name: it is empty"),
        (1, "North,Depot,1.5,1,3,9", "row 3, column lead_time: it should be a whole number"),
        (1, "North,Depot,1,-1,3,9", "row 3, column holding: it should be greater"),
        (1, "North,Depot,1,1,,9", "row 3, column mean: it is empty"),
        (1, "North,Depot,1,1,0,9", "row 3, column mean: .* needs a demand"),
        (1, "North,Depot,1,1,3,lots", "row 3, column penalty: 'lots' is not a number"),
        (0, "Depot,,2,0.5,4,", "row 2, column mean: Depot supplies other points"),
    ],
)
def test_a_fault_in_a_table_is_refused_by_row(folder, row, text, message):
    with pytest.raises(InputError, match=f"net.csv, {message}"):
        table(folder, [*ROWS[:row], text, *ROWS[row + 1 :]])


def test_a_table_needs_its_columns_and_rows(folder):
    with pytest.raises(InputError, match="no column penalty"):
        table(folder, ROWS, HEADER.replace("penalty", "note"))
    with pytest.raises(InputError, match="two columns for mean"):
        table(folder, ROWS, f"{HEADER},demand")
    with pytest.raises(InputError, match="no stock points"):
        table(folder, [])


def test_keys_win_over_a_table_which_wins_over_older_keys_and_is_not_needed_again(cli, folder):
    model = table(folder, ROWS)
    assert stockgym.scenario("chain", holding=[1, 2, 3], start=4).replace(points="net.csv") == model
    (folder / "net.toml").write_text('scenario = "chain"\npoints = "net.csv"\n')
    assert stockgym.scenario("net.toml", penalty=19) == model.replace(penalty=19)
    assert cli.json("solve", "chain", "--set", "points=net.csv", "--method", "balance")["lower"] == pytest.approx(
        16.62732
    )
    (folder / "net.csv").unlink()
    assert stockgym.scenario("chain", **model.settings()) == model


def test_the_order_of_the_points_changes_no_bound():
    keys = {"lead_time": [1, 6, 3, 1], "holding": [1, 0.95, 2, 1], "mean": [8, 0, 1, 0.5], "penalty": [2, 0, 9, 39]}
    assert solve(stockgym.scenario("chain", parent=[1, -1, 1, 1], **keys), "balance").lower == pytest.approx(26.62560)


@pytest.mark.parametrize("model", [stockgym.scenario("chain", names=["$", "$a$", "_"]), stores(60, 0)])
def test_it_is_drawn(model):
    env = stockgym.envs.InventoryEnv(model, render_mode="rgb_array")
    env.reset(seed=0)
    empty = env.render()
    env.step(np.zeros(model.tree.size))
    assert (env.render() != empty).any()


def test_a_batch_that_advances_in_blocks_gives_what_it_would_whole():
    model = stores(300, seed=0)
    rng = np.random.default_rng(0)
    state = rng.integers(9, size=model.begin(250).shape).astype(float)
    actions = rng.uniform(-1, 0, (250, 301))
    demand = model.draw(state, actions, rng)
    for own, whole in zip(model.step(state, actions, demand), model.transition(state, actions, demand), strict=True):
        np.testing.assert_allclose(own, whole, rtol=1e-13)
