"""The vector operations against NumPy, and the kernels on processors with narrower registers."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from scalable_pansh.core.kernels.simd import (
    LANES,
    Fixed,
    history,
    read,
    splat,
    trail,
    transpose,
    write,
)


@numba.njit
def _trailing_sums(row, n, out):
    past = history(splat(0.0), n)
    for x in range(0, len(row), LANES):
        sums, past = trail(read(row, (x,)), past, n)
        write(out, (x,), sums)


@pytest.mark.parametrize("n", [1, 2, 7, 16, 33, 70])
def test_sums_along_a_row_and_a_nan_spoils_only_its_own(n):
    row, out = np.random.default_rng(n).random(203), np.empty(203)
    row[50] = np.nan
    _trailing_sums(row, Fixed(n), out)
    np.testing.assert_allclose(out, np.convolve(row, np.ones(n))[:203], rtol=1e-14)


@numba.njit
def _move(source, start, target, to):
    write(target, (1, to), read(source, (1, start)))


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_reads_and_writes_stay_within_their_row(dtype):
    source = np.arange(65000, 65060).astype(dtype).reshape(3, 20)
    padded = np.pad(source[1], 40)
    for start in range(-20, 24):
        for to in (-16, -3, 0, 4, 5, 20):
            target, expected = np.full((3, 20), -1, "f4"), np.full((3, 100), -1, "f4")
            _move(source, start, target, to)
            expected[1, 40 + to : 40 + to + LANES] = padded[40 + start : 40 + start + LANES]
            np.testing.assert_array_equal(target, expected[:, 40:60])


def test_a_square_is_transposed_in_place():
    values = np.arange(20 * 30, dtype="f4").reshape(20, 30)
    expected = values.copy()
    square = np.s_[3 : 3 + LANES, 5 : 5 + LANES]
    expected[square] = values[square].T
    numba.njit(lambda array: transpose(array, 3, 5))(values)
    np.testing.assert_array_equal(values, expected)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_the_reference_values_hold_with_128_bit_registers_and_the_other_number_of_lanes(tmp_path):
    oldest = {
        "NUMBA_CPU_NAME": "x86-64",
        # Named, it selects 16 lanes. Switched off again, it lets any processor run them.
        "NUMBA_CPU_FEATURES": "+avx512f,-avx512f" if LANES == 8 else "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    test = f"{Path(__file__).with_name('test_reference_values.py')}::test_matches_the_authors_tool"
    command = [sys.executable, "-m", "pytest", "-q", f"{test}[made4-hpm]"]
    done = subprocess.run(command, env=os.environ | oldest, capture_output=True, text=True)
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout + done.stderr
