"""The usual price of each period, and of late. It is the one at which most units were sold."""

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.planning.periods import Calendar
from stockgym.planning.reading.phrases import some

BAND = 0.1
"""Prices within about this share of each other are averaged, so that a long file's lines can be merged."""
UNSOLD = 2.0**-20
"""The weight of a price in a row without sales."""
DECIMALS = 6
RECENT_DAYS = 7
RECENT_PERIODS = 3
"""The days, or the longer periods, whose median price is the usual recent one."""


def price_columns(prices: Floats, sales: Floats) -> dict[str, Array]:
    """For single rows: the `band` of the price, its `weight`, and the `worth`, which is the two multiplied."""
    is_known = prices > 0
    weights = np.where(sales > 0, sales, UNSOLD) * is_known
    known = np.where(is_known, prices, 1.0)
    return {"band": np.rint(np.log(known) / BAND).astype(np.int16), "weight": weights, "worth": weights * known}


def period_prices(frame: pd.DataFrame, keys: list[str]) -> pd.Series:
    """By the keys, the median price of the units sold, or NaN. The records have the columns of `price_columns`."""
    bands = frame.groupby([*keys, "band"], observed=True)[["weight", "worth"]].sum()
    weights = bands["weight"].groupby(keys, observed=True)
    is_past_half = (weights.cumsum() > weights.transform("sum") * (0.5 + 1e-9)) & (bands["weight"] > 0)
    prices = (bands["worth"] / bands["weight"]).where(is_past_half).round(DECIMALS)
    return prices.groupby(keys, observed=True).first()


def with_usual_prices(frame: pd.DataFrame, calendar: Calendar, notes: list[str]) -> pd.DataFrame:
    """The records, with each item's usual recent price in every one. Promotions count only if there is no other."""
    if "price" not in frame:
        return frame
    priced = frame.loc[frame["price"].notna(), frame.columns.intersection(["item", "price", "promotion"])]
    latest = priced.groupby("item")["price"].last()
    if "promotion" in priced:
        priced = priced[priced["promotion"] == priced.groupby("item")["promotion"].transform("min")]
    recent = priced.groupby("item").tail(RECENT_DAYS if calendar.name == "day" else RECENT_PERIODS)
    usual = recent.groupby("item")["price"].quantile(0.5, interpolation="higher")

    differing = usual.index[abs(latest / usual - 1) > BAND / 2].tolist()
    if differing:
        notes.append(f"The file's price of {some(differing, 3)} is the usual recent one, and not the last.")
    return frame.assign(price=frame["item"].map(usual))
