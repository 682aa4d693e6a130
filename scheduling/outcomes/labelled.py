"""Results as named tables, for JSON, files and pandas alike."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Vector
from scheduling.errors import InputError
from scheduling.studies.schema import unknown


class Columns(dict[str, np.ndarray[Any, Any]]):
    """A table: a vector of one length for each column's name."""

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        super().__init__({name: np.array(cells) for name, cells in columns.items()})

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each row as plain values by column, with None for a number that is not finite."""
        for cells in zip(*(column.tolist() for column in self.values()), strict=True):
            plain = (None if isinstance(cell, float) and not isfinite(cell) else cell for cell in cells)
            yield dict(zip(self, plain, strict=True))

    def highest(self, scores: Vector, count: int) -> list[dict[str, Any]]:
        """The `count` rows with the highest scores. NaN comes last."""
        chosen = np.argsort(-scores, kind="stable")[:count]
        return list(Columns({name: cells[chosen] for name, cells in self.items()}).rows())


@dataclass(frozen=True, eq=False)
class Tabular:
    """A result whose fields are tables, or plain values."""

    def tables(self) -> dict[str, Columns]:
        """The tables by name. Each maps a column's name to a vector."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Columns)}

    def to_dict(self) -> dict[str, Any]:
        """All of it as JSON can hold it: a table is a list of rows, with None where there is no finite number."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {name: list(table.rows()) for name, table in self.tables().items()}

    def to_frame(self, name: str) -> Any:
        """One table as a DataFrame, indexed by its first column.

        Raises `InputError` for an unknown name, or without pandas.
        """
        if name not in (tables := self.tables()):
            raise InputError(unknown("table", str(name), list(tables)))
        return import_pandas().DataFrame(dict(tables[name])).set_index(next(iter(tables[name])))


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("a DataFrame needs pandas: pip install pandas") from None
    return pandas
