"""A damped linear trend (Gardner and McKenzie 1985): flat up to a knot, then a straight line, which levels off."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.planning.fitting.batches import batch_means
from stockgym.planning.fitting.regressors import Regressor
from stockgym.planning.periods import Series

YEARLY_DAMPING = 0.3
"""The share of the slope that is left a year after the last sales."""
KNOTS = 0.0, 0.5, 0.75
"""Where in the history the line may begin."""
FEWEST = 12
"""The informative periods that a line needs."""
FLOOR = 0.02
"""The line never falls below this share of the mean."""
LEAST_SCATTER = 0.2
"""No sale is taken to scatter less than one of this share of the mean."""
LEAST_T = 5.0
"""The t statistic that a slope needs, allowing for the residuals' autocorrelation."""
BATCHES = 26
"""It needs the same among this many batch means. A level that wanders slowly is hidden by single periods' noise."""


@dataclass(frozen=True)
class Trend(Regressor):
    """The log of a line through the sales, over their mean."""

    knot: int
    last: int
    """The history's last period."""
    damping: float
    """The share of the slope that is left after each further period."""
    height: float
    """At the knot."""
    slope: float

    @classmethod
    def of(cls, series: Series, usual: Floats) -> Self | None:
        """The line that fits best, or None if no slope is clear.

        Args:
            series: The item's sales.
            usual: [period], their mean without a trend.
        """
        seen = series.informative
        periods = series.periods[seen]
        ratios = series.counts[seen] / usual[seen]
        ratios = ratios / ratios.mean()
        knots = [int(periods[int(share * len(periods))]) for share in KNOTS if (1 - share) * len(periods) >= FEWEST]
        lines = [(*_line((periods - knot).clip(min=0), ratios), knot) for knot in knots]
        if not lines:
            return None
        _, t_statistic, height, slope, knot = min(lines)
        steps = (periods - knot).clip(min=0)
        _, batched_t_statistic, _, _ = _line(batch_means(steps, BATCHES), batch_means(ratios, BATCHES))
        if min(t_statistic, batched_t_statistic) < LEAST_T:
            return None
        # Small sales scatter less, so they pin the line down more closely.
        weights = np.maximum(height + slope * steps, LEAST_SCATTER) ** -0.5
        slope, height = np.polyfit(steps, ratios, 1, w=weights)
        damping = YEARLY_DAMPING ** (1 / series.calendar.per_year)
        return cls(knot=knot, last=series.end - 1, damping=damping, height=height, slope=slope)

    def __call__(self, periods: Ints) -> Floats:
        ahead = (periods - self.last).clip(min=0)
        damped = self.damping * (1 - self.damping**ahead) / (1 - self.damping)
        steps = periods.clip(self.knot, self.last) - self.knot + damped
        return np.asarray(np.log(np.maximum(self.height + self.slope * steps, FLOOR)))


def _line(steps: Array, values: Floats) -> tuple[float, float, float, float]:
    """A least-squares line's sum of squared residuals, the size of its slope's t statistic, its height and slope."""
    centred = steps - steps.mean()
    slope = centred @ values / (centred @ centred)
    residuals = values - values.mean() - slope * centred
    squares = residuals @ residuals + 1e-12
    autocorrelation = np.clip(residuals[1:] @ residuals[:-1] / squares, 0, 0.99)
    # White's variance, since a rare item's few sales may all lie at one end.
    variance = np.square(centred * residuals).sum() / (centred @ centred) ** 2 + 1e-18
    error = np.sqrt(variance * (1 + autocorrelation) / (1 - autocorrelation))
    return float(squares), float(abs(slope) / error), float(values.mean() - slope * steps.mean()), float(slope)
