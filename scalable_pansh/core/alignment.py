"""Where each MS band samples the PAN grid."""

from dataclasses import dataclass, field, replace

import numpy as np

from .grid import BLOCK, Array, Axis, Grid, Patch, Window

FULL_SEARCHES = {"full": "global", "subpixel-full": "subpixel"}
"""The same modes, but on every pixel even where a sample would decide."""
MODES = ("global", "none", "subpixel", "local", *FULL_SEARCHES)


@dataclass(frozen=True)
class Alignment:
    """The phase of each MS band: where it samples the PAN grid, from the MS pixel's start."""

    mode: str
    rows: tuple[float, ...]
    cols: tuple[float, ...]
    correlation: tuple[float | None, ...] = ()
    """Of each band with the filtered PAN at its phase. Empty if there was no search."""
    warnings: tuple[str, ...] = ()
    is_reliable: bool = True
    """False if the search found nothing clear. Else `warnings` tell of a shift that remains."""
    phases: Patch | None = field(default=None, repr=False, compare=False)
    """In local mode, (axis, band, y, x) per block. NaN where a block takes the scene's phase."""
    examined: float = field(default=0.0, compare=False)
    """The share of the scene that was searched."""
    rivals: tuple["Alignment", ...] = field(default=(), repr=False, compare=False)
    """Where a sample could not decide, some that another sample might have given."""

    @property
    def is_fractional(self) -> bool:
        return self.mode in ("subpixel", "local")

    def fits(self, grid: Grid, bands: int) -> bool:
        allowed = wide_phases(grid.ratio)
        kind = int | float if self.is_fractional else int
        return (
            len(self.rows) == len(self.cols) == bands
            and all(isinstance(phase, kind) for phase in (*self.rows, *self.cols))
            and all(allowed[0] <= phase <= allowed[-1] for phase in (*self.rows, *self.cols))
            and (self.phases is None or self.phases.window == grid.whole.ms.coarsen(BLOCK))
        )

    def block_phases(self, blocks: Window) -> Array:
        assert self.phases is not None
        scene = np.array([self.rows, self.cols])[..., None, None]
        own = self.phases.crop(blocks)
        return np.where(np.isnan(own), scene, own)

    def within(self, ms: Window) -> "Alignment":
        """Without the blocks that `ms` does not touch, to keep a task small."""
        if self.phases is None:
            return self
        blocks = ms.coarsen(BLOCK).overlap(self.phases.window)
        return replace(self, phases=Patch(self.phases.crop(blocks).copy(), blocks))


def unaligned(grid: Grid, bands: int) -> Alignment:
    rows, cols = (int(axis.centre(0) - axis.start(0)) for axis in grid)
    return Alignment("none", (rows,) * bands, (cols,) * bands)


def centre_phase(axis: Axis) -> float:
    """The phase of an MS band that lies exactly where the georeferencing says."""
    return (axis.step - 1) / 2 + axis.rounding()


def wide_phases(ratio: int) -> range:
    """Two MS pixels each way from the centre, and one PAN pixel more to fit a peak."""
    return range(ratio // 2 - 2 * ratio - 2, ratio // 2 + 2 * ratio + 2)


def all_phases(ratio: int, mode: str) -> Window:
    """The phases of rows and of columns that a mode chooses among."""
    phases = range(ratio) if mode == "global" else wide_phases(ratio)
    return Window(phases, phases)
