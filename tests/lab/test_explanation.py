import pytest


def test_counts_weighs_better_counting_against_a_better_rule(cli):
    found = cli.json("explain", "counts")
    values, findings = {row["name"]: row["value"] for row in found["table"]}, found["findings"]
    assert findings["perfect_counts"] == pytest.approx(37019.6261 - 35994.5281, abs=1e-3)
    assert findings["best_zero_memory"]["gain"] == pytest.approx(values["best zero-memory"] - values["coc"])
    assert findings["value_of_observing"]["upper"] == pytest.approx(37019.6261 - found["lower"], abs=1e-3)
    assert findings["better_counts"]["slope"] < 0


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ("censored", {"value_of_observing", "design_bounds"}),
        ("censored --set horizon=3", {"value_of_observing"}),
        ("censored --set observation=state", set()),
        ("two-item", {"least_f", "switch_bounds", "theorem_1_applies", "myopic"}),
        ("pomdp", {"value_of_observing"}),
    ],
)
def test_only_what_applies_is_shown(cli, arguments, names):
    assert cli.json("explain", *arguments.split())["findings"].keys() == names


def test_a_range_is_rounded_outwards(cli):
    assert "worth 8.71 to 8.72, or 4.72 to 4.73 percent" in cli.text("explain", "censored")
