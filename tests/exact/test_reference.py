import itertools
import os
import pickle

import numpy as np
import pytest
from oracles import random_rows
from threadpoolctl import threadpool_limits

import stockgym
from stockgym.agents import named_policy
from stockgym.clock import counting_work
from stockgym.exact import cache, solve
from stockgym.exact import reference as module
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.reference import reference, solved_reference
from stockgym.exact.repeatable import repeatably
from stockgym.lab import evaluate
from stockgym.models.censored import Censored


def forget():
    """As if in a new process."""
    reference.cache_clear()
    module._solved.cache_clear()


def figures(found):
    return found.lower, found.upper, found.value, found.stopped, found.rounding, found.confidence, found.seconds


@pytest.fixture
def solves(tmp_path, monkeypatch):
    """The models solved so far, with an empty cache that keeps every reference."""
    solved = []

    def family_of(model):
        family = original(model)
        solve_it = family.reference
        family.reference = lambda: solved.append(model) or solve_it()
        return family

    original = module.family_of
    monkeypatch.setenv("STOCKGYM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(module, "SLOW", 0)
    monkeypatch.setattr(module, "family_of", family_of)
    forget()
    yield solved
    forget()


@pytest.mark.parametrize(
    ("name", "keys", "options"),
    [
        ("counts", {}, {}),
        ("counts", {"horizon": 4}, {}),
        ("counts", {"capacity": 40}, {"method": "zero-memory"}),
        ("pomdp", {}, {"method": "gamma"}),
        ("substitution", {}, {"method": "k-design", "form": "histories"}),
        ("censored", {"max_demand": 2, "discount": 0.999}, {"method": "k-design", "form": "staggered"}),
        ("direct-6", {}, {}),
        ("direct-6", {"copies": 4}, {}),
        ("lost-sales", {"lead_time": 6}, {}),
    ],
    ids=str,
)
def test_a_solver_limited_by_work_stops_at_the_same_place_whatever_the_time(name, keys, options, monkeypatch):
    model, found = stockgym.scenario(name, **keys), []
    for pace in (0, 1000):
        clock = itertools.count(step=pace)
        with monkeypatch.context() as patch, repeatably():
            patch.setattr("time.perf_counter", clock.__next__)
            found.append(figures(solve(model, gap=0, seconds=0.1, **options)))
    assert found[0] == found[1]
    assert found[0][3] == "the time limit"


def test_references_and_named_policies_do_not_read_the_time(solves, monkeypatch):
    model, clock = stockgym.scenario("censored"), itertools.count(step=1000)
    monkeypatch.setattr("time.perf_counter", clock.__next__)
    assert reference(model).stopped is None
    assert named_policy(model, "k-design").remark is None


def test_the_number_of_threads_does_not_change_a_digit():
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads), repeatably():
            found.append(figures(solve(stockgym.scenario("lost-sales", mean=90), gap=1e-3)))
    assert found[0] == found[1]


@pytest.mark.parametrize("keys", [{}, {"horizon": 3}, {"observation": "raw"}, {"observation": "state"}], ids=str)
def test_a_stored_reference_has_the_same_bracket_and_vectors_without_a_solve(solves, keys):
    fresh = reference(stockgym.scenario("censored", **keys))
    forget()
    model = stockgym.scenario("censored", **keys)
    stored = solved_reference(model)
    assert (len(solves), figures(stored), stored.problem) == (1, figures(fresh), fresh.problem)
    assert isinstance(stored.policy, VectorPolicy)
    np.testing.assert_equal(stored.policy.periods, fresh.policy.periods)
    assert evaluate(model, stored.policy, optimum=stored) == evaluate(model, fresh.policy, optimum=fresh)


@pytest.mark.parametrize("name", ["direct-1", "lost-sales"])
def test_a_policy_that_was_not_stored_is_solved_when_it_is_first_used(solves, name):
    model = stockgym.scenario(name)
    fresh = reference(model)
    forget()
    stored = reference(model)
    assert (len(solves), figures(stored), stored.sense) == (1, figures(fresh), model.sense)
    policy = pickle.loads(pickle.dumps(stored.policy))
    assert (policy.observation, policy.observation_space) == (fresh.policy.observation, model.observation_space)
    assert evaluate(model, policy) == evaluate(model, fresh.policy)
    assert (type(solved_reference(model).policy), len(solves)) == (type(fresh.policy), 2)


def test_a_stored_reference_is_still_checked_against_the_kernel(solves, monkeypatch):
    model, checked = stockgym.scenario("censored"), []
    reference(model)
    forget()
    monkeypatch.setattr(module, "check_law", lambda *arguments: checked.append(arguments))
    stored = reference(model)
    assert checked == [(model,), (model, stored.policy)]


def test_another_key_or_another_version_is_solved_again(solves, monkeypatch):
    model = stockgym.scenario("pomdp", discount=0.5)
    assert reference(model).upper != reference(model.replace(prior=[0.9, 0.1])).upper
    forget()
    monkeypatch.setattr(cache, "SOLVER_VERSION", "another")
    reference(model)
    assert len(solves) == 3


def test_the_version_follows_every_source_file(tmp_path, monkeypatch):
    (tmp_path / "exact").mkdir()
    monkeypatch.setattr(stockgym, "__file__", str(tmp_path / "__init__.py"))
    versions = set()
    for text in ("GAP = 1", "GAP = 2", "GAP = 1"):
        (tmp_path / "exact" / "helper.py").write_text(text)
        versions.add(cache._solver_version())
    assert len(versions) == 2


def test_a_users_own_class_is_never_stored(solves):
    class Mine(Censored):
        pass

    reference(Mine(max_demand=2))
    assert not cache.cache_folder().exists()


def test_a_damaged_or_misplaced_file_is_ignored_and_replaced(solves):
    model = stockgym.scenario("pomdp", discount=0.5)
    truth = figures(reference(model))
    (path,) = cache.cache_folder().iterdir()
    whole = path.read_bytes()
    reference(model.replace(discount=0.25))
    (other,) = set(cache.cache_folder().iterdir()) - {path}
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), len(whole) // 7)]
    for damaged in (b"", whole[:32], whole[:-1], whole + b"\0", other.read_bytes(), *flipped):
        path.write_bytes(damaged)
        forget()
        solves.clear()
        assert (figures(reference(model)), len(solves)) == (truth, 1)
        assert cache.load(model, None) is not None


@pytest.mark.parametrize("obstacle", ["a file for the folder", "a folder for the file"])
def test_a_cache_that_cannot_be_written_does_no_harm(solves, obstacle):
    model = stockgym.scenario("direct-1")
    if obstacle == "a file for the folder":
        cache.cache_folder().parent.write_text("mine")
    else:
        cache._path(model).mkdir(parents=True)
    assert reference(model).lower == pytest.approx(23789.2479)


def test_old_entries_and_abandoned_writes_are_cleared_and_nothing_else(solves, monkeypatch):
    reference(stockgym.scenario("direct-1"))
    (old,) = cache.cache_folder().iterdir()
    abandoned, current, foreign = map(old.with_name, (f".{old.name}.1.partial", f".{old.name}.2.partial", "notes"))
    for path in (abandoned, current, foreign):
        path.write_text("some")
    for path in (old, abandoned, foreign):
        os.utime(path, (0, 0))
    monkeypatch.setattr(cache, "MAX_BYTES", 1.5 * old.stat().st_size)
    reference(model := stockgym.scenario("direct-2"))
    assert set(cache.cache_folder().iterdir()) == {cache._path(model), current, foreign}


@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("seed", range(5))
def test_an_observed_solve_that_is_stopped_is_true_and_its_policy_reaches_it(horizon, seed, monkeypatch):
    monkeypatch.setattr("stockgym.families.direct.GRACE_SECONDS", 0)
    rng = np.random.default_rng(seed)
    tables = {"transition": random_rows(rng, (20, 4, 20)).swapaxes(0, 1), "emission": np.ones((4, 20, 1))}
    model = stockgym.scenario("pomdp", **tables, reward=rng.random((4, 20)), horizon=horizon, observation="state")
    truth = solve(model)
    for seconds in (0, 6e-5):
        with counting_work():
            early = solve(model, seconds=seconds)
        assert early.lower <= evaluate(model, early.policy, optimum=early).value <= truth.upper
        assert truth.lower <= early.upper
        assert (early.stopped == "the time limit") == (early.width > 1e-9)


def test_a_lagrangian_bound_that_is_stopped_is_still_a_bound(monkeypatch):
    monkeypatch.setattr("stockgym.families.direct.GRACE_SECONDS", 0)
    early, best = solve("direct-2", "lagrangian", seconds=0), solve("direct-2", "lagrangian")
    assert (early.stopped, best.stopped, early.upper > best.upper) == ("the time limit", None, True)
