"""False alarms, power and calibration of the forecast, on simulated stations. Usage: [PLOT]"""

import sys
from multiprocessing import Pool

import numpy as np

from analytics._rates import trend
from analytics._rates.forecast import forecast
from analytics._rates.history import History, System, observed_until
from benchmarks.figures import finish, report

HEALTHY, WORN, CALIBRATED = 4000, 1000, 4000
COUNTS = (20, 50, 200)
EXPECTED = (0.1, 0.3, 0.7, 1.5, 3.0)  # horizons, in mean waits so far


def first_flag(ages, after=0):
    """The service also looks between events, but the evidence only falls there."""
    looks = range(after + 1, len(ages) + 1)
    return next((n for n in looks if trend.assess(ages[:n], ages[n - 1]).verdict == "worsening"), np.inf)


def flags(seed):
    rng = np.random.default_rng([1, seed])
    steady = rng.exponential(size=400).cumsum()
    spans = (rng.exponential(size=(60, 2)) * [5, 20]).cumsum().reshape(-1, 2)  # a fifth of the time is unobserved
    seen = steady[np.searchsorted(spans.ravel(), steady) % 2 == 1][:200]
    found = [first_flag(steady[:200]), first_flag(observed_until(spans, seen))]
    if seed >= WORN:
        return [*found, np.nan, np.nan]
    tripled = np.where(steady > steady[99], steady[99] + (steady - steady[99]) / 3, steady)
    return [*found, first_flag(steady[:60] ** (1 / 3)), first_flag(tripled, 100) - 100]


def calibration(seed):
    """Half of the stations are healthy; the rest have a shape from 0.7 to 3. Each is looked at just after an event."""
    rng = np.random.default_rng([2, seed])
    shape = 1.0 if seed % 2 else rng.uniform(0.7, 3)
    ages, rows = rng.exponential(size=max(COUNTS) + 1).cumsum() ** (1 / shape), []
    for count in COUNTS:
        now = ages[count - 1]
        found = forecast(History([System.watched(ages[:count], now)]), [each * now / count for each in EXPECTED])
        truths = [(found.shape, shape), (found.scale, 1), (found.rate, shape * now ** (shape - 1))]
        truths += [(found.next_event, ages[count] - now)]
        covered = [estimate.low <= truth <= (estimate.high or np.inf) for estimate, truth in truths]
        happened = [ages[count] - now <= each.within for each in found.horizons]
        rows.append([*covered, *(each.probability for each in found.horizons), *happened])
    return rows


def plot(points, path):
    from matplotlib.figure import Figure

    figure = Figure((4.8, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.fill_between([0, 100], [-5, 95], [5, 105], color="0.9", label="within 5 points")
    axes.plot([0, 100], [0, 100], color="0.5", linewidth=0.8)
    for count, (stated, frequency) in points.items():
        axes.plot(100 * stated, 100 * frequency, "o-", markersize=4, linewidth=1, label=f"after {count} events")
    axes.set(xlim=(0, 100), ylim=(0, 100), xlabel="stated chance of an event within the horizon, %")
    axes.set(ylabel="how often one came, %", title=f"Calibration on {CALIBRATED:,} simulated stations")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    with Pool() as pool:
        flagged = np.array(pool.map(flags, range(HEALTHY), 50))
        looks = np.array(pool.map(calibration, range(CALIBRATED), 50), float)
    for column, name in enumerate(
        ("healthy stations ever flagged in 200 events", "… with a fifth of the time unobserved")
    ):
        share = np.isfinite(flagged[:, column]).mean()
        report(name, f"{share:.1%}", "at most 5%", share <= 0.05)
    share, delay = (flagged[:WORN, 2] <= 20).mean(), np.median(flagged[:WORN, 3])
    report("shape 3, flagged by the 20th event", f"{share:.1%}", "at least 90%", share >= 0.9)
    report("rate tripled after 100 events: median events to flag", f"{delay:.0f}", "at most 30", delay <= 30)
    points = {}
    for count, rows in zip(COUNTS, looks.transpose(1, 0, 2), strict=True):
        for name, share in zip(("shape", "scale", "rate", "next event"), rows[:, :4].mean(axis=0), strict=True):
            report(
                f"after {count} events, the interval covers the {name}",
                f"{share:.1%}",
                "93 to 97%",
                0.93 <= share <= 0.97,
            )
        stated, happened = rows[:, 4:9].ravel(), rows[:, 9:].ravel()
        tenths = np.array_split(np.argsort(stated), 10)
        points[count] = np.array([[stated[each].mean(), happened[each].mean()] for each in tenths]).T
        worst = 100 * np.abs(np.diff(points[count], axis=0)).max()
        report(f"after {count} events, stated chance against frequency", f"{worst:.1f} points", "within 5", worst <= 5)
    if sys.argv[1:]:
        plot(points, sys.argv[1])
    finish()


if __name__ == "__main__":
    main()
