import pytest

import stockgym

CLEAN = """name,capacity,trip_cost,revenue,penalty,holding,demand_0,demand_1,demand_2
Café Nord,3,1200.5,80,50,1.5,0.25,0,0.75
Süd,2,20,100,50,15,0,0.5,0.5
"""
KEYS = "capacity", "trip_cost", "revenue", "penalty", "holding", "demand"
TABLE = [
    dict(zip(KEYS, row, strict=True))
    for row in ((3, 1200.5, 80, 50, 1.5, [0.25, 0, 0.75]), (2, 20, 100, 50, 15, [0, 0.5, 0.5]))
]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content):
    (folder / "shops.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return stockgym.scenario("direct-1", customers="shops.csv")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "\ufeff" + SEMICOLONS.upper().replace("\n", "\r\n"),
        SEMICOLONS.replace("1200,5", "1.200,50 €").encode("utf-16"),
        SEMICOLONS.replace("1200,5", "1 200,5").encode("cp1252"),
        "sep=;\n" + SEMICOLONS + ";;;;;;;;\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace("Süd", "# 12 High Street") + "# checked in May\n",
        CLEAN.replace("1200.5", '"1,200.50"').replace("0.25,0,0.75", "25%,,75%"),
        "Our shops\n\n" + CLEAN.replace("trip_cost", " Trip cost").replace("demand_", "Demand "),
        CLEAN.replace("demand_", "").replace(",3,", ",3.0,"),
    ],
)
def test_a_file_as_spreadsheets_save_it_is_the_same_table(folder, content):
    assert read(folder, content) == stockgym.scenario("direct-1", customers=TABLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("penalty", "fine", "no column penalty in its header, row 1"),
        ("demand_", "sales_", "no columns demand_0"),
        ("name", "Capacity", "the column capacity twice"),
        ("Süd,2", "Süd,-2", "row 3, column capacity: it should be greater than or equal to 0, not -2$"),
        ("Süd,2", "Süd,2.5", "row 3, column capacity: it should be a whole number"),
        ("0.5,0.5", "0.5,0.4", "row 3, column demand_0 to demand_2: the probabilities sum to 0.9"),
        ("0.5,0.5", "1.5,-0.5", "row 3, column demand_1: 1.5 is not a probability"),
        (",80,", ",,", "row 2, column revenue: it is empty"),
        (",80,", ",eighty,", "row 2, column revenue: 'eighty' is not a number"),
        (",80,", ",1e999,", "row 2, column revenue: '1e999' is not a number"),
        (",80,", ',"1,080",', "row 2, column revenue: '1,080' may be in thousands"),
        ("1.5", "1,5", "row 2: it has 10 cells"),
        (",holding,demand_0,demand_1,demand_2", "", "row 2: it has 9 cells, and the header only 5"),
        (CLEAN, "", "no row of known column names"),
        (CLEAN, CLEAN.splitlines()[0], "no customers"),
    ],
)
def test_a_bad_file_is_refused_by_row_and_column(folder, old, new, message):
    with pytest.raises(stockgym.InputError, match=message):
        read(folder, CLEAN.replace(old, new))


def test_a_scenario_file_finds_customers_beside_it_and_a_run_keeps_them(cli, folder):
    (folder / "depot").mkdir()
    (folder / "depot/shops.csv").write_text(CLEAN, encoding="utf-8")
    (folder / "depot/day.toml").write_text('scenario = "direct-1"\ncustomers = "shops.csv"\nvehicles = 1')
    result = cli.json("train", "depot/day.toml", "--agent", "kleywegt", "--steps", "1")
    (folder / "depot/shops.csv").unlink()
    assert cli.json("eval", result["run"])["value"] == result["value"]
