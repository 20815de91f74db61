"""`--match-levels`."""

import json

import numpy as np
import pytest
from made import GAIN, evaluate, make, write_scene

import scalable_pansh as sp

PAN, MS, FUSED, TRUTH = make((384, 448))
GAINS, OFFSETS = (
    np.array([[[4.0]], [[5.0]], [[6.0]], [[7.0]]]),
    np.array([[[90]], [[0]], [[-40]], [[20]]]),
)


def stretched(image, cut=0.0, gamma=1.0):
    low, high = np.percentile(image, [cut, 100 - cut], (1, 2), keepdims=True)
    return np.rint(255 * ((image - low) / (high - low)).clip(0, 1) ** gamma).astype("u1")


def levels(result):
    return next(iter(result.to_dict()["products"].values()))["levels"]


def test_the_fit_undoes_a_known_line_whatever_the_chunks():
    fused = (TRUTH - OFFSETS) / GAINS
    fused[:, 100:130, 50:200] = np.nan
    whole, cut = (evaluate(PAN, MS, fused, match_levels=True, chunk_size=s) for s in (512, 128))
    assert levels(whole) == levels(cut)
    assert levels(whole)["gains"] == pytest.approx(GAINS.ravel(), rel=1e-3)
    assert levels(whole)["offsets"] == pytest.approx(OFFSETS.ravel(), abs=1)
    assert whole.scores["fused"]["r_q2n"] > 0.9999


def test_an_eight_bit_product_scores_as_its_counts_do(cli, tmp_path):
    plain = evaluate(PAN, MS, FUSED).scores["fused"]
    run = ["evaluate", *write_scene(tmp_path, PAN, MS, stretched(FUSED)), "--mtf", GAIN]
    assert "--match-levels" in cli(*run).err
    document = json.loads(cli(*run, "--match-levels", "--json").out)
    assert document["warnings"] == [] and document["settings"]["match_levels"]
    assert document["products"]["fused"]["scores"]["r_q2n"] == pytest.approx(
        plain["r_q2n"], abs=0.01
    )


def test_clipping_is_told_and_does_not_bend_the_line():
    result = evaluate(PAN, MS, stretched(TRUTH, 2), match_levels=True)
    low, high = np.percentile(TRUTH, [2, 98], (1, 2))
    assert levels(result)["gains"] == pytest.approx((high - low) / 255, rel=5e-3)
    assert levels(result)["clipped"] == pytest.approx(0.04, abs=0.003)
    assert result.to_dict()["warning_codes"] == ["clipped"]


@pytest.mark.parametrize("gamma", [1 / 2.2, 1.8])
def test_a_gamma_is_told(gamma):
    result = evaluate(PAN, MS, stretched(TRUTH, gamma=gamma), match_levels=True)
    assert "tone-curve" in result.to_dict()["warning_codes"]


def test_an_inverted_product_is_not_mended():
    result = evaluate(PAN, MS, 2047 - FUSED, match_levels=True)
    assert min(levels(result)["gains"]) > 0 and result.scores["fused"]["d_rho"] > 1.5


def test_a_real_product_stretched(real):
    folder = real / "wv3-shanghai"
    scene = sp.open_scene(
        folder / "pan.tif", folder / "ms.tif", folder / "brovey.tif", sensor="WV3"
    )
    scene["byte"] = scene.brovey.copy(data=stretched(scene.brovey.values)).drop_attrs()
    document = sp.evaluate(scene, match_levels=True, indexes="r_q2n").to_dict()
    counts, byte = document["products"].values()
    assert byte["scores"]["r_q2n"] == pytest.approx(counts["scores"]["r_q2n"], abs=0.002)
    assert counts["levels"]["linear"] and byte["levels"]["linear"]


def test_matched_levels_do_not_hide_swapped_bands():
    mix = 0.3 * np.eye(4) + 0.7 / 4  # bands as alike as the visible ones are
    ms, fused = (np.tensordot(mix, image, 1) for image in (MS, TRUTH))
    assert evaluate(PAN, ms, stretched(fused), match_levels=True).warnings == []
    (warning,) = evaluate(PAN, ms, stretched(fused[[2, 1, 0, 3]]), match_levels=True).warnings
    assert "--bands 3,2,1,4" in warning


def test_a_faulty_patch_does_not_tilt_the_line():
    fused = TRUTH.copy()
    fused[:, :112, :112] = TRUTH[:, 200:312, 300:412]
    assert levels(evaluate(PAN, MS, fused, match_levels=True))["gains"] == pytest.approx(
        [1] * 4, abs=0.005
    )


@pytest.mark.parametrize(("fill", "width"), [(0, 40), (0, 3), (-9999, 40), (-9999, 1)])
def test_an_untagged_collar_is_named_and_is_no_clipping(fill, width):
    fused = (TRUTH - OFFSETS) / GAINS / 1000
    fused[:, :, :width] = fill
    result = evaluate(PAN, MS, fused, match_levels=True)
    said = dict(zip(result.to_dict()["warning_codes"], result.warnings, strict=True))
    assert f"{fill}, or with --mask" in said["untagged-fill"]
    assert not said.keys() & {"clipped", "tone-curve"}
    assert not any("--match-levels" in warning for warning in result.warnings)
    assert levels(result)["gains"] == pytest.approx(1000 * GAINS.ravel(), rel=1e-3)
