"""Feed every file reader randomly damaged files. Usage: [ROUNDS for each kind]"""

import random
import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks.figures import finish, report
from tests.rig.mangling import SAMPLES, mangled
from tests.rig.station import command


def main(rounds=2000):
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in SAMPLES:
            crashes = {}
            for seed in range(rounds):
                content, arguments = mangled(name, random.Random(seed))
                (file := Path(folder) / "file").write_bytes(content)
                try:
                    command(*arguments, file)
                except Exception as error:
                    crashes.setdefault(repr(error)[:100], seed)
            report(f"{name}: kinds of crash in {rounds:,} files", len(crashes), "none", not crashes)
            for error, seed in crashes.items():
                print(f"  seed {seed}: {error}")
    finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
