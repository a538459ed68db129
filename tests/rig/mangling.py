"""Damage the example files at random. The tests run a few rounds, and a benchmark many."""

import io
import re

import openpyxl

from tests.rig.station import ROOT

_COSTS = ["--failure-cost=9", "--repair-cost=1", "--replace-cost=3", "--periods=2"]
SAMPLES = {
    "series": ("ageing-pressure.csv", ["analyze", "--high=4.45", "--model=constant"]),
    "workbook": ("ageing-pressure.csv", ["analyze", "--high=4.45", "--model=constant"]),
    "plan": ("ageing-pressure.csv", ["plan", "--high=5", "--period=7d", *_COSTS]),
    "events": ("fleet.csv", ["fit", "--model=power-law"]),
    "fleet": ("fleet.csv", ["fleet"]),
    "components": ("components.csv", ["risk", "--within=1y"]),
    "cast iron": ("cast-iron.csv", ["pipes", "--prior=lognormal"]),
    "steel": ("steel.csv", ["pipes", "--cohorts=equal"]),
    "experts": ("experts.csv", ["pipes", ROOT / "examples" / "cast-iron.csv", "--experts"]),
    "settings": ("paper-cases.toml", ["plan", "--periods=2", "-c"]),
}
_WORDS = (
    '|0|-1|1e308|-1e308|1e-320|1e14|nan|inf|1/0|1,5|1.234|"|\0|٣|²|9999-99-99|0001-01-01|12:61|01/02/03|#N/A|\n|\t|;'
)


def mangled(name, rng):
    file, arguments = SAMPLES[name]
    parts = re.split(r"([,\n]| = )", "\n".join((ROOT / "examples" / file).read_text().splitlines()[:50]))
    for _ in range(rng.choice([1, 1, 2, 6])):
        at, other = (rng.randrange(len(parts)) for _ in range(2))
        parts[at] = rng.choice([*rng.sample(_WORDS.split("|"), 4), parts[other], parts[at] * 3, parts[at].upper()])
    content = "".join(parts).encode(rng.choice(["utf-8", "utf-8", "utf-16"]))
    if name == "workbook":
        book = openpyxl.Workbook()
        for line in "".join(parts).replace("\0", "").splitlines():
            book.active.append(line.split(","))
        book.save(data := io.BytesIO())
        content = data.getvalue()
    if rng.random() < 0.25:
        at = rng.randrange(len(content))
        content = content[:at] + rng.randbytes(rng.choice([0, 1, 8])) + content[at + 1 :] * rng.choice([0, 1])
    return content, arguments
