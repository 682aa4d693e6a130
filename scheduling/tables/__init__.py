"""Tables as people save them. Each is read as the clean file would be, or refused by file, row and column."""

from scheduling.tables.encoding import decode
from scheduling.tables.reading import TableSource, read_table
from scheduling.tables.scenarios import probabilities, read_columns
from scheduling.tables.series import Series
from scheduling.tables.series_reading import read_series
from scheduling.tables.settings import SeriesLike, SeriesSource
from scheduling.tables.table import Table
from scheduling.tables.writing import write_table

__all__ = [
    "Series",
    "SeriesLike",
    "SeriesSource",
    "Table",
    "TableSource",
    "decode",
    "probabilities",
    "read_columns",
    "read_series",
    "read_table",
    "write_table",
]
