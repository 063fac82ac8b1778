"""Frames for the render mode `rgb_array`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stockgym.arrays import Array
from stockgym.models.charts import Bars, Chart, Map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELS = 12
"""From this many bars on, only some are labelled."""
WIDEST_PANEL = 9
"""In bars. A map is as wide as this."""


def draw_frame(title: str, charts: Sequence[Chart]) -> Array:
    """Charts side by side under a title, as a 320 by 640 RGB image."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), dpi=100)
    figure.suptitle(title, fontsize=10)
    widths = [_width(chart) for chart in charts]
    for place, chart in enumerate(charts):
        axes = figure.add_subplot(
            figure.add_gridspec(1, len(charts), width_ratios=widths, left=0.07, right=0.98, top=0.8)[place]
        )
        if isinstance(chart, Bars):
            _draw_bars(axes, chart)
        else:
            _draw_map(axes, chart)
        axes.set_title(chart.title, fontsize=10)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _width(chart: Chart) -> int:
    if isinstance(chart, Bars):
        return min(len(chart.labels) + 1, WIDEST_PANEL)
    return WIDEST_PANEL


def _draw_bars(axes: "Axes", chart: Bars) -> None:
    places = np.arange(len(chart.labels))
    every = 1 + len(chart.labels) // MOST_LABELS
    axes.bar(places, chart.heights)
    axes.set_xticks(places[::every], chart.labels[::every])
    axes.set_ylim(chart.bottom, chart.top)


def _draw_map(axes: "Axes", chart: Map) -> None:
    x, y = chart.places.T
    stops = np.pad(chart.tour, 1)  # from the depot, and back to it
    axes.plot(x[stops], y[stops], color="tab:orange", zorder=1)
    dot_area = min(60, 3000 / len(x))
    axes.scatter(x[1:], y[1:], s=dot_area, c=chart.shades, cmap="Blues", vmin=0, vmax=1, edgecolors="grey")
    axes.scatter(x[0], y[0], s=60, color="black", marker="s")
    axes.set(aspect="equal", xticks=[], yticks=[])
