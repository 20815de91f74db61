"""The scene-wide means and covariances of the MS bands and of the PAN reduced to their grid."""

import math
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..core.grid import BLOCK, Array, Grid
from ..core.kernels.pointwise import both
from ..core.pixels import Pixels
from ..engine.runner import Runner
from ..engine.sampling import on_pixels
from ..errors import InputError
from ..scene.chunked import pieces
from ..scene.layer import Layer
from .degrade import ReducedPan

_LONGEST_SIDE = 2048
"""Of a piece, in PAN pixels."""
_MOST_VALUES = 2**21


class Moments(NamedTuple):
    """Of the MS bands, and last of the reduced PAN, over the pixels where all are present."""

    pixels: int
    mean: Array
    covariance: Array

    def merge(self, other: "Moments") -> "Moments":
        if not other.pixels:
            return self
        pixels, gap = self.pixels + other.pixels, other.mean - self.mean
        share = other.pixels / pixels
        within = (1 - share) * self.covariance + share * other.covariance
        between = share * (1 - share) * np.outer(gap, gap)
        return Moments(pixels, self.mean + share * gap, within + between)


def _measure(reduced: ReducedPan, pan: Pixels, ms: Pixels) -> Moments:
    low = reduced(ms.window, pan)
    counted = both(~np.isnan(low[0]), ms.present(ms.window, any_band=True))
    samples = np.concatenate([ms.values, low])[:, counted].astype(float)
    pixels = samples.shape[1]
    mean = samples.sum(1) / max(pixels, 1)
    samples -= mean[:, None]
    return Moments(pixels, mean, samples @ samples.T / max(pixels, 1))


def find_moments(grid: Grid, pan: Layer, ms: Layer, runner: Runner) -> Moments:
    """One pass over PAN and MS."""
    reduced = ReducedPan(grid)
    side = max(BLOCK, min(_LONGEST_SIDE // grid.ratio, math.isqrt(_MOST_VALUES // ms.shape[0])))
    windows = pieces(grid.whole.ms, (side, side))
    jobs = ([(pan, reduced.needs(window)[0]), (ms, window)] for window in windows)
    parts = on_pixels(partial(_measure, reduced), jobs, runner)
    moments: Moments = reduce(Moments.merge, parts)
    if not moments.pixels:
        raise InputError(
            f"{pan.label} and {ms.label} have no patch of present pixels in common, so no baseline "
            "can be fitted to them. Check --nodata, and any --mask or --window."
        )
    return moments
