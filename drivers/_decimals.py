"""Take binary rounding dust off decoded values."""

import numpy as np

from drivers._readings import Values


def shortest_decimal(singles: Values) -> Values:
    """Single-precision numbers as the device means them: 4.3, not 4.30000019, which a limit of 4.3 would trip on."""
    with np.errstate(all="ignore"):
        short = rounded(singles, 7)
        return np.where(short.astype(np.float32) == singles, short, singles)


def rounded(values: Values, digits: int) -> Values:
    """To so many significant digits; very large and very small values stay as they are."""
    # Powers of ten are exact in floating point only up to 10²².
    factor = 10.0 ** np.minimum(digits - 1 - np.floor(np.log10(np.abs(values))), 23)
    return np.where((factor > 1) & (factor < 5e22), np.rint(values * factor) / factor, values)
