"""What a run shows in TensorBoard: its score against the optimum, and its policy beside the optimal one."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import image
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch.utils.tensorboard import SummaryWriter

from stockgym.models.charts import PolicyMap
from stockgym.scoring.score import Score

CHART = ["score/value", "score/optimum", "score/gap_percent"]
"""The tags that share one chart."""
PANEL_WIDTH = 4.4
PANEL_HEIGHT = 3.6
MAX_LABELLED_SIDE = 16
"""A map with no more cells than this along each side has its decisions written in."""
DARK_SHARE = 0.6
"""Below this share of the colour scale, a cell is too dark for black text."""


class Board:
    """A run's TensorBoard log.

    Args:
        folder: Where the log is written.
        first_step: Anything logged from here on, by training that was later lost, is hidden.
    """

    def __init__(self, folder: Path, first_step: int) -> None:
        self.writer = SummaryWriter(folder, purge_step=first_step, flush_secs=5)
        self.writer.add_custom_scalars({"stockgym": {"value, optimum and gap in percent": ["Multiline", CHART]}})

    def log(self, step: int, score: Score, statistics: Mapping[str, float]) -> None:
        """Add a score, and the learner's own figures by their tags."""
        for tag, value in (score.charted() | dict(statistics)).items():
            self.writer.add_scalar(tag, value, step)

    def show(self, step: int, png: bytes | None) -> None:
        """Add a picture from `draw_policies`, if there is one."""
        if png:
            rgb = image.imread(io.BytesIO(png))[:, :, :3]
            self.writer.add_image("policy", rgb, step, dataformats="HWC")

    def close(self) -> None:
        """Write out what is pending, and close the log."""
        self.writer.close()


def draw_policies(policies: Mapping[str, list[PolicyMap]]) -> bytes | None:
    """A PNG with a column of maps for each named policy, on one colour scale; None if there are no maps."""
    rows = list(zip(*policies.values(), strict=True))
    if not rows:
        return None
    largest = max(np.nanmax(chart.decisions) for row in rows for chart in row)
    size = PANEL_WIDTH * len(policies), PANEL_HEIGHT * len(rows)
    figure = Figure(figsize=size, dpi=90, layout="constrained")
    panels = figure.subplots(len(rows), len(policies), squeeze=False)
    for row, row_panels in zip(rows, panels, strict=True):
        for name, chart, axes in zip(policies, row, row_panels, strict=True):
            colours = _draw_map(axes, name, chart, largest)
    figure.colorbar(colours, ax=panels, shrink=0.6, ticks=MaxNLocator(integer=True))
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()


def _draw_map(axes: Axes, name: str, chart: PolicyMap, largest: float) -> image.AxesImage:
    """Draw one map, on a colour scale from 0 to the `largest` decision."""
    colours = axes.imshow(chart.decisions, origin="lower", aspect="auto", vmin=0, vmax=max(largest, 1))
    axes.set(title=f"{name}: {chart.title}", xlabel=chart.columns, ylabel=chart.rows)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if max(chart.decisions.shape) <= MAX_LABELLED_SIDE:
        for y, x in np.argwhere(np.isfinite(chart.decisions)):
            decision = chart.decisions[y, x]
            ink = "white" if decision < DARK_SHARE * largest else "black"
            axes.text(x, y, f"{decision:.0f}", ha="center", va="center", color=ink, size=8)
    return colours
