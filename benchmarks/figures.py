"""Print figures beside their targets."""

import platform
import re
import sys
from pathlib import Path

_missed = []


def machine():
    model = re.search(r"model name\s*: (.*)", text := Path("/proc/cpuinfo").read_text())
    name = model[1] if model else platform.machine()
    return f"{name}, {text.count('processor')} cores, Python {platform.python_version()}"


def report(name, figure, target="", met=None):
    print(f"{name:58} {figure:>22}  {target}{'' if met is None else ': met' if met else ': MISSED'}", flush=True)
    if met is not None and not met:
        _missed.append(name)


def finish():
    print(f"\n{machine()}")
    sys.exit(f"missed: {'; '.join(_missed)}" if _missed else 0)
