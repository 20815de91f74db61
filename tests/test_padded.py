"""Overlapping chunks in place."""

import pickle

import dask.array as da
import numpy as np
import pytest
from dask import delayed

from scalable_pansh.scene.padded import PaddedChunk

IMAGE = np.arange(2 * 30 * 7).reshape(2, 30, 7)


def overlapped(blocks, depth):
    parts = [da.from_delayed(delayed(lambda b=b: b)(), b.shape, meta=IMAGE[:0]) for b in blocks]
    array = da.overlap.overlap(da.concatenate(parts, 1), {1: depth}, "none")
    return da.compute(*array.to_delayed().ravel())


@pytest.mark.parametrize(
    ("room", "travels", "in_place"), [(3, False, True), (2, False, False), (3, True, False)]
)
def test_the_overlap_is_right_and_is_made_in_place_where_it_fits(room, travels, in_place):
    blocks = [PaddedChunk.empty((2, 10, 7), int, room * (i > 0), room * (i < 2)) for i in range(3)]
    for i, block in enumerate(blocks):
        block[...] = IMAGE[:, 10 * i : 10 * i + 10]
    blocks = pickle.loads(pickle.dumps(blocks)) if travels else blocks
    for i, (block, found) in enumerate(zip(blocks, overlapped(blocks, 3), strict=True)):
        np.testing.assert_array_equal(found, IMAGE[:, max(0, 10 * i - 3) : 10 * i + 13])
        assert found.flags.c_contiguous and np.shares_memory(found, block) == in_place
