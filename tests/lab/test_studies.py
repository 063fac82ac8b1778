import csv

import pytest
from matplotlib import image

from stockgym.lab import study
from stockgym.lab.studies import deliveries, routing, two_stage


def table(file):
    with file.open(newline="", encoding="utf-8") as text:
        return list(csv.DictReader(text))


def test_a_study_writes_its_tables_and_figures_and_overwrites_nothing(cli, folder):
    result = cli.json("study", "ortiz-2.6")
    rows = table(folder / result["folder"] / "results.csv")
    # The first example reproduces. The second does so only up to level 2, in a separate implementation too.
    assert [row["sign"] for row in rows[:11]] == ["0", "-", "-", *["mixed"] * 6, "+", "+"]
    assert [row["sign"] for row in rows[11:]] == ["0", "-", "-", *["mixed"] * 3, *["-"] * 5]
    assert [claim["reproduces"] for claim in result["claims"]].count(False) == 1
    assert image.imread(folder / result["folder"] / "alpha-1.png").std() > 0
    assert "already holds results.csv" in cli.refusal("study", "ortiz-2.6", "--out", result["folder"])
    assert "mixed for 3 to 5" in cli.text("study", "ortiz-2.6")
    assert table(folder / "studies/ortiz-2.6-2/results.csv") == rows


def test_chapter_5_reproduces_but_for_the_reach_of_its_sets():
    (failed,) = (claim for claim in study("ortiz-5").claims if not claim.reproduces)
    assert failed.what == "both examples: a stock's set gives its least f"


def test_kleywegts_table_1():
    results = study("kleywegt-1")
    worst = {name: [row["worst_percent"] for row in results.rows if row["policy"] == name] for name in ("pi_2", "cbw")}
    # From a separate implementation, which had no noise in its first round and may break ties otherwise.
    assert worst["pi_2"] == pytest.approx([0, 0.20, 0, 0.15], abs=0.02)
    assert worst["cbw"] == pytest.approx([0.20, 4.84, 10.13, 2.18], abs=0.05)


def test_kleywegts_table_2_lies_within_1_3_percent_of_the_optimum(monkeypatch):
    monkeypatch.setattr(deliveries, "TABLE_2", {instance: deliveries.TABLE_2[instance] for instance in (5, 7)})
    rows = study("kleywegt-2").rows
    assert [row["printed_pi_3"] for row in rows] == pytest.approx([row["optimum"] for row in rows], rel=0.013)


def test_roldans_study_on_files_of_our_own(cli, folder, monkeypatch):
    monkeypatch.setattr(routing, "SIZES", (2,))
    past = " ".join(["10"] * 50)
    text = f"2 2 30\n0 0 0 40 20 20 0.01\n1 3 4 5 {past} 9 11 20 0.05 10\n2 6 8 0 {past} 1 2 30 0.1 20\n"
    (folder / "dirp-2-20-1.dat").write_text(text)
    result = cli.json("study", "roldan", "--data", ".")
    rows = table(folder / result["folder"] / "results.csv")
    (idle,) = (row for row in rows if (row["policy"], row["fraction"]) == ("fixed", "0.0"))
    assert [float(idle[cost]) for cost in routing.COSTS] == pytest.approx([0.8, 0, 15 * 10 + 3 * 20])
    assert (len(rows), len(result["files"])) == (50, 4)


def test_chrysochoous_table_1(monkeypatch):
    monkeypatch.setattr(two_stage, "CUSTOMERS", (2, 2, 3, 3))
    results = study("chrysochoou")
    assert (len(results.rows), all(claim.reproduces for claim in results.claims)) == (32, True)


@pytest.mark.slow
def test_section_2_7(monkeypatch):
    monkeypatch.setattr("stockgym.exact.zero_memory.RESTARTS", 0)
    results = study("ortiz-2.7")
    assert len(results.rows) == 360
    assert all(row["best_zero_memory"] >= row["coc"] - 1e-6 for row in results.rows)
    assert [claim.reproduces for claim in results.claims] == [*[True] * 3, False, False, True, True, False, False, True]


@pytest.mark.slow
def test_section_3_7_gives_the_checked_values(monkeypatch):
    monkeypatch.setattr("stockgym.lab.studies.demand.BELIEFS", 0)
    results = study("ortiz-3.7")
    assert [claim.ours[:5] for claim in results.claims[:2]] == ["326", "5.17%"]
    assert sum(row["lowest_value"] <= 0 for row in results.rows) == 63
    ratios = [row["ratio_of_means"] for row in results.rows]
    assert (min(ratios), max(ratios)) == pytest.approx((0.0167, 0.1286), abs=5e-5)


def test_section_4_7_gives_the_checked_values(monkeypatch):
    monkeypatch.setattr("stockgym.lab.studies.demand.BELIEFS", 0)
    monkeypatch.setattr("stockgym.lab.studies.demand.SWITCHES", (0, 1))
    results = study("ortiz-4.7")
    assert [claim.ours[:5] for claim in results.claims[-2:]] == ["1.84%", "7.93%"]
    assert list(results.figures) == [f"figure-{number}" for number in range(16, 20)]
