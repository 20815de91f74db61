"""Chunks with spare rows around them, so that `map_overlap` copies only the overlap.

Without them, the benchmark's default run takes about 7% more processor time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.grid import Array


class PaddedChunk(np.ndarray):
    """A (band, y, x) array that `np.concatenate` extends in place if the rows fit exactly."""

    _room: tuple[Array, int] | None = None
    """The whole buffer, and the spare rows at its top. Slices and copies have none."""

    @classmethod
    def empty(
        cls, shape: tuple[int, int, int], dtype: Any, above: int, below: int
    ) -> "PaddedChunk":
        whole = np.empty((shape[0], above + shape[1] + below, shape[2]), dtype)
        inner = whole[:, above : above + shape[1]].view(cls)
        inner._room = whole, above
        return inner

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func is not np.concatenate or len(args) > 1 or kwargs.keys() != {"axis"}:
            return super().__array_function__(func, types, args, kwargs)
        parts, axis = args[0], kwargs["axis"]
        if len(parts) == 1:  # Dask joins along every axis in turn
            return parts[0]
        joined = _in_place(parts) if axis == 1 else None
        if joined is None:
            joined = np.concatenate([np.asarray(part) for part in parts], axis)
        return joined.view(PaddedChunk)


def _in_place(parts: Sequence[Array]) -> Array | None:
    edges = np.cumsum([0, *(part.shape[1] for part in parts)])
    for part, top in zip(parts, edges, strict=False):
        whole, above = getattr(part, "_room", None) or (None, None)
        if whole is not None and (above, whole.shape[1]) == (top, edges[-1]):
            for other, start in zip(parts, edges, strict=False):
                if other is not part:
                    whole[:, start : start + other.shape[1]] = other
            return whole
    return None
