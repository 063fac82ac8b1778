"""Frames for the render mode `rgb_array`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stockgym.arrays import Array
from stockgym.models.charts import Bars, Chart, Graph, Map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELS = 12
"""From this many bars on, only some are labelled. A graph with more points in a layer has no labels."""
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
        elif isinstance(chart, Graph):
            _draw_graph(axes, chart)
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


def _draw_graph(axes: "Axes", chart: Graph) -> None:
    """Links thicken with their shipments, and points grow with their stock, or in red with their backlog."""
    from matplotlib.collections import LineCollection

    ends = chart.places
    root = chart.parents.argmin()
    starts = np.vstack([ends, [0, ends[root, 1]]])[chart.parents]
    crowd = max(np.unique(ends[:, 0], return_counts=True)[1].max(), ends[:, 0].max())
    scale = min(1, 4 / crowd)
    widths = 0.5 + 6 * scale * chart.flows / max(chart.flows.max(), 1)
    colours = np.where(chart.flows > 0, "tab:orange", "silver")
    axes.add_collection(LineCollection(list(np.stack([starts, ends], axis=1)), linewidths=widths, colors=colours))
    areas = scale**2 * (300 + 600 * scale * abs(chart.stocks) / max(abs(chart.stocks).max(), 1))
    fills = np.where(chart.stocks < 0, "lightcoral", "lightblue")
    axes.scatter(ends[:, 0], ends[:, 1], s=areas, c=fills, zorder=3)
    axes.set(xlim=(0, ends[:, 0].max() + 0.6), ylim=(0, 1))
    axes.set_axis_off()
    if crowd >= MOST_LABELS:
        return
    text: dict[str, Any] = {"size": 6 + 3 * scale, "va": "center", "parse_math": False, "textcoords": "offset points"}
    is_layered = len(ends) > ends[:, 0].max()
    for point, (x, y) in enumerate(ends):
        axes.annotate(f"{chart.stocks[point]:z.0f}", (x, y), (0, 0), ha="center", **text)
        if is_layered and x == ends[:, 0].max():
            axes.annotate(chart.labels[point], (x, y), (6 + 14 * scale, 0), color="grey", **text)
        else:
            axes.annotate(chart.labels[point], (x, y), (0, -8 - 14 * scale), ha="center", color="grey", **text)
        on_the_road = f" ({chart.on_the_road[point]:.0f})" if chart.on_the_road[point] else ""
        halfway = tuple(0.4 * starts[point] + 0.6 * ends[point])
        box = {"color": "white", "pad": 1}
        axes.annotate(f"{chart.flows[point]:z.0f}{on_the_road}", halfway, (0, 0), ha="center", bbox=box, **text)
