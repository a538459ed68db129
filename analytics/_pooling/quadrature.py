"""A posterior in a few dimensions, on a grid that closes in on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from analytics._arrays import Floats

_NEGLIGIBLE = 14.0  # below the peak of the log density


@dataclass(frozen=True)
class Grid:
    axes: list[Floats]
    weights: Floats  # an axis for each dimension; they sum to one

    def points(self, count: int) -> list[Floats]:
        """So many equally weighted points that stand for the grid, as one array for each dimension."""
        places = np.searchsorted(self.weights.cumsum(), (np.arange(count) + 0.5) / count)
        places = np.minimum(places, self.weights.size - 1)
        return [axis[at] for axis, at in zip(self.axes, np.unravel_index(places, self.weights.shape), strict=True)]

    def mean(self, values: Floats) -> float:
        return float((self.weights * values).sum())


def explore(log_density: Callable[..., Floats], box: Sequence[tuple[float, float]], size: int) -> Grid:
    """`log_density` takes one axis for each dimension, and returns its value at each of their combinations."""
    while True:
        axes = [np.linspace(low, high, size) for low, high in box]
        logs = log_density(*axes)
        inner = [
            (float(axis[max(at.min() - 1, 0)]), float(axis[min(at.max() + 1, size - 1)]))
            for axis, at in zip(axes, np.nonzero(logs >= logs.max() - _NEGLIGIBLE), strict=True)
        ]
        if all(new[1] - new[0] > 0.7 * (old[1] - old[0]) - 1e-6 for new, old in zip(inner, box, strict=True)):
            weights = np.exp(logs - logs.max())
            return Grid(axes, weights / weights.sum())
        box = inner


def draw(weights: Floats, rng: np.random.Generator) -> np.ndarray:
    """One column for each row of weights, which need not sum to one."""
    below = weights.cumsum(axis=1)
    chosen: np.ndarray = (below < rng.random((len(weights), 1)) * below[:, -1:]).sum(axis=1)
    return chosen
