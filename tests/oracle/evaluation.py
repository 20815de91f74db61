"""The scene, its alignment, and each index in terms of the measures."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from . import measures
from .measures import band_means, mean
from .resampling import (
    Axis,
    expand_on,
    mtf_filter,
    only,
    present,
    reduce_on,
    sample,
    unscaled_mtf_taps,
)

_REPROJECTION = ["r_q2n", "r_q", "r_sam", "r_ergas", "d_lambda_align"]
ALL = [
    *_REPROJECTION,
    *["d_rho", "d_rho_pearson"],
    *["d_lambda", "d_s", "d_lambda_khan", "d_lambda_khan_approx", "qnr", "hqnr"],
    *["qlr_cmsc", "qlr_ssim", "qhr_cmsc", "qhr_ssim", "jqm", "d_s_regression"],
    *["rqnr", "q_star"],
]
REFERENCE = ["sam", "ergas", "q", "q2n", "ssim", "cmsc", "psnr", "scc"]


@dataclass(frozen=True)
class Result:
    """Scores are None where null. `per_band` and `maps` cover the indexes asked for."""

    rows: list[int]
    cols: list[int]
    scores: dict[str, float | None]
    per_band: dict[str, list[float | None]]
    coverage: float | None
    maps: dict[str, np.ndarray]


@dataclass
class _Scene:
    """The cropped images, what derives from them, and a method for each index."""

    pan: np.ndarray
    ms: np.ndarray
    fused: np.ndarray
    reference: np.ndarray | None
    y: Axis
    x: Axis
    ratio: int
    gains: list[float]
    sigma: int
    aligned: bool
    matlab_compat: bool
    data_range: float
    weights: np.ndarray

    def __post_init__(self):
        self.ground = present(self.pan) & sample(present(self.ms), self.y.over, self.x.over)
        self.valid = self.ground & present(self.fused)
        self.pan_on_ground = only(self.ground, self.pan)
        self.pan, self.fused = only(self.valid, self.pan), only(self.valid, self.fused)
        self.ms = only(present(self.ms), self.ms)
        if self.reference is not None:
            self.reference = only(present(self.reference), self.reference)

    @cached_property
    def phases(self):
        """The (row, column) phase of each band."""
        y, x = self.y, self.x
        if not self.aligned:
            return [(y.centre(0) - y.start(0), x.centre(0) - x.start(0))] * len(self.ms)
        low = mtf_filter(self.pan_on_ground, self.gains[0], self.ratio)
        candidates = list(product(range(self.ratio), repeat=2))
        fits = [
            band_means(measures.rho(self.ms, sample(low, y.starts + r, x.starts + c), 2))
            for r, c in candidates
        ]
        return [candidates[best] for best in np.nan_to_num(fits, nan=-np.inf).argmax(axis=0)]

    @cached_property
    def filtered(self):
        pairs = zip(self.fused, self.gains, strict=True)
        return np.array([mtf_filter(band, gain, self.ratio) for band, gain in pairs])

    def _counted(self, reprojection):
        return only(present(reprojection) & present(self.ms), reprojection)

    @cached_property
    def unaligned(self):
        return self._counted(sample(self.filtered, self.y.centres, self.x.centres))

    @cached_property
    def reprojection(self):
        if not self.aligned:
            return self.unaligned
        pairs = zip(self.filtered, self.phases, strict=True)
        bands = [sample(band, self.y.starts + r, self.x.starts + c) for band, (r, c) in pairs]
        return self._counted(np.array(bands))

    @cached_property
    def expanded(self):
        return expand_on(self.ms, self.y, self.x)

    @cached_property
    def intensity(self):
        return np.tensordot(self.weights, self.fused, axes=1)

    @cached_property
    def rho(self):
        return measures.rho(self.fused, self.pan, math.ceil(self.sigma / 2))

    @cached_property
    def pearson(self):
        return measures.pearson(self.fused, self.pan, self.sigma)

    @cached_property
    def reprojection_q2n(self):
        return measures.q2n(self.reprojection, self.ms, self.matlab_compat)

    def _band_by_band(self, measure, x, m):
        return np.array([measure(a, b, self.data_range) for a, b in zip(x, m, strict=True)])

    def r_q2n(self):
        return self.reprojection_q2n[0]

    def r_q(self):
        return measures.q_per_band(self.reprojection, self.ms).mean()

    def r_sam(self):
        return mean(measures.angles(self.reprojection, self.ms))

    def r_ergas(self):
        return measures.ergas(self.reprojection, self.ms, self.ratio)

    def d_lambda_align(self):
        return 1 - self.r_q2n()

    def d_rho(self):
        return 1 - mean(self.rho)

    def d_rho_pearson(self):
        return 1 - mean(self.pearson)

    def d_lambda(self):
        counted = self.valid & present(self.expanded)
        f, m = only(counted, self.fused), only(counted, self.expanded)
        pairs = combinations(range(len(f)), 2)
        return mean(np.abs([measures.qb(f[i], f[j]) - measures.qb(m[i], m[j]) for i, j in pairs]))

    def d_s(self):
        low = expand_on(reduce_on(self.pan, self.y, self.x), self.y, self.x)
        counted = self.valid & present(self.expanded) & present(low)
        pairs = zip(only(counted, self.fused), only(counted, self.expanded), strict=True)
        return mean(np.abs([measures.qb(f, self.pan) - measures.qb(m, low) for f, m in pairs]))

    def d_lambda_khan(self):
        return 1 - measures.q2n(self.unaligned, self.ms, self.matlab_compat)[0]

    def d_lambda_khan_approx(self):
        filtered = self.filtered
        if self.matlab_compat:
            losses = [unscaled_mtf_taps(gain, self.ratio).sum() ** 2 for gain in self.gains]
            filtered = filtered * np.reshape(losses, (-1, 1, 1))
        return 1 - measures.q2n(filtered, self.expanded, self.matlab_compat)[0]

    def qnr(self):
        return (1 - self.d_lambda()) * (1 - self.d_s())

    def hqnr(self):
        return (1 - self.d_lambda_khan_approx()) * (1 - self.d_s())

    def qlr_cmsc(self):
        return self.weights @ self._band_by_band(measures.cmsc, self.unaligned, self.ms)

    def qlr_ssim(self):
        return self.weights @ self._band_by_band(measures.ssim, self.unaligned, self.ms)

    def qhr_cmsc(self):
        return measures.cmsc(self.pan, self.intensity, self.data_range)

    def qhr_ssim(self):
        return measures.ssim(self.pan, self.intensity, self.data_range)

    def jqm(self):
        return (self.qlr_cmsc() + self.qhr_cmsc()) / 2

    def d_s_regression(self):
        return measures.unexplained_variance(self.pan, self.fused)

    def rqnr(self):
        return (1 - self.d_lambda_khan_approx()) * (1 - self.d_s_regression())

    def q_star(self):
        return (1 - self.d_lambda_khan()) * (1 - self.d_s_regression())

    def sam(self):
        return mean(measures.angles(self.fused, self.reference))

    def ergas(self):
        return measures.ergas(self.fused, self.reference, self.ratio)

    def q(self):
        return measures.q_per_band(self.fused, self.reference).mean()

    def q2n(self):
        return measures.q2n(self.fused, self.reference, self.matlab_compat)[0]

    def ssim(self):
        return self._band_by_band(measures.ssim, self.fused, self.reference).mean()

    def cmsc(self):
        return self._band_by_band(measures.cmsc, self.fused, self.reference).mean()

    def psnr(self):
        return measures.psnr(self.fused, self.reference, self.data_range)

    def scc(self):
        return measures.scc(self.fused, self.reference)


def _number(value):
    return None if np.isnan(value) else float(value)


def _per_band(scene, indexes):
    values = {}
    if "r_q" in indexes:
        values["r_q"] = measures.q_per_band(scene.reprojection, scene.ms)
    if "r_ergas" in indexes:
        values["r_ergas"] = measures.ergas_per_band(scene.reprojection, scene.ms, scene.ratio)
    if "d_rho" in indexes:
        values["d_rho"] = 1 - band_means(scene.rho)
    if "d_rho_pearson" in indexes:
        values["d_rho_pearson"] = 1 - band_means(scene.pearson)
    return {name: [_number(value) for value in bands] for name, bands in values.items()}


def _maps(scene, indexes):
    maps = {}
    if "d_rho" in indexes:
        maps["d_rho"] = 1 - scene.rho.mean(axis=0)
    if any(name in indexes for name in _REPROJECTION):
        maps["reprojection_error"] = scene.reprojection - scene.ms
        maps["r_sam"] = measures.angles(scene.reprojection, scene.ms)
        maps["r_q2n"] = scene.reprojection_q2n[1]
    return maps


def evaluate(
    pan,
    ms,
    fused,
    *,
    gains,
    indexes,
    ratio=None,
    origin=(0, 0),
    step=None,
    sigma=None,
    alignment="global",
    matlab_compat=False,
    reference=None,
    data_range=2047,
    weights=None,
):
    """Score `fused`, which like `reference` lies on the PAN grid.

    Along each axis, MS pixel i begins at PAN coordinate origin + step·i. Both are (row, column)
    pairs. The ratio defaults to the nearest whole step, or else to that of the images' heights.
    """
    if unknown := set(indexes) - {*ALL, *REFERENCE}:
        raise ValueError(f"unknown indexes: {sorted(unknown)}")
    if reference is None and set(indexes) & set(REFERENCE):
        raise ValueError("these indexes need a reference")
    if alignment not in ("global", "none"):
        raise ValueError(f"unknown alignment: {alignment!r}")

    pan, ms, fused = (np.asarray(image, float) for image in (pan, ms, fused))
    if ratio is None:
        ratio = round(pan.shape[0] / ms.shape[1] if step is None else step[0])
    ratio = int(ratio)
    step = (ratio, ratio) if step is None else step
    y, x = (Axis.of(pan.shape[k], ms.shape[k + 1], ratio, origin[k], step[k]) for k in (0, 1))
    weights = np.ones(len(ms)) if weights is None else np.asarray(weights, float)
    scene = _Scene(
        pan=pan[y.pan, x.pan],
        ms=ms[:, y.ms, x.ms],
        fused=fused[:, y.pan, x.pan],
        reference=None if reference is None else np.asarray(reference, float)[:, y.pan, x.pan],
        y=y,
        x=x,
        ratio=ratio,
        gains=list(gains),
        sigma=ratio if sigma is None else sigma,
        aligned=alignment == "global",
        matlab_compat=matlab_compat,
        data_range=float(data_range),
        weights=weights / weights.sum(),
    )
    return Result(
        rows=[row for row, _ in scene.phases],
        cols=[col for _, col in scene.phases],
        scores={name: _number(getattr(scene, name)()) for name in indexes},
        per_band=_per_band(scene, indexes),
        coverage=_number(mean(only(scene.ground, scene.valid))),
        maps=_maps(scene, indexes),
    )
