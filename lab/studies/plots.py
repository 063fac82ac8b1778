"""The few kinds of figure that studies draw."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from stockgym.arrays import Array, Floats
from stockgym.lab.studies.results import Row, groups


class Panel(NamedTuple):
    """One column of some rows, to be drawn against another."""

    title: str
    rows: list[Row]
    column: str
    label: str
    """Of the vertical axis. With `%` in it, values are shares."""


def panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(4.4 * count, 6.4), 4), dpi=100, layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def lines(title: str, along: str, series: str, *drawn: Panel) -> Figure:
    """Panels side by side on one scale, each with a line for each value of `series`."""
    figure, every = panels(title, len(drawn))
    for axes, panel in zip(every, drawn, strict=True):
        for (name,), rows in groups(panel.rows, series).items():
            points = np.array([(row[along], row[panel.column]) for row in rows], float)
            axes.plot(*points[points[:, 0].argsort()].T, marker="o", markersize=3, label=str(name))
        if all(isinstance(row[along], int) for row in panel.rows):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if "%" in panel.label:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        if axes is not every[0]:
            axes.sharey(every[0])
        axes.set(title=panel.title, xlabel=along, ylabel=panel.label)
        axes.grid(alpha=0.3)
    every[0].autoscale()
    figure.legend(*every[0].get_legend_handles_labels(), title=series, loc="outside right center")
    return figure


def labelled_grid(axes: Axes, shade: Floats, labels: Array, names: Mapping[str, str]) -> None:
    """A cell for each entry, with the first index along the horizontal axis. NaN is left blank."""
    axes.imshow(shade.T, origin="lower", aspect="auto", cmap="coolwarm", alpha=0.55)
    for (x, y), text in np.ndenumerate(labels):
        axes.text(x, y, str(text), ha="center", va="center", size=9)
    axes.set(**names, xticks=range(shade.shape[0]), yticks=range(shade.shape[1]))


def stacked(rows: list[Row], name: str, columns: Sequence[str]) -> list[Row]:
    """Several columns as one, `value`, with the column's own name under `name`: so that each gets a line."""
    return [row | {name: column, "value": row[column]} for column in columns for row in rows]
