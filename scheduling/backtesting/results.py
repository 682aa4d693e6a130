"""What a backtest returns. Power is in MW, prices in $/MWh, and cost in $/h unless it is a total."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpqp.arrays import Mask, Matrix, Stack, Vector
from scheduling.errors import InputError
from scheduling.schedulers.protocol import RELIEFS
from scheduling.studies.schema import unknown
from scheduling.tables import write_table
from scheduling.tables.timestamps import Times

POLICIES = ("none", "ce", "aibis", "stochastic", "perfect")

_MATERIAL = 1.0  # $/MWh: a smaller margin is no fault
_IDLE = 0.01  # MW: a smaller flow has no direction


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """One policy's schedules, priced on what happened. Each array has a row per interval."""

    flows: Matrix  # by interface
    prices: Stack  # by interface, then from and to
    cost: Vector  # of the areas and the cleared bids
    relief: Matrix  # in the order of RELIEFS
    margins: Matrix  # by interface: what one MW more (positive) or less (negative) would have saved, or else 0

    @property
    def dear_to_cheap(self) -> Mask:
        """By interval and interface, whether a smaller flow would have been cheaper."""
        return np.asarray((np.abs(self.flows) > _IDLE) & (self.margins * np.sign(self.flows) < -_MATERIAL))

    @property
    def under_used(self) -> Mask:
        """By interval and interface, whether a larger flow was allowed and would have been cheaper."""
        return np.asarray((np.abs(self.margins) > _MATERIAL) & ~self.dear_to_cheap)


@dataclass(frozen=True, slots=True, eq=False)
class Backtest:
    times: Times  # the intervals' starts
    hours: float  # the length of an interval
    interfaces: tuple[str, ...]
    sources: tuple[str, ...]
    forecast: Matrix  # intervals by sources
    actual: Matrix
    policies: dict[str, Outcome]  # in the order of POLICIES
    utc: bool = False  # or else the times are on the tables' own clock
    unconverged: int = 0  # schedules whose search stopped short of the optimum

    def saving(self, policy: str) -> dict[str, float | None]:
        """The `total` saved over "ce" in $, and the `low` and `high` ends of its 95% confidence interval."""
        if policy not in self.policies:
            raise InputError(unknown("policy", policy, list(self.policies)))
        saved = (self.policies["ce"].cost - self.policies[policy].cost) * self.hours
        total = float(saved.sum())
        if len(saved) < 2:
            return {"total": total, "low": None, "high": None}
        error = error_of_sum(saved, self.hours)
        return {"total": total, "low": total - error, "high": total + error}

    def to_dict(self) -> dict[str, Any]:
        first, last = self._stamps()[[0, -1]].tolist()
        return {
            "intervals": len(self.times),
            "first": first,
            "last": last,
            "hours": self.hours,
            "unconverged": self.unconverged,
            "policies": {
                name: {
                    "realised_cost": float(outcome.cost.sum()) * self.hours,
                    "mean_cost": float(outcome.cost.mean()),
                    "saving_over_ce": self.saving(name),
                    "dear_to_cheap_share": float(outcome.dear_to_cheap.any(axis=1).mean()),
                    "under_used_share": float(outcome.under_used.any(axis=1).mean()),
                    "relief_mwh": dict(zip(RELIEFS, (outcome.relief.sum(axis=0) * self.hours).tolist(), strict=True)),
                }
                for name, outcome in self.policies.items()
            },
        }

    def write(self, path: str | os.PathLike[str]) -> None:
        """One row per interval, as CSV or Parquet."""
        columns: dict[str, Any] = {"time": self._stamps().tolist()}
        for k, source in enumerate(self.sources):
            columns |= {f"forecast {source}": self.forecast[:, k], f"actual {source}": self.actual[:, k]}
        for name, outcome in self.policies.items():
            columns[f"{name} cost"] = outcome.cost
            for i, interface in enumerate(self.interfaces):
                columns |= {
                    f"{name} flow {interface}": outcome.flows[:, i],
                    f"{name} price {interface} from": outcome.prices[:, i, 0],
                    f"{name} price {interface} to": outcome.prices[:, i, 1],
                    f"{name} margin {interface}": outcome.margins[:, i],
                }
            columns |= {f"{name} {kind}_mw": mw for kind, mw in zip(RELIEFS, outcome.relief.T, strict=True)}
        write_table(Path(path), columns)

    def _stamps(self) -> np.ndarray[Any, Any]:
        return np.datetime_as_string(self.times, "s", "UTC" if self.utc else "naive")


def error_of_sum(series: Vector, hours: float) -> float:
    """Half the width of a 95% interval for the sum of an autocorrelated series, with `hours` between values.

    The slowest cosine components of the series are nearly independent, and each has its long-run variance.
    Finer intervals than an hour bring no more of them, because they make the weather no quicker.
    """
    from scipy.fft import dct
    from scipy.special import stdtrit

    count = max(int((len(series) * min(hours, 1.0)) ** (2 / 3) / 5), 1)
    slowest = dct(series, norm="ortho")[1 : count + 1]
    return float(stdtrit(count, 0.975) * np.sqrt(len(series) * np.mean(slowest**2)))
