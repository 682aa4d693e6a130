"""Dropping a region's redundant facets. On a grid they are nine in ten, and they slow and mislead point location."""

from dataclasses import replace

import numpy as np

from mpqp.arrays import Mask, Matrix, Vector
from mpqp.jit import kernel
from mpqp.polytope import chebyshev_ball, essential
from mpqp.region import CriticalRegion

_CLEAR = 1e-8  # of the box's half-width, and far above the simplex method's rounding: a facet that comes nearer stays


def pruned(region: CriticalRegion, most_work: float = np.inf) -> CriticalRegion:
    """The same region, without the facets that stay clear of it throughout its domain's box.

    It stays as it is if that would take more than about `most_work` multiplications: a pivot for each facet and
    parameter, on a table with a row for each facet and each side of the box.
    """
    normals, offsets, domain = region.normals, region.offsets, region.domain
    count, d = normals.shape
    if count * (d + 1) ** 2 * (count + 2 * d) > most_work:
        return region
    kept = _touching(np.ascontiguousarray(normals), offsets, np.array([domain.lower, domain.upper]))
    return replace(region, normals=normals[kept], offsets=offsets[kept], moves=region.moves[kept])


@kernel
def _touching(normals: Matrix, offsets: Vector, box: Matrix) -> Mask:
    count, d = normals.shape
    polytope = np.zeros((count + 2 * d, d + 1))  # in coordinates that make the box [-1, 1]
    for f in range(count):
        polytope[f, d], length = offsets[f], 0.0
        for k in range(d):
            polytope[f, k] = normals[f, k] * (box[1, k] - box[0, k]) / 2
            polytope[f, d] -= normals[f, k] * (box[1, k] + box[0, k]) / 2
            length += polytope[f, k] ** 2
        for k in range(d + 1):
            polytope[f, k] /= np.sqrt(length)
    for k in range(d):
        polytope[count + k, k] = polytope[count + k, d] = polytope[count + d + k, d] = 1.0
        polytope[count + d + k, k] = -1.0
    inside, radius = chebyshev_ball(polytope)
    return essential(polytope, inside, count, -_CLEAR) if radius > _CLEAR else np.ones(count, np.bool_)
