"""pandapower's nets, as objects or JSON files."""

from scheduling.cases.pandapower.json_file import net_from_json
from scheduling.cases.pandapower.network import net_fields

__all__ = ["net_fields", "net_from_json"]
