"""The filter on simulated signals with a known truth, beside other methods. Usage: [SEEDS]"""

import sys

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import savgol_filter

from benchmarks.figures import finish, report
from tests.rig.signals import NAMES, meets_target, run_filter, score, signal

METHODS = {
    "raw": lambda values: values,
    "published": lambda values: run_filter(values, "published"),
    "median of 9": lambda values: median_filter(values, 9, mode="nearest"),
    "Sav.-Golay 21,3": lambda values: savgol_filter(values, 21, 3),
    "stationwatch": run_filter,
}
UNITS = {"bar": 1, "Pa": 1e5, "kbar": 1e-3}


def main(seeds):
    print(f"Medians over {seeds} seeds: error left, false exceedances, or share found.\n")
    print(f"{'':16}" + "".join(f"{method:>17}" for method in METHODS))
    cases = {name: [signal(name, seed) for seed in range(1, seeds + 1)] for name in NAMES}
    for name, signals in cases.items():
        medians = [np.median([score(name, *each, method(each[0])) for each in signals]) for method in METHODS.values()]
        print(f"{name:16}" + "".join(f"{median:17.3g}" for median in medians))
    print()
    for name, signals in cases.items():
        met = [
            sum(meets_target(name, score(name, *each, run_filter(each[0] * factor) / factor)) for each in signals)
            for factor in UNITS.values()
        ]
        report(
            f"{name}: seeds on target in {', '.join(UNITS)}",
            ", ".join(map(str, met)),
            "9 in 10",
            min(met) >= 0.9 * seeds,
        )
    finish()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
