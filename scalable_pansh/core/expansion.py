"""The MS, and the PAN reduced to the MS grid, interpolated to a tile's own PAN pixels."""

import numpy as np

from .grid import Patch, Reach, Window
from .kernels.resample import resample
from .pixels import mask_on
from .taps import EXPANSION_REACH, expansion_taps, reduction_taps
from .tile import Tile, once_per

EXPANSION = Reach(EXPANSION_REACH + 4, wraps=True)
"""Enough to reduce the PAN and expand it again."""


def expand(tile: Tile, image: Patch, valid: Patch | None) -> Patch:
    rows, cols = map(expansion_taps, tile.grid, tile.own.pan)
    return Patch(resample(image, rows, cols, shape=tile.scene.ms.shape, valid=valid), tile.own.pan)


@once_per("tile")
def expanded_ms(tile: Tile) -> Patch:
    """M̃."""
    return expand(tile, tile.ms, mask_on(tile.ms_valid, tile.padded.ms))


def smoothed_pan(tile: Tile) -> Patch:
    """P̃."""
    window = Window(*(a.cover(s) for a, s in zip(tile.grid, tile.own.pan, strict=True)))
    window = window.grow(EXPANSION_REACH)
    rows, cols = map(reduction_taps, tile.grid, window)
    reduced = tile.resample(tile.pan, rows, cols)
    valid = None if tile.valid is None else Patch(~np.isnan(reduced[0]), window)
    return expand(tile, Patch(reduced, window), valid)
