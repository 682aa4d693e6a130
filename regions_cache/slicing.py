"""Regions sliced at one query: with the controls put in, and only the facets that can turn a scenario away.

Within a region everything is affine or quadratic, so a slice sums only moments of its scenarios, and the
region's maps are applied once.
"""

from typing import NamedTuple

import numpy as np

from mpqp.arrays import Indices, Mask, Matrix, Stack, Vector
from mpqp.jit import inlined, lean, routine
from regions_cache.packed import Regions
from regions_cache.simd import LANES


class Query(NamedTuple):
    controls: Vector
    nudge: Vector  # of the controls: prices are those of the region this far on
    margin: float  # leave out scenarios that would change region were the controls to move this far
    hinted: bool  # whether the labels come from an earlier query
    steps: int  # after which a walk is stuck
    fallbacks: Indices  # regions to try when a walk is stuck
    principal_direction: Vector  # in the parameters: scenarios that are level along it tend to share a region


class SlicedRegions(NamedTuple):
    """A slot for each region that a task has met. Facets lie in groups of `LANES`, to be tested side by side."""

    centre: Vector  # of the scenarios' box, in the directions
    radius: Vector
    principal: Vector  # the query's, in the directions and of unit length
    extent: float  # how far the scenarios' box reaches along that from its centre
    of_region: Indices  # 0 until met; slots count from 1
    used: Indices  # how many slots, and how many groups
    region: Indices
    spans: Indices  # its first group, and how many facets it has
    valid: Mask  # whether the region's box holds the whole query
    curved: Mask  # whether its value is quadratic in the uncertain parameters
    moments: Matrix  # weighted sums: of the coordinates, of 1, and of that quadratic part
    facets: Stack  # by group, term and lane. The terms are the normal, the offset, and what the margin adds to that
    links: Indices  # by group and lane
    bounds: Matrix  # by facet of the region being sliced: its offset and margin, and a bound on its level


_OFFSET, _MARGIN, _SLOPE, _INTERCEPT = range(4)  # the columns of `bounds`


@routine
def allocate_slices(regions: Regions, box: Matrix, query: Query) -> SlicedRegions:
    rank, size = len(regions.directions), len(regions.spans) + 1
    groups, most = len(regions.facets) // LANES + size, 0
    for region in range(size - 1):
        most = max(most, regions.spans[region, 1] - regions.spans[region, 0])
    centre, radius, principal, length = np.zeros(rank), np.zeros(rank), np.zeros(rank), 0.0
    for d in range(rank):
        for j in range(box.shape[1]):
            centre[d] += regions.directions[d, j] * (box[1, j] + box[0, j]) / 2
            radius[d] += abs(regions.directions[d, j]) * (box[1, j] - box[0, j]) / 2
            principal[d] += regions.directions[d, j] * query.principal_direction[j]
        length = np.hypot(length, principal[d])
    extent = 0.0
    for d in range(rank):
        principal[d] /= length or 1.0
        extent += abs(principal[d]) * radius[d]
    return SlicedRegions(
        centre,
        radius,
        principal,
        extent,
        np.zeros(size, np.int64),
        np.zeros(2, np.int64),
        np.empty(size, np.int64),
        np.empty((size, 2), np.int64),
        np.empty(size, np.bool_),
        np.empty(size, np.bool_),
        np.empty((size, rank + 2)),
        np.empty((groups, rank + 2, LANES)),
        np.empty((groups, LANES), np.int64),
        np.empty((most, 4)),
    )


@inlined
def _tolerance(terms: float) -> float:
    """The distance within which a scenario is on a facet or a box's side, whose level sums terms of this size."""
    return min(1e-11 * terms, 1e-9)


@inlined
def _bound_facets(stored: Matrix, query: Query, slices: SlicedRegions) -> tuple[int, int, float, float]:
    """Bound the levels of a region's facets, and find its floor and ceiling along the principal direction.

    At height h above the centre, a facet's level is at most `slope * h + intercept` anywhere in the scenarios' box.
    Returns the two facets, or -1, and the heights between which they keep the region.
    """
    controls, bounds = query.controls, slices.bounds
    centre, radius, principal = slices.centre, slices.radius, slices.principal
    rank, floor, ceiling, low, high = len(principal), -1, -1, -slices.extent, slices.extent
    for f in range(len(stored)):
        offset, outward, margin = stored[f, rank + len(controls)], 0.0, 0.0
        for c in range(len(controls)):
            offset += stored[f, rank + c] * controls[c]
            outward += stored[f, rank + c] * query.nudge[c]
            margin += abs(stored[f, rank + c]) * query.margin
        level, reach, slope, residual = 0.0, 0.0, 0.0, 0.0
        for d in range(rank):
            level += stored[f, d] * centre[d]
            reach += abs(stored[f, d]) * radius[d]
            slope += stored[f, d] * principal[d]
        tolerance = _tolerance(abs(stored[f, rank + len(controls)]) + abs(offset) + abs(level) + reach)
        # Walks go to the region at the nudge. It gives the value too only if it holds the controls themselves.
        offset += outward + (tolerance if outward > 1e-15 else -tolerance)
        margin += max(-outward, 0.0)
        level += offset + margin
        if level + reach <= 0:
            bounds[f, _SLOPE], bounds[f, _INTERCEPT] = 0.0, 0.0
            continue
        for d in range(rank):
            residual += abs(stored[f, d] - slope * principal[d]) * radius[d]
        bounds[f, _OFFSET], bounds[f, _MARGIN] = offset, margin
        bounds[f, _SLOPE], bounds[f, _INTERCEPT] = slope, level + residual
        if slope > 0 and residual - level < slope * high:
            ceiling, high = f, (residual - level) / slope
        elif slope < 0 and residual - level < slope * low:
            floor, low = f, (residual - level) / slope
    return floor, ceiling, low, high


@lean
def slice_region(regions: Regions, box: Matrix, query: Query, slices: SlicedRegions, region: int) -> int:
    """Give `region` a slot, with the facets that a scenario between its floor and ceiling could violate."""
    rank, n_uncertain = regions.directions.shape
    first, boxes, facets, bounds = regions.spans[region, 0], regions.boxes, slices.facets, slices.bounds
    stored = regions.facets[first : regions.spans[region, 1]]
    slot = slices.of_region[region] = slices.used[0] = slices.used[0] + 1

    floor, ceiling, low, high = _bound_facets(stored, query, slices)
    start, count = slices.used[1], 0
    for f in range(len(stored)):
        slope = bounds[f, _SLOPE]
        if f in (floor, ceiling) or bounds[f, _INTERCEPT] + slope * (high if slope > 0 else low) > 0:
            group, lane = start + count // LANES, count % LANES
            for d in range(rank):
                facets[group, d, lane] = stored[f, d]
            facets[group, rank, lane], facets[group, rank + 1, lane] = bounds[f, _OFFSET], bounds[f, _MARGIN]
            slices.links[group, lane] = regions.links[first + f, 0]
            count += 1
    for term in range(rank + 2):  # the spare lanes hold 0 <= 0
        for lane in range(count % LANES or LANES, LANES):
            facets[start + count // LANES, term, lane] = 0.0
    slices.spans[slot, 0], slices.spans[slot, 1], slices.used[1] = start, count, start + (count + LANES - 1) // LANES

    valid, curved = True, False
    for j in range(boxes.shape[2]):
        if j < n_uncertain:
            low, high = box[0, j], box[1, j]
        else:
            control = query.controls[j - n_uncertain]
            low, high = control - query.margin, control + query.margin + query.nudge[j - n_uncertain]
        valid &= max(boxes[region, 0, j] - low, high - boxes[region, 1, j]) <= _tolerance(abs(low) + abs(high))
    for a in range(rank):
        for b in range(rank):
            curved |= regions.values[region, a, b] != 0
    slices.region[slot], slices.valid[slot], slices.curved[slot] = region, valid, curved
    for d in range(rank + 2):
        slices.moments[slot, d] = 0.0
    return int(slot)


@routine
def apply_maps(regions: Regions, controls: Vector, slices: SlicedRegions, sums: Matrix) -> None:
    """Add to `sums` what each region's maps make of its slot's moments."""
    rank, n_controls = len(regions.directions), len(controls)
    prices, meters, values = regions.prices, regions.meters, regions.values
    width = rank + n_controls + 1
    fixed, moment = np.ones(width), np.empty(width)
    for c in range(n_controls):
        fixed[rank + c] = controls[c]
    for slot in range(1, slices.used[0] + 1):
        region, mass = slices.region[slot], slices.moments[slot, rank]
        if mass == 0:
            continue
        for a in range(width):
            moment[a] = slices.moments[slot, a] if a < rank else mass * fixed[a]
        for row in range(len(sums) - 1):
            for a in range(width):
                gain = prices[region, row, a] if row < n_controls else meters[region, row - n_controls, a]
                sums[row, n_controls] += gain * moment[a]
                if rank <= a < width - 1:
                    sums[row, a - rank] += gain * mass
        twice = slices.moments[slot, rank + 1]
        for a in range(rank, width):
            for b in range(width):
                twice += fixed[a] * values[region, a, b] * moment[b] * (2 if b < rank else 1)
        sums[-1, n_controls] += twice / 2
