"""Priors from experts' pairwise comparisons, by Saaty's analytic hierarchy process."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytics._arrays import Floats
from analytics._pipes.rates import Belief

CONSISTENT = 0.1
# Saaty's mean consistency index of random matrices, by size from 3 on.
_RANDOM_INDEX = (0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49, 1.51, 1.48, 1.56, 1.57, 1.59)
_ONE_EXPERT = 0.5  # a lone opinion shows no scatter, so its deviation is taken as this share of the mean
_LEAST_SCATTER = 0.1


@dataclass(frozen=True)
class Judgement:
    weights: Floats  # the principal eigenvector, summing to one
    eigenvalue: float
    consistency_ratio: float  # (λmax − n)/(n − 1), over that of a random matrix


def judge(matrix: Floats) -> Judgement:
    """Entry (i, j) says how many times as prone to fail class i is as class j."""
    values, vectors = np.linalg.eig(matrix)
    size, leading = len(matrix), int(values.real.argmax())
    weights, eigenvalue = np.abs(vectors[:, leading].real), float(values[leading].real)
    ratio = (eigenvalue - size) / (size - 1) / _RANDOM_INDEX[min(size, 15) - 3] if size > 2 else 0.0
    return Judgement(weights / weights.sum(), eigenvalue, max(0.0, ratio))


def beliefs(judgements: Sequence[Judgement], counts: Floats, exposures: Floats) -> list[Belief]:
    """Each expert's weights become rates that expect the observed total; a class gets their mean and deviation."""
    rates = np.array([each.weights * max(counts.sum(), 0.5) / (each.weights @ exposures) for each in judgements])
    means = rates.mean(axis=0)
    scatter = rates.std(axis=0, ddof=1) if len(rates) > 1 else _ONE_EXPERT * means
    return [Belief(*each) for each in zip(means.tolist(), np.maximum(scatter, _LEAST_SCATTER * means), strict=True)]
