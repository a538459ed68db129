"""Write the simulated example files: python examples/simulate.py"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def write(name, header, rows):
    (HERE / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))


def ageing_pressure(rng):
    """Three years of daily readings: a seasonal swing, a regulator that creeps up, and ever more surges."""
    days = np.arange(1096)
    creep = np.cumsum(rng.normal(0.00036, 0.002, len(days)))
    surges = (rng.random(len(days)) < 0.05 * (days / 1096) ** 2) * rng.uniform(0.4, 0.7, len(days))
    values = 4.4 + creep + 0.04 * np.cos(2 * np.pi * days / 365.25) + surges + rng.normal(0, 0.02, len(days))
    rows = ((date(2023, 12, 1) + timedelta(at), f"{value:.3f}") for at, value in enumerate(values))
    write("ageing-pressure.csv", "time,outlet_pressure [bar]", rows)


def cast_iron(rng):
    classes = {"street shallow": (14, 0.18), "street deep": (9, 0.11), "pavement shallow": (160, 0.07)}
    classes["pavement deep"] = (70, 0.05)
    rows = ((name, km, 6, rng.poisson(6 * km * rate)) for name, (km, rate) in classes.items())
    write("cast-iron.csv", "class,length_km,years,failures", rows)


def steel(rng):
    """Every cohort expects 0.0003·age² failures a km up to an age."""
    rows = []
    for installed in range(1955, 2000, 5):
        km = int(rng.integers(15, 60))
        for start in range(2001, 2026, 5):
            ages = np.array([start, start + 5]) - installed - 0.5
            rows.append(("steel", installed, km, start, start + 4, rng.poisson(km * 0.0003 * np.diff(ages**2)[0])))
    write("steel.csv", "class,installed,length_km,from,to,failures", rows)


def fleet(rng):
    rows = []
    for number in range(1, 13):
        days, shape = int(rng.integers(200, 1500)), rng.lognormal(0.3, 0.4)
        ages = np.sort(days * rng.random(rng.poisson(days * rng.gamma(2, 0.004))) ** (1 / shape))
        rows += [(f"station-{number:02}", age, days) for age in [f"{age:.2f}" for age in ages] or [""]]
    write("fleet.csv", "station,time [days],end", rows)


if __name__ == "__main__":
    for make in (ageing_pressure, cast_iron, steel, fleet):
        make(np.random.default_rng(1))
