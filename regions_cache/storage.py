"""The cache file: HDF5, behind a header that holds its checksum. docs/cache.md describes the layout."""

import hashlib
import io
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpqp.arrays import Vector
from regions_cache.errors import CacheError
from regions_cache.packed import Regions

FORMAT_VERSION = 1
MAX_BYTES = 8 * 2**30
MAX_REGIONS = 1_000_000  # of one area

_HEADER_BYTES = 512  # HDF5's user block, which the library skips
_HEADER = re.compile(rb"tieline regions\nformat (\d{1,9})\nsha256 ([0-9a-f]{64})\n")
_WHOLE = {"active_sets": np.int8, "spans": np.int64, "moves": np.int64, "links": np.int64}


class _DamagedError(CacheError):
    pass


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    """One problem's regions, with what its owner needs in order to recognise and describe them."""

    name: str
    fingerprint: dict[str, str]
    regions: Regions
    shares: Vector  # of the search's points, for as many of the first regions as it has numbers
    notes: dict[str, Any]  # anything that JSON can hold


def read_cache(path: Path) -> list[Entry]:
    """The file's entries. Nothing is parsed before the checksum has been verified."""
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise CacheError(f"{path}: {size:,} bytes is above the limit of {MAX_BYTES:,} for a cache")
        with path.open("rb", buffering=0) as file:
            header = _HEADER.match(file.read(_HEADER_BYTES))
            if header is None:
                raise CacheError(f"{path} is not a tieline cache, or its header is damaged")
            if int(header[1]) > FORMAT_VERSION:
                raise CacheError(
                    f"{path} has format {int(header[1])}, but this version reads up to {FORMAT_VERSION}: "
                    "upgrade tieline"
                )
            file.seek(0)
            content = file.readall()
    except OSError as error:
        raise CacheError(f"{path}: {error.strerror}") from error
    if content[:_HEADER_BYTES] != _header(memoryview(content)[_HEADER_BYTES:]):
        raise _DamagedError(f"{path} fails its checksum, so it was cut short or altered: precompute it again")
    try:
        with h5py.File(io.BytesIO(content), "r") as root:
            areas = _member(root, "areas")
            return [_read_entry(_member(areas, str(number)), len(content)) for number in range(len(areas))]
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise CacheError(f"{path} is malformed: {error}") from error


def update_cache(path: Path, change: Callable[[list[Entry]], Iterable[Entry]]) -> None:
    """Replace the file's entries by `change(entries)`, creating it if need be.

    Writers take turns, so each sees what the last one wrote. Readers, and whoever comes after a crash or a
    full disk, find the old file or the new one. The new one has the old one's permissions.
    """
    from filelock import FileLock

    path = path.resolve()
    if not path.parent.is_dir():
        raise CacheError(f"{path}: there is no folder {path.parent}")
    draft = path.with_name(f".{path.name}.draft")
    try:
        with FileLock(path.with_name(f".{path.name}.lock")):
            content = _serialise(change(existing_entries(path)))
            try:
                draft.unlink(missing_ok=True)  # a killed writer's may be read-only, or another user's
                with draft.open("wb") as file:
                    _copy_permissions(path, draft)
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise CacheError(f"{path} could not be written, and is as it was: {error.strerror}") from error


def existing_entries(path: Path) -> list[Entry]:
    """The entries of a cache that is about to be written. Any other kind of file is refused, not replaced."""
    try:
        return read_cache(path) if path.exists() and path.stat().st_size else []
    except _DamagedError:
        return []


def _copy_permissions(original: Path, draft: Path) -> None:
    """The mode, and the group, owner and access lists as far as this user may set them."""
    if not original.exists():
        return
    if hasattr(os, "chown"):
        status = original.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):  # some file systems have no permissions
        shutil.copystat(original, draft)


def _header(body: memoryview) -> bytes:
    text = f"tieline regions\nformat {FORMAT_VERSION}\nsha256 {hashlib.sha256(body).hexdigest()}\n"
    return text.encode().ljust(_HEADER_BYTES, b"\0")


def _serialise(entries: Iterable[Entry]) -> memoryview:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_HEADER_BYTES) as root:
        root.attrs["format_version"] = FORMAT_VERSION
        areas = root.create_group("areas")
        for number, entry in enumerate(entries):
            if entry.regions.size > MAX_REGIONS:
                raise CacheError(f"{entry.regions.size:,} regions is above the limit of {MAX_REGIONS:,}")
            group = areas.create_group(str(number))  # a user's name never becomes a path
            group.attrs["name"] = entry.name
            group.attrs["fingerprint"] = json.dumps(entry.fingerprint)
            group.attrs["notes"] = json.dumps(entry.notes)
            for name, array in (entry.regions._asdict() | {"shares": entry.shares}).items():
                group.create_dataset(name, data=array, track_times=False)
    content = buffer.getbuffer()
    if len(content) > MAX_BYTES:
        raise CacheError(f"{len(content):,} bytes is above the limit of {MAX_BYTES:,} for a cache")
    content[:_HEADER_BYTES] = _header(content[_HEADER_BYTES:])
    return content


def _member(group: h5py.Group, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing, or is a link")
    return group[name]


def _read_entry(group: h5py.Group, file_bytes: int) -> Entry:
    arrays = {}
    for name in (*Regions._fields, "shares"):
        dataset, kind = _member(group, name), _WHOLE.get(name, np.float64)
        if dataset.external or dataset.is_virtual or dataset.chunks or dataset.nbytes > file_bytes:
            raise ValueError(f"{name} is not stored plainly in this file")
        if dataset.dtype.newbyteorder("=") != kind:
            raise ValueError(f"{name} has type {dataset.dtype}")
        arrays[name] = np.ascontiguousarray(dataset[()], dtype=kind)
        if not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} is not finite")
    shares = arrays.pop("shares")
    regions = Regions(**arrays)
    _check(regions, shares)
    fingerprint, notes = (dict(json.loads(group.attrs[name])) for name in ("fingerprint", "notes"))
    return Entry(str(group.attrs["name"]), fingerprint, regions, shares, notes)


def _check(regions: Regions, shares: Vector) -> None:
    """Kernels do not check their indices, so every shape and index is checked here."""
    (rank, n_uncertain), (size, n_constraints) = regions.directions.shape, regions.active_sets.shape
    (_, n_controls, _), (_, n_meters, _) = regions.prices.shape, regions.meters.shape
    n_facets, width = len(regions.facets), rank + n_controls + 1
    if size > MAX_REGIONS:
        raise ValueError(f"{size:,} regions is above the limit of {MAX_REGIONS:,}")
    for name, shape in {
        "boxes": (size, 2, n_uncertain + n_controls),
        "spans": (size, 2),
        "prices": (size, n_controls, width),
        "meters": (size, n_meters, width),
        "values": (size, width, width),
        "facets": (n_facets, width),
        "moves": (n_facets, 2),
        "links": (n_facets, 2),
    }.items():
        if getattr(regions, name).shape != shape:
            raise ValueError(f"{name} has shape {getattr(regions, name).shape}, not {shape}")
    edges = np.r_[0, regions.spans.ravel(), n_facets]
    for name, sound in {
        "directions": rank <= n_uncertain,
        "shares": shares.ndim == 1 and len(shares) <= size,
        "spans": (edges[::2] == edges[1::2]).all() and (edges[1:] >= edges[:-1]).all(),
        "active_sets": ((regions.active_sets >= -2) & (regions.active_sets <= 2)).all()
        and len({active_set.tobytes() for active_set in regions.active_sets}) == size,
        "moves": ((regions.moves[:, 0] >= 0) & (regions.moves[:, 0] < n_constraints)).all(),
        "links": ((regions.links[:, 0] >= -1) & (regions.links[:, 0] < size)).all(),
    }.items():
        if not sound:
            raise ValueError(f"{name} is out of range")
