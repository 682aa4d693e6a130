import pytest

from scheduling import Study
from scheduling.studies.study import built_in_studies


@pytest.mark.parametrize(
    ("listed", "left_out"),
    [
        ([], None),
        ([(1, 3)], "areas '1' and '2'; '2' and '3', but"),
        ([(3, 1), (2, 1)], "areas '2' and '3', but"),
        ([(3, 1), (2, 1), (2, 3)], None),
    ],
)
def test_tied_areas_with_no_interface_are_named(listed, left_out, caplog):
    Study({"network": {"case": "pypower:case30"}, "interface": [{"from": a, "to": b, "limit": 0} for a, b in listed]})
    assert left_out in caplog.text if left_out else not caplog.text


@pytest.mark.parametrize("name", [name for name in built_in_studies() if name.startswith("ieee")])
def test_the_papers_studies_leave_no_ties_out(name, caplog):
    Study.load(name)
    assert not caplog.text
