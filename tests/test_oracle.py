"""Hold the oracle to the published tools' values, to scikit-image and to known answers.

The MATLAB values come from that code run under GNU Octave, not in MATLAB itself.
"""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DATA = Path(__file__).parent / "data"
VALUES = json.loads((DATA / "values.json").read_text())
CASES = [case for case in VALUES if case.startswith("made")]
GAINS = {
    "WV3": [0.325, 0.355, 0.360, 0.350, 0.365, 0.360, 0.335, 0.315],
    "QB": [0.34, 0.32, 0.30, 0.22],
}
EVERY_INDEX = oracle.ALL + oracle.REFERENCE


def load(scene, *names):
    with np.load(DATA / f"{scene}.npz") as arrays:
        return [arrays[name].astype(float) for name in names]


def evaluate_case(case, indexes, **options):
    scene, product = case.split("-")
    gains = GAINS[VALUES[case]["sensor"]]
    images = load(scene, "pan", "ms", product)
    return oracle.evaluate(*images, gains=gains, indexes=indexes, **options)


def evaluate_all(pan, ms, fused, reference, **options):
    return oracle.evaluate(
        pan, ms, fused, reference=reference, gains=GAINS["QB"], indexes=EVERY_INDEX, **options
    )


@pytest.fixture
def made4():
    return load("made4", "pan", "ms", "hpm", "truth")


@pytest.mark.parametrize("case", CASES)
def test_matches_the_authors_tool(case):
    expected = VALUES[case]["authors_matlab"]
    result = evaluate_case(case, list(expected))
    assert (result.rows, result.cols) == (VALUES[case]["rows"], VALUES[case]["cols"])
    assert result.scores == pytest.approx(expected, abs=1e-4)
    compatible = evaluate_case(case, ["r_q2n"], matlab_compat=True)
    assert compatible.scores["r_q2n"] == pytest.approx(expected["r_q2n"], abs=1e-5)


@pytest.mark.parametrize("case", [case for case in CASES if "toolbox_matlab" in VALUES[case]])
def test_matches_the_toolbox(case):
    expected = VALUES[case]["toolbox_matlab"]
    compatible = evaluate_case(case, list(expected), matlab_compat=True)
    assert compatible.scores == pytest.approx(expected, abs=1e-4)
    plain = evaluate_case(case, ["d_lambda", "d_s", "qnr"]).scores
    assert plain == pytest.approx({name: expected[name] for name in plain}, abs=1e-4)


def test_ssim_and_psnr_match_scikit_image(made4):
    *_, fused, truth = made4
    ssim = structural_similarity(
        truth,
        fused,
        data_range=2047,
        channel_axis=0,
        gaussian_weights=True,
        sigma=1.5,
        use_sample_covariance=False,
    )
    psnr = peak_signal_noise_ratio(truth, fused, data_range=2047)
    scores = evaluate_all(*made4).scores
    assert (scores["ssim"], scores["psnr"]) == pytest.approx((ssim, psnr), abs=1e-10)


def test_mtf_taps():
    expected = [0.20400622, 0.17900291, 0.12092333]
    assert oracle.mtf_taps(0.325, 4)[20:23] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("ratio", range(2, 9))
def test_resampling_puts_a_ramp_in_its_place(ratio):
    ramp = np.tile(np.arange(40.0), (3, 1))
    expanded = oracle.expand(ramp, ratio)
    inner = np.arange(12 * ratio, 28 * ratio)
    assert expanded[0, inner] == pytest.approx((inner - ratio // 2) / ratio)
    centres = np.arange(14, 26) + ((ratio - 1) / 2 - ratio // 2) / ratio
    assert oracle.reduce(expanded, ratio)[0, 14:26] == pytest.approx(centres)


def test_ms_outside_the_pan_is_cropped(made4):
    pan, ms, fused, truth = made4
    wider = np.pad(ms, [(0, 0), (2, 1), (3, 0)], constant_values=7)
    result = evaluate_all(pan, wider, fused, truth, ratio=4, origin=(-8, -12))
    assert result.scores == pytest.approx(evaluate_all(*made4).scores)


def test_what_lies_under_a_hole_changes_nothing(made4):
    pan, ms, fused, truth = made4
    fused[0, :6, :9] = np.nan
    before = evaluate_all(pan, ms, fused, truth)
    fused[1:, :6, :9] = truth[:, :6, :9] = 1e9
    assert evaluate_all(pan, ms, fused, truth).scores == before.scores
    assert None not in before.scores.values()
    assert before.coverage == pytest.approx(1 - 6 * 9 / pan.size)
    assert np.isnan(before.maps["d_rho"]).sum() == (6 + 2) * (9 + 2)


def test_an_empty_product_scores_null(made4):
    pan, ms, fused, truth = made4
    result = evaluate_all(pan, ms, fused * np.nan, truth)
    assert set(result.scores.values()) == {None}
    assert result.coverage == 0


def test_a_small_scene_nulls_only_what_needs_32_pixels(made4):
    pan, ms, fused, truth = made4
    scores = evaluate_all(pan[:64], ms[:, :16], fused[:, :64], truth[:, :64]).scores
    null = {name for name, score in scores.items() if score is None}
    assert null == {"r_q2n", "r_q", "d_lambda_align", "d_lambda_khan", "qlr_cmsc", "jqm", "q_star"}


def test_flat_images_agree_perfectly_and_do_not_correlate():
    fused = np.full((4, 128, 128), 0.1)
    scores = evaluate_all(fused[0], fused[:, ::4, ::4], fused, fused).scores
    for name in ("r_q2n", "r_q", "qnr", "hqnr", "jqm", "d_rho_pearson"):
        assert scores[name] == pytest.approx(1), name
