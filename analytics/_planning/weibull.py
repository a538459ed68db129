"""The Weibull distribution of the process variable."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analytics._arrays import Floats


@dataclass(frozen=True)
class Weibull:
    """P(X ≤ x) = 1 − exp(−((x − origin)/scale)^shape), in the signal's unit."""

    scale: float
    shape: float
    origin: float = 0.0

    @classmethod
    def fitted(cls, values: Floats) -> "Weibull":
        """By maximum likelihood: the shape k solves Σxᵏ ln x / Σxᵏ − 1/k = mean(ln x).

        The origin is zero, unless a value is not positive: then it lies ten ranges below the least.
        """
        origin = 0.0 if values.min() > 0 else float(values.min() - 10 * (np.ptp(values) or 1))
        logs = np.log(values - origin)
        top, low, high = logs.max(), math.log(0.05), math.log(1e7)
        for _ in range(50):
            shape = math.exp(middle := (low + high) / 2)
            powers = np.exp(shape * (logs - top))
            too_small = powers @ logs / powers.sum() - 1 / shape < logs.mean()
            low, high = (middle, high) if too_small else (low, middle)
        return cls(math.exp(top + math.log(powers.mean()) / shape), shape, origin)

    @property
    def mean(self) -> float:
        return self.origin + self.scale * math.gamma(1 + 1 / self.shape)

    def with_mean(self, mean: float) -> "Weibull":
        return replace(self, origin=self.origin + mean - self.mean)

    def below(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            chances: Floats = -np.expm1(-((np.maximum(values - self.origin, 0) / self.scale) ** self.shape))
        return chances
