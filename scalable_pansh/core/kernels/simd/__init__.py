"""Vectors of 8 or 16 numbers for kernels, which LLVM maps to whatever registers the processor has.

LLVM's own vectoriser can neither carry a sum along a row in registers nor transpose. Vectors
take + − * /, comparisons, `&` and `|`, with each other or with plain numbers.
"""

from .lanes import count, history, total, trail, transpose
from .memory import load, prefetch, read, scratch, store, write
from .vector import LANES, Fixed, double, inverse_root, single, splat, where, within

__all__ = [
    "LANES",
    "Fixed",
    "count",
    "double",
    "history",
    "inverse_root",
    "load",
    "prefetch",
    "read",
    "scratch",
    "single",
    "splat",
    "store",
    "total",
    "trail",
    "transpose",
    "where",
    "within",
    "write",
]
