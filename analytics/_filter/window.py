"""Filter one window of samples."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytics._arrays import Floats
from analytics._filter.emd import decompose
from analytics._filter.noise import noise_level
from analytics._filter.significance import energies_and_periods, is_noise

Method = Literal["guarded", "published", "off"]

FEWEST_SAMPLES = 24
_MOST_NOISE_IMFS = 4
_NEIGHBOURS = 4
# How far a sample is moved, against how far the IMFs would move it, both in σ. Noise does not reach 6σ, so a sample
# that far out is real and keeps its full height.
_PROPOSED_MOVE = (0.0, 3.0, 4.5, 6.0)
_ALLOWED_MOVE = (0.0, 3.0, 3.0, 0.0)


def filter_window(values: Floats, method: Method) -> tuple[Floats, float | None]:
    """The filtered window and its noise level. A window too short to judge passes unchanged, with no level."""
    if len(values) < FEWEST_SAMPLES:
        return values, None
    # At unit range no square overflows, whatever a failing transmitter sends.
    lowest, spread = values.min(), float(values.max()) - float(values.min())
    if not 0 < spread < np.inf:
        return values, 0.0
    scaled = (values - lowest) / spread
    sigma = noise_level(scaled)
    if method == "off":
        return values, sigma * spread
    if method == "published":
        imfs = decompose(scaled)
        return values - spread * imfs[is_noise(*energies_and_periods(imfs))].sum(axis=0), sigma * spread
    filtered = values - spread * _guarded_noise(scaled, sigma)
    around = sliding_window_view(np.pad(values, _NEIGHBOURS, mode="edge"), 2 * _NEIGHBOURS + 1)
    return np.clip(filtered, around.min(axis=1), around.max(axis=1)), sigma * spread


def _guarded_noise(values: Floats, sigma: float) -> Floats:
    """The sum of the leading run of noise IMFs, cut down to what noise of level σ could have caused."""
    if sigma < 1e-12:
        return np.zeros_like(values)
    imfs = decompose(values, _MOST_NOISE_IMFS)
    leading = np.logical_and.accumulate(is_noise(*energies_and_periods(imfs)))
    noise = imfs[leading].sum(axis=0)
    allowed: Floats = np.sign(noise) * sigma * np.interp(np.abs(noise) / sigma, _PROPOSED_MOVE, _ALLOWED_MOVE)
    return allowed
