"""Pipes that age: a power-law process for each year of installation, superposed. Ages are in years."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analytics._arrays import Floats
from analytics._pipes.rates import DRAWS
from analytics._pooling import population
from analytics._pooling.population import SHAPES, log_power_integral
from analytics._pooling.quadrature import draw, explore

Sharing = Literal["equal", "exchangeable", "independent"]


@dataclass(frozen=True)
class Cohort:
    """Windows of observation, an entry each, and what is in the ground now."""

    starts: Floats
    ends: Floats
    lengths: Floats
    counts: Floats
    age: float
    length: float

    def log_exposure(self, shapes: Floats) -> Floats:
        """ln Σ length·(end^α − start^α)."""
        logs: Floats = np.logaddexp.reduce(self._log_windows(shapes))
        return logs

    def log_likelihood(self, shapes: Floats) -> Floats:
        """Of how the failures fell into the windows, given their number."""
        logs: Floats = self.counts @ self._log_windows(shapes) - self.counts.sum() * self.log_exposure(shapes)
        return logs

    def _log_windows(self, shapes: Floats) -> Floats:
        return log_power_integral(self.starts, self.ends, shapes) + np.log(self.lengths)[:, None]


@dataclass(frozen=True)
class Draws:
    """From the posterior. A cohort, a row, expects exp(log_level)·t^shape failures per length up to age t."""

    log_levels: Floats
    shapes: Floats
    typical_shape: Floats | None  # the common one, or the population's median; None where there is neither

    def expected(self, cohorts: Sequence[Cohort], years: float) -> Floats:
        """Each cohort's failures in the coming years."""
        rows = []
        for cohort, log_levels, shapes in zip(cohorts, self.log_levels, self.shapes, strict=True):
            logs = log_power_integral(np.array(cohort.age), np.array(cohort.age + years), shapes)
            rows.append(cohort.length * np.exp(np.minimum(log_levels + logs, 200)))
        return np.array(rows)


def fit_cohorts(cohorts: Sequence[Cohort], sharing: Sharing) -> Draws:
    rng = np.random.default_rng(0)
    if sharing == "exchangeable" and len(cohorts) > 1:
        return _exchangeable(cohorts, rng)
    if sharing == "independent":
        log_levels, shapes = np.array([_common([cohort], rng) for cohort in cohorts]).transpose(1, 0, 2)
        return Draws(log_levels, shapes, None)
    log_levels, shapes = _common(cohorts, rng)
    return Draws(np.tile(log_levels, (len(cohorts), 1)), np.tile(shapes, (len(cohorts), 1)), shapes)


def _common(cohorts: Sequence[Cohort], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """One level and one shape. ln α ~ Normal(0, 1), and Jeffreys's prior on the count that was to be expected."""
    parts = ([getattr(each, name) for each in cohorts] for name in ("starts", "ends", "lengths", "counts"))
    starts, ends, lengths, counts = (np.concatenate(part) for part in parts)
    whole = Cohort(starts, ends, lengths, counts, 0, 0)
    grid = explore(lambda logs: whole.log_likelihood(np.exp(logs)) - 0.5 * logs**2, [(-3, 3)], 201)
    places = draw(np.tile(grid.weights, (DRAWS, 1)), rng)
    log_levels = _log_gamma(counts.sum() + 0.5, rng) - whole.log_exposure(np.exp(grid.axes[0]))[places]
    return log_levels, np.exp(grid.axes[0])[places]


def _exchangeable(cohorts: Sequence[Cohort], rng: np.random.Generator) -> Draws:
    """Each cohort has its own shape, and its own gamma factor on the count that the population's curve expects."""
    counts = np.array([each.counts.sum() for each in cohorts])
    likelihoods = population.scaled(np.array([each.log_likelihood(SHAPES) for each in cohorts]))

    def shares(centres: Floats) -> Floats:
        """Of the expected total, for each μ and cohort."""
        logs = np.array([each.log_exposure(np.exp(centres)) for each in cohorts]).T
        return np.asarray(np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)) + 1e-200)

    def log_density(centres: Floats, spreads: Floats, log_weights: Floats, log_totals: Floats) -> Floats:
        levels = np.array(
            [population.log_counts_likelihood(counts, x, log_weights, log_totals) for x in shares(centres)]
        )
        levels += population.log_rate_prior(log_weights, log_totals, counts.sum() + 0.5)
        return population.log_shapes_posterior(likelihoods, centres, spreads)[:, :, None, None] + levels[:, None]

    total = math.log(counts.sum() + 0.5)
    box = [population.CENTRE_RANGE, population.SPREAD_RANGE, population.LOG_WEIGHT_RANGE, (total - 8, total + 8)]
    grid = explore(log_density, box, 29)
    centres, spreads, log_weights, log_totals = grid.points(DRAWS)
    weights, priors = np.exp(log_weights), population.shape_chances(centres, spreads)
    expected = shares(grid.axes[0])[np.searchsorted(grid.axes[0], centres)] * np.exp(log_totals)[:, None]
    log_levels, shapes = [], []
    for at, cohort in enumerate(cohorts):
        places = draw(priors * likelihoods[at], rng)
        log_count = _log_gamma(weights + counts[at], rng) - np.log1p(weights / expected[:, at])
        log_levels.append(log_count - cohort.log_exposure(SHAPES)[places])
        shapes.append(SHAPES[places])
    cell = grid.axes[0][1] - grid.axes[0][0]
    return Draws(np.array(log_levels), np.array(shapes), np.exp(centres + cell * rng.uniform(-0.5, 0.5, DRAWS)))


def _log_gamma(shape: Floats | float, rng: np.random.Generator) -> Floats:
    return np.log(np.maximum(rng.gamma(shape, size=DRAWS), 1e-300))
