"""Pixel values that give NaN or crash in other tools."""

import numpy as np
import oracle
import pytest
from made import DEFAULT, GAIN, evaluate, make, scores

from scalable_pansh import InputError, metrics

EVERY_INDEX = oracle.ALL + oracle.REFERENCE


def assert_as_oracle(pan, ms, fused, truth, data_range=2047):
    options = {"indexes": EVERY_INDEX, "data_range": data_range}
    expected = oracle.evaluate(pan, ms, fused, reference=truth, gains=[GAIN] * len(ms), **options)
    found = scores(pan, ms, fused, opening={"reference": truth}, **options)
    assert None not in found.values()
    assert found == pytest.approx(expected.scores, abs=1e-5, rel=1e-5)


def test_an_all_zero_pixel_has_no_angle():
    reference = np.tile([[[1.0]], [[0.0]]], (1, 4, 4))
    fused = np.ones_like(reference)
    fused[:, 0, 0] = reference[:, 1, 1] = 0
    assert metrics.sam(fused, reference) == pytest.approx(45, abs=1e-5)


def test_identical_images_score_perfectly():
    truth = make().truth
    assert metrics.sam(truth, truth) == metrics.ergas(truth, truth) == 0
    assert metrics.sam(3 * truth, truth) == 0
    for index in (metrics.q, metrics.q2n, metrics.scc):
        assert index(truth, truth) == pytest.approx(1, abs=1e-7)
    for index in (metrics.ssim, metrics.cmsc):
        assert index(truth, truth, data_range=2047) == pytest.approx(1, abs=1e-7)
    with pytest.warns(UserWarning, match="psnr is null.*infinite"):
        assert np.isnan(metrics.psnr(truth, truth, data_range=2047))


def test_a_small_angle_is_not_lost():
    angle = np.radians(0.001)
    fused = np.tile([[[np.cos(angle)]], [[np.sin(angle)]]], (1, 4, 4))
    reference = np.tile([[[1.0]], [[0.0]]], (1, 4, 4))
    assert metrics.sam(fused, reference) == pytest.approx(0.001, rel=1e-4)


@pytest.mark.parametrize("level", [0, 2047], ids=["black", "saturated"])
def test_a_flat_region(level, monkeypatch):
    def without_outer_taps(gain, ratio):
        """They may be dropped, and they alone decide where a filtered black is exactly 0."""
        taps = oracle.mtf_taps(gain, ratio)
        outer = np.minimum(taps.cumsum(), taps[::-1].cumsum()[::-1])
        return np.where(2 * outer < 1e-7, 0, taps)

    monkeypatch.setattr(oracle.resampling, "mtf_taps", without_outer_taps)
    images = make((256, 384))
    for image in images:
        image[..., : image.shape[-2] * 3 // 4, : image.shape[-1] // 2] = level
    assert_as_oracle(*images)


def test_a_constant_band():
    pan, *others = make()
    for image in others:
        image[1] = 700
    assert_as_oracle(pan, *others)


def test_a_wholly_flat_scene():
    pan, ms, fused = (
        np.full((128, 128), 9.0),
        np.full((3, 32, 32), 7.0),
        np.full((3, 128, 128), 7.0),
    )
    result = evaluate(pan, ms, fused)
    ideal_but_spatial = {"r_q2n": 1, "r_q": 1, "r_sam": 0, "r_ergas": 0}
    assert {name: result.scores["fused"][name] for name in ideal_but_spatial} == pytest.approx(
        ideal_but_spatial, abs=1e-5
    )
    assert result.scores["fused"]["d_rho"] == pytest.approx(
        oracle.evaluate(pan, ms, fused, gains=[GAIN] * 3, indexes=["d_rho"]).scores["d_rho"]
    )


@pytest.mark.parametrize(
    ("factor", "dtype"), [(1 / 2047, "f4"), (1e-9, "f8"), (32, "u2"), (1000, "i4"), (1e8, "f4")]
)
def test_no_index_depends_on_the_unit(factor, dtype):
    pan, ms, fused, truth = make()
    plain = scores(pan, ms, fused, opening={"reference": truth}, indexes="all", data_range=2047)
    *scaled, truth = ((image * factor).astype(dtype) for image in (pan, ms, fused, truth))
    found = scores(*scaled, opening={"reference": truth}, indexes="all", data_range=2047 * factor)
    assert found == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize(("bands", "ratio"), [(3, 2), (5, 3), (6, 8)])
def test_odd_band_counts_and_ratios(bands, ratio):
    assert_as_oracle(*make((40 * ratio, 36 * ratio), bands, ratio))


def test_negative_values():
    assert_as_oracle(*(image - 600 for image in make()))


@pytest.mark.parametrize(("rows", "cols"), [(189, 256), (192, 253), (190, 255)])
def test_extents_that_differ_by_less_than_an_ms_pixel(rows, cols):
    pan, ms, fused, truth = make()
    assert_as_oracle(pan[:rows, :cols], ms, fused[:, :rows, :cols], truth[:, :rows, :cols])


def test_a_scene_too_small_for_one_index_keeps_the_others():
    result = evaluate(*make((64, 64))[:3])
    entry = result.to_dict()["products"]["fused"]
    assert [name for name in DEFAULT if entry["scores"][name] is None] == ["r_q2n", "r_q"]
    assert "32 × 32 MS pixels" in entry["null_reasons"]["r_q2n"]


def test_an_untagged_fill_value_past_the_limit_is_refused():
    pan, ms, fused, _ = make()
    fused[:, :20] = -3.4e38
    with pytest.raises(InputError, match="nodata"):
        evaluate(pan, ms, fused)


def test_numpy_numbers_serve_as_options(tmp_path):
    pan, ms, fused, _ = make()
    opening = {"mtf": np.full(4, GAIN), "bands": np.arange(1, 5), "crop": np.int64(4)}
    options = {"sigma": np.int32(4), "chunk_size": np.int64(128), "weights": np.ones(4)}
    found = scores(pan, ms, fused, opening=opening, out=tmp_path, **options)
    assert found == pytest.approx(scores(pan, ms, fused, opening={"crop": 4}), abs=1e-6)
