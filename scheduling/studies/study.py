"""A study, read from a file or built in Python."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpqp.arrays import Indices, Matrix, Vector
from scheduling import limits
from scheduling.cases import read_case
from scheduling.errors import InputError, require_type
from scheduling.grid.network import Topology
from scheduling.studies.forecast import Forecast, build_forecast
from scheduling.studies.layout import assign_areas, build_interfaces, line_limits, located
from scheduling.studies.schema import unknown, validate
from scheduling.studies.sources import build_sources
from scheduling.tables import TableSource, decode, read_columns

_BUILT_IN = Path(__file__).with_name("builtin")
_ALIASES = {"ieee118": "ieee118-under-utilization"}


def built_in_studies() -> list[str]:
    return sorted([*_ALIASES, *(path.stem for path in _BUILT_IN.glob("*.toml"))])


class Study:
    """`tables` are those of a study file. Its `case` may also be a PYPOWER dict or a pandapower net.

    Paths in the tables are relative to `folder`. Errors begin with `origin`.
    """

    def __init__(
        self, tables: Mapping[str, Any], *, folder: str | os.PathLike[str] = ".", origin: str = "study"
    ) -> None:
        if not isinstance(tables, Mapping):
            raise InputError("Study takes the tables of a study: for a file or a built-in name, use Study.load")
        self.origin, self.folder = origin, Path(folder)
        with located(origin):
            self.tables = validate(tables)
            with located("[network], case"):
                self.case = read_case(self.tables.network.case, folder=self.folder, costs=self.tables.network.costs)
            self.name = self.tables.name or self.case.name
            self.topology = Topology(self.case)
            self.layout = assign_areas(self.case, self.tables)
            self.line_limits = line_limits(self.topology, self.layout, self.tables)
            self.interfaces, self.proxies = build_interfaces(self.topology, self.layout, self.tables)
            self.sources = build_sources(self.case, self.layout, self.tables)
            self.mixture = build_forecast(self.tables.forecast, self.sources)

    @classmethod
    def load(cls, study: str | os.PathLike[str]) -> "Study":
        """Read a study file, or the built-in study of that name."""
        path, name = Path(study), os.fspath(study)
        if not path.is_file() and name in built_in_studies():
            path = _BUILT_IN / f"{_ALIASES.get(name, name)}.toml"
        elif path.suffix.lower() in {".m", ".mat", ".raw"} or name.startswith(("pypower:", "matpower:", "pglib:")):
            raise InputError(f"{name} is a case, not a study: make one with `tieline init {name}`")
        elif not path.exists() and not path.suffix and path.name == name:
            raise InputError(f"there is no such file, and {unknown('built-in study', name, built_in_studies())}")
        try:
            tables = tomllib.loads(decode(limits.read_bytes(path, limits.STUDY_BYTES), name))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{name} is not valid TOML: {error}") from None
        return cls(tables, folder=path.parent, origin=name)

    @property
    def areas(self) -> tuple[str, ...]:
        return self.layout.names

    @property
    def has_forecast(self) -> bool:
        return bool(len(self.mixture.weights))

    @property
    def forecast(self) -> Forecast:
        if not self.has_forecast:
            raise InputError(f"{self.origin} has sources but no [[forecast.mode]]: add one, or give scenarios")
        return self.mixture

    def read_scenarios(self, table: TableSource) -> tuple[Matrix, Vector | None]:
        """Scenarios by sources from a file or DataFrame, and their probabilities if it has any."""
        if not self.sources:
            return np.empty((1, 0)), None
        found, scenarios, weights = read_columns(table, [source.name for source in self.sources])
        for column, source in enumerate(self.sources):
            if source.curtailable and scenarios[row := int(scenarios[:, column].argmin()), column] < 0:
                raise InputError(f"{found.where(row, found.require(source.name))}: {NEGATIVE_OUTPUT}")
        return scenarios, weights

    def columns(self, area: str) -> Indices:
        """Which columns of a scenario belong to an area."""
        return np.flatnonzero([source.area == area for source in self.sources])


def require_study(given: object) -> None:
    require_type("study", given, Study, 'Study.load("study.toml")')


NEGATIVE_OUTPUT = "a curtailable source cannot have a negative output: write 0, or set curtailable = false in the study"
