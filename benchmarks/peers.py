"""One index by one library on arrays in memory. Each runs in a process of its own.

python -m benchmarks.peers LIBRARY INDEX SCENE.npz
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

LIBRARIES = ("scalable-pansh", "torchmetrics", "sewar")
INDEXES = ("sam", "ergas", "q", "q2n", "d_lambda", "d_s", "qnr")
_WARM_UP = 256
_QUICK_SECONDS = 2

Calls = dict[str, Callable[[], Any]]


def _ours(pan: Any, ms: Any, fused: Any, truth: Any) -> Calls:
    from scalable_pansh import metrics

    calls = {name: (fused, truth) if name in INDEXES[:4] else (pan, ms, fused) for name in INDEXES}
    return {name: lambda n=name: getattr(metrics, n)(*calls[n]) for name in calls}


def _torchmetrics(*images: Any) -> Calls:
    import torch
    from torchmetrics.functional import image

    pan, ms, fused, truth = (torch.from_numpy(each.astype("f4"))[None] for each in images)
    pan = pan.expand_as(fused)
    low = torch.nn.functional.avg_pool2d(pan, 4)  # its own reduction needs torchvision
    return {
        "sam": lambda: np.degrees(float(image.spectral_angle_mapper(fused, truth))),
        "ergas": lambda: image.error_relative_global_dimensionless_synthesis(fused, truth),
        "q": lambda: image.universal_image_quality_index(fused, truth),
        "d_lambda": lambda: image.spectral_distortion_index(fused, ms),
        "d_s": lambda: image.spatial_distortion_index(fused, ms, pan, low),
        "qnr": lambda: image.quality_with_no_reference(fused, ms, pan, low),
    }


def _sewar(*images: Any) -> Calls:
    from sewar import full_ref, no_ref

    pan, ms, fused, truth = (np.moveaxis(each, 0, -1).squeeze().copy() for each in images)
    return {
        "sam": lambda: np.degrees(full_ref.sam(truth, fused)),
        "ergas": lambda: full_ref.ergas(truth, fused),
        "q": lambda: full_ref.uqi(truth, fused),
        "q2n": lambda: full_ref.q2n(truth, fused),
        "d_lambda": lambda: no_ref.d_lambda(ms, fused),
        "d_s": lambda: no_ref.d_s(pan, ms, fused),
        "qnr": lambda: no_ref.qnr(pan, ms, fused),
    }


def measure(library: str, index: str, path: str) -> dict[str, float] | None:
    """Imports, compilation and the conversion to the library's own layout are not timed."""
    prepare = dict(zip(LIBRARIES, (_ours, _torchmetrics, _sewar), strict=True))[library]
    with np.load(path) as arrays:
        images = [arrays[name] for name in ("pan", "ms", "fused", "truth")]
    sides = (_WARM_UP * each.shape[-1] // images[0].shape[-1] for each in images)
    small = prepare(*(each[:, :n, :n] for each, n in zip(images, sides, strict=True)))
    if index not in small:
        return None
    small[index]()
    call, times = prepare(*images)[index], []
    while len(times) < 50 and sum(wall for wall, _ in times) < _QUICK_SECONDS:
        wall, cpu = time.perf_counter(), time.process_time()
        value = float(call())
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    seconds, cpu_seconds = np.median(times, 0).tolist()
    return {"seconds": seconds, "cpu_seconds": cpu_seconds, "value": value}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(*sys.argv[1:])))
