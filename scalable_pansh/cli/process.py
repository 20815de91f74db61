"""Settings for a whole process, which the command may choose and a library may not."""

import ctypes
import gc
import os
import sys
from importlib import import_module

# Glibc returns each large array to the system, so every chunk would fault its pages in afresh.
_KEEP_FREED_MEMORY = {
    "MALLOC_ARENA_MAX": (-8, 1),
    "MALLOC_MMAP_MAX_": (-4, 0),
    "MALLOC_TRIM_THRESHOLD_": (-1, 2**30),
}
"""The variable, and the number and value of the same setting for `mallopt`."""
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_process() -> None:
    # The kernels run on Dask's threads. BLAS's own would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # At its usual rate, Python would search for garbage again and again while importing.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for name, (parameter, value) in _KEEP_FREED_MEMORY.items():
            if name not in os.environ:
                os.environ[name] = str(value)  # for a local cluster's workers
                mallopt(parameter, value)


def import_engine() -> None:
    """Import Dask's arrays and rasterio without optional parts that take a third of a second."""
    hidden = [name for name in ("scipy", "boto3") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        for name in ("dask.array", "rasterio"):
            import_module(name)
    finally:
        for name in hidden:
            del sys.modules[name]
