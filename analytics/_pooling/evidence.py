"""All that a power law needs to know of a history, at a bounded size and free of any prior."""

from dataclasses import dataclass

import numpy as np

from analytics._rates.history import History, observed_until

MOST_STRETCHES = 12


@dataclass(frozen=True)
class Evidence:
    """x is age over the present `age`. `exposure` lists stretches of x: start, end, and the share observed."""

    events: int
    observed: float
    age: float
    log_ages: float | None  # Σ ln x over the events; None where only their number is known
    exposure: list[list[float]]


def evidence_of(history: History) -> Evidence:
    """The longest gaps are kept as they are; the others thin out the stretch that they lie in."""
    if history.observed <= 0:
        return Evidence(history.count, 0.0, history.now, None, [])
    spans = history.spans[np.argsort(history.spans[:, 0])] / history.now
    reach = np.maximum.accumulate(spans[:, 1])
    gaps = spans[1:, 0] - reach[:-1]
    cuts = np.sort(np.argsort(-gaps)[: min(MOST_STRETCHES - 1, np.count_nonzero(gaps > 0))])
    starts, ends = spans[np.append(0, cuts + 1), 0], reach[np.append(cuts, len(spans) - 1)]
    shares = (observed_until(spans, ends) - observed_until(spans, starts)) / np.maximum(ends - starts, 1e-300)
    rows = zip(starts.tolist(), ends.tolist(), shares.tolist(), strict=True)
    exposure = [[start, end, float(f"{share:.4g}")] for start, end, share in rows if end > start and share > 0]
    log_ages = None if history.x_groups else float(np.log(history.x_events).sum())
    return Evidence(history.count, history.observed, history.now, log_ages, exposure)
