"""How low each generator may run."""

import logging
from collections.abc import Sequence

import numpy as np

from mpqp.arrays import Vector
from scheduling.cases import Case
from scheduling.studies.schema import NetworkTable
from scheduling.studies.sources import Source

logger = logging.getLogger(__name__)


def unit_minimums(case: Case, sources: Sequence[Source], network: NetworkTable) -> Vector:
    """Each generator's least output, in MW. It is finite, since a cost curve starts there.

    One that may absorb without limit, such as an external grid, gets twice what the rest could send it.
    """
    units, hvdc = case.generators, case.hvdc
    minimum = np.minimum(units.minimum, 0) if network.relax_minimums else units.minimum
    unlimited = units.in_service & np.isneginf(minimum)
    if not unlimited.any():
        return minimum
    capacities = np.array([source.capacity for source in sources])
    supplies = [units.maximum, case.buses.load, case.buses.shunt, hvdc.received, capacities]
    # Two unlimited units can trade with each other as much as the lines carry.
    endless = units.in_service & np.isposinf(units.maximum)
    trading = endless.any() and np.count_nonzero(unlimited | endless) > 1
    if trading:
        supplies.append(case.branches.rating * network.rating_scale)
    sizes = np.abs(np.concatenate(supplies))
    reach = 2 * float(sizes[np.isfinite(sizes)].sum())
    if trading:
        logger.warning(
            "%s: several units are unlimited; generator %d and any other with no minimum may absorb %g MW at most",
            *(case.name, unlimited.argmax() + 1, reach),
        )
    return np.where(unlimited, np.minimum(-reach, units.maximum - reach), minimum)
