"""PSS/E's raw files, of revisions 29 to 35."""

from scheduling.cases.psse.network import raw_fields

__all__ = ["raw_fields"]
