"""Where to draw the buses of a case, which has no coordinates.

Distances on the page follow those along the branches: pivot MDS (Brandes and Pich) gives a start, which stress
majorisation refines against a bus's near neighbours and the pivots alone, so the work grows with the buses.
"""

from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from mpqp.arrays import Indices, Matrix
from scheduling.studies.study import Study

Points = NDArray[np.complex128]  # places in the plane

_PIVOTS = 200
_TERMS = 200_000  # pairs of a bus and a pivot, beyond which there are fewer pivots
_ROUNDS = 60
_ROOM = 0.7  # between any two buses, in branch lengths
_TIE = 0.3  # a tie's extra length, as a share of the root of an area's buses; it keeps the areas apart


def place_buses(study: Study) -> Matrix:
    """Buses by 2, in branch lengths, with the long way across. NaN for a bus that is out of service."""
    topology, area = study.topology, study.layout.of_bus
    live = np.flatnonzero(area >= 0)
    if len(live) == 1:
        return np.where(area[:, None] >= 0, [0.0, 0.0], np.nan)
    ends = np.unique(np.sort(np.searchsorted(live, topology.ends[topology.in_service])), axis=0)
    ends = ends[ends[:, 0] != ends[:, 1]]
    tie = _TIE * sqrt(len(live) / len(study.areas))
    lengths = 1.0 + tie * (area[live][ends[:, 0]] != area[live][ends[:, 1]])
    # Islands hang on the largest, so that every distance is finite.
    _, firsts, sizes = np.unique(topology.island_of_bus[live], return_index=True, return_counts=True)
    main = sizes.argmax()
    ends = np.r_[ends, np.c_[np.delete(firsts, main), np.full(len(firsts) - 1, firsts[main])]]
    lengths = np.r_[lengths, 1 + np.sqrt(np.delete(sizes, main)) + sqrt(sizes[main]) / 2]
    graph = sparse.csr_array((np.r_[lengths, lengths], tuple(np.r_[ends, ends[:, ::-1]].T)), shape=(len(live),) * 2)

    pivots, distances = _pivots(graph, min(len(live), _PIVOTS, max(ceil(_TERMS / len(live)), 12)))
    points = _refine(_start(distances), graph, pivots, distances)
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle((points**2).sum()))
    places = np.full((len(area), 2), np.nan)
    places[live] = np.c_[points.real, points.imag]
    return places


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Indices, Matrix]:
    """Buses that lie far apart, and the distances from each to all."""
    pivots, distances, nearest = [0], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        distances.append(dijkstra(graph, indices=pivots[-1]))
        pivots.append(int(np.minimum(nearest, distances[-1], out=nearest).argmax()))
    return np.array(pivots[:-1]), np.array(distances)


def _start(distances: Matrix) -> Points:
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(squares, full_matrices=False)
    points = (np.array([1, 1j]) * np.sqrt(sizes[:2])) @ axes[:2]
    points *= distances.max() / max(np.ptp(points.real), 1e-9)
    jitter = np.random.default_rng(0).normal(0.0, 0.1, (len(points), 2))  # twin buses would stay in one place
    return np.asarray(points + jitter @ [1, 1j])


def _refine(points: Points, graph: sparse.csr_array, pivots: Indices, distances: Matrix) -> Points:
    """Each bus moves to the weighted mean of where the others would have it. A pivot stands for the buses round it."""
    linked, count = graph.tocoo(), len(points)
    cells = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[:, None]
    far = np.minimum(cells, 1 + distances**2 / 4) / np.maximum(distances, 1.0) ** 2 * (distances > 0)
    for _ in range(_ROUNDS):
        gaps, others = KDTree(np.c_[points.real, points.imag]).query(np.c_[points.real, points.imag], 5)
        crowded, rank = np.nonzero(gaps[:, 1:] < _ROOM)
        buses, others = np.r_[linked.row, crowded], np.r_[linked.col, others[crowded, rank + 1]]
        lengths = np.r_[linked.data, np.full(len(crowded), _ROOM)]
        near = sparse.csr_array((lengths**-2, (buses, np.arange(len(buses)))), shape=(count, len(buses)))
        wanted = near @ _at_distance(points[others], points[buses], lengths)
        wanted += (far * _at_distance(points[pivots, None], points, distances)).sum(axis=0)
        points = wanted / (near.sum(axis=1) + far.sum(axis=0))
    return points


def _at_distance(origins: Points, towards: Points, distances: Matrix) -> Points:
    offsets = towards - origins
    return np.asarray(origins + offsets * (distances / np.maximum(np.abs(offsets), 1e-9)))
