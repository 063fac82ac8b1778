import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracles import random_model, random_pomdp

import stockgym
from stockgym import InputError
from stockgym.exact import solve
from stockgym.exact.bracket import close_bracket
from stockgym.formats.pomdp_file import parse_pomdp

PUBLIC = Path(__file__).parents[3] / "shared" / "data" / "pomdp"
needs_public_files = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the public .pomdp files are not beside the project"
)

SHELF = """\
# A shelf that is full or empty.
discount: 0.9
values: cost
states: full empty
actions: wait fill
observations: 2
start: 0.75 0.25
T: wait
0.5 0.5
0 1
T: fill : * : full 1
O: *
0.9 0.1
0.2 0.8
R: wait : empty : * : * 4
R: fill : * : * : * 3
"""
MODEL = stockgym.scenario(
    "pomdp",
    discount=0.9,
    values="cost",
    prior=[0.75, 0.25],
    transition=[[[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]],
    emission=[[[0.9, 0.1], [0.2, 0.8]]] * 2,
    reward=np.reshape([0, 4, 3, 3], (2, 2, 1, 1)),
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **keys):
        (tmp_path / "shelf.txt").write_bytes(text.encode(encoding))
        return stockgym.scenario(tmp_path / "shelf.txt", **keys)

    return read


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        (" ", "\t"),
        (": ", ":"),
        (" : ", "\n:\n"),
        ("values: cost", "values: costs # a comment: with a colon"),
        ("T: fill : * : full 1", "T: 1 : 0 : 0 1.0\nT: fill : empty\n1 0"),
        ("T: wait\n0.5 0.5\n0 1", "T: * identity\nT: wait : full uniform\nT: fill : empty : empty 0"),
        ("R: wait : empty : * : * 4", "R: * : * : * : * 4e0\nR: wait : full : * : * +.0"),
    ],
)
def test_every_way_of_writing_a_file_gives_the_same_model(read, old, new):
    assert read(SHELF) == read(SHELF.replace(old, new)) == MODEL


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_does_no_harm(read, encoding):
    assert read(SHELF, encoding) == MODEL


@pytest.mark.parametrize(
    ("start", "prior"),
    [
        ("start: uniform", [0.5, 0.5]),
        ("start: empty", [0, 1]),
        ("start: 1", [0, 1]),
        ("start: 1 0", [1, 0]),
        ("start include: full 1", [0.5, 0.5]),
        ("start exclude: full", [0, 1]),
        ("", [0.5, 0.5]),
    ],
)
def test_the_forms_of_the_start_and_a_reset_to_it(read, start, prior):
    text = SHELF.replace("start: 0.75 0.25", start).replace("observations: 2", "observations: low high")
    found, transition, _, _ = read(text + "T: fill : full reset").arrays()
    assert found.tolist() == transition[1, 0].tolist() == prior


def test_rewards_may_depend_on_the_next_state_and_the_signal(read):
    model = read(SHELF + "R: wait : full : empty\n10 20\nR: fill : empty\n1 2\n3 4")
    assert -model.tables.reward == pytest.approx(np.array([[0.5 * (0.2 * 10 + 0.8 * 20), 4], [3, 0.9 * 1 + 0.1 * 2]]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("discount: 0.9", "discount: 1.5", "line 2: 1.5 must be between"),
        ("discount: 0.9", "discount: 0,9", "line 2: expected a number, not '0,9'"),
        ("discount: 0.9", "", "has no discount"),
        ("discount: 0.9", "discount: 1", "set horizon"),
        ("values: cost", "values: loss", "line 3: unknown kind of values"),
        ("states: full empty", "states: full full", "line 4: states needs"),
        ("states: full empty", "states: 99999999999", "line 4: this needs a table"),
        ("states: full empty", "states: 2.0", "line 4: states needs a count or names"),
        ("actions:", "actions", "line 5: expected a colon after actions"),
        ("start: 0.75 0.25", "start exclude:", "line 7: start needs"),
        ("O: *", "start: full\nO: *", "line 12: start must come before"),
        ("* : * 4", "* : * 4e10", "line 15: 4e10 must be between -1000000000 and"),
        ("actions:", "action:", "line 5: unknown keyword 'action'; did you mean 'actions'"),
        ("observations: 2", "", "line 12: a line 'observations: ...' must come before"),
        ("0.75 0.25", "0.75 0.35", "line 7: the start probabilities sum to 1.1"),
        ("0.5 0.5", "0.5 0.4", "line 8: the row T: wait : full sums to 0.9"),
        ("0.5 0.5", "0.5", "line 11: expected a number, not 'T'"),
        ("0 1\n", "0 1 0\n", "line 10: 0 is one number too many"),
        ("0 1\n", "nan 1\n", "line 10: expected a number"),
        ("fill : * : full", "fill : * : ful", "line 11: unknown state 'ful'; did you mean 'full'"),
        ("fill : * : full", "fill : * : 2", "line 11: 2 is not among the states"),
        ("fill : * : full", "fill : full : full", "no probabilities for T: fill : empty"),
        ("0.9 0.1\n0.2 0.8", "reset", "line 13: reset does not fit"),
        ("* : * 3\n", "* : *", "line 16: the file ends where a number should follow"),
    ],
)
def test_a_malformed_file_is_refused_by_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(SHELF.replace(old, new))


def test_any_garbling_gives_a_model_or_our_own_error(read):
    rng = random.Random(0)
    words = SHELF.replace("\n", " \n ").split(" ")
    outcomes = set()
    for _ in range(1000):
        garbled = list(words)
        for _ in range(rng.randint(1, 3)):
            garbled[rng.randrange(len(words))] = rng.choice([*words, "", "-1", "1e999", "uniform", "identity", "²"])
        try:
            outcomes.add(read(" ".join(garbled)).tables.reward.shape)
        except InputError:
            outcomes.add(None)
    assert outcomes >= {None, (2, 2)}


@pytest.mark.parametrize("row", ["0.5 0.49999", "0.50001 0.5"])
def test_a_row_may_be_off_in_its_fifth_decimal(read, row):
    assert read(SHELF.replace("0.5 0.5", row)).arrays()[1].sum(axis=2) == pytest.approx(1, abs=1e-15)


def test_a_file_too_large_for_the_solver_is_refused(read):
    model = read("discount: 0.9\nstates: 1000\nactions: 2\nobservations: 2\nT: * uniform\nO: * uniform")
    with pytest.raises(InputError, match="multiplications for each sweep"):
        solve(model)


def test_a_discount_given_as_a_key_serves(read):
    assert read(SHELF.replace("discount: 0.9", ""), discount=0.9) == MODEL


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("make", [random_model, random_pomdp])
def test_a_model_written_and_read_back_keeps_its_optimum(tmp_path, make, seed):
    model = make(seed, discount=0.7)
    stockgym.export(model, tmp_path / "model.pomdp")
    ours = solve(model, gap=1e-8).in_sense("profit")
    back = solve(tmp_path / "model.pomdp", gap=1e-8)
    assert [back.lower, back.upper] == pytest.approx([ours.lower, ours.upper], abs=1e-6)


def test_export_overwrites_nothing_and_refuses_what_a_file_cannot_hold(cli, folder):
    cli.text("export", "censored", "shop.pomdp", "--set", "max_demand=3")
    written = (folder / "shop.pomdp").read_bytes()
    assert "exists" in cli.refusal("export", "censored", "shop.pomdp")
    assert "horizon" in cli.refusal("export", "censored", "other.pomdp", "--set", "horizon=3")
    assert "the limit is" in cli.refusal("export", "censored", "other.pomdp", "--set", "max_demand=50")
    assert [path.read_bytes() for path in folder.iterdir()] == [written]


# Single values are pomdp-solve's and ranges SARSOP's, each to within its last digit.
KNOWN = {
    "tiger.95": (19.371368, 19.371368, 1e-6),
    "tiger.aaai": (1.933439, 1.933439, 1e-6),
    "1d": (1.260344, 1.260344, 1e-6),
    "paint": (3.293597, 3.293597, 1e-6),
    "parr95.95": (7.201040, 7.201040, 1e-6),
    "4x3.95": (1.88988, 1.89085, 1e-5),
    "loadunload": (4.56267, 4.56331, 1e-5),
    "heavenhell_1": (13.8586, 13.8595, 1e-4),
    "three_state": (20.8263, 20.8271, 1e-4),
    "network": (293.185, 294.603, 1e-3),
}


@needs_public_files
@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    (lower, upper, digit) = KNOWN[name]
    best = solve(PUBLIC / f"{name}.pomdp", gap=1e-9)
    assert lower - digit <= best.lower <= best.upper <= upper + digit


@needs_public_files
def test_hallway_is_bracketed_within_sarsops_range():
    best = solve(PUBLIC / "hallway.pomdp", beliefs=1000)
    assert 0.968 < best.lower < best.upper < 1.221


@needs_public_files
def test_4x4_has_its_known_value_only_with_its_rows_left_summing_to_more_than_one():
    path = PUBLIC / "4x4.pomdp"
    model = stockgym.scenario(path)
    keys = parse_pomdp(path.read_text(), path)
    reward = (keys["transition"] * keys["reward"][..., 0]).sum(axis=2)
    as_written = replace(model.tables, moves=keys["transition"], reward=reward)
    assert close_bracket(as_written, 1e-9).lower == pytest.approx(3.732336, abs=1e-6)
    assert solve(model, gap=1e-9).lower == pytest.approx(3.732273, abs=1e-6)


@needs_public_files
def test_the_two_files_that_need_more_than_they_say():
    with pytest.raises(InputError, match="has no discount"):
        stockgym.scenario(PUBLIC / "ejs4.pomdp")
    with pytest.raises(InputError, match="set horizon"):
        stockgym.scenario(PUBLIC / "bridge-repair.pomdp")
    best = solve(stockgym.scenario(PUBLIC / "bridge-repair.pomdp", horizon=5))
    assert best.sense == "cost"
    assert 0 < best.lower <= best.upper <= best.lower * (1 + 1e-4)
