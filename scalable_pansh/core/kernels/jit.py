"""How kernels are compiled.

A kernel and its helpers stay in one file, because the cache watches only that file and `simd`.
Kernels allocate nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from .cache import KernelCache

FLAT = 1e-6
"""A standard deviation of at most this share of the mean counts as 0."""

at = np.uint64
"""Wraps an index in a hot loop: one that might be negative is not vectorised."""

# NaN marks missing samples, so `nnan` and `ninf` stay off.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # or every view of an array would count its references, atomically
}
_SHARED_SOURCES = b"".join(
    path.read_bytes()
    for path in (Path(__file__), *sorted(Path(__file__).with_name("simd").glob("*.py")))
)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if there is a place to write it."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function, _SHARED_SOURCES)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
