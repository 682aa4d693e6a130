"""Critical regions packed into arrays: compiled lookup, learning on a miss, and storage in HDF5."""

from regions_cache.atlas import Atlas
from regions_cache.batch import Batch, Expectation, batches
from regions_cache.errors import CacheError
from regions_cache.explicit.c_export import CExport
from regions_cache.explicit.solution import Evaluation, ExplicitSolution, PointStatus
from regions_cache.solutions import Solutions

__all__ = [
    "Atlas",
    "Batch",
    "CExport",
    "CacheError",
    "Evaluation",
    "Expectation",
    "ExplicitSolution",
    "PointStatus",
    "Solutions",
    "batches",
]
