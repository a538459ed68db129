"""Take binary rounding dust off decoded values."""

import numpy as np

from drivers._readings import Values

_SINGLE_DIGITS = np.array([[7.0], [9.0]])  # nine always give the same single back


def shortest_decimal(singles: Values) -> Values:
    """Single-precision numbers as the device means them: 4.3, not 4.30000019, which a limit of 4.3 would trip on."""
    with np.errstate(all="ignore"):
        short, full = rounded(singles, _SINGLE_DIGITS)
        return np.asarray(np.where(short.astype(np.float32) == singles, short, full), float)


def rounded(values: Values, digits: int | Values) -> Values:
    """To so many significant digits; very large and very small values stay as they are."""
    # Powers of ten are exact in floating point only up to 10²².
    factor = 10.0 ** np.minimum(digits - 1 - np.floor(np.log10(np.abs(values))), 23)
    return np.where((factor > 1) & (factor < 5e22), np.rint(values * factor) / factor, values)
