"""MATPOWER's change tables, in which the rows with one label make one contingency."""

from collections import defaultdict

from scheduling.cases.case import Case
from scheduling.cases.columns import COLUMNS
from scheduling.cases.contingencies.events import Contingency, Reason
from scheduling.cases.matlab import script_matrix
from scheduling.errors import InputError

_GENERATORS, _BRANCHES = (2, 5), 3  # values of CT_TABLE
_REPLACE, _SCALE, _ADD = 1, 2, 3
_STATUS = COLUMNS["branch"].index("BR_STATUS") + 1
_OPENINGS = ((_REPLACE, 0), (_SCALE, 0), (_ADD, -1))


def read_change_table(text: str, origin: str, case: Case) -> list[Contingency]:
    changes = script_matrix(text, origin, "chgtab")
    if changes is None or changes.shape[1] != 7:
        raise InputError(
            f"{origin} is no change table: that is a matrix of label, probability, table, row, column, type and value"
        )
    labelled: dict[float, Contingency] = defaultdict(list)
    count = len(case.branches.from_bus)
    for number, (label, _, table, row, column, kind, value) in enumerate(changes.tolist(), 1):
        if (table, column) != (_BRANCHES, _STATUS) or (kind, value) not in _OPENINGS:
            labelled[label].append(Reason.GENERATOR if table in _GENERATORS else Reason.OTHER)
        elif row % 1 != 0 or not 0 <= row <= count:
            raise InputError(f"{origin}: row {number} takes out branch {row:g}, but {case.name} has {count} branches")
        else:
            labelled[label].append(int(row) - 1 if row else Reason.SEVERAL)  # row 0 means all
    return list(labelled.values())
