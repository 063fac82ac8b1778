"""The few kinds of figure that studies draw."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from stockgym.arrays import Array, Floats
from stockgym.lab.studies.rows import Row, groups


class Panel(NamedTuple):
    """One column of some rows, to be drawn against another."""

    title: str
    rows: list[Row]
    column: str
    label: str
    """The vertical axis's label. With `%` in it, values are shares."""


def panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    """An empty figure with this many panels side by side."""
    figure = Figure(figsize=(max(4.4 * count, 6.4), 4), dpi=100, layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def lines(title: str, *drawn: Panel, along: str, series: str) -> Figure:
    """A figure of panels side by side, on one scale.

    Args:
        title: The figure's.
        *drawn: The panels.
        along: The column on the horizontal axis.
        series: The column each of whose values gets a line.
    """
    figure, all_axes = panels(title, len(drawn))
    first = all_axes[0]
    for axes, panel in zip(all_axes, drawn, strict=True):
        for (name,), rows in groups(panel.rows, series).items():
            x = np.array([row[along] for row in rows], float)
            y = np.array([row[panel.column] for row in rows], float)
            order = x.argsort()
            axes.plot(x[order], y[order], marker="o", markersize=3, label=str(name))
        if all(isinstance(row[along], int) for row in panel.rows):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if "%" in panel.label:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        if axes is not first:
            axes.sharey(first)
        axes.set(title=panel.title, xlabel=along, ylabel=panel.label)
        axes.grid(alpha=0.3)
    first.autoscale()
    figure.legend(*first.get_legend_handles_labels(), title=series, loc="outside right center")
    return figure


def labelled_grid(axes: Axes, shade: Floats, labels: Array, names: Mapping[str, str]) -> None:
    """Draw a cell for each entry of a table.

    Args:
        axes: Where to draw.
        shade: [x, y]: each cell's place on the colour scale. NaN is left blank.
        labels: [x, y]: each cell's text.
        names: The `title`, `xlabel` and `ylabel`.
    """
    axes.imshow(shade.T, origin="lower", aspect="auto", cmap="coolwarm", alpha=0.55)
    for (x, y), text in np.ndenumerate(labels):
        axes.text(x, y, str(text), ha="center", va="center", size=9)
    axes.set(**names, xticks=range(shade.shape[0]), yticks=range(shade.shape[1]))
