"""Hyperspectral cubes against the float64 oracle."""

import numpy as np
import oracle
import pytest
from made import GAIN, evaluate, make


@pytest.mark.parametrize(("bands", "ratio"), [(128, 3), (159, 6)])
def test_q2n_of_a_cube_is_the_oracle_s(bands, ratio):
    pan, ms, fused, _ = make((33 * ratio, 40 * ratio), bands, ratio)
    fused[:, 20:30, 50:70] = np.nan
    ms[7] = 500  # a flat band
    indexes = ["r_q2n", "r_sam", "r_ergas", "d_rho", "q_star"]
    options = {"indexes": indexes, "alignment": "none"}
    expected = oracle.evaluate(pan, ms, fused, gains=[GAIN] * bands, **options).scores
    assert evaluate(pan, ms, fused, **options).scores["fused"] == pytest.approx(expected, abs=1e-5)
