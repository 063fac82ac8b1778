"""Frames for the render mode `rgb_array`."""

import numpy as np

from stockgym.arrays import Array
from stockgym.models.base import Bars


def draw_frame(title: str, charts: list[Bars]) -> Array:
    """Bar charts side by side under a title, as a 320 by 640 RGB image."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), dpi=100)
    figure.suptitle(title, fontsize=10)
    widths = [min(len(chart.labels), 8) + 1 for chart in charts]
    margins = {"left": 0.07, "right": 0.98, "top": 0.8}
    panels = figure.subplots(1, len(charts), squeeze=False, width_ratios=widths, gridspec_kw=margins)
    for axes, chart in zip(panels[0], charts, strict=True):
        places, every = np.arange(len(chart.labels)), 1 + len(chart.labels) // 12
        axes.bar(places, chart.heights)
        axes.set_xticks(places[::every], chart.labels[::every])
        axes.set_ylim(0, chart.top)
        axes.set_title(chart.title, fontsize=10)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
