"""Rates and shapes that are exchangeable across units.

A unit's rate is Gamma(a, a/m): m is the population's mean, and a how many events its knowledge is worth. The
logarithm of its power-law shape is Normal(μ, τ), on the grid LOG_SHAPES.
"""

import numpy as np
from scipy.special import gammaln

from analytics._arrays import Floats

LOG_SHAPES = np.linspace(-3, 3, 161)
SHAPES = np.exp(LOG_SHAPES)
LOG_WEIGHT_RANGE = (-6.0, 9.0)
CENTRE_RANGE = (-2.5, 2.5)
SPREAD_RANGE = (0.02, 2.0)


def log_counts_likelihood(counts: Floats, exposures: Floats, log_weights: Floats, log_means: Floats) -> Floats:
    """Σ ln NegativeBinomial(count | a, m·exposure), for each ln a (rows) and ln m (columns)."""
    log_expected = log_means[:, None] + np.log(exposures)
    expected, at_counts, rows = np.exp(log_expected), log_expected @ counts, []
    for weight in np.exp(log_weights):
        constant = (gammaln(weight + counts) - gammaln(weight)).sum() - counts.sum() * np.log(weight)
        rows.append(constant + at_counts - np.log1p(expected / weight) @ (weight + counts))
    return np.array(rows)


def log_rate_prior(log_weights: Floats, log_means: Floats, pooled: float) -> Floats:
    """ln a ~ Normal(1, 1.5), and ln m ~ Normal(ln `pooled`, 2): wide, and the same in any unit of time."""
    logs: Floats = -0.5 * (((log_weights[:, None] - 1) / 1.5) ** 2 + ((log_means - np.log(pooled)) / 2) ** 2)
    return logs


def shape_chances(centres: Floats, spreads: Floats) -> Floats:
    """The chance of each of SHAPES, along a new last axis."""
    logs = -0.5 * ((LOG_SHAPES - centres[..., None]) / spreads[..., None]) ** 2
    chances: Floats = np.exp(logs) + 1e-200
    return np.asarray(chances / chances.sum(axis=-1, keepdims=True))


def log_shapes_posterior(likelihoods: Floats, centres: Floats, spreads: Floats) -> Floats:
    """For each μ (rows) and τ (columns), with μ ~ Normal(0, 1) and τ ~ HalfNormal(0.4). A unit is a row."""
    logs = [np.log(likelihoods @ each.T).sum(axis=0) for each in shape_chances(centres[:, None], spreads[None])]
    return np.asarray(np.array(logs) - 0.5 * (centres[:, None] ** 2 + (spreads / 0.4) ** 2))


def log_power_integral(starts: Floats, ends: Floats, shapes: Floats = SHAPES) -> Floats:
    """ln(end^α − start^α), with the shapes along a new last axis."""
    with np.errstate(divide="ignore"):
        ratios = np.log1p((starts - ends) / ends)[..., None]
    logs: Floats = shapes * np.log(ends)[..., None] + np.log(-np.expm1(shapes * ratios))
    return logs


def scaled(logs: Floats) -> Floats:
    """Likelihoods from their logarithms, each row's greatest being one."""
    likelihoods: Floats = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return likelihoods
