"""The vector operations and the projection built on them, against numpy."""

import numba
import numpy as np
import pytest

from mpqp import simd
from regions_cache.projection import BLOCK, project


@numba.njit
def exercise(a, b, out):
    x, y = simd.load(a, 1), simd.load(b, (1, 2))
    simd.store(out, (0, 0), 2 * x - y * y + simd.broadcast(0.5))
    simd.store(out, (1, 0), simd.maximum(x, y))
    simd.store(out, (2, 0), simd.minimum(x, y))
    simd.store(out, (3, 0), simd.where_nonpositive(x, y))
    return simd.reduce_max(x), simd.reduce_min(x), simd.reduce_add(x)


def test_operations_work_lane_by_lane():
    random, out = np.random.default_rng(0), np.empty((4, simd.LANES))
    a, b = random.normal(size=simd.LANES + 1), random.normal(size=(2, simd.LANES + 2))
    a[5] = 0.0
    x, y = a[1:], b[1, 2:]
    assert exercise(a, b, out) == pytest.approx((x.max(), x.min(), x.sum()))
    np.testing.assert_allclose(out, [2 * x - y * y + 0.5, np.maximum(x, y), np.minimum(x, y), y * (x <= 0)])


@pytest.mark.parametrize("width", [0, 1, 3, 4, 7, 12, 37])
@pytest.mark.parametrize("count", [1, 95, 96, BLOCK + 1, 30_000])
def test_projection_is_a_matrix_product(width, count):
    random = np.random.default_rng(width)
    points, directions = random.normal(size=(count, width)), random.normal(size=(3, width))
    directions[random.random(directions.shape) < 0.4] = 0.0
    tiles, box = project(points, directions, 2)
    projected = tiles.transpose(0, 2, 1).reshape(-1, 3)
    padded = points[np.minimum(np.arange(len(projected)), count - 1)]
    np.testing.assert_allclose(projected, padded @ directions.T, atol=1e-13)
    np.testing.assert_array_equal(box, [points.min(axis=0), points.max(axis=0)])


@pytest.mark.parametrize("count", [1, 47, BLOCK + 1, 30_000])
def test_a_part_is_projected_as_its_copy_would_be(count):
    random = np.random.default_rng(count)
    points, directions = random.normal(size=(500, 9)), random.normal(size=(3, 5))
    rows, columns = random.integers(500, size=count), np.array([8, 0, 3, 4, 1])
    tiles, box = project(points, directions, 2, rows, columns)
    part = points[np.ix_(rows, columns)]
    np.testing.assert_allclose(tiles.transpose(0, 2, 1).reshape(-1, 3)[:count], part @ directions.T, atol=1e-13)
    np.testing.assert_array_equal(box, [part.min(axis=0), part.max(axis=0)])


def test_tiles_start_on_a_cache_line():
    held = [project(np.ones((count, 2)), np.eye(2), 1)[0] for count in range(1, 3_000, 97)]
    assert {tiles.ctypes.data % 64 for tiles in held} == {0}


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_shows_wherever_it_lies(value):
    for place in range(0, 200 * 5, 7):
        points = np.ones((200, 5))
        points.flat[place] = value
        assert not np.isfinite(project(points, np.zeros((0, 5)), 1)[1]).all()
