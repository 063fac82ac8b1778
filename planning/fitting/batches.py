"""Batch means, whose scatter shows the error of a figure even where neighbouring periods are alike."""

import numpy as np

from stockgym.arrays import Array, Floats


def batch_means(values: Array, batches: int) -> Floats:
    """[batch]: the mean of each of so many runs of the values. With fewer values, each is a batch."""
    return np.array([batch.mean() for batch in np.array_split(values, min(batches, len(values)))])
