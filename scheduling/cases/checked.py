"""One of MATPOWER's matrices, whose defects are named by row and column."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpqp.arrays import Indices, Mask, Matrix, Vector
from scheduling.cases.case import Buses
from scheduling.cases.columns import COLUMNS
from scheduling.errors import InputError


@dataclass(frozen=True, slots=True)
class CheckedMatrix:
    """One matrix, whose columns are checked as they are taken."""

    origin: str
    name: str
    values: Matrix

    def refuse(self, wrong: Mask, values: Vector | Indices, cause: str) -> None:
        """Name the first wrong row. Its value takes the place of `{}` in the cause."""
        if wrong.any():
            row = int(wrong.argmax())
            cause = cause.format(f"{values[row]:.15g}")
            raise InputError(f"{self.origin}: {self.name} row {row + 1}: {cause}")

    def numbers(self, column: str, *, finite: bool = True) -> Vector:
        values = self.values[:, COLUMNS[self.name].index(column)].copy()
        self.refuse(np.isnan(values), values, f"{column} is NaN")
        if finite:
            self.refuse(np.isinf(values), values, f"{column} is infinite")
        return values

    def optional(self, column: str, default: float | Vector, *, finite: bool = True) -> Vector:
        """A column that a table may end before."""
        if COLUMNS[self.name].index(column) >= self.values.shape[1]:
            return np.full(len(self.values), default)
        return self.numbers(column, finite=finite)

    def integers(self, column: str) -> Indices:
        values = self.numbers(column)
        self.refuse(values % 1 != 0, values, f"{column} is {{}}, which is not a whole number")
        self.refuse(abs(values) > 2**53, values, f"{column} is {{}}, which is too large")
        return values.astype(np.int64)

    def choices(self, column: str, *allowed: int) -> Indices:
        values = self.integers(column)
        listed = ", ".join(map(str, allowed))
        self.refuse(~np.isin(values, allowed), values, f"{column} is {{}}, but must be one of {listed}")
        return values

    def bus_numbers(self, column: str, buses: Buses) -> Indices:
        values = self.integers(column)
        self.refuse(~np.isin(values, buses.number), values, f"{column} is {{}}, and there is no such bus")
        return values


def checked_matrix(fields: Mapping[str, Any], name: str, last_column: str, origin: str) -> CheckedMatrix:
    """The named matrix, which must reach the last column that the model reads."""
    width = COLUMNS[name].index(last_column) + 1
    given = fields.get(name)
    values = real_array([] if given is None else given, f"{origin}: {name}")
    if values.size == 0:
        values = np.empty((0, width))
    if values.ndim != 2:
        raise InputError(f"{origin}: {name} has {values.ndim} dimensions, but must be a matrix")
    if values.shape[1] < width:
        raise InputError(
            f"{origin}: {name} row 1 has {values.shape[1]} columns, but needs {width}, up to {last_column}"
        )
    return CheckedMatrix(origin, name, values)


def real_array(value: Any, what: str) -> Matrix:
    try:
        array = np.asarray(value)
    except ValueError:
        widths = [np.size(row) for row in value]
        row = next((row for row, width in enumerate(widths) if width != widths[0]), 0)
        raise InputError(f"{what} row {row + 1} has {widths[row]} values, but row 1 has {widths[0]}") from None
    if array.dtype.kind not in "biufc" or np.iscomplex(array).any():
        raise InputError(f"{what} must hold real numbers only")
    return np.atleast_2d(array.real).astype(np.float64, copy=False)
