"""Intervals and rankings, by a seeded bootstrap over large cells."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..core.grid import BLOCK, Array
from ..core.sums import student
from ..indexes.catalog import INDEXES
from .cells import Cells, grouped, number

REPLICATES = 1000
SEED = 0
FEWEST_CELLS = 16
_ENOUGH_CELLS = 64
_FEWEST_DOUBLE_CELLS = 4
_ROUNDING = 1e-6
"""Scores are not reproducible more closely, so a smaller difference is none."""


class _Draws:
    """Draws of the cells that are `factor` times as wide as those of the sums."""

    def __init__(self, weights: Array, factor: int) -> None:
        weights = grouped(weights, factor)[0]
        self.factor, self.used = factor, weights > 0
        count, effective = int(self.used.sum()), _effective(weights)
        random = np.random.default_rng(SEED)
        self.times = random.multinomial(count, np.full(count, 1 / count), REPLICATES).T * 1.0
        # With few cells the bootstrap's spread is too small, and its tails too thin.
        self.widening = student(1.959964, effective) * np.sqrt(effective / (effective - 1))

    def __call__(self, sums: Array) -> Array:
        return grouped(sums, self.factor)[:, self.used] @ self.times


class Bootstrap:
    """The same draws of cells serve every product, so differences are paired.

    Neighbouring cells may still be alike, so cells twice as wide are drawn too, and the wider of
    the two intervals counts.
    """

    def __init__(self, cells: Cells, product: str) -> None:
        self.cells = cells
        weights = np.max([_shares(cells.weights(product, i)) for i in cells.settings.computed], 0)[
            None
        ]
        self.factor = 2 if cells.side == BLOCK else 1  # wider than the windows of r_q
        while _effective(grouped(weights, 2 * self.factor)) >= _ENOUGH_CELLS:
            self.factor *= 2
        chosen = grouped(weights, self.factor)
        self.count, self.effective = int(np.count_nonzero(chosen)), _effective(chosen)
        self.draws: list[_Draws] = []
        if round(self.effective) >= FEWEST_CELLS:
            self.draws.append(_Draws(weights, self.factor))
            if round(_effective(grouped(chosen, 2))) >= _FEWEST_DOUBLE_CELLS:
                self.draws.append(_Draws(weights, 2 * self.factor))

    def replicates(self, product: str, index: str) -> Array:
        """(size of cell, draw)."""
        return np.array([self.cells.score(product, index, draws) for draws in self.draws])

    def interval(self, value: float | None, replicates: Array) -> list[float | None] | None:
        finite = [each[np.isfinite(each)] for each in replicates]
        if value is None or min(map(len, finite), default=0) < 0.99 * REPLICATES:
            return None
        half = max(d.widening * each.std() for d, each in zip(self.draws, finite, strict=True))
        return [number(value - half), number(value + half)]

    def describe(self) -> dict[str, Any]:
        side = self.cells.side * self.factor * self.cells.grid.ratio
        method = {"level": 0.95, "cells": self.count, "cell_size": side}
        if self.draws:
            return method | {"replicates": REPLICATES, "seed": SEED}
        return method | {
            "reason": f"The scene is too small for intervals: its valid ground fills about "
            f"{self.effective:.0f} cells of {side} × {side} PAN pixels, and {FEWEST_CELLS} are "
            "needed."
        }


def _shares(weights: Array) -> Array:
    return weights / max(weights.max(), 1)


def _effective(weights: Array) -> float:
    """The number of equal cells that would be as informative."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def rank(index: str, scores: dict[str, float | None]) -> list[str]:
    """The products that have a score, the best first."""
    known = {
        name: INDEXES[index].badness(score) for name, score in scores.items() if score is not None
    }
    return sorted(known, key=known.__getitem__)


def compare(
    bootstrap: Bootstrap, index: str, scores: dict[str, Any], replicates: dict[str, Array]
) -> dict[str, Any]:
    ranking: Sequence[str] = rank(index, scores)
    pairs = []
    for better, worse in combinations(ranking, 2):
        difference = scores[better] - scores[worse]
        interval: Any = bootstrap.interval(difference, replicates[better] - replicates[worse])
        distinct = interval and (min(interval) > _ROUNDING or max(interval) < -_ROUNDING)
        pairs.append(
            {
                "better": better,
                "worse": worse,
                "difference": difference,
                "interval": interval,
                "distinct": distinct,
            }
        )
    return {"ranking": ranking, "pairs": pairs}
