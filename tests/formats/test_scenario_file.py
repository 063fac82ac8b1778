import pytest

import stockgym
from stockgym import InputError
from stockgym.formats import text
from stockgym.formats.pairs import parse_pairs

FILE = '# Café\nscenario = "censored"\nholding = 0.5\ntransition = [[0.5, 0.5],\n  [0.25, 0.75]]\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "shop.txt").write_bytes(FILE.replace("\n", line_end).encode(encoding))
    expected = stockgym.scenario("censored", holding=0.5, transition=[[0.5, 0.5], [0.25, 0.75]])
    assert stockgym.scenario(tmp_path / "shop.txt") == expected


def test_keywords_override_the_file(folder):
    (folder / "shop").write_text(FILE, encoding="utf-8")
    assert stockgym.scenario("shop", holding=2).holding == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "shop.toml must name its model"),
        (b'scenario = "censored"\nholding = 0,5', "shop.toml is not valid TOML.*line 2"),
        (b'scenario = "censord"', "shop.toml: unknown scenario 'censord'; did you mean 'censored'"),
        (b'scenario = "os:system"', "unknown scenario"),
        (b'scenario = "censored"\nHolding = 1', "shop.toml: unknown key 'Holding'; did you mean 'holding'"),
        (b'scenario = "censored"\nholding = nan', "shop.toml: holding should be a finite number"),
        (b'scenario = "censored"\nholding = 1979-05-27', "holding should be a number"),
        (b"x = " + b"[" * 5000, "not valid TOML"),
        (b"PK\x03\x04\0\0", "not text"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "shop.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        stockgym.scenario(tmp_path / "shop.toml")


def test_a_missing_or_huge_file_or_a_folder_is_refused(tmp_path, monkeypatch):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(InputError, match=r"cannot read|is a folder"):
            stockgym.scenario(path)
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    (tmp_path / "shop.toml").write_text(FILE, encoding="utf-8")
    with pytest.raises(InputError, match="larger than the limit"):
        stockgym.scenario(tmp_path / "shop.toml")


def test_pairs_hold_toml_values_or_bare_words():
    pairs = ["a=1", " b = 0.5 ", "c=raw", 'd="x=y"', "e=[[1, 0]]", "f=None", "a=2"]
    assert parse_pairs(pairs) == {"a": 2, "b": 0.5, "c": "raw", "d": "x=y", "e": [[1, 0]], "f": None}


@pytest.mark.parametrize("pair", ["holding", "=1", "holding="])
def test_half_a_pair_is_refused(pair):
    with pytest.raises(InputError, match="expected KEY=VALUE"):
        parse_pairs([pair])


def test_a_list_that_is_not_toml_is_refused_as_such():
    with pytest.raises(InputError, match="transition is not a TOML list"):
        parse_pairs(["transition=[[.5, .5], [0, 1]]"])
