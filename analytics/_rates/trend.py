"""Is the rate changing? A test that may be repeated after every event, and a check of its Poisson assumption."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analytics._arrays import Floats

Verdict = Literal["worsening", "improving", "none", "too-few-events"]

CONVINCING = 20.0  # by Ville's inequality, a constant rate ever reaches this with a chance of at most 1 in 20
FEWEST_EVENTS = 5
_SHAPE_SPREAD = 0.7
_STEPS = np.array([2.0, 3.0, 5.0])
_TYPICAL_STEP_EVENT = 50
_LOG_SHAPES = np.concatenate((np.geomspace(1e-7, 0.1, 60), np.linspace(0, 5, 101)))


@dataclass(frozen=True)
class Trend:
    verdict: Verdict
    log10_evidence: float  # of the Bayes factor for worsening against a constant rate


def assess(events: Floats, now: float) -> Trend:
    """Judge the events, given in order and in observed time: the gaps are cut out."""
    if not len(events) or now <= 0:
        return Trend("too-few-events", 0.0)
    fractions = np.clip(events / now, 1e-12, 1)
    worse = log_evidence(fractions, 1)
    verdict: Verdict = "none"
    if len(events) < FEWEST_EVENTS:
        verdict = "too-few-events"
    elif worse > math.log(CONVINCING):
        verdict = "worsening"
    elif log_evidence(fractions, -1) > math.log(CONVINCING):
        verdict = "improving"
    return Trend(verdict, worse / math.log(10))


def log_evidence(fractions: Floats, direction: int) -> float:
    """ln of the Bayes factor for a rate that rises (+1) or falls (−1), gradually or in a step, half and half.

    `fractions` are the event times over the present time. Each part is a likelihood ratio of the times relative to
    one another, so it needs no prior on the level and is a martingale under any constant rate.
    """
    return float(np.logaddexp(_gradual(fractions, direction), _stepped(fractions, direction))) - math.log(2)


def _gradual(fractions: Floats, direction: int) -> float:
    """ln ∫ α^(n−1) exp(−(α−1)S) π(α) dα, with S = −Σ ln(fractions) and π a lognormal(0, 0.7) cut at α = 1."""
    count, total = len(fractions), -np.log(fractions).sum()
    peak = direction * math.log(count / max(total, 1e-3))
    grid = np.sort(np.concatenate((_LOG_SHAPES, np.maximum(peak + np.linspace(-7, 7, 57) / math.sqrt(count), 0))))
    logs = (count - 1) * direction * grid - np.expm1(direction * grid) * total - 0.5 * (grid / _SHAPE_SPREAD) ** 2
    largest = logs.max()
    area = np.trapezoid(np.exp(logs - largest), grid)
    return float(largest + np.log(area * math.sqrt(2 / math.pi) / _SHAPE_SPREAD))


def _stepped(fractions: Floats, direction: int) -> float:
    """ln of the mean of k^(n−j) / (fⱼ + k(1 − fⱼ))ⁿ: the rate is multiplied by k after event j.

    The prior on j, 50/((49 + j)(50 + j)), sums to one over all time. Steps still to come count with a ratio of one.
    """
    count = len(fractions)
    after = np.arange(1, count + 1)
    steps = _STEPS[:, None] ** direction
    log_prior = np.log(_TYPICAL_STEP_EVENT / (_TYPICAL_STEP_EVENT + after - 1) / (_TYPICAL_STEP_EVENT + after))
    logs = log_prior + (count - after) * np.log(steps) - count * np.log(fractions + steps * (1 - fractions))
    largest = logs.max()
    past = largest + math.log(np.exp(logs - largest).sum() / len(_STEPS))
    return float(np.logaddexp(past, math.log(_TYPICAL_STEP_EVENT / (_TYPICAL_STEP_EVENT + count))))


def is_clustered(events: Floats) -> bool:
    """Whether the events come in bursts that no Poisson process would make.

    Times are rescaled by a fitted power law, and waits by the mean of their run of about twenty, which takes out a
    trend or a step. A Poisson process then has a variance of the waits near 1, with a standard error of 2/√n.
    """
    if len(events) < 8 or events[-1] <= 0:
        return False
    logs = np.log(np.clip(events / events[-1], 1e-12, 1))
    waits = np.diff(np.exp(logs * (len(events) - 1) / max(-logs.sum(), 1e-9)))
    firsts = np.linspace(0, len(waits), max(1, len(waits) // 20), endpoint=False).astype(int)
    sizes = np.diff(firsts, append=len(waits))
    means = np.repeat(np.add.reduceat(waits, firsts) / sizes, sizes)
    if not means.all():
        return True
    return bool(np.var(waits / means) > max(1.7, 1 + 6 / math.sqrt(len(waits))))
