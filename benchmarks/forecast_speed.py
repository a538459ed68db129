"""How long a posterior update and `fit --separately` take."""

import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np

from analytics._rates.history import History, System
from analytics._rates.models import PowerLaw
from analytics._rates.posterior import Prior, update
from benchmarks.figures import finish, report


def main():
    rng = np.random.default_rng(1)
    ages = rng.exponential(size=1000).cumsum() ** 0.5
    seconds = np.median(
        timeit.repeat(lambda: update(PowerLaw(), History([System.watched(ages)]), Prior()), number=1, repeat=200)
    )
    report("one power-law update, 1,000 events", f"{seconds * 1e3:.1f} ms", "at most 5 ms", seconds <= 0.005)
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        file.write("system,time\n")
        for system in range(1000):
            ages = rng.exponential(size=rng.integers(30, 61)).cumsum() ** (1 / rng.uniform(0.7, 3))
            file.writelines(f"s{system},{age}\n" for age in ages)
        file.flush()
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "agent", "fit", file.name, "--separately", "--json"], check=True, capture_output=True
        )
        seconds = time.perf_counter() - started
    report("fit --separately, 1,000 systems of 30 to 60 events", f"{seconds:.1f} s", "at most 30 s", seconds <= 30)
    finish()


if __name__ == "__main__":
    main()
