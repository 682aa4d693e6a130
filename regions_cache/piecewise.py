"""Piecewise affine functions of the scenarios, and the kernel that evaluates linear outputs of them.

Scenarios are visited piece by piece. The output's matrix is multiplied into a piece's map once, so a scenario costs
a multiply-add for each output and parameter, however many variables lie between the two.
"""

from typing import NamedTuple

import numpy as np

from mpqp.arrays import Indices, Matrix, Vector
from mpqp.jit import inlined, kernel, lean
from mpqp.simd import CACHE_LINE, LANES, load, prefetch, store
from mpqp.threads import next_task

_TASK = 4_096  # scenarios
_AHEAD = 4  # rows of the output that are being fetched


class PiecewiseAffine(NamedTuple):
    """On each piece a vector is its `constants`, plus `gains @ point` in the few entries that vary there."""

    constants: Matrix  # pieces x entries
    starts: Indices  # by piece, and one more: its first row of `entries` and `gains`
    entries: Indices
    gains: Matrix


class Grouped(NamedTuple):
    """Scenarios in the order of their pieces."""

    points: Matrix
    pieces: Indices
    rows: Indices  # their own numbers


class Output(NamedTuple):
    """`vector @ of_vector + [point, 1] @ of_point`, and where it goes. Both are padded to whole SIMD vectors."""

    of_vector: Matrix
    of_point: Matrix
    target: Matrix
    columns: Indices
    contiguous: bool  # whether the columns follow one another
    add: bool


@inlined
def _add_row(table: Matrix, row: int, factor: float, source: Matrix, entry: int) -> None:
    if factor != 0:
        for k in range(0, table.shape[1], LANES):
            store(table, (row, k), load(table, (row, k)) + factor * load(source, (entry, k)))


@lean
def _compose(function: PiecewiseAffine, piece: int, output: Output, table: Matrix, terms: Indices) -> int:
    """Make `[point, 1] @ table` the output on one piece. Lists and counts the parameters on which it depends."""
    width, count = len(table) - 1, 0
    for d in range(width + 1):
        for k in range(0, table.shape[1], LANES):
            store(table, (d, k), load(output.of_point, (d, k)))
    for entry in range(function.constants.shape[1]):
        _add_row(table, width, function.constants[piece, entry], output.of_vector, entry)
    for row in range(function.starts[piece], function.starts[piece + 1]):
        for d in range(width):
            _add_row(table, d, function.gains[row, d], output.of_vector, function.entries[row])
    for d in range(width):
        for k in range(table.shape[1]):
            if table[d, k] != 0:
                terms[count], count = d, count + 1
                break
    return count


@inlined
def _write(values: Vector, output: Output, row: int) -> None:
    target, columns = output.target[row], output.columns
    if output.contiguous:
        run = target[columns[0] :]
        for k in range(len(columns)):
            run[k] = run[k] + values[k] if output.add else values[k]
    else:
        for k in range(len(columns)):
            target[columns[k]] = target[columns[k]] + values[k] if output.add else values[k]


@kernel
def evaluate(function: PiecewiseAffine, scenarios: Grouped, output: Output, counter: Indices) -> None:
    """Write the output for the scenarios of the tasks that this thread claims."""
    points, pieces, rows = scenarios
    table, values = np.empty_like(output.of_point), np.empty(output.of_point.shape[1])
    terms, width, piece, count = np.empty(len(table), np.int64), len(table) - 1, -1, 0
    first = next_task(counter) * _TASK
    while first < len(rows):
        for s in range(first, min(first + _TASK, len(rows))):
            if pieces[s] != piece:
                piece = pieces[s]
                count = _compose(function, piece, output, table, terms)
            for k in range(0, len(output.columns), CACHE_LINE):
                prefetch(output.target, (rows[min(s + _AHEAD, len(rows) - 1)], output.columns[k]))
            for k in range(0, len(values), LANES):
                total = load(table, (width, k))
                for term in range(count):
                    total += points[s, terms[term]] * load(table, (terms[term], k))
                store(values, k, total)
            _write(values, output, rows[s])
        first = next_task(counter) * _TASK
