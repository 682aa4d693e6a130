"""MATPOWER cases saved as MATLAB binary files."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from scheduling import limits
from scheduling.errors import InputError

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# Types of element, and then classes of array.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX_FLAG = 0x800


def mat_fields(content: bytes, origin: str) -> dict[str, Any]:
    """The fields of the file's one case struct, or its variables if it holds the matrices one by one."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{origin}: MAT-file version 7.3 is not supported; save it with the option -v7")
    try:
        _check_file(content, origin)
        variables: dict[str, Any] = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy reports damage with a dozen kinds of exception
        raise InputError(f"{origin}: not a readable MAT-file ({error})") from error
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1:
        raise InputError(f"{origin}: holds several cases ({', '.join(cases)}); save one of them alone")
    return next(iter(cases.values()), variables)


def _check_file(content: bytes, origin: str) -> None:
    """Check the inflated size and the structure, since scipy trusts both and can crash the process."""
    order = _BYTE_ORDERS.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise ValueError("it has no header of version 5 to 7")
    room = limits.CASE_BYTES
    for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            inflated = zlib.decompressobj().decompress(data, room + 1)
            room -= len(inflated)
            if room < 0:
                raise InputError(f"{origin}: uncompressed size is above the limit of {limits.CASE_BYTES:,} bytes")
            for _, array in _elements(memoryview(inflated), order):
                _check_array(array, order)
        else:
            _check_array(data, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, length = struct.unpack_from(f"{order}II", data)
        start, end = 8, 8 + length + (0 if kind == _COMPRESSED else -length % 8)
        if kind >> 16:  # a short element packs type and length into one word
            kind, length, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + length > min(end, len(data)):
            raise ValueError("an element is cut short")
        yield kind, data[start : start + length]
        data = data[end:]


def _check_array(data: memoryview, order: str) -> None:
    parts = list(_elements(data, order))
    if not parts:
        return
    arrays = [part for kind, part in parts if kind == _MATRIX]
    plain = [part for kind, part in parts[: len(parts) - len(arrays)] if kind in _PLAIN]
    flags, _ = struct.unpack(f"{order}II", plain[0])
    category = flags & 0xFF
    if category in (_CELL, _STRUCT, _OBJECT):
        size = math.prod(struct.unpack(f"{order}{len(plain[1]) // 4}i", plain[1]))
        sound = size <= max(len(arrays), 1)
    elif category in (_FUNCTION, _OPAQUE):
        sound = True
    else:
        sound = not arrays and len(plain) == (6 if category == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
    if not sound or len(plain) + len(arrays) != len(parts):
        raise ValueError("an array is damaged")
    for array in arrays:
        _check_array(array, order)
