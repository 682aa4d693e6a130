"""Sampling error from independent replications, the only kind that holds for Sobol points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scheduling.schedulers.results import Quote

CONFIDENCE = 0.95


def sampling_error(replicates: Sequence[Quote]) -> dict[str, Any]:
    """Half-widths of Student's intervals round the answer from all the replicates' scenarios together."""
    from scipy.special import stdtrit

    factor = stdtrit(len(replicates) - 1, (1 + CONFIDENCE) / 2) / np.sqrt(len(replicates))

    def half_width(values: list[float]) -> float:
        return float(factor * np.std(values, ddof=1))

    names = replicates[0].flows
    return {
        "confidence": CONFIDENCE,
        "replications": len(replicates),
        "flows": {name: half_width([quote.flows[name] for quote in replicates]) for name in names},
        "prices": {
            name: {side: half_width([quote.prices[name][side] for quote in replicates]) for side in ("from", "to")}
            for name in names
        },
        "expected_cost": half_width([quote.expected_cost for quote in replicates]),
    }
