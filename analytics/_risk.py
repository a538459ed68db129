"""Rank components by risk, after a study of 59 stations near Florence: a beta-binomial model and the C-RPN."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import bdtr, bdtrc, betainc, betaincinv

from analytics._arrays import Floats
from analytics._rates.estimate import Estimate

# The highest chance of failing in a day that each occurrence rank takes, from the paper's table 7. The last takes all.
RANK_LIMITS = 1 / np.array([30_000, 25_000, 20_000, 10_000, 5000, 3000, 2000, 1000, 500, 1])
CLASSES = ("critical", "emergent", "immaterial")
_LONGEST_TABLE = 3_000_000
_DRAWS = 4000


@dataclass(frozen=True)
class Chance:
    """The chance that one unit fails in one day: Beta(k + ½, n − k + ½) after k failures in n days, or as `stated`."""

    failures: float
    days: float
    stated: float | None = None

    @property
    def beta(self) -> tuple[float, float]:
        return self.failures + 0.5, self.days - self.failures + 0.5

    @property
    def mean(self) -> float:
        return (self.failures + 0.5) / (self.days + 1) if self.stated is None else self.stated

    def quantiles(self, shares: Floats) -> Floats:
        return np.asarray(betaincinv(*self.beta, shares) if self.stated is None else np.full(len(shares), self.stated))

    def estimate(self) -> Estimate:
        return Estimate(self.mean, *self.quantiles(np.array([0.5, 0.025, 0.975])).tolist())

    def rank_chances(self) -> Floats:
        below = betainc(*self.beta, RANK_LIMITS) if self.stated is None else self.stated <= RANK_LIMITS
        return np.diff(np.asarray(below, float), prepend=0)

    def count_points(self, days: int, shares: Sequence[float]) -> list[int]:
        """The least counts in so many unit-days that are not exceeded with these chances."""
        if self.stated is not None:
            return [int(count) for count in stats.binom.ppf(shares, days, self.stated)]
        most = days * float(self.quantiles(np.array([0.9999]))[0])
        if most > _LONGEST_TABLE:  # the binomial's own scatter no longer matters
            return [round(count) for count in days * self.quantiles(np.array(shares))]
        counts = np.arange(min(days, int(most + 10 * most**0.5 + 20)) + 1)
        return [int(at) for at in np.searchsorted(stats.betabinom.pmf(counts, days, *self.beta).cumsum(), shares)]

    def count_tails(self, days: int, count: int) -> tuple[float, float, float]:
        """The chances of exactly, of at most, and of more than so many failures."""
        if count > days:
            return 0.0, 1.0, 0.0
        if (chance := self.stated) is not None:
            exactly = stats.binom.pmf(count, days, chance)
            return float(exactly), float(bdtr(count, days, chance)), float(bdtrc(count, days, chance))
        masses = stats.betabinom.pmf(np.arange(count + 1), days, *self.beta)
        return float(masses[-1]), min(1.0, float(masses.sum())), max(0.0, 1 - float(masses.sum()))


def occurrence(chance: float) -> int:
    """The first rank whose limit is not exceeded."""
    return int(np.searchsorted(RANK_LIMITS, chance)) + 1


def class_of(c_rpn: float) -> str:
    return CLASSES[0 if c_rpn > 500 else 1 if c_rpn >= 100 else 2]


def class_chances(chance: Chance, severity: float, cost: float) -> dict[str, float]:
    chances = dict.fromkeys(CLASSES, 0.0)
    for rank, share in enumerate(chance.rank_chances().tolist(), 1):
        chances[class_of(rank * severity * cost)] += share
    return chances


@dataclass(frozen=True)
class Block:
    """Like units in one station, of which `needed` must work. They fail independently."""

    chance: Chance
    needed: int = 1
    units: int = 1
    repair_days: float = 1.0


def chance_down(blocks: Sequence[Block]) -> Estimate:
    """The chance that on a given day some block has too few units. One is down with chance 1 − (1 − p)^repair_days."""
    rng, log_up = np.random.default_rng(0), np.zeros(_DRAWS)
    with np.errstate(divide="ignore"):
        for block in blocks:
            chances = block.chance.quantiles((rng.permutation(_DRAWS) + 0.5) / _DRAWS)
            down = -np.expm1(block.repair_days * np.log1p(-chances))
            log_up += np.log1p(-bdtrc(block.units - block.needed, block.units, down))
    return Estimate.of(-np.expm1(log_up))
