"""Images lie where their pixels do, however that is written, or are resampled on request."""

import json
import pickle

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from deliveries import TRANSFORM, UTM, coarser, shifted, write_raster
from made import GAIN, make, placed, scores, write_scene
from pyproj import CRS, Transformer
from rasterio.warp import Resampling, calculate_default_transform, reproject

import scalable_pansh as sp
from scalable_pansh.core.grid import Window
from scalable_pansh.scene.assemble import assemble
from scalable_pansh.scene.identity import identity

PAN, MS, FUSED, _ = (image.astype("u2") for image in make((288, 320), 3))
TM = "+proj=tmerc +lon_0=15 +k=0.9996 +x_0=500000 +datum=WGS84"


@pytest.fixture
def files(tmp_path):
    return write_scene(tmp_path, PAN, MS, FUSED)[1::2]


def assert_plain(scene):
    plain = assemble(PAN, MS, FUSED)
    for found, expected in zip(scene.grid, plain.grid, strict=True):
        assert (found.origin, found.step) == pytest.approx(
            (expected.origin, expected.step), abs=1e-6
        )
    for found, expected in zip(scene.layers, plain.layers, strict=True):
        np.testing.assert_array_equal(found.read(), expected.read())


@pytest.mark.parametrize(
    ("crs", "written"),
    [
        (CRS(UTM).to_wkt("WKT1_ESRI"), Affine.identity()),
        ("+proj=utm +zone=33 +ellps=WGS84 +towgs84=0,0,0", Affine.identity()),
        ("EPSG:32633+5773", Affine.identity()),
        (TM, Affine.identity()),
        ("EPSG:32733", Affine.translation(0, 1e7)),
        (f"{TM} +units=km", Affine.scale(1e-3)),
    ],
)
def test_one_grid_in_other_words(files, crs, written):
    def own(t):
        return Affine(
            t.a * written.a, 0, t.c * written.a, 0, t.e * written.e, t.f * written.e + written.f
        )

    write_raster(files[1], MS, own(coarser(TRANSFORM, 4)), crs)
    write_raster(files[2], FUSED, own(TRANSFORM), crs)
    assert_plain(assemble(*files))


def test_longitudes_to_360(files):
    for path, values, west in zip(files, (PAN, MS, FUSED), (-70, 290, 290), strict=True):
        step = 2e-5 if values is MS else 5e-6
        write_raster(path, values, Affine(step, 0, west, 0, -step, 10), "EPSG:4326")
    assert_plain(assemble(*files))


def test_another_zone_is_refused(files):
    write_raster(files[2], FUSED, TRANSFORM, "EPSG:32634")
    with pytest.raises(sp.InputError, match=r"EPSG:32634.*--regrid"):
        assemble(*files)


@pytest.mark.parametrize("change", [lambda a: a, lambda a: a.sortby("y")])
@pytest.mark.parametrize("offset", [0, 0.5])
def test_coordinates_of_corners_or_centres(files, change, offset):
    def stacked(values, grid):
        rows, cols = (np.arange(size) + offset for size in values.shape[-2:])
        coords = {"y": grid.f + grid.e * rows, "x": grid.c + grid.a * cols, "epsg": 32633}
        dims = ("band", "y", "x")[-values.ndim :]
        return change(xr.DataArray(values, coords, dims, attrs={"transform": grid}))

    assert_plain(assemble(stacked(PAN, TRANSFORM), stacked(MS, coarser(TRANSFORM, 4)), files[2]))


@pytest.mark.parametrize("pad", [((0, 3), (0, 0)), ((0, 2), (0, 3))])
def test_an_ms_a_few_pixels_longer(pad):
    ms = np.pad(MS, ((0, 0), *pad))
    for fused in (FUSED, np.pad(FUSED, ((0, 0), *4 * np.array(pad)))):
        scene = assemble(PAN, ms, fused)
        assert_plain(scene)
        assert {warning.code for warning in scene.warnings} == {"size-mismatch"}
    with pytest.raises(sp.InputError, match="no whole ratio"):
        assemble(PAN, np.pad(MS, ((0, 0), (0, 9), (0, 0))))


def test_ground_that_the_ms_does_not_reach_is_told(files):
    write_raster(files[1], MS[:, :36], coarser(TRANSFORM, 4))
    (warning,) = assemble(*files).warnings
    assert warning.code == "missing-ground" and warning.startswith("50%")
    assert assemble(*files, window=(0, 0, 320, 144)).warnings == ()


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(
    ("dtype", "tag", "held"),
    [
        ("f4", -3.4e38, np.finfo("f4").min),
        ("f4", -3.40282e38, np.finfo("f4").min),
        ("f8", -3.402823e38, np.finfo("f4").min),
        ("f4", -9999, -9999.002),
        ("f8", -9999.9, np.float32(-9999.9)),
        ("u2", 0.4, 0),
    ],
)
def test_a_fill_value_is_what_gdal_masks(files, dtype, tag, held):
    values = FUSED.astype(dtype)
    values[:, :9] = held
    with rasterio.open(write_raster(files[2], values, nodata=tag)) as dataset:
        hidden = dataset.read_masks(1) == 0
    assert hidden[:9].all()
    result = sp.evaluate(sp.open_scene(*files, mtf=GAIN), indexes="d_rho").to_dict()
    assert result["products"]["fused"]["coverage"] == pytest.approx(1 - hidden.mean())


def test_fused_scale(files, cli):
    expected = pytest.approx(scores(PAN, MS, FUSED), abs=1e-5)
    small = write_raster(files[2].with_name("small.tif"), (FUSED / 2047).astype("f4"))
    pair = "--pan", files[0], "--ms", files[1], "--mtf", GAIN, "--json", "-f", small
    for rest in (["--fused-scale", 2047], ["-f", files[2], "--fused-scale", "small=2047"]):
        document = json.loads(cli("evaluate", *pair, *rest).out)
        assert all(product["scores"] == expected for product in document["products"].values())
    assert document["settings"]["inputs"]["fused_scale"] == {"small": 2047}
    for bad in (0, -1, "nan", "x", "other=2"):
        assert cli("evaluate", *pair, "--fused-scale", bad).status == 2


def test_two_files_after_one_flag(files, cli):
    outcome = cli("evaluate", "--pan", files[0], "--ms", files[1], "-f", files[2], files[2])
    assert outcome.status == 2 and "Repeat -f" in outcome.err
    assert "Repeat --fused" in cli("evaluate", "set.h5", "--fused=a.mat", "b.mat").err


def waves(xs, ys):
    return 500 + 100 * np.sin((xs - TRANSFORM.c) / 2) + 100 * np.cos((ys - TRANSFORM.f) / 3)


def centres(transform, shape):
    rows, cols = np.indices(shape) + 0.5
    a, b, c, d, e, f = tuple(transform)[:6]
    return a * cols + b * rows + c, d * cols + e * rows + f


@pytest.mark.parametrize("crs", [UTM, "EPSG:32634", "EPSG:4326", "EPSG:3857"])
def test_regridding_finds_the_ground_whatever_the_chunks(files, crs):
    left, top = TRANSFORM.c - 5.2, TRANSFORM.f + 5.3
    grid, *size = calculate_default_transform(UTM, crs, 400, 380, left, top - 155, left + 170, top)
    ground = Transformer.from_crs(crs, UTM, always_xy=True).transform(*centres(grid, size[::-1]))
    write_raster(files[2], np.array([waves(*ground)] * 3, "f4"), grid, crs)
    with pytest.raises(sp.InputError, match="--regrid"):
        assemble(*files)
    scene = assemble(*files, regrid=True)
    layer = pickle.loads(pickle.dumps(scene.products["fused"]))
    whole, part = layer.read(), Window(range(250, 270), range(100, 300))
    assert np.abs(whole - waves(*centres(TRANSFORM, PAN.shape))).max() < 1
    np.testing.assert_array_equal(layer.read(part), whole[:, *part.slices])
    assert identity(assemble(**scene.inputs)) == identity(scene)


def test_regridding_keeps_holes_and_agrees_with_gdal(files):
    grid, values = shifted(TRANSFORM, 0.3, -0.4), FUSED.copy()
    values[:, 100:130, 240:280] = 0
    write_raster(files[2], values, grid, nodata=0)
    expected = np.full(FUSED.shape, np.nan, "f4")
    with rasterio.open(files[2]) as dataset:
        source = rasterio.band(dataset, [1, 2, 3])
        target = {"dst_transform": TRANSFORM, "dst_crs": UTM, "dst_nodata": np.nan}
        reproject(source, expected, resampling=Resampling.lanczos, XSCALE=1, YSCALE=1, **target)
    right = pytest.approx(scores(PAN, MS, expected), abs=1e-5)
    lazy = placed(values, (0.3, -0.4), nodata=0).chunk(100)
    for fused, chunk in ((files[2], 128), (lazy, None)):
        scene = sp.open_scene(*files[:2], {"f": fused}, mtf=GAIN, regrid=True)
        assert sp.evaluate(scene, chunk_size=chunk).scores["f"] == right


def test_a_product_on_the_grid_is_not_resampled(files):
    scene = assemble(*files, regrid=True)
    assert_plain(scene)
    assert scene.warnings == ()
