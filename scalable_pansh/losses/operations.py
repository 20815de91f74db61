"""The local correlation and the resamplings, on N × C × H × W tensors of one floating type."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from ..core.grid import Grid
from ..core.taps import expansion_taps, mtf_kernel

_FLAT = 1e-6
"""A deviation of at most this share of the level counts as none, as in the indexes."""
_SEARCH_HALF_WINDOW = 2
_CPU_VALUES = 2**21
"""Bands are taken in groups of about this size. Larger tensors get fresh pages at every step."""


class _Box(torch.autograd.Function):
    """Sums over the pixels −before … +after on both axes, with zeros outside the image.

    Its gradient is the mirrored box. Autograd would fill a whole image for every slice.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(image: Tensor, before: int, after: int) -> Tensor:
        padded = functional.pad(image, (before, after) * 2)
        return _run_sums(_run_sums(padded, before + after + 1, -2), before + after + 1, -1)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, int, int], output: Tensor) -> None:
        ctx.mirrored = inputs[2], inputs[1]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Box.apply(gradient, *ctx.mirrored), None, None


def _run_sums(values: Tensor, length: int, dim: int) -> Tensor:
    """The sum of each run of `length`, by doubling. A running sum would lose small values."""
    count, parts, start = values.shape[dim] - length + 1, [], 0
    for step in (2**bit for bit in range(length.bit_length())):
        if length & step:
            parts.append(values.narrow(dim, start, count))
            start += step
        if 2 * step <= length:
            size = values.shape[dim] - step
            values = values.narrow(dim, 0, size) + values.narrow(dim, step, size)
    return sum(parts[1:], parts[0])


def _box(image: Tensor, w: int) -> Tensor:
    return _Box.apply(image, w - 1, w)


def _detail(image: Tensor, w: int) -> tuple[Tensor, Tensor]:
    """The image less its local mean, and 1 over that detail's local norm: 0 where it is flat."""
    area = 4 * w * w
    # On bright, smooth ground the mean's rounding error would rival the detail. The leading
    # eight bits sum without one, and the rest is small.
    leading = image.detach().bfloat16().to(image.dtype)
    rest = image - leading
    detail = (area * leading - _box(leading, w)) / area + rest.sub(_box(rest, w), alpha=1 / area)
    energy = _box(detail * detail, w)
    # Below this, the derivative of the root would overflow.
    least = torch.finfo(image.dtype).tiny ** 0.6
    is_flat = energy <= (image.detach().square() * (area * _FLAT**2)).clamp(min=least)
    return detail, energy.masked_fill(is_flat, torch.inf).rsqrt()


def _correlation(x: tuple[Tensor, Tensor], y: tuple[Tensor, Tensor], w: int) -> Tensor:
    return (_box(x[0] * y[0], w) * x[1] * y[1]).clamp(-1, 1)


def rho(pan: Tensor, image: Tensor, w: int) -> Tensor:
    """The local correlation of each band with `pan`, in windows of 2w × 2w."""
    shared, step = _detail(pan, w), max(1, _CPU_VALUES // pan.numel())
    if image.device.type != "cpu" or step >= image.shape[1]:
        return _correlation(shared, _detail(image, w), w)
    return torch.cat([_correlation(shared, _detail(b, w), w) for b in image.split(step, 1)], 1)


def _kernels(gains: Sequence[float], ratio: int, like: Tensor) -> Tensor:
    """(band, tap), padded with zeros to one length."""
    kernels = [torch.from_numpy(mtf_kernel(gain, ratio).copy()) for gain in gains]
    longest = max(map(len, kernels))
    padded = [functional.pad(each, ((longest - len(each)) // 2,) * 2) for each in kernels]
    return torch.stack(padded).to(like.dtype).to(like.device)


def _convolve(image: Tensor, down: Tensor, across: Tensor, radius: int, step: int) -> Tensor:
    """Filter each plane with its own row of `down` and of `across`, repeating the edges."""
    planes = functional.pad(image.flatten(0, 1)[None], (radius,) * 4, mode="replicate")
    count = len(down)
    with torch.autocast(image.device.type, enabled=False):
        planes = functional.conv2d(planes, down[:, None, :, None], stride=(step, 1), groups=count)
        planes = functional.conv2d(planes, across[:, None, None], stride=(1, step), groups=count)
    return planes[0].unflatten(0, image.shape[:2])


def smooth(pan: Tensor, gain: float, ratio: int) -> Tensor:
    """The PAN under the MTF filter, on its own grid."""
    kernels = _kernels([gain], ratio, pan).expand(len(pan), -1)
    return _convolve(pan, kernels, kernels, kernels.shape[1] // 2, 1)


def decimate(image: Tensor, gains: Sequence[float], ratio: int, phases: Tensor) -> Tensor:
    """Each band under its MTF filter, at its `phases` of (sample, band, axis) in each cell."""
    kernels = _kernels(gains, ratio, image)
    # A shifted kernel stands for the phase, so that one strided convolution serves all planes.
    shifted = torch.stack([functional.pad(kernels, (p, ratio - 1 - p)) for p in range(ratio)])
    bands = torch.arange(len(gains), device=image.device)
    down, across = (shifted[phases[..., axis], bands].flatten(0, 1) for axis in (0, 1))
    return _convolve(image, down, across, kernels.shape[1] // 2, ratio)


def search(pan: Tensor, ms: Tensor, gain: float, ratio: int) -> Tensor:
    """The phases (sample, band, axis) at which the filtered PAN is most like each band."""
    w = _SEARCH_HALF_WINDOW
    bands, candidates = _detail(ms, w), functional.pixel_unshuffle(smooth(pan, gain, ratio), ratio)
    means = [
        _correlation(_detail(candidate, w), bands, w).mean((2, 3))
        for candidate in candidates.split(1, dim=1)
    ]
    best = torch.stack(means).argmax(0)
    return torch.stack([best // ratio, best % ratio], -1)


def expand(ms: Tensor, ratio: int) -> Tensor:
    """The MS on the PAN grid, by the 23-tap interpolator."""
    grid = Grid.regular((ratio * ms.shape[2], ratio * ms.shape[3]), ratio)
    for dim, axis in ((3, grid.cols), (2, grid.rows)):
        source, weights = map(torch.from_numpy, expansion_taps(axis, range(axis.pan_size)))
        source, weights = source.to(ms.device), weights.to(ms.dtype).to(ms.device)
        weights = weights[:, None] if dim == 2 else weights
        total = ms.index_select(dim, source[:, 0]) * weights[..., 0]
        for tap in range(1, source.shape[1]):
            total.addcmul_(ms.index_select(dim, source[:, tap]), weights[..., tap])
        ms = total
    return ms
