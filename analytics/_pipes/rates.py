"""Pipes that do not age: a constant rate λ per length and year. Exposure is length times years."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from analytics._arrays import Floats
from analytics._pooling.quadrature import explore

DRAWS = 4000


@dataclass(frozen=True)
class Belief:
    """A prior's mean and standard deviation."""

    mean: float
    deviation: float


def exact_interval(count: float, exposure: float) -> tuple[float, float]:
    """The central 95% interval, χ²(2N)/2T to χ²(2N + 2)/2T: observation ended at a time, not at a failure."""
    low = float(gammaincinv(count, 0.025)) if count else 0.0
    return low / exposure, float(gammaincinv(count + 1, 0.975)) / exposure


def gamma_posterior(count: float, exposure: float, prior: Belief | None) -> Floats:
    """Evenly spaced quantiles of Gamma(a + N, b + T), with a/b and a/b² the prior's moments; Jeffreys's without one."""
    a, b = (0.5, 0.0) if prior is None else ((prior.mean / prior.deviation) ** 2, prior.mean / prior.deviation**2)
    return np.asarray(gammaincinv(a + count, (np.arange(DRAWS) + 0.5) / DRAWS) / (b + exposure))


def lognormal_posterior(count: float, exposure: float, prior: Belief) -> Floats:
    """Evenly spaced quantiles, by quadrature over ln λ."""
    variance = math.log1p((prior.deviation / prior.mean) ** 2)
    centre, own = math.log(prior.mean) - variance / 2, math.log((count + 0.5) / exposure)
    grid = explore(
        lambda logs: count * logs - exposure * np.exp(logs) - 0.5 * (logs - centre) ** 2 / variance,
        [(min(centre, own) - 25, max(centre, own) + 10)],
        2001,
    )
    return np.exp(grid.points(DRAWS)[0])
