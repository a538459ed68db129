import numpy as np
import pytest
from scipy import special

from analytics._special import gamma_quantile, gamma_tails, log_gamma_quantiles

SHARES = np.array([1e-6, 1e-3, 0.025, 0.3, 0.5, 0.9, 0.975, 1 - 1e-6])


@pytest.mark.parametrize("shape", [0.1, 0.5, 1, 1.5, 2, 7, 36.5, 1000, 1e5])
def test_the_gamma_distribution_is_scipys(shape):
    points = special.gammaincinv(shape, SHARES)
    for x in [0, *points, 3 * points[-1]]:
        assert gamma_tails(shape, x) == pytest.approx(
            (special.gammainc(shape, x), special.gammaincc(shape, x)), rel=1e-6
        )
    assert special.gammainc(shape, np.exp(log_gamma_quantiles(shape, SHARES))) == pytest.approx(SHARES, rel=1e-3)
    if shape >= 1:
        assert [gamma_quantile(shape, share) for share in SHARES] == pytest.approx(points, rel=1e-7)
