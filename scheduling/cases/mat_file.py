"""MATPOWER cases saved as MATLAB binary files."""

import io
import struct
import zlib
from typing import Any

from scheduling import limits
from scheduling.errors import InputError

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a deflated element
_CHUNK_BYTES = 2**14


def mat_fields(content: bytes, origin: str) -> dict[str, Any]:
    """The fields of the file's one case struct, or its variables if it holds the matrices one by one."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{origin}: MAT-file version 7.3 is not supported; save it with the option -v7")
    try:
        _require_modest_expansion(content, origin)
        variables: dict[str, Any] = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy reports damage with a dozen kinds of exception
        raise InputError(f"{origin}: not a readable MAT-file ({error})") from error
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1:
        raise InputError(f"{origin}: holds several cases ({', '.join(cases)}); save one of them alone")
    return next(iter(cases.values()), variables)


def _require_modest_expansion(content: bytes, origin: str) -> None:
    """Apply the limit on a case's size to what the file inflates to, without keeping any of it."""
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    start, inflated = _HEADER_BYTES, 0
    while start + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        element = memoryview(content)[start + 8 : start + 8 + length]
        start += 8 + length
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for offset in range(0, len(element), _CHUNK_BYTES):
                inflated += len(stream.decompress(element[offset : offset + _CHUNK_BYTES]))
                limits.require_at_most(inflated, limits.CASE_BYTES, f"{origin}: uncompressed size in bytes")
