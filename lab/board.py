"""What a run shows in TensorBoard: its score against the optimum, and its policy beside the optimal one."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import image
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch.utils.tensorboard import SummaryWriter

from stockgym.models.charts import PolicyMap
from stockgym.scoring.score import Score

CHART = ["score/value", "score/optimum", "score/gap_percent"]


class Board:
    def __init__(self, folder: Path, first_step: int) -> None:
        """Anything logged from `first_step` on, by training that was later lost, is hidden."""
        self.writer = SummaryWriter(folder, purge_step=first_step, flush_secs=5)
        self.writer.add_custom_scalars({"stockgym": {"value, optimum and gap in percent": ["Multiline", CHART]}})

    def log(self, step: int, score: Score, statistics: Mapping[str, float]) -> None:
        for tag, value in (score.charted() | dict(statistics)).items():
            self.writer.add_scalar(tag, value, step)

    def show(self, step: int, png: bytes | None) -> None:
        if png:
            self.writer.add_image("policy", image.imread(io.BytesIO(png))[:, :, :3], step, dataformats="HWC")

    def close(self) -> None:
        self.writer.close()


def draw_policies(policies: Mapping[str, list[PolicyMap]]) -> bytes | None:
    """A PNG with a column of maps for each policy, on one colour scale; None if there are no maps."""
    if not (rows := list(zip(*policies.values(), strict=True))):
        return None
    top = max(np.nanmax(chart.decisions) for row in rows for chart in row)
    figure = Figure(figsize=(4.4 * len(policies), 3.6 * len(rows)), dpi=90, layout="constrained")
    panels = figure.subplots(len(rows), len(policies), squeeze=False)
    for row, line in zip(rows, panels, strict=True):
        for name, chart, axes in zip(policies, row, line, strict=True):
            colours = axes.imshow(chart.decisions, origin="lower", aspect="auto", vmin=0, vmax=max(top, 1))
            axes.set(title=f"{name}: {chart.title}", xlabel=chart.columns, ylabel=chart.rows)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            if max(chart.decisions.shape) <= 16:
                for y, x in np.argwhere(np.isfinite(chart.decisions)):
                    ink = "white" if chart.decisions[y, x] < 0.6 * top else "black"
                    axes.text(x, y, f"{chart.decisions[y, x]:.0f}", ha="center", va="center", color=ink, size=8)
    figure.colorbar(colours, ax=panels, shrink=0.6, ticks=MaxNLocator(integer=True))
    data = io.BytesIO()
    figure.savefig(data, format="png")
    return data.getvalue()
