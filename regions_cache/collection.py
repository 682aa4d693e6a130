"""A set of packed regions that grows, and keeps its facets linked to their neighbours."""

import numpy as np

from mpqp.arrays import Indices, States
from mpqp.jit import kernel
from regions_cache.packed import PER_FACET, PER_REGION, UNLINKED, Regions, rebase, select, spanning

_FAR = UNLINKED[1]


@kernel
def link(active_sets: States, spans: Indices, moves: Indices, links: Indices, newcomers: Indices) -> None:
    """Point each facet at the nearest active set that has made its move. Links are hints, never trusted."""
    for new in newcomers:
        for old in range(len(spans)):
            distance = np.int32(0)
            for i in range(active_sets.shape[1]):
                distance = np.int32(distance + abs(np.int32(active_sets[new, i] - active_sets[old, i])))
            if distance < _FAR:
                for here, there in ((new, old), (old, new)):
                    for f in range(spans[here, 0], spans[here, 1]):
                        i, way = moves[f, 0], moves[f, 1]
                        if distance < links[f, 1] and (active_sets[there, i] - active_sets[here, i]) * way > 0:
                            links[f, 0], links[f, 1] = there, distance


def linked(regions: Regions) -> Regions:
    """Freshly packed regions in as few directions as they need, with their links made."""
    nothing = rebase(select(regions, np.arange(0)), regions.directions[:0])
    collection = Collection(nothing)
    collection.add(regions)
    return collection.regions


class Collection:
    """`regions` are views of buffers with room to spare, so that adding one does not copy the rest."""

    def __init__(self, regions: Regions) -> None:
        # The given arrays may be shared, so they are no buffers: the first addition copies them.
        self.regions, self._buffers = regions, select(regions, np.arange(0))
        self.curved = regions.curved
        self.index = {active_set.tobytes(): i for i, active_set in enumerate(regions.active_sets)}

    def add(self, more: Regions) -> None:
        """Take in `more`. A region that is here already gives way only to one that holds in a larger box."""
        keys = [active_set.tobytes() for active_set in more.active_sets]
        wanted = [i for i, key in enumerate(keys) if self._improves(key, more, i)]
        if not wanted:
            return
        if len(wanted) < len(keys):
            more = select(more, np.array(wanted))
        directions = spanning(self.regions.directions, more)
        if directions is not self.regions.directions:
            self.regions = rebase(self.regions, directions)
            self._buffers = select(self.regions, np.arange(0))
        more = rebase(more, directions)

        places = np.array([self.index.setdefault(keys[i], len(self.index)) for i in wanted])
        first = len(self.regions.facets)
        self._resize(PER_REGION, len(self.index))
        self._resize(PER_FACET, first + len(more.facets))
        regions = self.regions
        for name in PER_REGION:
            getattr(regions, name)[places] = getattr(more, name)
        regions.spans[places] += first
        self.curved = np.resize(self.curved, regions.size)
        self.curved[places] = more.curved
        regions.facets[first:], regions.moves[first:], regions.links[first:] = more.facets, more.moves, UNLINKED
        link(regions.active_sets, regions.spans, regions.moves, regions.links, places)

    def compact(self) -> Regions:
        """A copy, without the facets that replaced regions left behind."""
        return select(self.regions, np.arange(self.regions.size))

    def _improves(self, key: bytes, more: Regions, i: int) -> bool:
        if key not in self.index:
            return True
        growth = (more.boxes[i] - self.regions.boxes[self.index[key]]) * [[-1], [1]]
        return bool((growth >= 0).all() and growth.any())

    def _resize(self, names: tuple[str, ...], length: int) -> None:
        buffers = {name: getattr(self._buffers, name) for name in names}
        for name, buffer in buffers.items():
            if len(buffer) < length:
                buffers[name] = np.empty((length * 3 // 2, *buffer.shape[1:]), buffer.dtype)
                used = getattr(self.regions, name)
                buffers[name][: len(used)] = used
        self._buffers = self._buffers._replace(**buffers)
        self.regions = self.regions._replace(**{name: buffer[:length] for name, buffer in buffers.items()})
