"""Simulated regulators that wear, pipes that age, and fleets: truths for the planning methods to recover."""

import numpy as np

from agent._analysis.plans import Past, costs_of, network_of
from agent._settings.tables import TagPlan
from analytics._pipes.cohorts import Cohort, fit_cohorts
from analytics._planning.solver import options_for
from analytics._pooling.evidence import evidence_of
from analytics._pooling.fleet import pool
from analytics._rates.forecast import forecast
from analytics._rates.history import History, System

TERMS = TagPlan(failure_cost=40_000.0, repair_cost=3000.0, replace_cost=10_000.0, periods=12)


def policy_costs(seed, futures=300):
    """One station's mean cost over three years: by the plan, by run-to-failure, and by the best fixed interval.

    The truth is continuous, and the planner knows it only from three years of weekly readings. The other two policies
    are chosen with hindsight, and see every failure.
    """
    rng = np.random.default_rng(seed)
    drift, spread, phase = rng.uniform(0.03, 0.1), rng.uniform(0.03, 0.08), rng.uniform(0, 6.3)

    def season(periods):
        return 0.04 * np.cos(np.pi * periods / 2 + phase)

    weeks = np.arange(-156, 1) / 13
    wear = rng.normal(drift / 13, spread / 13**0.5, len(weeks)).cumsum()
    wear[104:] -= wear[104]  # it was replaced a year ago
    values = 4.5 + wear + season(weeks) + rng.normal(0, 0.02, len(weeks))
    replaced = -4 * TERMS.period - 1
    past = Past((weeks * TERMS.period).astype(np.int64), values, 0, [replaced], replaced)
    network = network_of(past, 4.0, 5.0, TERMS)
    periods = network.periods(costs_of(TERMS), [True] * 12)
    options = options_for(network.start, periods)
    shocks, errors, luck = *rng.normal(size=(2, 12, futures)), rng.random((12, futures))

    def run(decide):
        level, failed, cost = np.full(futures, 4.5 + wear[-1] + season(0)), np.zeros(futures, bool), 0
        for number in range(12):
            action = decide(number, level, failed)
            level = np.choose(action, [level, (level + 4.5) / 2, 4.5])
            level = level + drift + spread * shocks[number] + season(number + 1) - season(number)
            failed = np.abs(level - 4.5) > 0.5
            cost += np.array([0, 3000, 10_000])[action].mean() + 40_000 * failed.mean()
        return cost

    beliefs = np.tile(network.start, (futures, 1))

    def planned(number, level, failed):
        detected = luck[number] < 0.95 * -np.expm1(-np.abs(level - 4.5) / 0.1)
        outcomes = np.where(detected, np.searchsorted(network.edges[1:-1], level + 0.05 * errors[number]), 10)
        rows = beliefs * periods[number].seen.T[outcomes]
        action = np.array([(rows @ each.T).min(axis=1) for each in options[number]]).argmin(axis=0)
        beliefs[:] = np.einsum("rs,rsn->rn", rows / rows.sum(axis=1, keepdims=True), periods[number].moves[action])
        return action

    def fixed(every, first, work, mend):
        return lambda number, level, failed: np.where(failed, mend, work * (number % every == first))

    to_failure = min(run(fixed(1, 0, 0, mend)) for mend in (1, 2))
    rules = [(n, first, work, mend) for n in range(1, 13) for first in range(n) for work in (1, 2) for mend in (1, 2)]
    return run(planned), to_failure, min(run(fixed(*rule)) for rule in rules)


def cohorts_covered(seed, sharing):
    """Whether the 95% intervals hold the true typical shape and the true failures expected in five years."""
    rng = np.random.default_rng(seed)
    typical, cohorts, truth, alike = rng.lognormal(0.6, 0.3), [], 0, sharing == "equal"
    for age in np.arange(25.5, 70, 6):
        shape, length = typical * (1 if alike else rng.lognormal(0, 0.2)), rng.uniform(10, 50)
        level = (1 if alike else rng.gamma(6, 1 / 6)) * 0.8 / 40**shape
        edges = age - np.arange(20, -1, -2)
        counts = rng.poisson(length * level * np.diff(edges**shape))
        cohorts.append(Cohort(edges[:-1], edges[1:], np.full(10, length), counts, age, length))
        truth += length * level * ((age + 5) ** shape - age**shape)
    draws = fit_cohorts(cohorts, sharing)

    def holds(values, true):
        return np.quantile(values, 0.025) <= true <= np.quantile(values, 0.975)

    shape_held = holds(draws.shapes[-1], shape) if sharing == "independent" else holds(draws.typical_shape, typical)
    return shape_held, holds(draws.expected(cohorts, 5).sum(axis=0), truth)


def simulated_fleet(rng, size, horizon):
    """Each station's history in days, a third of them with an outage, and its count in the horizon that follows."""
    for _ in range(size):
        age, shape, rate = rng.uniform(200, 2000), rng.lognormal(0.2, 0.3), rng.gamma(2, 0.002)
        ages = np.sort(age * rng.random(rng.poisson(rate * age)) ** (1 / shape))
        cut = np.sort(rng.uniform(0, age, 2)) if rng.random() < 1 / 3 else np.array([age, age]) / 2
        system = System(ages[(ages < cut[0]) | (ages > cut[1])], np.array([[0, cut[0]], [cut[1], age]]))
        yield History([system]), rng.poisson(rate * age * ((1 + horizon / age) ** shape - 1))


def fleet_scores(seed, horizon=180):
    """For 59 stations pooled, and alone: the Poisson deviance of held-out counts, and the Brier score of any event."""
    histories, counts = zip(*simulated_fleet(np.random.default_rng(seed), 59, horizon), strict=True)
    pooled, counts = pool([evidence_of(each) for each in histories], horizon), np.array(counts)
    alone = [forecast(each, [horizon]).horizons[0] for each in histories]
    scores = []
    for expected, chances in (
        (pooled.expected, pooled.chances),
        np.array([(each.expected.median, each.probability) for each in alone]).T,
    ):
        deviance = 2 * (counts * np.log(np.maximum(counts, 1) / expected) - counts + expected).mean()
        scores.append((deviance, np.mean((chances - (counts > 0)) ** 2)))
    return np.array(scores)
