"""Critical regions as flat arrays.

The parameters are the uncertain ones, which vary by scenario, followed by the controls, which do not.
The uncertain ones often act through a few `directions` only, so the arrays are written in
`t = [directions @ uncertain, controls, 1]`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpqp import CriticalRegion
from mpqp.arrays import Indices, Mask, Matrix, Stack, States, Vector


class Regions(NamedTuple):
    """A structure of arrays, which kernels read and caches store as it is."""

    directions: Matrix  # orthonormal rows

    # One entry per region:
    active_sets: States
    boxes: Stack  # lower and upper corners of the parameters for which its facets are complete
    spans: Indices  # its first facet, and the one after its last
    prices: Stack  # prices @ t is the value's gradient in the controls
    meters: Stack  # meters @ t are the metered quantities, and last the soft rows' excess
    values: Stack  # t @ values @ t / 2 is the optimal value

    # One entry per facet:
    facets: Matrix  # the region is facets @ t <= 0
    moves: Indices  # the constraint whose state changes there, and the change
    links: Indices  # the most alike region on the other side (or -1), and how unlike it is

    @property
    def size(self) -> int:
        return len(self.spans)

    @property
    def cancellation(self) -> Vector:
        """By region: an optimal value below this is a difference of terms so large that it keeps under nine digits."""
        return 1e-7 * np.abs(self.values[:, -1, -1])

    @property
    def curved(self) -> Mask:
        """By region: whether its value is quadratic in the uncertain parameters."""
        rank = len(self.directions)
        return np.asarray(self.values[:, :rank, :rank].any(axis=(1, 2)))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


PER_REGION = ("active_sets", "boxes", "spans", "prices", "meters", "values")
PER_FACET = ("facets", "moves", "links")
UNLINKED = (-1, 9)  # active sets that differ by more than eight steps are not worth a link

_NEGLIGIBLE = 1e-11


def no_regions(n_constraints: int, n_uncertain: int, n_controls: int, n_meters: int) -> Regions:
    width = n_controls + 1
    return Regions(
        directions=np.empty((0, n_uncertain)),
        active_sets=np.empty((0, n_constraints), np.int8),
        boxes=np.empty((0, 2, n_uncertain + n_controls)),
        spans=np.empty((0, 2), np.int64),
        prices=np.empty((0, n_controls, width)),
        meters=np.empty((0, n_meters + 1, width)),
        values=np.empty((0, width, width)),
        facets=np.empty((0, width)),
        moves=np.empty((0, 2), np.int64),
        links=np.empty((0, 2), np.int64),
    )


def pack(regions: Sequence[CriticalRegion], n_uncertain: int, meters: Matrix) -> Regions:
    """One or more regions, unlinked, with every uncertain parameter as a direction of its own."""
    p = len(regions[0].value.gradient)
    values = np.empty((len(regions), p + 1, p + 1))
    readings = np.empty((len(regions), len(meters) + 1, p + 1))
    for region, form, reading in zip(regions, values, readings, strict=True):
        form[:p, :p], form[p, p] = region.value.hessian, 2 * region.value.constant
        form[:p, p] = form[p, :p] = region.value.gradient
        reading[:-1, :p], reading[:-1, p] = meters @ region.primal.gain, meters @ region.primal.constant
        reading[-1:, :p], reading[-1:, p] = region.excess.gain, region.excess.constant
    moves = np.concatenate([region.moves for region in regions])
    return Regions(
        directions=np.eye(n_uncertain),
        active_sets=np.array([region.active_set for region in regions]),
        boxes=np.array([(region.domain.lower, region.domain.upper) for region in regions]),
        spans=_end_to_end(np.array([len(region.offsets) for region in regions])),
        prices=values[:, n_uncertain:p].copy(),
        meters=readings,
        values=values,
        facets=np.concatenate([np.column_stack([region.normals, -region.offsets]) for region in regions]),
        moves=moves,
        links=np.full_like(moves, UNLINKED),
    )


def select(regions: Regions, chosen: Indices) -> Regions:
    """The `chosen` regions in that order, with no unused facet between them."""
    first, stop = regions.spans[chosen].T
    spans = _end_to_end(stop - first)
    rows = np.repeat(first - spans[:, 0], stop - first) + np.arange((stop - first).sum())
    renumbered = np.full(regions.size + 1, -1)
    renumbered[chosen] = np.arange(len(chosen))
    links = regions.links[rows]
    links[:, 0] = renumbered[links[:, 0]]
    links[links[:, 0] < 0] = UNLINKED
    picked: dict[str, Any] = {name: getattr(regions, name)[chosen] for name in PER_REGION} | {"spans": spans}
    return Regions(regions.directions, **picked, facets=regions.facets[rows], moves=regions.moves[rows], links=links)


def spanning(directions: Matrix, regions: Regions) -> Matrix:
    """`directions`, or more of them if `regions` depend on the uncertain parameters in other ways."""
    known, n_uncertain = directions.shape
    if known == n_uncertain:
        return directions
    rows = np.concatenate([_slopes(maps) for maps in (regions.facets, regions.meters, regions.values)])
    left = rows[:, : len(regions.directions)] @ regions.directions
    left -= left @ directions.T @ directions
    while (lengths := np.linalg.norm(left, axis=1)).max(initial=0.0) > _NEGLIGIBLE:
        if 2 * (len(directions) + 1) > n_uncertain:  # projecting would cost more than it saves
            return np.eye(n_uncertain)
        new = left[np.argmax(lengths)]
        new = new - new @ directions.T @ directions
        new /= np.linalg.norm(new)
        directions = np.vstack([directions, new])
        left -= np.outer(left @ new, new)
    return directions


def _slopes(maps: Stack) -> Matrix:
    """The rows without their constants, scaled so that rounding is small in each and the largest is not."""
    rows = maps.reshape(-1, maps.shape[-1])[:, :-1]
    sizes = np.abs(rows).max(axis=1, keepdims=True, initial=0.0)
    return np.asarray(rows / np.maximum(sizes, min(sizes.max(initial=0.0), 1.0) or 1.0))


def rebase(regions: Regions, directions: Matrix) -> Regions:
    """The same regions written in other directions, which must span all that matters to them."""
    if np.array_equal(regions.directions, directions):
        return regions._replace(directions=directions)
    old, new = len(regions.directions), len(directions)
    rest = regions.facets.shape[1] - old
    change = np.zeros((old + rest, new + rest))
    change[:old, :new], change[old:, new:] = regions.directions @ directions.T, np.eye(rest)
    return regions._replace(
        directions=directions,
        prices=regions.prices @ change,
        meters=regions.meters @ change,
        values=change.T @ regions.values @ change,
        facets=regions.facets @ change,
    )


def _end_to_end(lengths: Indices) -> Indices:
    stops = np.cumsum(lengths, dtype=np.int64)
    return np.column_stack([stops - lengths, stops])
