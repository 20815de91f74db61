"""The arrays of a product's Zarr store: their places, shapes, chunks and types."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from affine import Affine

from ..core.grid import BLOCK, Window
from ..engine.passes import OVERVIEWS, is_coarse, map_window
from ..engine.plan import Plan
from ..indexes.base import Map
from ..indexes.catalog import MAPS
from ..scene.model import Scene

STEPS_PER_UNIT = 32000
"""Maps on the PAN grid lie in 0…2, and are stored as whole numbers of steps."""
PACKED_MISSING = 65535


@dataclass(frozen=True)
class Level:
    """One grid of the store: a group, or an overview of it."""

    group: str
    factor: int
    shape: tuple[int, int]
    chunks: tuple[int, int]
    transform: Affine

    @property
    def path(self) -> str:
        return self.group if self.factor == 1 else f"{self.group}/{self.factor}"

    @property
    def dims(self) -> tuple[str, str]:
        """An overview's differ from its parent's, or xarray could not open the store as a tree."""
        return ("y", "x") if self.factor == 1 else (f"y{self.factor}", f"x{self.factor}")

    @property
    def is_packed(self) -> bool:
        return self.group == "pan"

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<u2" if self.is_packed else "<f4")

    @property
    def missing(self) -> float:
        return PACKED_MISSING if self.is_packed else np.nan


def levels(scene: Scene, plan: Plan, maps: tuple[str, ...]) -> Iterator[Level]:
    """Chunks are cut so that each is written by one task."""
    for group in dict.fromkeys(MAPS[name].group for name in maps):
        grid = "pan" if group == "pan" else "ms"
        for factor in (1, *OVERVIEWS[group]):
            coarser = factor * (BLOCK if group == "block" else 1)
            piece = plan.common_shape(grid, of_panels=is_coarse(group, factor))
            yield Level(
                group,
                factor,
                map_window(scene.grid.whole, group, factor).shape,
                Window.of(piece).coarsen(coarser).shape,
                scene.geobox_of(grid).coarsen(coarser).transform,
            )


def maps_of(group: str, maps: tuple[str, ...]) -> list[Map]:
    return [MAPS[name] for name in maps if MAPS[name].group == group]
