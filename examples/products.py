"""Sound and spoiled products of a scene that is held in memory, for the studies."""

import io
from collections.abc import Mapping

import numpy as np
import xarray as xr
from PIL import Image
from scipy import ndimage

import scalable_pansh as sp

Products = dict[str, np.ndarray]


def blurred(image: np.ndarray, deviation: float | tuple[float, float]) -> np.ndarray:
    return ndimage.gaussian_filter(image, deviation, mode="nearest", axes=(-2, -1))


def moved(image: np.ndarray, down: int, right: int) -> np.ndarray:
    return ndimage.shift(image, (0, down, right), order=0, mode="nearest")


def unsharp(image: np.ndarray, amount: float, deviation: float) -> np.ndarray:
    return image + amount * (image - blurred(image, deviation))


def noisy(image: np.ndarray, detail: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """With white noise that is as strong as each band of `detail`."""
    return image + detail.std((1, 2), keepdims=True) * random.standard_normal(image.shape, "f4")


def jpeg(image: np.ndarray, quality: int) -> np.ndarray:
    """Each band is stretched to eight bits, compressed and taken back to its own units."""
    bands = []
    for band in image:
        low, step, file = band.min(), np.ptp(band) / 255, io.BytesIO()
        Image.fromarray(np.rint((band - low) / step).astype("u1")).save(
            file, "JPEG", quality=quality
        )
        bands.append(low + step * np.asarray(Image.open(file), "f4"))
    return np.array(bands)


def classical(scene: xr.Dataset) -> Products:
    """The four baselines, and eight more methods from the textbooks."""
    made = {
        name: sp.sharpen(scene, name).values for name in ("exp", "brovey", "gsa", "mtf-glp-hpm")
    }
    ms, pan, ratio = made["exp"], scene.pan.values.astype("f4"), scene.attrs["ratio"]
    smooth = blurred(pan, ratio / np.pi * np.sqrt(-2 * np.log(np.mean(scene.attrs["mtf"]))))
    box, mean = ndimage.uniform_filter(pan, ratio // 2 * 2 + 1), ms.mean(0)
    contrasts = ms.std((1, 2), keepdims=True) / smooth.std()
    axis = np.linalg.eigh(np.atleast_2d(np.cov(ms.reshape(len(ms), -1))))[1][:, -1].astype("f4")
    component = np.tensordot(axis, ms, 1)
    component *= np.sign(np.mean(component * (pan - pan.mean())))

    def slopes(on: np.ndarray) -> np.ndarray:
        return np.mean(ms * (on - on.mean()), (1, 2), keepdims=True) / on.var()

    def replacing(part: np.ndarray) -> np.ndarray:
        return (pan - pan.mean()) * part.std() / smooth.std() + part.mean() - part

    return made | {
        "gihs": ms + replacing(mean),
        "gs": ms + slopes(mean) * replacing(mean),
        "pca": ms + slopes(component) * replacing(component),
        "hpf": ms + contrasts * (pan - box),
        "sfim": ms * pan / box,
        "mtf-glp": ms + contrasts * (pan - smooth),
        "mtf-glp-cbd": ms + slopes(smooth) * (pan - smooth),
        "awlp": ms
        + (ms / np.maximum(mean, mean.mean() / 10)) * (pan - smooth) * mean.std() / smooth.std(),
    }


def with_products(scene: xr.Dataset, products: Mapping[str, np.ndarray], **options) -> xr.Dataset:
    """The scene's PAN and MS with `products`. `options` are those of `open_scene`."""
    like = sp.sharpen(scene, "exp")
    placed = {name: like.copy(data=values.astype("f4")) for name, values in products.items()}
    return sp.open_scene(scene.pan, scene.ms, placed, **{"mtf": scene.attrs["mtf"], **options})
