"""Which phases can still win, judged from the sums of a sample of sites.

The sums are (site, row phase, column phase, band), with the count as a last band.
"""

import numpy as np

from .grid import Array, Window
from .peaks import find_peaks
from .sums import divide, student

FEWEST_SITES = 12
_SURE, _NEAR = 4.0, 3.0
"""In standard errors: to drop a phase for good, and to bound a fractional shift."""
_UNSEEN = 0.2
"""Ground as large as one site's share may go unseen, and favour another phase by this much."""


def effective_sites(sums: Array) -> float:
    """The number of equal sites that would be as informative."""
    counts = sums[..., -1].max((1, 2))
    return float(divide(counts.sum() ** 2, (counts**2).sum(), 0))


def contenders(sums: Array) -> Array:
    """(row phase, column phase, band): true unless the phase is clearly behind the band's best."""
    shape, sites = (*sums.shape[1:3], sums.shape[3] - 1), effective_sites(sums)
    if sites < FEWEST_SITES:
        return np.ones(shape, bool)
    sums = sums.reshape(len(sums), -1, sums.shape[3])
    totals, counts, bands = sums[..., :-1], sums[..., -1:], np.arange(shape[2])
    means = divide(totals.sum(0), counts.sum(0))
    pulls = divide(totals - means * counts, counts.sum(0))  # of each site on each mean
    best = np.nan_to_num(means, nan=-2).argmax(0)
    error = np.sqrt(((pulls[:, None, best, bands] - pulls) ** 2).sum(0) * sites / (sites - 1))
    behind = means[best, bands] - means > np.hypot(student(_SURE, sites) * error, _UNSEEN / sites)
    return ~behind.reshape(shape)


def narrowed(phases: Window, alive: Array, margin: int) -> Window:
    """The part of `phases` that holds every band's contenders, and `margin` phases around them."""
    rows, cols = (np.flatnonzero(alive.any(axes)) for axes in ((1, 2), (0, 2)))
    inner = Window(range(rows[0], rows[-1] + 1), range(cols[0], cols[-1] + 1))
    return inner.shift(phases.rows.start, phases.cols.start).grow(margin).overlap(phases)


def shift_error(sums: Array) -> float:
    """How far, in PAN pixels, any band's fractional shift may be off, by the jackknife."""
    if (sites := effective_sites(sums)) < FEWEST_SITES:
        return np.nan
    side, others = max(sums.shape[1:3]), np.moveaxis(sums.sum(0) - sums, 0, 2)
    surface = np.full((side, side, len(sums), sums.shape[3] - 1), np.nan)
    surface[Window.of(sums.shape[1:3]).slices] = divide(others[..., :-1], others[..., -1:])
    peaks = find_peaks(surface, range(side))
    error = np.sqrt(len(sums) - 1) * np.std([peaks.rows, peaks.cols], 1).max()
    return student(_NEAR, sites) * error if peaks.is_inside.all() else np.inf
