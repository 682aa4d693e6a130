"""The picture of the network: where its buses go, and what its colours say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from scheduling import InputError, Scheduler, Study, reports
from scheduling.reports.bus_layout import place_buses
from tests.systems import acceptance, linear, make_case, two_areas


def test_colours_are_the_prices_and_the_chances():
    """Line 2 binds in one scenario of four, and then the town pays 30 $/MWh, not 10. Bus 4 is out of service."""
    units = [(1, 0, 500, linear(10)), (3, 0, 500, linear(30))]
    case = make_case([(1, 0), (1, 0), (1, 9), (1, 0)], units, [(1, 2, 0.1, 0), (2, 3, 0.1, 50), (3, 4, 0.1, 50)])
    case["bus"][3, 1] = 4
    study = Study({"network": {"case": case}, "source": [{"name": "town", "kind": "load", "bus": 3}]})
    axes = reports.plot_network(study, Scheduler(study).outcomes([[20], [80]], {}, weights=[3, 1]).summary()).axes[0]
    buses, lines = (drawn for drawn in axes.collections if drawn.get_array() is not None)
    assert_allclose(buses.get_array(), [10, 10, 15])
    assert_allclose(lines.get_array(), [0.25])
    assert_allclose(lines.get_segments(), [buses.get_offsets()[1:]])
    assert [text.get_text() for text in axes.texts] == ["Area 1", "line 2", "1", "2", "3"]
    with pytest.raises(InputError, match="another study"):
        reports.plot_network(study, Scheduler(Study(two_areas())).outcomes(None, {"1-2": 0}).summary())


@pytest.mark.parametrize("count", [1, 2, 5])
def test_buses_with_no_branch_between_them_stay_apart(count):
    buses = range(1, count + 1)
    case = make_case([(k, 10) for k in buses], [(k, 0, 50, linear(10)) for k in buses], [(1, 1, 0.1, 0)])
    case["branch"][0, 10] = 0
    study = Study({"network": {"case": case}})
    dots = reports.plot_network(study, Scheduler(study).outcomes(None, {}).summary()).axes[0].collections[1]
    assert len(np.unique(dots.get_offsets().round(1), axis=0)) == count


def test_two_thousand_buses_have_room_among_their_own_area():
    study = acceptance("texas2000")[0]
    places, area = place_buses(study), study.layout.of_bus
    inches = places / np.ptp(places, axis=0) * 8.5
    gaps, nearest = KDTree(inches).query(inches, 2)
    assert np.mean(gaps[:, 1] > 0.03) > 0.9  # a bus is 0.045 inches across
    assert np.mean(area[nearest[:, 1]] == area) > 0.97
    assert np.median(np.linalg.norm(np.diff(inches[study.topology.ends], axis=1), axis=-1)) < 0.3
