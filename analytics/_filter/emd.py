"""Empirical mode decomposition, independent of the signal's unit."""

from typing import Any

import numpy as np

from analytics._arrays import Floats

SIFTS = 10


def load_engine() -> Any:
    """PyEMD's sifter. The import takes over a second, so it waits until something is to be decomposed."""
    from PyEMD import EMD

    return EMD(FIXE=SIFTS)


def decompose(values: Floats, most: int | None = None) -> Floats:
    """The intrinsic mode functions (IMFs) of `values`, fastest first, one a row.

    PyEMD stops on absolute thresholds, so the series is brought to unit range first.
    """
    lowest, spread = values.min(), np.ptp(values)
    if len(values) < 5 or not 0 < spread < np.inf:
        return np.empty((0, len(values)))
    engine = load_engine()
    engine.emd((values - lowest) / spread, max_imf=most or -1)
    imfs: Floats = engine.imfs * spread
    return imfs


def residue(values: Floats) -> Floats:
    """What is left when every oscillation is taken out: the long-term trend."""
    trend: Floats = values - decompose(values).sum(axis=0)
    return trend
