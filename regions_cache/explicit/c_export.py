"""An explicit solution as one C99 file and its header."""

import logging
import re
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp import ParameterSet, ProblemError
from mpqp.arrays import Indices, Matrix, Stack
from regions_cache.explicit.c_templates import HEADER, SOURCE
from regions_cache.explicit.tables import Tables

logger = logging.getLogger(__name__)

_REALS: dict[str, Any] = {"single": np.float32, "double": np.float64}
_C_TYPES = {"float32": "real", "float64": "real", "int8": "int8_t", "int16": "int16_t", "int32": "int32_t"}
_SLIVER = 2e-7  # in half-widths of the box: enumeration may pass over a region this thin


@dataclass(frozen=True, slots=True)
class CExport:
    """The two files written, and what the code needs, as its header also states.

    `table_bytes` are constant. `multiply_adds` and `comparisons` of real numbers bound one call, whatever the point.
    A point in no region takes the nearest within `tolerance`, in half-widths of the parameters' box.
    """

    source: Path
    header: Path
    table_bytes: int
    multiply_adds: int
    comparisons: int
    tolerance: float


def export(
    tables: Tables,
    domain: ParameterSet,
    complete: bool,
    path: Path,
    variables: ArrayLike | None,
    duals: ArrayLike,
    value: bool,
    precision: str,
) -> CExport:
    """See `ExplicitSolution.export_c`."""
    name, (_, n, width) = path.name.removesuffix(".c"), tables.primal.shape
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ProblemError(f"{name!r} will name the C function, so it must be a letter and then letters, digits or _")
    if precision not in _REALS:
        raise ProblemError(f"unknown precision {precision!r}: choose from {', '.join(_REALS)}")
    variables = _chosen("variables", np.arange(n) if variables is None else variables, n)
    duals = _chosen("duals", duals, tables.active_sets.shape[1])
    legend = [f"variable {j}" for j in variables] + [f"the dual of constraint {i}" for i in duals]
    legend += ["the optimal value"] * bool(value)
    if not legend or width == 1:
        raise ProblemError("C code needs at least one parameter and one output")

    real, p, linear = _REALS[precision], width - 1, len(variables) + len(duals)
    arrays = _arrays(tables, domain, variables, duals, value, real)
    reach = np.append(np.maximum(domain.upper - tables.origin, tables.origin - domain.lower), 1.0)
    largest = (np.abs(np.r_[arrays["facets"], arrays["walls"]]) @ reach).max(initial=0.0)
    tolerance = float(f"{_SLIVER + width * np.finfo(real).eps * largest:.1e}")
    tests, comparisons = _worst_search(tables)
    found = CExport(
        source=path.with_name(f"{name}.c"),
        header=path.with_name(f"{name}.h"),
        table_bytes=sum(_filled(array).nbytes for array in arrays.values()),
        multiply_adds=p * (len(arrays["walls"]) + tests + linear + bool(value) * (p + 2)),
        comparisons=2 * p + len(arrays["walls"]) + comparisons,
        tolerance=tolerance,
    )
    gaps = {
        "name": name,
        "NAME": name.upper(),
        "real": "float" if precision == "single" else "double",
        "regions": f"{len(tables.primal):,}",
        "parameters": p,
        "outputs": len(legend),
        "legend": "\n".join(f" *   out[{k}]  {words}" for k, words in enumerate(legend)),
        "no_region": "The problem is infeasible at theta"
        + ("." if complete else ", or the partition is incomplete there."),
        "table_bytes": f"{found.table_bytes:,}",
        "stack_bytes": (p + 4) * np.dtype(real).itemsize + 9 * 8,
        "multiply_adds": f"{found.multiply_adds:,}",
        "comparisons": f"{found.comparisons:,}",
        "tolerance": tolerance,
        "tolerance_literal": _literal(np.array(tolerance, real)),
        "walls": len(arrays["walls"]),
        "root": 0 if len(tables.planes) else -1,
        "linear": linear,
        "value": int(bool(value)),
        "tables": "\n\n".join(_declaration(*item) for item in arrays.items()),
    }
    if not complete:
        logger.warning("the partition is incomplete, so %s_evaluate finds no region for some feasible points", name)
    found.source.write_text(SOURCE.substitute(gaps), "ascii")
    found.header.write_text(HEADER.substitute(gaps), "ascii")
    return found


def _chosen(what: str, given: ArrayLike, count: int) -> Indices:
    numbers = np.array(given, ndmin=1)
    whole = numbers.ndim == 1 and (numbers.dtype.kind in "iu" or not numbers.size)
    if not whole or ((numbers < 0) | (numbers >= count)).any():
        raise ProblemError(f"{what} must be whole numbers from 0 to {count - 1}, not {given!r}")
    return numbers.astype(np.int64)


def _arrays(
    tables: Tables, domain: ParameterSet, variables: Indices, duals: Indices, value: bool, real: Any
) -> dict[str, NDArray[Any]]:
    """The C file's tables, by name, each in its own type."""
    origin = _rounded("origin", tables.origin, real)
    shift = np.eye(len(origin) + 1)  # about the origin as C will hold it
    shift[:-1, -1] = origin - tables.origin
    laws: list[Stack] = [tables.primal[:, variables] @ shift, _duals(tables, duals) @ shift]
    laws += [shift.T @ tables.values @ shift] * bool(value)
    # Many regions share a law, as where an input saturates.
    distinct, law_of = np.unique(_rounded("laws", np.concatenate(laws, axis=1), real), axis=0, return_inverse=True)
    walls: Matrix = np.column_stack([domain.normals, domain.normals @ origin - domain.offsets])
    lengths = np.linalg.norm(domain.normals * domain.radius, axis=1)
    reals = {
        "lower": domain.lower,
        "upper": domain.upper,
        "origin": origin,
        "walls": walls[lengths > 0] / lengths[lengths > 0, None],
        "planes": tables.planes @ shift,
        "facets": tables.facets @ shift,
        "laws": distinct,
    }
    numbers = {name: getattr(tables, name) for name in ("children", "leaf_starts", "candidates", "facet_starts")}
    return {name: _rounded(name, array, real) for name, array in reals.items()} | {
        name: array.astype(np.min_scalar_type(-1 - int(np.abs(array).max(initial=0))))
        for name, array in (numbers | {"law_of": law_of.ravel()}).items()
    }


def _duals(tables: Tables, chosen: Indices) -> Stack:
    """By region and chosen constraint: its dual's row, which is zero where it is slack."""
    active = tables.active_sets != 0
    rows = np.where(active, np.cumsum(active).reshape(active.shape), 0)[:, chosen]
    return np.asarray(np.r_[np.zeros((1, tables.dual.shape[1])), tables.dual][rows])


def _rounded(name: str, array: Stack, real: Any) -> NDArray[Any]:
    limits = np.finfo(real)
    if (np.abs(array) > limits.max).any():
        raise ProblemError(f"the table of {name} overflows single precision: export in double, or rescale")
    return np.where(np.abs(array) < limits.tiny, 0.0, array).astype(real)  # compilers warn of subnormal literals


def _worst_search(tables: Tables) -> tuple[int, int]:
    """The most rows that one search applies, and the most comparisons that it makes."""
    depth = np.zeros(2 * len(tables.children) + 1, np.int64)  # the leaves' negative numbers count from the end
    for node, children in enumerate(tables.children):
        depth[children] = depth[node] + 1
    depths = depth[~np.arange(len(tables.leaf_starts) - 1)]
    facets = np.add.reduceat(np.diff(tables.facet_starts)[tables.candidates], tables.leaf_starts[:-1])
    return int((depths + facets).max()), int((depths + 2 * facets + 2 * np.diff(tables.leaf_starts)).max())


def _filled(array: NDArray[Any]) -> NDArray[Any]:
    """C has no empty arrays, so an empty one gets a row that is never read."""
    return array if len(array) else np.zeros((1, *array.shape[1:]), array.dtype)


def _declaration(name: str, array: NDArray[Any]) -> str:
    array = _filled(array)
    rows = list(map(_literal, array))
    lines = [f"{row}," for row in rows] if array.ndim > 1 else textwrap.wrap(", ".join(rows), 116)
    sizes = "".join(f"[{size}]" for size in array.shape)
    return "\n    ".join([f"static const {_C_TYPES[array.dtype.name]} {name}{sizes} = {{", *lines]) + "\n};"


def _literal(array: Any) -> str:
    """With the fewest digits that give back the same number."""
    if array.ndim:
        return "{" + ", ".join(map(_literal, array)) + "}"
    return str(array[()]) + ("f" if array.dtype == np.float32 else "")
