"""Where to draw a graph's nodes and edges, in inches from the centre of the figure."""

from collections import Counter

import numpy as np
from scipy.sparse.csgraph import shortest_path

from mpqp.arrays import Indices, Matrix, Stack, Vector

_LONGEST_HOP = 3.2  # inches
_CLEARANCE = np.array([1.4, 0.8])  # across and up, between the centres of two labels
_BOW = 0.22  # between parallel edges, as a share of their length
_ALONG = np.linspace(0.0, 1.0, 21)[:, None]


def place(count: int, ends: Indices, room: Vector) -> Matrix:
    """Places for `count` nodes, within a rectangle of the size `room`. Each row of `ends` is an edge."""
    places = _by_distance(count, ends)
    places *= room / np.maximum(np.ptp(places, axis=0), room / _LONGEST_HOP)
    random, clutter = np.random.default_rng(0), _clutter(places, ends)
    trials = min(1500, 10**6 // (count + len(ends)) ** 2)  # each costs the square of the graph's size
    for reach in np.geomspace(1.5, 0.1, trials):  # move one node at a time, while that makes room
        if not clutter:
            break
        trial = places.copy()
        trial[random.integers(count)] += random.normal(0.0, reach, 2)
        if (np.ptp(trial, axis=0) <= room + 1e-9).all() and (less := _clutter(trial, ends)) < clutter:
            places, clutter = trial, less
    return np.asarray(places - (places.min(axis=0) + places.max(axis=0)) / 2)


def bows(ends: Indices) -> Vector:
    """How far each edge bends, so that those between the same two nodes stay apart."""
    pairs = [frozenset(pair) for pair in ends.tolist()]
    counts = Counter(pairs)
    ranks = np.array([pairs[:k].count(pair) - (counts[pair] - 1) / 2 for k, pair in enumerate(pairs)])
    return np.asarray(2 * _BOW * ranks * np.sign(ends[:, 1] - ends[:, 0]))


def arcs(places: Matrix, ends: Indices) -> Stack:
    """Points along each edge, on the parabola that matplotlib calls "arc3". The middle one takes its label."""
    start, span = places[ends[:, :1]], places[ends[:, 1:]] - places[ends[:, :1]]
    across = bows(ends)[:, None, None] * span[..., ::-1] * [1, -1]
    return np.asarray(start + _ALONG * span + 2 * _ALONG * (1 - _ALONG) * across)


def _by_distance(count: int, ends: Indices) -> Matrix:
    """Places whose distances follow the graph's: the best of several runs of stress majorisation."""
    joined = np.zeros((count, count))
    joined[ends[:, 0], ends[:, 1]] = 1.0
    hops = shortest_path(joined, directed=False)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    places = np.random.default_rng(0).normal(size=(16, count, 2))
    for _ in range(300):
        offsets = places[:, :, None] - places[:, None]
        distances = np.linalg.norm(offsets, axis=-1)
        places = (offsets * (hops / np.maximum(distances, 1e-9))[..., None]).mean(axis=2)
    best = places[((distances - hops) ** 2).sum(axis=(1, 2)).argmin()]
    best = best @ np.linalg.svd(best)[2].T  # the long way across the page
    return np.asarray(best * np.where(best[0] * [1, -1] > 0, -1, 1))  # the first node towards the top left


def _clutter(places: Matrix, ends: Indices) -> float:
    """How much labels crowd each other, and edges crowd the labels of what they do not belong to."""
    edges = arcs(places, ends) / _CLEARANCE
    labels = np.r_[places / _CLEARANCE, edges[:, len(_ALONG) // 2]]
    between = np.linalg.norm(labels[:, None] - labels, axis=-1)[np.triu_indices(len(labels), 1)]
    to_edges = np.linalg.norm(labels[:, None, None] - edges, axis=-1).min(axis=2)
    own = np.r_[(np.arange(len(places))[:, None, None] == ends).any(axis=2), np.eye(len(ends), dtype=bool)]
    return float((np.maximum(1 - np.r_[between, 1.5 * to_edges[~own]], 0.0) ** 2).sum())
