"""The public way to a scene."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ..assemble import assemble
from .variables import to_dataset


def open_scene(
    pan: Any = None,
    ms: Any = None,
    fused: Any = None,
    *,
    source: str | os.PathLike[str] | None = None,
    sample: int | None = None,
    reference: Any = None,
    sensor: str | None = None,
    mtf: Sequence[float] | str | None = None,
    bands: Sequence[int | str | None] | str | None = None,
    nodata: float | str | None = None,
    mask: Any = None,
    window: Sequence[int] | None = None,
    bounds: Sequence[float] | None = None,
    crop: int = 0,
    ratio: int | None = None,
    regrid: bool = False,
    fused_scale: float | Mapping[str, float] | None = None,
    endpoint: str | None = None,
    anonymous: bool = False,
) -> xr.Dataset:
    """Put the inputs on the ground that they share, as a lazy Dataset.

    An image is a path, a URL, a `DataArray`, a Dataset with a variable for each band, or a Dask or
    NumPy array of shape (band, y, x). No pixel is read, but for a few of a band tagged as alpha.

    Args:
        pan: The panchromatic image.
        ms: The multispectral image at its own resolution, or a list with one for each band.
        fused: The product, a list of products, or a dict of them by name. Under a name, a list
            holds the bands of one product.
        source: A delivery folder, STAC item or research file that holds the images.
        sample: Which scene of a research file with several, from 0.
        reference: The ground truth, for Wald's protocol.
        sensor: A name such as "WV3", where the metadata gives none.
        mtf: The MS bands' gains at Nyquist, in place of the sensor's, or "estimate".
        bands: The MS bands that the products hold, in their order: numbers from 1, names, or
            a text such as "1-40,52". None leaves a band of the products out.
        nodata: The value of missing pixels in all inputs, or "none", in place of their tags.
        mask: A raster, array or GeoJSON of the ground to score.
        window: (column, row, width, height) of the PAN pixels to score.
        bounds: (left, bottom, right, top) of the ground to score, in the PAN's CRS.
        crop: PAN pixels to leave out on every side.
        ratio: For `ergas` when there is a reference but no PAN and MS. The default is 4.
        regrid: Whether to resample a product that is not on the PAN grid, rather than refuse it.
        fused_scale: Multiplies the products' values: one number, or a dict of them by name.
        endpoint: The URL of an S3 server other than the environment's.
        anonymous: Whether to reach object stores without credentials.
    """
    return to_dataset(assemble(**locals()))
