"""The significance test that tells noise IMFs from signal (BahooToroody et al. 2019, equations 5 to 7)."""

import numpy as np
from numpy.typing import NDArray

from analytics._arrays import Floats


def energies_and_periods(imfs: Floats) -> tuple[Floats, Floats]:
    """Each IMF's mean square E, and its mean period T in samples: their number over the number of peaks."""
    inner = imfs[:, 1:-1]
    peaks = ((inner > imfs[:, :-2]) & (inner >= imfs[:, 2:])).sum(axis=1)
    return np.vecdot(imfs, imfs) / imfs.shape[1], imfs.shape[1] / np.maximum(peaks, 1)


def is_noise(energies: Floats, periods: Floats) -> NDArray[np.bool_]:
    """IMF 1 is noise, and IMF k is noise when E₁T₁/3 < EₖTₖ < 3E₁T₁: white noise has the same E·T in every IMF."""
    products = energies * periods
    verdicts: NDArray[np.bool_] = (products > products[:1] / 3) & (products < products[:1] * 3)
    verdicts[:1] = True
    return verdicts
