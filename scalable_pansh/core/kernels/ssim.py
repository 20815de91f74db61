"""Structural similarity of Wang et al. (2004), in every window wholly inside two planes."""

import numpy as np

from ..grid import Array
from .jit import at, helper, kernel

SIDE = 11
_SIGMA = 1.5
_STRIP = 256
_MOMENTS = 4


def ssim(x: Array, y: Array, data_range: float, out: Array) -> None:
    weights = np.exp(-0.5 * ((np.arange(SIDE) - SIDE // 2) / _SIGMA) ** 2)
    scratch = np.empty((SIDE + 2, _MOMENTS, _STRIP + 24))
    _ssim(x, y, tuple(weights / weights.sum()), float(data_range), scratch, out)


@helper
def _smooth_row(
    x: Array, y: Array, width: int, weights: tuple[float, ...], raw: Array, out: Array
) -> None:
    for j in range(width + SIDE - 1):
        a, b = np.float64(x[j]), np.float64(y[j])
        raw[0, j], raw[1, j], raw[2, j], raw[3, j] = a, b, a * a + b * b, a * b
    for m in range(_MOMENTS):
        for j in range(width):
            total = 0.0
            for k in range(SIDE):
                total += weights[k] * raw[m, at(j + k)]
            out[m, j] = total


@kernel
def _ssim(
    x: Array, y: Array, weights: tuple[float, ...], data_range: float, ring: Array, out: Array
) -> None:
    c1, c2 = (0.01 * data_range) ** 2, (0.03 * data_range) ** 2
    raw, means = ring[SIDE], ring[SIDE + 1]
    for left in range(0, out.shape[1], _STRIP):
        width = min(_STRIP, out.shape[1] - left)
        for row in range(x.shape[0]):
            _smooth_row(x[row, left:], y[row, left:], width, weights, raw, ring[row % SIDE])
            top = row - SIDE + 1
            if top < 0:
                continue
            for m in range(_MOMENTS):
                for j in range(width):
                    means[m, j] = 0
                for k in range(SIDE):
                    weight, slot = weights[k], (top + k) % SIDE
                    for j in range(width):
                        means[m, j] += weight * ring[slot, m, j]
            for j in range(width):
                a, b = means[0, j], means[1, j]
                level, both = a * a + b * b, a * b
                above = (2 * both + c1) * (2 * (means[3, j] - both) + c2)
                out[top, at(left + j)] = above / ((level + c1) * (means[2, j] - level + c2))
