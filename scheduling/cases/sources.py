"""From whatever names or holds a network to the reader of its format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scheduling import limits
from scheduling.cases import packaged
from scheduling.cases.case import Case
from scheduling.cases.matlab import script_fields
from scheduling.cases.matrices import case_from_matrices
from scheduling.errors import InputError


def read_case(
    source: str | Path | Mapping[str, Any] | Case, *, folder: Path = Path(), costs: str | Path | None = None
) -> Case:
    """Read a packaged case such as `pypower:case118`, a file, a PYPOWER dict or a pandapower net."""
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        return case_from_matrices(source, "case", "PYPOWER case")
    collection, _, name = str(source).partition(":")
    if collection == "pypower":
        return case_from_matrices(packaged.pypower_fields(name), name, str(source))
    path = packaged.locate(collection, name) if collection in packaged.COLLECTIONS else folder / source
    text = limits.read_bytes(path, limits.CASE_BYTES).decode(errors="replace")
    return case_from_matrices(script_fields(text, str(path)), name or path.stem, str(path))
