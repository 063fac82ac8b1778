"""Frames for the render mode `rgb_array`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stockgym.arrays import Array
from stockgym.models.charts import Bars, Chart, Map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_frame(title: str, charts: Sequence[Chart]) -> Array:
    """Charts side by side under a title, as a 320 by 640 RGB image."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), dpi=100)
    figure.suptitle(title, fontsize=10)
    widths = [min(len(chart.labels), 8) + 1 if isinstance(chart, Bars) else 9 for chart in charts]
    margins = {"left": 0.07, "right": 0.98, "top": 0.8}
    panels = figure.subplots(1, len(charts), squeeze=False, width_ratios=widths, gridspec_kw=margins)
    for axes, chart in zip(panels[0], charts, strict=True):
        if isinstance(chart, Bars):
            _draw_bars(axes, chart)
        else:
            _draw_map(axes, chart)
        axes.set_title(chart.title, fontsize=10)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _draw_bars(axes: "Axes", chart: Bars) -> None:
    places, every = np.arange(len(chart.labels)), 1 + len(chart.labels) // 12
    axes.bar(places, chart.heights)
    axes.set_xticks(places[::every], chart.labels[::every])
    axes.set_ylim(chart.bottom, chart.top)


def _draw_map(axes: "Axes", chart: Map) -> None:
    (x, y), stops = chart.places.T, np.pad(chart.tour, 1)
    axes.plot(x[stops], y[stops], color="tab:orange", zorder=1)
    axes.scatter(
        x[1:], y[1:], s=min(60, 3000 / len(x)), c=chart.shades, cmap="Blues", vmin=0, vmax=1, edgecolors="grey"
    )
    axes.scatter(x[0], y[0], s=60, color="black", marker="s")
    axes.set(aspect="equal", xticks=[], yticks=[])
