"""Forecast every station of a fleet from its own evidence and the population's.

The rate that is exchangeable is a station's mean rate over its observed time. How many events came then says nothing
of the shape, and when they came nothing of the rate, so the posterior falls into two parts of two dimensions each.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import digamma, polygamma

from analytics._arrays import Floats
from analytics._pooling import population
from analytics._pooling.evidence import Evidence
from analytics._pooling.population import LOG_SHAPES, SHAPES, log_power_integral
from analytics._pooling.quadrature import Grid, explore
from analytics._rates.posterior import Prior

_POINTS = 32


@dataclass(frozen=True)
class Pooled:
    """An entry for each station. Times are in the evidence's unit."""

    chances: Floats  # of at least one event in the horizon
    expected: Floats  # the posterior median of the number expected
    rates: Floats  # the posterior mean of the mean rate in the observed time
    shapes: Floats  # the posterior median
    newcomer: Prior  # for a station that is not among them


def pool_rates(
    counts: Floats, exposures: Floats, log_prior: Callable[[Floats, Floats], Floats] | None = None
) -> tuple[Grid, Floats]:
    """The posterior of ln a and ln m, and each unit's posterior mean rate: that of (a + count)/(a/m + exposure)."""
    pooled = (counts.sum() + 0.5) / exposures.sum()
    prior = log_prior or partial(population.log_rate_prior, pooled=pooled)
    grid = explore(
        lambda *axes: population.log_counts_likelihood(counts, exposures, *axes) + prior(*axes),
        [population.LOG_WEIGHT_RANGE, (math.log(pooled) - 12, math.log(pooled) + 12)],
        41,
    )
    rates, means = np.zeros(len(counts)), np.exp(grid.axes[1])[:, None]
    for weight, shares in zip(np.exp(grid.axes[0]), grid.weights, strict=True):
        rates += shares @ ((weight + counts) / (weight / means + exposures))
    return grid, rates


def pool(stations: Sequence[Evidence], horizon: float, elapsed: Floats | None = None) -> Pooled:
    """The horizon starts `elapsed` after each station's present age. Every station needs some observed time."""
    counts, exposures, ages = np.array([(each.events, each.observed, each.age) for each in stations], float).T
    rate_grid, rates = pool_rates(counts, exposures)
    log_exposures = np.array([_log_exposure(each) for each in stations])
    shape_grid, shapes = _pool_shapes(stations, log_exposures)
    starts = 1 + (0 if elapsed is None else elapsed / ages) + np.zeros(len(ages))
    ends = np.maximum(starts + horizon / ages, starts * (1 + 1e-12))
    # The observed time that would bring as many events as the horizon will, under each shape.
    coming = exposures[:, None] * np.exp(np.clip(log_power_integral(starts, ends) - log_exposures, -200, 200))
    none = np.zeros(len(stations))
    for weight, mean in np.exp(rate_grid.points(_POINTS)).T:
        logs = -(weight + counts)[:, None] * np.log1p(coming / (weight / mean + exposures)[:, None])
        none += (shapes * np.exp(logs)).sum(axis=1) / _POINTS
    middle = (shapes.cumsum(axis=1) < 0.5).sum(axis=1)
    expected = rates * coming[np.arange(len(stations)), middle]
    return Pooled(np.clip(1 - none, 0, 1), expected, rates, SHAPES[middle], _newcomer(rate_grid, shape_grid))


def _log_exposure(station: Evidence) -> Floats:
    starts, ends, shares = np.array(station.exposure).T
    logs: Floats = np.logaddexp.reduce(log_power_integral(starts, ends) + np.log(shares)[:, None])
    return logs


def _pool_shapes(stations: Sequence[Evidence], log_exposures: Floats) -> tuple[Grid, Floats]:
    """The posterior of μ and τ, and each station's of its shape. The likelihood is αⁿ exp((α − 1)Σ ln x) / G(α)ⁿ."""
    counts, log_ages = np.array([(0, 0) if x.log_ages is None else (x.events, x.log_ages) for x in stations], float).T
    likelihoods = population.scaled(counts[:, None] * (LOG_SHAPES - log_exposures) + log_ages[:, None] * (SHAPES - 1))
    # Counts alone show no ageing, and none is assumed.
    if not counts.any():
        return Grid([np.zeros(1), np.ones(1)], np.ones((1, 1))), np.tile(np.abs(LOG_SHAPES) < 1e-9, (len(counts), 1))
    box = [population.CENTRE_RANGE, population.SPREAD_RANGE]
    grid = explore(partial(population.log_shapes_posterior, likelihoods), box, 25)
    priors = population.shape_chances(*grid.points(4 * _POINTS))
    # Dividing by the station's own marginal likelihood keeps its events from counting twice.
    posteriors = likelihoods * (1 / (likelihoods @ priors.T) @ priors)
    return grid, posteriors / posteriors.sum(axis=1, keepdims=True)


def _newcomer(rates: Grid, shapes: Grid) -> Prior:
    """The gamma and the lognormal whose logarithms have the mean and the variance of a new station's."""
    weights, centres, spreads = np.exp(rates.axes[0])[:, None], shapes.axes[0][:, None], shapes.axes[1]
    logs = digamma(weights) - np.log(weights) + rates.axes[1]
    mean = rates.mean(logs)
    variance = rates.mean(polygamma(1, weights) + (logs - mean) ** 2)
    candidates = np.geomspace(1e4, 0.1, 400)
    weight = float(np.interp(variance, polygamma(1, candidates), candidates))
    centre = shapes.mean(centres)
    spread = math.sqrt(shapes.mean(spreads**2 + (centres - centre) ** 2))
    return Prior(math.exp(centre), spread, weight * math.exp(mean - digamma(weight)), weight)
