"""The searches that go beyond the paper's, on scenes whose shift is known."""

import numpy as np
import pytest
from made import evaluate, make, placed
from scipy import ndimage

import scalable_pansh as sp

SHAPE = (512, 640)


def quality(pan, ms, fused, mode):
    return evaluate(pan, ms, fused, alignment=mode).scores["fused"]


@pytest.fixture(scope="module")
def jump():
    top, bottom = make(SHAPE, shift=(-1.2, 0.7)), make(SHAPE, shift=(3.1, -2.4))
    return top.pan, np.concatenate([top.ms[:, :64], bottom.ms[:, 64:]], 1), top.truth


@pytest.mark.parametrize(
    ("shift", "ratio"),
    [
        ((3.4, -4.7), 4),
        ((0, 0), 4),
        ((-7.9, 8), 4),
        ((0.25, 1.6), 4),
        ((-3.3, 0.4), 2),
        ((9.6, -2.2), 6),
    ],
)
@pytest.mark.parametrize("mode", ["subpixel", "local"])
def test_a_fractional_shift_is_recovered(shift, ratio, mode):
    pan, ms, _, truth = make((96 * ratio, 128 * ratio), 3, ratio, shift=shift)
    result = evaluate(pan, ms, truth, alignment=mode)
    found = result.to_dict()["alignment"]
    assert found["shift_rows"] == pytest.approx([shift[0]] * 3, abs=0.15)
    assert found["shift_cols"] == pytest.approx([shift[1]] * 3, abs=0.15)
    assert result.scores["fused"]["r_q2n"] >= 0.997
    assert result.warnings == []


def test_local_follows_a_jump(jump, tmp_path):
    result = evaluate(*jump, alignment="local", out=tmp_path)
    assert result.scores["fused"]["r_q2n"] >= 0.98 > quality(*jump, "subpixel")["r_q2n"]
    field = result.maps(group="block")
    for rows, (down, right) in ((slice(2), (-1.2, 0.7)), (slice(2, None), (3.1, -2.4))):
        np.testing.assert_allclose(field.shift_y[:, rows], down, atol=0.3)
        np.testing.assert_allclose(field.shift_x[:, rows], right, atol=0.3)


def test_a_thin_last_block_takes_its_neighbours_shift(jump):
    pan, ms, truth = jump
    result = evaluate(pan[:392], ms[:, :98], truth[:, :392], alignment="local")
    np.testing.assert_allclose(result.maps(group="block").shift_y[:, -1], 3.1, atol=0.3)


@pytest.mark.parametrize("mode", ["subpixel", "local"])
def test_no_alignment_hides_a_faulty_product(jump, mode):
    pan, ms, truth = jump
    if mode == "subpixel":
        ms = make(SHAPE, shift=(3.4, -4.7)).ms
    perfect = quality(pan, ms, truth, mode)
    blurred = quality(pan, ms, ndimage.gaussian_filter(truth, (0, 1.5, 1.5)), mode)
    tinted = quality(pan, ms, truth * np.reshape([1.05, 1, 0.95, 1], (4, 1, 1)), mode)
    assert max(blurred["r_q2n"], tinted["r_q2n"]) < perfect["r_q2n"] - 0.001
    assert blurred["d_rho"] > perfect["d_rho"] + 0.1
    assert tinted["r_sam"] > perfect["r_sam"] + 1


def test_local_falls_back_where_there_is_no_texture():
    pan, ms, _, truth = make(SHAPE, shift=(1.3, -0.6))
    random = np.random.default_rng(1)
    for image in (pan, ms, truth):
        water = image[..., : image.shape[-1] * 2 // 5]
        water[...] = 300 + random.normal(0, 2, water.shape)
    result = evaluate(pan, ms, truth, alignment="local")
    found = result.to_dict()["alignment"]
    assert found["local_share"] == pytest.approx(0.6, abs=0.05)
    field = result.maps(group="block").shift_y[:, :, :1]
    np.testing.assert_allclose(field - np.reshape(found["shift_rows"], (4, 1, 1)), 0, atol=1e-5)


@pytest.mark.parametrize("mode", ["subpixel", "local"])
def test_chunks_holes_and_drift_do_not_matter(mode):
    grid = {"origin": (-1.3, 0.4), "step": (4.012, 3.99)}
    pan, ms, _, truth = make(SHAPE, shift=(2.3, -3.6), **grid)
    pan[100:190, 200:420] = np.nan
    images = placed(pan), placed(ms, **grid), placed(truth)
    small, whole = (evaluate(*images, alignment=mode, chunk_size=n) for n in (128, None))
    assert small.scores["fused"] == pytest.approx(whole.scores["fused"], abs=1e-6)
    assert whole.scores["fused"]["r_q2n"] >= 0.997
    assert whole.to_dict()["alignment"]["shift_rows"] == pytest.approx([2.3] * 4, abs=0.15)


def test_the_papers_search_warns_where_it_falls_short(jump):
    assert evaluate(*make(SHAPE)[:3]).warnings == []
    assert evaluate(*make(SHAPE, shift=(0, 0))[:3]).warnings == []
    assert "--alignment subpixel" in evaluate(*make(SHAPE, shift=(3.4, -4.7))[:3]).warnings[0]
    assert any("--alignment local" in warning for warning in evaluate(*jump).warnings)
    pan, ms, fused, _ = make(SHAPE)
    assert "hardly correlate" in evaluate(pan, ms[:, ::-1], fused).warnings[0]


@pytest.mark.parametrize("side", [64, 128, 256, 512])
def test_noise_is_not_taken_for_a_shift(side):
    random = np.random.default_rng(0)
    for _ in range(10):
        pan, ms = (random.normal(100, 2, s) for s in ((side, side), (4, side // 4, side // 4)))
        found = sp.align(sp.open_scene(pan, ms, mtf=[0.3]))
        assert "lies outside" not in str(found.warnings)
        assert side < 128 or "hardly correlate" in str(found.warnings)
