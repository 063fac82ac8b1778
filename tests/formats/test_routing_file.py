import pytest

import stockgym

PAST = " ".join(["10"] * 50)
COELHO = f"2 3 60\n0 0 0 40 20 21 22 0.01\n1 3 4 10 {PAST} 9 11 30 25 0.05 10\n2 6 8 0 {PAST} 1 2 3 30 .1 20\n"
ARCHETTI = " 3 2 50\n 1 0.0 0.0 40 20 .30\n 2 3.0 4.0 10 20 0 10 .23\n 3 6.0 8.0 5 15 0 5 .32\n"


def read(folder, content, name="instance.dat"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return stockgym.scenario(name)


def test_each_format_gives_its_scenario(folder):
    tours = read(folder, COELHO)
    transship = read(folder, ARCHETTI)
    assert (tours.name, tours.vehicle, tours.production.tolist()) == ("tours", 60, [20, 21, 22, 0])
    assert tours.paths()[0].tolist() == [[[9, 1], [11, 2], [30, 3]]]
    assert (tours.capacity.tolist(), tours.holding.tolist(), tours.penalties.tolist()) == (
        [25, 30],
        [0.05, 0.1],
        [10, 20],
    )
    assert (transship.name, transship.usual_demand.tolist()) == ("transship", [[10, 5], [10, 5]])
    assert (transship.capacity.tolist(), transship.distance[0].tolist()) == ([20, 15], [0, 5, 10])
    for model in (tours, transship):
        assert stockgym.scenario(model.name, **model.settings()).settings() == model.settings()


@pytest.mark.parametrize("text", [COELHO, ARCHETTI])
def test_line_ends_spacing_marks_and_the_files_name_do_not_matter(folder, text):
    clean = read(folder, text)
    for content in (
        "\ufeff" + text.replace("\n", " \r\n\r\n"),
        text.replace(" ", "\t").rstrip(),
        text.encode("utf-16"),
    ):
        assert read(folder, content, "instance.txt") == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COELHO[:-12], "line 4: customer 2 of 2 should have 60 numbers, not 56"),
        (COELHO.rsplit("2 6 8", 1)[0], "line 4: the file ends, but customer 2 of 2 should follow"),
        (COELHO.replace("2 3 60", "1 3 60"), "line 4: the header counts 1 customers, but there are more"),
        (COELHO.replace("2 3 60", "2 4 60"), "line 2: the depot should have 9 numbers, not 8"),
        (COELHO.replace("0.05", "0,05"), "line 3: '0,05' is not a number"),
        (COELHO.replace("1 3 4 10", "1 3 4 26"), "line 3: the stock, 26, is above the capacity, 25"),
        (COELHO.replace("9 11 30", "9 -11 30"), r"line 3: demand\[1\] should be greater"),
        (COELHO.replace("9 11 30", "9 1.5 30"), "customer 1's demand is not whole"),
        (COELHO.replace("2 3 60", "2 3 -60"), "line 1: vehicle_capacity should be greater"),
        (COELHO.replace("2 3 60", "2e9 3 60"), "line 1: the header should count 1 to 1,000"),
        (ARCHETTI.replace(" 3 2 50", "3 2 25 2"), "line 1: this is a DIMACS file with 2 vehicles"),
        (ARCHETTI.replace(" 3 2 50", "4 2 50"), "line 5: the file ends"),
        (ARCHETTI.replace(" 3 6.0", " 2 6.0"), "line 4: the line should begin with 3, not 2"),
        (ARCHETTI.replace("15 0 5", "15 2 5"), "line 4: a least stock of 2 is not supported"),
        ("", "line 1: the file ends"),
    ],
)
def test_a_bad_file_is_refused_by_line(folder, text, message):
    with pytest.raises(stockgym.InputError, match=message):
        read(folder, text)


def test_all_public_files_load_and_those_with_several_vehicles_are_refused(public_data):
    for pattern, name, count in (("dsirp/*/*.dat", "tours", 120), ("archetti/*/*.dat", "transship", 64)):
        assert [stockgym.scenario(file).name for file in public_data.glob(pattern)] == [name] * count
    for file in public_data.glob("dimacs/*.dat"):
        vehicles = file.name.split("_")[2]
        with pytest.raises(stockgym.InputError, match=f"{vehicles} vehicles"):
            stockgym.scenario(file)
