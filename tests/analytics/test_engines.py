"""The compiled kernel against PyEMD."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from analytics._filter import emd
from analytics._pipeline import Pipeline, Rules
from tests.rig.signals import NAMES, SECOND, signal

pytestmark = pytest.mark.skipif(not emd.HAS_KERNEL, reason="needs the compiled kernel, and so a C compiler")


def by_both(work):
    try:
        emd.use_engine("pyemd")
        reference = work()
    finally:
        emd.use_engine("auto")
    return work(), reference


@pytest.mark.parametrize("name", NAMES)
def test_the_imfs_agree_within_a_billionth_of_the_range(name):
    values = signal(name, 1)[0]
    for start, length in [(0, 5), (10, 9), (30, 14), (690, 24), (580, 40), (650, 96), (2800, 512)]:
        window = values[start : start + length]
        ours, reference = by_both(lambda window=window: emd.decompose(window))
        assert ours.shape == reference.shape
        assert np.abs(ours - reference).max(initial=0) <= 1e-9 * np.ptp(window)


@pytest.mark.parametrize("step", [1e-6, 0.1])
def test_the_exceedances_are_the_same(step):
    values = np.round(signal("surges", 4, 1800)[0] / step) * step

    def exceedances():
        pipeline = Pipeline(Rules(SECOND, 4.0, 5.01))
        pipeline.feed(np.arange(len(values)) * SECOND, values)
        pipeline.finish()
        return [(each.start, each.end, round(each.peak, 8)) for each in pipeline.collect().ended]

    ours, reference = by_both(exceedances)
    assert ours == reference
    assert len(ours) >= 2


def test_the_kernel_is_clean_under_the_sanitizers(compiler, tmp_path):
    sources = Path(emd.__file__).parent
    flags = ["-O1", "-g", "-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    files = [Path(__file__).with_name("sanitized.c"), sources / "sifting.c"]
    subprocess.run(["cc", *flags, "-I", sources, *files, "-lm", "-o", tmp_path / "check"], check=True)
    result = subprocess.run([tmp_path / "check"], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > 1000
