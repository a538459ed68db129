import numpy as np
import pytest

from analytics._pooling.evidence import MOST_STRETCHES, evidence_of
from analytics._pooling.fleet import pool, pool_rates
from analytics._rates.forecast import forecast
from analytics._rates.history import History, System
from tests.rig.ageing import cohorts_covered, fleet_scores, simulated_fleet


def test_the_ten_pumps_posterior_is_reproduced():
    """The BUGS example "Pumps" (George et al. 1993): α ~ Exp(1), and β = α/m ~ Gamma(0.1, 1)."""
    exposures = np.array([94.3, 15.7, 62.9, 126, 5.24, 31.4, 1.05, 1.05, 2.1, 10.5])
    counts = np.array([5, 1, 5, 14, 3, 19, 1, 1, 4, 22.0])

    def log_prior(log_weights, log_means):
        log_beta = log_weights[:, None] - log_means
        return (log_weights - np.exp(log_weights))[:, None] + 0.1 * log_beta - np.exp(log_beta)

    grid, rates = pool_rates(counts, exposures, log_prior)
    alpha = np.exp(grid.axes[0])[:, None]
    assert (grid.mean(alpha), grid.mean(alpha / np.exp(grid.axes[1]))) == pytest.approx((0.6919, 0.921), rel=0.02)
    published = [0.05969, 0.1021, 0.08897, 0.1157, 0.6, 0.6084, 0.8904, 0.8946, 1.588, 1.995]
    assert rates == pytest.approx(published, rel=0.02)


def test_pooling_predicts_better_than_each_station_alone():
    pooled, alone = np.mean([fleet_scores(seed)[:, 0] for seed in range(6)], axis=0)
    assert pooled < alone


def test_the_populations_prior_is_recovered_and_chances_are_calibrated():
    histories, counts = zip(*simulated_fleet(np.random.default_rng(1), 2000, 180), strict=True)
    pooled = pool([evidence_of(each) for each in histories], 180)
    prior = pooled.newcomer
    assert (prior.shape, prior.rate) == pytest.approx((np.exp(0.2), 0.004), rel=0.07)
    assert (prior.shape_spread, prior.rate_weight) == pytest.approx((0.3, 2), rel=0.25)
    for part in np.array_split(np.argsort(pooled.chances), 4):
        assert pooled.chances[part].mean() == pytest.approx(np.mean(np.array(counts)[part] > 0), abs=0.05)


def test_a_lone_station_gets_its_own_forecast_from_bounded_evidence():
    rng = np.random.default_rng(2)
    spans = np.sort(rng.uniform(0, 1000, 600)).reshape(-1, 2)
    ages = np.sort(1000 * rng.random(600) ** 0.5)
    history = History([System(ages[np.searchsorted(spans.ravel(), ages) % 2 == 1], spans)])
    evidence, own = evidence_of(history), forecast(history, [1], "power-law")
    assert len(evidence.exposure) == MOST_STRETCHES
    pooled = pool([evidence], 1)
    assert pooled.shapes[0] == pytest.approx(own.shape.median, rel=0.05)
    assert pooled.chances[0] == pytest.approx(own.horizons[0].probability, abs=0.02)


@pytest.mark.parametrize("sharing", ["equal", "exchangeable", "independent"])
def test_pipe_cohorts_truths_lie_in_their_intervals(sharing):
    assert (np.sum([cohorts_covered(seed, sharing) for seed in range(16)], axis=0) >= 13).all()
