"""What --diagnose finds, and what it leaves alone."""

import io
import re

import numpy as np
import pytest
from made import GAIN, evaluate, make
from PIL import Image
from scipy import ndimage

import scalable_pansh as sp
from scalable_pansh.core import sums

PATCH = np.s_[:, 150:278, 70:198]


def blurred(image, deviation):
    return ndimage.gaussian_filter(image, (0, deviation, deviation), mode="nearest")


def changed(image, where, values):
    image = image.copy()
    image[where] = (values + 0 * image)[where]
    return image


def jpeg(band):
    file = io.BytesIO()
    Image.fromarray((band / 8).astype("u1")).save(file, "JPEG", quality=20)
    return 8.0 * np.asarray(Image.open(file)) + 4


def diagnose(pan, ms, products, **options):
    scene = sp.open_scene(pan, ms, products, mtf=[GAIN])
    document = sp.evaluate(scene, indexes="est_ergas", diagnose=True, **options).to_dict()
    return {name: entry["findings"] for name, entry in document["products"].items()}


@pytest.fixture(scope="module", params=[2, 4])
def found(request):
    """On a pair that is half an MS pixel off."""
    ratio = request.param
    pan, ms, _, _ = make((384, 448), ratio=ratio, shift=(ratio / 2, 0))
    scene = sp.open_scene(pan, ms, mtf=[GAIN])
    sound, enlarged = (sp.sharpen(scene, method).values for method in ("mtf-glp-hpm", "exp"))
    noise = np.random.default_rng(0).normal(0, (sound - enlarged).std(), sound.shape)
    rows, cols = np.indices(pan.shape)
    distances, levels = np.hypot(rows - 120, cols - 300), sound.mean((1, 2), keepdims=True)
    products = {
        "blurred": blurred(sound, 1.2),
        "blurred-rows": ndimage.gaussian_filter1d(sound, 1.5, 2, mode="nearest"),
        "blurred-exp": enlarged,
        "blurred-band": changed(sound, 2, blurred(sound, 2)),
        "oversharpened": 2.5 * sound - 1.5 * blurred(sound, 1.5),
        "oversharpened-tile": changed(sound, PATCH, 5 * sound - 4 * blurred(sound, 1)),
        "noisy": sound + noise,
        "noisy-tile": changed(sound, PATCH, sound + 1.5 * noise),
        "noisy-inverted": enlarged - 1.5 * (sound - enlarged),
        "noisy-band": changed(sound, 2, sound + noise),
        "noisy-jpeg": np.array([jpeg(band) for band in sound]),
        "shifted": np.roll(sound, (2, -1), (1, 2)),
        "shifted-band": changed(sound, 2, np.roll(sound, 1, 1)),
        "shifted-part": changed(sound, np.s_[..., 320:], np.roll(sound, 1, 1)),
        "shifted-turned": ndimage.rotate(sound, 0.6, (1, 2), reshape=False, mode="nearest"),
        "colour-harsh": levels + 1.5 * (sound - levels),
        "colour-flat": levels + 0.6 * (sound - levels),
        "colour-band": changed(sound, 2, 1.1 * sound),
        "colour-offset": sound + 60,
        "colour-swap": sound[[0, 3, 2, 1]],
        "colour-grey": levels * pan / pan.mean(),
        "colour-copy": changed(sound, 3, sound[1] * levels[3] / levels[1]),
        "colour-soft-cast": sound * (1 + 0.15 * np.exp(-np.square(distances / 100))),
        "colour-disc-band": changed(sound, (2, distances < 70), 0.9 * sound),
        "seam": changed(sound, np.s_[..., 201:], 1.03 * sound),
        "seam-band": changed(sound, np.s_[2, 256:], 0.95 * sound),
        "seam-black-line": changed(sound, np.s_[:, 200], 0),
        "seam-bright-line-band": changed(sound, np.s_[2, :, 99:101], 2 * sound),
        "seam-slanted": sound * np.where(rows > 100 + cols / 2, 1.04, 1),
        "seam-feathered-band": changed(sound, 2, sound * np.interp(cols, (180, 240), (1, 1.05))),
        "patch-black": changed(sound, PATCH, 0),
        "patch-black-in-one": changed(sound, (2, *PATCH[1:]), 0),
        "patch-duplicated": changed(sound, PATCH, np.roll(sound, 200, 2)),
        "patch-unsharpened": changed(sound, PATCH, enlarged),
    }
    return diagnose(pan, ms, products, baselines=["brovey", "gsa", "mtf-glp-hpm"])


def test_each_fault_is_one_finding_of_its_kind(found):
    sound = ("brovey", "gsa", "mtf-glp-hpm")
    kinds = {name: [finding["kind"] for finding in each] for name, each in found.items()}
    assert kinds == {name: [] if name in sound else [name.split("-")[0]] for name in found}


def test_findings_name_the_bands(found):
    for name, findings in found.items():
        expected = {"band": [3], "swap": [2, 4], "copy": [2, 4]}.get(name[-4:], [1, 2, 3, 4])
        assert all(finding["bands"] == expected for finding in findings), name


def test_findings_say_where_and_how_much(found):
    assert found["blurred"][0]["window"] is None
    assert "2.0 pixels down and 1.0 to the left" in found["shifted"][0]["message"]
    percent = re.search(r"by (\S+)%", found["colour-band"][0]["message"])[1]
    assert float(percent) == pytest.approx(10, abs=0.3)
    for name, radius in (("soft-cast", 100), ("disc-band", 70)):
        expected = [300 - radius, 120 - radius, 2 * radius, 2 * radius]
        assert found[f"colour-{name}"][0]["window"] == pytest.approx(expected, abs=20)
    percent = re.search(r"cast of (\S+)% in band 3", found["colour-disc-band"][0]["message"])[1]
    assert float(percent) == pytest.approx(-10, abs=1)
    assert found["shifted-part"][0]["window"] == [320, 0, 128, 384]
    assert "typically by 1.0 pixels" in found["shifted-part"][0]["message"]
    for name, contrast in (("harsh", 1.5), ("flat", 0.6)):
        times = re.search(r"has (\S+) times", found[f"colour-{name}"][0]["message"])[1]
        assert float(times) == pytest.approx(contrast, abs=0.05)
    for name, place in (("black-line", 200), ("bright-line-band", 99)):
        at = re.search(r"thin stripe along \w+ (\d+)", found[f"seam-{name}"][0]["message"])[1]
        assert int(at) == place
    assert "column 201" in found["seam"][0]["message"]
    assert found["seam"][0]["window"] == pytest.approx([185, 0, 32, 384], abs=1)
    size, *ends = map(float, re.findall(r"\d+(?:\.\d)?", found["seam-slanted"][0]["message"]))
    assert size == pytest.approx(4, abs=0.4)
    assert [row - col / 2 for col, row in (ends[:2], ends[2:])] == pytest.approx([100] * 2, abs=24)
    assert abs(ends[0] - ends[2]) > 384
    local = {f"patch-{cause}": cause for cause in ("black", "duplicated", "unsharpened")}
    local |= {"patch-black-in-one": "black", "noisy-tile": "noise", "oversharpened-tile": "twice"}
    for name, word in local.items():
        (finding,) = found[name]
        left, top, width, height = finding["window"]
        assert word in finding["message"]
        assert [left, top, left + width, top + height] == pytest.approx([70, 150, 198, 278], abs=45)


def test_large_cells_still_place_a_patch_and_a_seam(monkeypatch):
    """As in a whole scene, where a cell is much larger than a patch."""
    pan, ms, _, truth = make((512, 768), bands=3)
    product = changed(changed(truth, PATCH, 0), np.s_[..., 600:], 1.03 * truth)
    small = diagnose(pan, ms, {"product": product})["product"]
    monkeypatch.setattr(sums, "MOST_CELLS", 2)
    large = diagnose(pan, ms, {"product": product}, chunk_size=128)["product"]
    assert [finding["kind"] for finding in large] == ["seam", "patch"]
    for one, other in zip(small, large, strict=True):
        assert other["window"] == pytest.approx(one["window"], abs=16)


def test_a_small_cast_is_found_in_a_large_scene():
    pan, ms, _, truth = make((1024, 1280), bands=3)
    rows, cols = np.indices(pan.shape)
    product = changed(truth, (0, np.hypot(rows - 900, cols - 200) < 64), 1.08 * truth)
    (finding,) = diagnose(pan, ms, {"product": product})["product"]
    assert (finding["kind"], finding["bands"]) == ("colour", [1])
    assert finding["window"] == pytest.approx([136, 836, 128, 128], abs=36)


def test_clouds_water_cars_and_the_inputs_own_seams_are_no_faults():
    pan, ms, _, _ = make((512, 512))
    random = np.random.default_rng(0)
    pan[:160, :200], ms[:, 3:43, 2:52] = 2047, 2047  # saturated, with parallax
    pan[320:, 300:] = random.normal(120, 2, (192, 212))
    ms[:, 80:, 75:] = random.normal([[[200]], [[150]], [[90]], [[30]]], 2, (4, 48, 53))
    for row, col in random.integers(40, 75, (30, 2)):
        pan[4 * row : 4 * row + 5, 4 * col : 4 * col + 12] += 500
        ms[:, row, col + 4 : col + 7] += 400
    pan[:, 400:] *= 1.05
    ms[..., 100:] *= 1.05
    found = diagnose(pan, ms, {}, baselines=["gsa", "mtf-glp-hpm"])
    assert found == {"gsa": [], "mtf-glp-hpm": []}


def test_the_rim_of_a_saturated_cloud_is_no_seam(real):
    scene = sp.open_scene(*(real / "wv3-shanghai" / f"{n}.tif" for n in ("pan", "ms")), mtf=[GAIN])
    pan, ms = scene.pan.values.astype("f4"), scene.ms.values.astype("f4")
    rows, cols = np.indices(pan.shape)
    discs = (np.hypot(cols - 500, rows - 600) < 170) | (np.hypot(cols - 1000, rows - 250) < 90)
    cloud = np.minimum(1, 1.1 * ndimage.gaussian_filter(discs.astype("f4"), 25))
    coarse = cloud.reshape(325, 4, 325, 4).mean((1, 3))
    tops = np.array([1900, 2200, 2800, 2800, 2300, 2600, 2500, 1900])[:, None, None]
    pan, ms = pan + cloud * (2600 - pan), ms + coarse * (tops - ms)
    found = diagnose(np.minimum(pan, 2047), np.minimum(ms, 2047), {}, baselines=["gsa"])
    assert found == {"gsa": []}


def test_a_ship_that_has_moved_is_no_colour_fault_of_a_dark_sea():
    random = np.random.default_rng(0)
    pan, ms = random.normal(40, 1, (256, 256)), random.normal(15, 0.3, (4, 64, 64))
    product = random.normal(15, 0.3, (4, 256, 256))
    ms[:, 25:31, 25:31] = 250
    assert "colour" not in [each["kind"] for each in diagnose(pan, ms, {"sea": product})["sea"]]


def test_a_band_that_does_not_follow_the_pan_may_get_little_detail_but_not_none():
    pan, ms, _, _ = make((512, 512))
    ms[3] += 2000 - 2 * ndimage.gaussian_filter(ms[3], 3)  # bright where the PAN is dark
    scene = sp.open_scene(pan, ms, mtf=[GAIN])
    gsa, enlarged = (sp.sharpen(scene, method).values for method in ("gsa", "exp"))
    shares = {"little": 0.05, "none": 0}
    detail = (gsa - enlarged)[1]
    products = {name: changed(gsa, 3, enlarged + s * detail) for name, s in shares.items()}
    found = diagnose(pan, ms, products)
    assert found["little"] == []
    assert [(each["kind"], each["bands"]) for each in found["none"]] == [("blurred", [4])]


def test_an_oversharpened_product_draws_a_warning_unasked():
    pan, ms, _, truth = make()
    sharp = 3 * truth - 2 * blurred(truth, 1.5)
    assert "over-sharpened" in str(evaluate(pan, ms, sharp).to_dict()["warnings"])
    assert evaluate(pan, ms, truth).to_dict()["warnings"] == []


def test_a_scene_too_small_to_look_at_is_not_called_sound():
    pan, ms, fused, _ = make((48, 48))
    assert diagnose(pan, ms, {"fused": fused}) == {"fused": None}


def test_sound_real_products_have_no_findings(real):
    folder = real / "wv3-paris"
    scene = sp.open_scene(
        folder / "pan.tif", folder / "ms.tif", folder / "rgb.tif", sensor="WV3", bands=[5, 3, 2]
    )
    result = sp.evaluate(scene, diagnose=True, baselines=["gsa", "mtf-glp-hpm"]).to_dict()
    assert [entry["findings"] for entry in result["products"].values()] == [[], [], []]
