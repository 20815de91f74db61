"""The same scene, however it arrives, gets the same scores."""

import json

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine
from deliveries import (
    TRANSFORM,
    coarser,
    shifted,
    write_h5,
    write_landsat,
    write_mat,
    write_maxar,
    write_raster,
    write_stac,
)
from made import GAIN, evaluate, make, placed, scores, write_scene

import scalable_pansh as sp

PAN, MS, FUSED, TRUTH = (image.astype("u2") for image in make((160, 224), 8))
EXPANDED = MS.repeat(4, 1).repeat(4, 2)


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(scores(PAN, MS, FUSED, opening={"mtf": None, "sensor": "WV3"}), abs=1e-6)


@pytest.fixture
def run(cli):
    def call(*arguments):
        outcome = cli("evaluate", *arguments, "--json")
        assert outcome.status == 0, outcome.err
        document = json.loads(outcome.out)
        (entry,) = document["products"].values()
        return document | entry

    return call


@pytest.mark.parametrize(
    ("driver", "suffix", "options"),
    [
        ("GTiff", "tiff", {"tiled": True, "blockxsize": 48, "blockysize": 32, "compress": "lzw"}),
        ("GTiff", "tiff", {"interleave": "band", "compress": "deflate", "blockysize": 7}),
        ("COG", "tiff", {}),
        ("VRT", "vrt", {}),
        ("ENVI", "img", {"interleave": "bil"}),
        ("JP2OpenJPEG", "jp2", {"reversible": True, "quality": 100}),
        ("NITF", "ntf", {"icords": "N"}),
    ],
)
def test_gdal_formats(run, tmp_path, expected, driver, suffix, options):
    files = converted(tmp_path, Affine(2, 0, 516000, 0, -2, 6507000), driver, suffix, **options)
    assert run(*files, "-s", "wv3", "--chunk-size", 64)["scores"] == expected


def converted(folder, transform, driver, suffix, **options):
    files = write_scene(folder, PAN, MS, FUSED, transform=transform)
    for i in (1, 3, 5):
        source, files[i] = files[i], files[i].with_suffix(f".{suffix}")
        rasterio.shutil.copy(source, files[i], driver=driver, **options)
    return files


def test_corners_that_nitf_has_rounded_are_pointed_out(run, tmp_path):
    files = converted(tmp_path, TRANSFORM, "NITF", "ntf", icords="N")
    assert "NITF may round" in run(*files, "-s", "wv3")["warnings"][0]


def test_a_file_for_each_band(run, tmp_path, expected):
    files = write_scene(tmp_path, PAN, MS, FUSED)
    del files[2:4]
    for i, band in enumerate(MS):
        files += ["--ms", write_raster(tmp_path / f"b{i}.tif", band, coarser(TRANSFORM, 4))]
    assert run(*files, "-s", "WV3")["scores"] == expected


def test_scale_and_offset(run, tmp_path, expected):
    files = write_scene(tmp_path, PAN, MS, FUSED * 10 + 1000)
    with rasterio.open(files[-1], "r+") as dataset:
        dataset.scales, dataset.offsets = [0.1] * 8, [-100] * 8
    assert run(*files, "-s", "WV3")["scores"] == expected


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_stores(run, tmp_path, expected):
    arguments = []
    for name, array in {
        "pan": placed(PAN),
        "ms": placed(MS, step=(4, 4)),
        "fused": placed(FUSED),
    }.items():
        array.transpose("y", "x", "band").to_dataset(name="data").to_zarr(tmp_path / f"{name}.zarr")
        arguments += [f"--{name}", tmp_path / f"{name}.zarr"]
    document = run(*arguments, "-s", "WV3")
    assert document["scores"] == expected
    assert document["scene"]["crs"] == "EPSG:32633"


@pytest.mark.parametrize("order", [("x", "band", "y"), ("y", "x", "band")])
def test_data_arrays_in_any_order_and_direction(expected, order):
    pan, ms, fused = placed(PAN), placed(MS, step=(4, 4)), placed(FUSED)
    south_up = {"y": slice(None, None, -1)}
    images = (
        pan.isel(south_up),
        ms.transpose(*order),
        fused.isel(south_up).transpose(*order).chunk(50),
    )
    assert scores(*images, opening={"mtf": None, "sensor": "WV3"}) == expected


@pytest.mark.filterwarnings("ignore:The given matrix")
def test_south_up_files(run, tmp_path, expected):
    files = write_scene(tmp_path, PAN, MS, FUSED)
    upward = Affine(0.5, 0, TRANSFORM.c, 0, 0.5, TRANSFORM.f - 0.5 * len(PAN))
    write_raster(files[1], PAN[::-1], upward)
    write_raster(files[3], MS[:, ::-1], coarser(upward, 4))
    assert run(*files, "-s", "WV3")["scores"] == expected


def test_files_without_georeferencing_say_so(run, tmp_path, expected):
    files = write_scene(tmp_path, PAN, MS, FUSED)
    for path, image in zip(files[1::2], (PAN, MS, FUSED), strict=True):
        write_raster(path, image, None, None)
    document = run(*files, "-s", "WV3")
    assert document["scores"] == expected
    assert document["scene"]["georeferenced"] is False
    assert "pixel space" in document["warnings"][0]


def test_window_bounds_and_a_partial_product_agree(run, tmp_path):
    files = [*write_scene(tmp_path, PAN, MS, FUSED), "--mtf", GAIN]
    part = (slice(8, 152), slice(40, 200))
    alone = pytest.approx(scores(PAN[part], MS[:, 2:38, 10:50], FUSED[:, *part]), abs=1e-6)
    assert run(*files, "--window", "40,8,160,144")["scores"] == alone
    left, top = TRANSFORM.c + 20, TRANSFORM.f - 4
    assert run(*files, "--bounds", left, top - 72, left + 80, top)["scores"] == alone
    write_raster(files[5], FUSED[:, *part], shifted(TRANSFORM, 8, 40))
    document = run(*files)
    assert document["scores"] == alone
    assert document["coverage"] == pytest.approx(144 * 160 / PAN.size)


def test_crop_leaves_out_a_border(run, tmp_path):
    fused, truth = (write_raster(tmp_path / f"{i}.tif", a) for i, a in enumerate((FUSED, TRUTH)))
    found = run("-f", fused, "--reference", truth, "--crop", 21, "--bits", 11)["scores"]
    inner = (slice(None), slice(21, -21), slice(21, -21))
    scene = sp.open_scene(fused=FUSED[inner], reference=TRUTH[inner])
    assert found == pytest.approx(sp.evaluate(scene, data_range=2047).scores["fused"], abs=1e-9)
    assert list(found) == ["sam", "ergas", "q", "q2n", "ssim", "cmsc", "psnr", "scc"]


@pytest.mark.parametrize("awkward", [False, True])
def test_a_maxar_order_needs_no_flag(cli, tmp_path, expected, awkward):
    name = "Côte d'Azur [2] & co" if awkward else "order"
    folder = write_maxar(tmp_path / name, PAN, MS, FUSED, lower_case=awkward, crlf=awkward)
    assert cli("evaluate", folder, "--out", tmp_path / name / "out").status == 0
    result = sp.open_result(tmp_path / name / "out")
    assert list(result.scores.values()) == [expected]
    assert result.warnings == []


def test_a_maxar_product_names_its_bands(run, tmp_path):
    rgb = FUSED[[4, 2, 1]]
    opening = {"mtf": None, "sensor": "WV3", "bands": [5, 3, 2]}
    found = run(write_maxar(tmp_path, PAN, MS, rgb))["scores"]
    assert found == pytest.approx(scores(PAN, MS, rgb, opening=opening), abs=1e-6)


def test_a_stac_item(run, tmp_path, expected):
    fused = write_raster(tmp_path / "fused.tif", FUSED)
    assert run(write_stac(tmp_path / "item", PAN, MS), "-f", fused)["scores"] == expected


def test_landsat_takes_generic_gains_and_warns(run, tmp_path):
    pan, ms, fused, _ = (image.astype("u2") for image in make((80, 96), 3, 2))
    product = write_raster(tmp_path / "fused.tif", fused)
    document = run(write_landsat(tmp_path / "scene", pan, ms), "-f", product)
    assert document["scores"] == pytest.approx(scores(pan, ms, fused), abs=1e-6)
    assert "generic gain" in document["warnings"][0]


@pytest.mark.parametrize("v73", [False, True])
@pytest.mark.parametrize(
    ("scene", "product"),
    [
        ({"I_MS_LR": MS, "I_MS": EXPANDED, "ratio": 4}, "I_MS"),
        ({"I_MS": MS}, "sr"),
        ({"I_MS_LR": MS}, "anything"),
    ],
)
def test_matlab_files(cli, tmp_path, expected, scene, product, v73):
    write_mat(tmp_path / "scene.mat", {"I_PAN": PAN, **scene}, v73)
    write_mat(tmp_path / "out.mat", {product: FUSED.astype(float)}, v73)
    arguments = "-i", tmp_path / "scene.mat", "-f", tmp_path / "out.mat", "-s", "WV3"
    assert cli("evaluate", *arguments, "-o", tmp_path / "result").status == 0
    assert sp.open_result(tmp_path / "result").scores["out"] == expected


def test_pancollection_gives_mean_and_deviation(run, tmp_path):
    samples = [make((128, 160), 4, seed=seed) for seed in range(3)]
    pan, ms, fused, truth = map(np.array, zip(*samples, strict=True))
    source = write_h5(tmp_path / "test.h5", {"pan": pan[:, None], "ms": ms, "gt": truth})
    arguments = source, "-f", write_h5(tmp_path / "sr.h5", {"sr": fused}), "--mtf", GAIN
    each = [scores(*s[:3], opening={"reference": s.truth}, data_range=2047) for s in samples]
    document = run(*arguments, "--bits", 11, "--out", tmp_path / "out")
    for name in each[0]:
        values = [found[name] for found in each]
        assert document["scores"][name] == pytest.approx(np.mean(values), abs=1e-6)
        assert document["std"][name] == pytest.approx(np.std(values, ddof=1), abs=1e-6)
    assert run(*arguments, "--bits", 11, "--sample", 2)["scores"] == pytest.approx(each[2])


def test_another_level_or_band_order_is_pointed_out():
    assert evaluate(PAN, MS, FUSED).warnings == []
    assert "times the level" in evaluate(PAN, MS, FUSED / 8).warnings[0]
    swapped = evaluate(PAN, MS, FUSED[[1, 2, 4]], opening={"bands": [5, 3, 2]})
    assert "try --bands 2,3,5" in swapped.warnings[0]


def test_the_dataset_can_be_edited():
    scene = sp.open_scene(PAN, MS, {"a": FUSED, "b": TRUTH}, mtf=GAIN)
    assert isinstance(scene, xr.Dataset)
    scene["c"] = scene.b * 1.0
    found = sp.evaluate(scene.drop_vars("a")).scores
    assert list(found) == ["b", "c"]
    assert found["c"] == pytest.approx(found["b"], abs=1e-6)
    with pytest.raises(sp.InputError, match="window="):
        sp.evaluate(scene.isel(x=slice(0, 100, 2)))
