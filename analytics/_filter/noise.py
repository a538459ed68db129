"""How noisy a window of samples is."""

import math

import numpy as np

from analytics._arrays import Floats

_MEDIAN_OF_HALF_NORMAL = 0.6745
_UPPER_QUARTILE_OF_HALF_NORMAL = 1.1503


def periodogram(values: Floats) -> Floats:
    """Hann-tapered power at 0, 1, 2 … cycles a window, after removing a line. White noise has mean σ² in each."""
    ramp = np.linspace(-1, 1, len(values))
    centred = values - values.mean()
    level = centred - ramp * (ramp @ centred) / (ramp @ ramp)
    taper = np.hanning(len(values))
    power: Floats = np.abs(np.fft.rfft(level * taper)) ** 2 / (taper @ taper)
    return power


def noise_level(values: Floats) -> float:
    """The standard deviation σ of the sample-to-sample noise, in the signal's unit.

    It is the smaller of two estimates that are fooled by different things. The median second difference,
    0.6745·√6·σ, ignores steps and spikes but is raised by a fast oscillation. The median of the periodogram,
    σ²·ln 2, ignores an oscillation but is raised by spikes.
    """
    bends = np.abs(np.diff(values, 2))
    median, upper_quartile = np.quantile(bends, [0.5, 0.75])
    # In a coarse register most second differences can be zero (to rounding) although the signal flickers.
    if median > 1e-6 * upper_quartile:
        from_bends = median / _MEDIAN_OF_HALF_NORMAL
    else:
        from_bends = upper_quartile / _UPPER_QUARTILE_OF_HALF_NORMAL
    from_spectrum = math.sqrt(np.median(periodogram(values)[1:]) / math.log(2))
    return min(float(from_bends) / math.sqrt(6), from_spectrum)


def resolution(values: Floats) -> float:
    """The smallest difference between two distinct values: the register's step, or more. Infinite when flat."""
    return float(np.diff(np.unique(values)).min(initial=np.inf))
