"""Damage that no shop writes on purpose is refused or passed over, and never hangs or overflows."""

import io
import zipfile

import pandas as pd
import pytest

from stockgym.errors import InputError
from stockgym.lab import plan

SALES = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=20), "item": "a", "sales": 5, "price": 3.5})


def test_a_row_beyond_a_sheets_last_is_refused(tmp_path):
    book = io.BytesIO()
    SALES.to_excel(book, index=False)
    with zipfile.ZipFile(book) as whole, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as damaged:
        for name in whole.namelist():
            damaged.writestr(name, whole.read(name).replace(b'<row r="21"', b'<row r="1000000000"'))
    with pytest.raises(InputError, match="a row beyond number 1,048,576"):
        plan(tmp_path / "a.xlsx", cost=1)


def test_a_vanishing_price_changes_nothing():
    found = plan(SALES.assign(price=[1e-320, *[3.5] * 19]), cost=1)["a"]
    assert (found.mean_sales, found.terms.price) == (5, 3.5)
