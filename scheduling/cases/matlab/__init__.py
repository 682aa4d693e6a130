"""The small part of MATLAB in which case files are written. Nothing here runs a file's code."""

from scheduling.cases.matlab.statements import script_fields, script_matrix

__all__ = ["script_fields", "script_matrix"]
