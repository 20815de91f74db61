import json

import numpy as np
import pytest
import rasterio.warp
from deliveries import TRANSFORM, write_raster
from made import GAIN, evaluate, make, placed, scores, write_scene

import scalable_pansh as sp

SCENE = make((384, 512))


def in_collar(image):
    """A slanted edge, made of whole MS pixels."""
    step = image.shape[-1] // SCENE.ms.shape[-1]
    y, x = np.indices(image.shape[-2:]) // step
    return x + 0.4 * y < 45


def with_collar(fill):
    return [np.where(in_collar(image), fill, image) for image in SCENE[:3]]


def run(cli, *arguments):
    outcome = cli("evaluate", *arguments, "--mtf", GAIN, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@pytest.fixture(scope="module")
def collared():
    return scores(*with_collar(np.nan), indexes="all", data_range=2047)


def test_a_collar_hardly_moves_the_scores(collared):
    whole = scores(*SCENE[:3], indexes="all", data_range=2047)
    assert collared == pytest.approx(whole, abs=0.01, rel=0.05)


@pytest.mark.parametrize(
    ("fill", "dtype", "tag", "flags"),
    [
        (0, "uint16", None, []),
        (65535, "uint16", 65535, []),
        (-9999, "int16", -9999, []),
        (-9999, "float32", -9999, []),
        (-3.4028234663852886e38, "float32", -3.4028234663852886e38, []),
        (np.nan, "float32", None, []),
        (np.inf, "float64", None, []),
        (-9999, "float32", None, ["--nodata", "-9999"]),
    ],
)
def test_the_fill_changes_no_score(cli, tmp_path, collared, fill, dtype, tag, flags):
    files = write_scene(tmp_path, *with_collar(fill), dtype, nodata=tag)
    document = run(cli, *files, *flags, "--indexes", "all", "--bits", 11)
    assert document["products"]["fused"]["scores"] == pytest.approx(collared, abs=1e-5)
    assert document["products"]["fused"]["coverage"] == 1
    assert document["warnings"] == []


def test_mask_bands_hide_what_is_stored(cli, tmp_path, collared):
    files = write_scene(tmp_path, *with_collar(1234))
    for path, image in zip(files[1::2], SCENE, strict=False):
        with rasterio.open(path, "r+") as dataset:
            dataset.write_mask(~in_collar(image))
    found = run(cli, *files, "--indexes", "all", "--bits", 11)["products"]["fused"]["scores"]
    assert found == pytest.approx(collared, abs=1e-5)


def test_nodata_none_scores_the_zeros(cli, tmp_path):
    files = write_scene(tmp_path, *with_collar(0))
    found = run(cli, *files, "--nodata", "none")["products"]["fused"]["scores"]
    assert found == pytest.approx(scores(*with_collar(0)), abs=1e-6)


def test_a_raster_or_polygons_choose_the_ground(cli, tmp_path):
    pan, ms, fused, _ = SCENE
    files, kept = write_scene(tmp_path, pan, ms, fused), np.zeros(pan.shape, "u1")
    kept[40:300, 100:400] = 1
    expected = scores(np.where(kept, pan, np.nan), ms, fused)
    xs, ys = TRANSFORM.c + 0.5 * np.array([100, 400]), TRANSFORM.f - 0.5 * np.array([40, 300])
    corners = xs[[0, 1, 1, 0, 0]], ys[[0, 0, 1, 1, 0]]
    ring = np.transpose(rasterio.warp.transform("EPSG:32633", "EPSG:4326", *corners))
    polygon = {"type": "Polygon", "coordinates": [ring.tolist()]}
    (tmp_path / "mask.geojson").write_text(json.dumps(polygon))
    for mask in (write_raster(tmp_path / "mask.tif", kept), tmp_path / "mask.geojson"):
        found = run(cli, *files, "--mask", mask)["products"]["fused"]["scores"]
        assert found == pytest.approx(expected, abs=1e-6)


def test_a_black_hole_costs_the_product_unless_it_is_tagged():
    pan, ms, fused, _ = SCENE
    holed = fused.copy()
    holed[:, :96, :128] = 0
    grids = placed(pan), placed(ms, step=(4, 4))
    untagged, tagged = (evaluate(*grids, placed(holed, nodata=tag)) for tag in (None, 0))
    assert untagged.scores["fused"]["r_ergas"] > 5 * tagged.scores["fused"]["r_ergas"]
    assert untagged.to_dict()["products"]["fused"]["coverage"] == 1
    assert tagged.to_dict()["products"]["fused"]["coverage"] == 15 / 16
    assert "covers 93.7%" in tagged.warnings[0]
    assert np.isnan(tagged.maps().d_rho[:96, :128]).all()
    assert np.isfinite(tagged.maps().d_rho[104:]).all()


def test_products_are_compared_on_the_ground_that_all_cover():
    pan, ms, fused, truth = SCENE
    holed = np.where(in_collar(fused), np.nan, fused)
    result = sp.evaluate(sp.open_scene(pan, ms, {"holed": holed, "whole": truth}, mtf=GAIN))
    alone = scores(pan, ms, np.where(in_collar(fused), np.nan, truth))
    assert result.scores["whole"] == pytest.approx(alone, abs=1e-9)
    assert result.to_dict()["products"]["whole"]["coverage"] == 1
    assert any("that all inputs cover" in warning for warning in result.warnings)


@pytest.mark.parametrize(("empty", "message"), [(0, "No pixel of"), (2, "has no pixel on")])
def test_an_empty_input_is_refused(empty, message):
    images = list(SCENE[:3])
    images[empty] = images[empty] * np.nan
    with pytest.raises(sp.InputError, match=message):
        evaluate(*images)


@pytest.mark.parametrize(
    ("fill", "dtype"),
    [(-9999, "f4"), (-9999, "i2"), (-32768, "i2"), (32767, "i2"), (65535, "u2"), (-3.4e38, "f4")],
)
def test_a_value_that_is_never_data_is_missing_in_any_band(fill, dtype):
    def holed(value):
        fused = SCENE.fused.copy()
        fused[2, 100:102, 100:104] = fused[0, 300, 7] = value
        return fused

    pair = placed(SCENE.pan), placed(SCENE.ms, step=(4, 4))
    expected, stored = scores(*pair, placed(holed(np.nan))), holed(fill).astype(dtype)
    tagged = evaluate(*pair, placed(stored, nodata=stored[0, 300, 7]))
    for result in (tagged, evaluate(*pair, placed(stored), opening={"nodata": fill})):
        assert result.scores["fused"] == pytest.approx(expected, abs=1e-6)
        assert result.to_dict()["products"]["fused"]["coverage"] == 1 - 9 / SCENE.pan.size
        assert result.warnings == []


def test_a_product_with_the_nodata_value_65535_keeps_its_type():
    product = placed(SCENE.fused.astype("u2"), nodata=65535)
    scene = sp.open_scene(placed(SCENE.pan), placed(SCENE.ms, step=(4, 4)), product, mtf=[0.3])
    assert scene.fused.dtype == "u2"


@pytest.mark.parametrize("scale", [1, 2])
def test_a_zero_in_some_bands_is_data_and_is_told(cli, tmp_path, scale):
    fused = (SCENE.fused / scale).astype("u2")
    fused[1, :48] = 0
    run_on = [*write_scene(tmp_path, *SCENE[:3])[:4], "--fused-scale", scale]
    for band, values in enumerate(fused):
        run_on += ["--fused", f"p={write_raster(tmp_path / f'{band}.tif', values, nodata=0)}"]
    tagged, declared = run(cli, *run_on), run(cli, *run_on, "--nodata", "none")
    assert tagged["products"]["p"]["scores"] == declared["products"]["p"]["scores"]
    assert (tagged["warning_codes"], declared["warning_codes"]) == (["partial-nodata"], [])
    assert "12.5%" in tagged["warnings"][0]
