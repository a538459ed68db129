"""A nonparametric estimate of a network's cumulative failures: a gamma process around the logarithmic model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from analytics._arrays import Floats
from analytics._rates.estimate import Estimate
from analytics._rates.history import History, System
from analytics._rates.models import Logarithmic
from analytics._rates.posterior import Prior, update


@dataclass(frozen=True)
class Point:
    """Cumulative failures up to the end of one window."""

    observed: float
    parametric: float
    estimate: Estimate


def gamma_process(windows: Floats, counts: Floats, sigma: float) -> list[Point]:
    """`windows` are rows of start and end, in order, in years from the first start.

    The prior mean measure of a window is Gamma(Λ/σ, scale σ), where Λ is the fitted logarithmic model's: mean Λ and
    variance σΛ. After N failures it is Gamma(Λ/σ + N, scale σ/(1 + σ)). A small σ keeps to the model.
    """
    history = History([System.grouped(windows, counts.astype(int))])
    fit, x = update(Logarithmic(), history, Prior()), windows / history.now
    logs = fit.log_level[:, None] + fit.model.log_count(fit.z, x[:, 0], x[:, 1] - x[:, 0])
    parametric, points = (fit.weights @ np.exp(logs)).cumsum(), []
    for centre, observed in zip(parametric.tolist(), counts.cumsum().tolist(), strict=True):
        shape, scale = centre / sigma + observed, sigma / (1 + sigma)
        quantiles = gammaincinv(shape, [0.5, 0.025, 0.975]) * scale
        points.append(Point(observed, centre, Estimate(shape * scale, *quantiles.tolist())))
    return points
