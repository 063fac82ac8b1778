"""A global LightGBM model of VN2's series, to set beside our forecasts. It needs `pip install lightgbm`.

One model serves all series and all three weeks ahead. It corrects a smoothed level under the season that the series
share, from the series' own recent and last year's sales, and from those of its product and its store.
"""

import lightgbm
import numpy as np
import pandas as pd
from scipy import ndimage, signal

from stockgym.planning.fitting.seasons import shared_seasons
from stockgym.planning.periods import Calendar, History

AHEAD = 3
YEAR = 52
FIRST = 8
"""The weeks before the first example."""
OPTIONS = {
    "objective": "poisson",
    "num_leaves": 15,
    "learning_rate": 0.1,
    "min_data_in_leaf": 200,
    "max_bin": 63,
    "deterministic": True,
    "verbose": -1,
}
TREES = 80


def discounted(values, constant):
    return signal.lfilter([1], [1, constant - 1], values)


def features(past):
    """For each week ahead: the features as [series, last week seen, feature], and the forecast that they correct."""
    sales = past.sales.to_numpy()
    in_stock = past.in_stock.to_numpy()
    weeks = sales.shape[1]
    calendar = Calendar("day", past.dates[0].toordinal(), 7)
    histories = [History("", calendar, 0, own, ~flags) for own, flags in zip(sales, in_stock, strict=True)]
    logs = np.array([season(np.arange(weeks + AHEAD)) for season in shared_seasons(histories)])
    exposure = in_stock * np.exp(logs[:, :weeks])

    def summed(values, level):
        return pd.DataFrame(values, past.sales.index).groupby(level=level).transform("sum").to_numpy()

    levels = [(discounted(sales, speed) + 0.1) / (discounted(exposure, speed) + 0.1) for speed in (0.8, 0.4, 0.1, 0.02)]
    base = np.tensordot([0, 0.25, 0.35, 0.4], levels, 1) + 0.02
    columns = [
        np.log(base),
        *np.log(levels / base),
        discounted(in_stock, 0.3),
        discounted(in_stock & (sales == 0), 0.15),
    ]
    for level in ("Product", "Store"):
        for speed in (0.5, 0.15):
            sold = discounted(sales, speed)
            usual = discounted(levels[-1] * exposure, speed)
            columns.append(np.log((summed(sold, level) - sold + 10) / (summed(usual, level) - usual + 10)))

    yearly = []
    usual = exposure * (sales.sum(axis=1) / (exposure.sum(axis=1) + 0.1))[:, None]
    for both in ((sales, usual), (summed(sales, "Product"), summed(usual, "Product"))):
        for width in (0.7, 3):
            sold, expected = (2.5 * width * ndimage.gaussian_filter1d(own, width, mode="constant") for own in both)
            yearly.append(np.pad(np.log((sold + 8) / (expected + 8)), ((0, 0), (YEAR, 0))))

    for ahead in range(1, AHEAD + 1):
        then = slice(ahead, weeks + ahead)
        last_year = [own[:, then] - 0.12 * discounted(own[:, :weeks], 0.12) for own in yearly]
        yield np.stack([*columns, *last_year, np.full(base.shape, ahead)], axis=-1), base * np.exp(logs[:, then])


def forecast(past):
    """[series, week ahead]"""
    found = list(features(past))
    examples = []
    for ahead, (table, means) in enumerate(found, 1):
        known = past.in_stock.to_numpy()[:, FIRST + ahead :]
        sales = past.sales.to_numpy()[:, FIRST + ahead :]
        examples.append((table[:, FIRST:-ahead][known], means[:, FIRST:-ahead][known], sales[known]))
    table, means, sales = map(np.concatenate, zip(*examples, strict=True))
    model = lightgbm.train(OPTIONS, lightgbm.Dataset(table, sales / means, weight=means / np.sqrt(means + 1)), TREES)
    return np.column_stack([means[:, -1] * model.predict(table[:, -1]) for table, means in found])
