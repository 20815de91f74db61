"""From arrays to pictures: shared colour scales, shared stretches, and a limit on the bytes."""

import base64
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator

from ..core.grid import Array
from ..indexes.base import Map

_KEPT = 99.5
"""Percent of the values within a scale or a stretch. A few outliers must not flatten the rest."""
_NARROWEST, _NARROWEST_IN_PIXELS = 1e-3, 1.0
"""A narrower scale would show rounding as if it were a fault."""
_GAMMA = 0.8
_LEAST_CONTRAST = 0.2
"""Of the level. Stretching flat ground further would show only noise."""
_MOST_BYTES_EACH = 250_000
_QUALITIES = (90, 70)
_HEADER_PIXELS = 64 * 64
"""Even a picture of one pixel needs some bytes."""


def round_ticks(low: float, high: float, steps: int = 5) -> list[float]:
    """Round numbers that span `low` to `high`."""
    if high - low < _NARROWEST:
        low, high = (high - _NARROWEST, high) if high >= 1 else (low, low + _NARROWEST)
    ticks = MaxNLocator(steps, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    return [round(float(tick), 12) for tick in ticks]


@dataclass(frozen=True)
class Scale:
    """Colours that colour-blind readers can follow."""

    palette: str
    ticks: list[float]
    below: bool
    above: bool
    """Whether some values lie beyond that end."""

    @classmethod
    def shared_by(cls, planes: Iterable[Array], kind: Map | None = None) -> "Scale":
        """Bright is always worse, and a signed map is white at its ideal."""
        known = [values for plane in planes if (values := plane[np.isfinite(plane)]).size]
        ideal = kind.ideal if kind else 0
        reach = max((float(np.percentile(abs(each - ideal), _KEPT)) for each in known), default=0)
        if kind and kind.signed:
            half = round_ticks(0, max(reach, _NARROWEST_IN_PIXELS * (kind.units == "pixel")), 2)
            palette, ticks = "RdBu_r", [ideal - t for t in half[:0:-1]] + [ideal + t for t in half]
        elif ideal:
            palette, ticks = "viridis_r", round_ticks(ideal - reach, ideal)
        else:
            palette, ticks = "viridis", round_ticks(0, reach)
        slack = (ticks[-1] - ticks[0]) / 256
        below = any(each.min() < ticks[0] - slack for each in known)
        return cls(palette, ticks, below, any(each.max() > ticks[-1] + slack for each in known))

    def paint(self, plane: Array) -> Array:
        """RGBA bytes, transparent where data is missing."""
        shares = (plane - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return colormaps[self.palette](np.ma.masked_invalid(shares), bytes=True)

    @property
    def stops(self) -> list[str]:
        return [to_hex(colour) for colour in colormaps[self.palette](np.linspace(0, 1, 17))]


def stretched(images: list[Array]) -> list[Array]:
    """RGBA bytes of images with one or three bands. They share a stretch, so that a cast shows.

    The first image sets the balance of the colours, and the others may double its range.
    """
    masks = [np.isfinite(image[0]) for image in images]
    painted = [np.zeros((*known.shape, 4), np.uint8) for known in masks]
    pixels = [image[:, known].T for image, known in zip(images, masks, strict=True)]
    ends = np.array([np.percentile(each, (100 - _KEPT, _KEPT), 0) for each in pixels if each.size])
    if not ends.size:
        return painted
    low, high = ends[0]
    middle, span = (low + high) / 2, np.maximum(high - low, _LEAST_CONTRAST * abs(high))
    span[span == 0] = 1
    balanced = (ends - middle) / span
    darkest, brightest = np.clip(balanced.min(), -1, -0.5), np.clip(balanced.max(), 0.5, 1)
    for rgba, known, values in zip(painted, masks, pixels, strict=True):
        shares = ((values - middle) / span - darkest) / (brightest - darkest)
        rgba[known, :3] = np.rint(255 * shares.clip(0, 1) ** _GAMMA)
        rgba[known, 3] = 255
    return painted


def data_uris(pictures: list[Array], budget: int) -> list[str]:
    """Each gets a share of `budget` bytes by its pixels, and passes on what it does not use."""
    weights = [rgba[..., 0].size + _HEADER_PIXELS for rgba in pictures]
    versions = list(map(_ever_smaller, pictures))
    uris, waiting = list(map(next, versions)), sum(weights)
    for i in sorted(range(len(uris)), key=lambda i: len(uris[i]) / weights[i]):
        allowed = min(_MOST_BYTES_EACH, budget * weights[i] // waiting)
        while uris[i] and len(uris[i]) > allowed:
            uris[i] = next(versions[i], "")
        budget, waiting = budget - len(uris[i]), waiting - weights[i]
    return uris


def _ever_smaller(rgba: Array) -> Iterator[str]:
    """Lossless first: compression must not be taken for a product's blur."""
    yield _data_uri(rgba, "png", compress_level=4)
    for quality in _QUALITIES:
        yield _data_uri(rgba, "webp", quality=quality, method=2)
    while max(rgba.shape[:2]) > 1:
        rgba = rgba[::2, ::2].copy()
        yield _data_uri(rgba, "webp", quality=_QUALITIES[-1], method=2)


def _data_uri(rgba: Array, kind: str, **options: int) -> str:
    buffer = io.BytesIO()
    metadata = {"Software": None} if kind == "png" else None
    imsave(buffer, rgba, format=kind, origin="upper", metadata=metadata, pil_kwargs=options)  # type: ignore[arg-type]
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
