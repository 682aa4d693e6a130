"""What the stages of reading one time series share."""

import logging
from dataclasses import dataclass, field
from datetime import tzinfo

from scheduling.tables.operators import Convention
from scheduling.tables.settings import SeriesSource

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Context:
    settings: SeriesSource
    convention: Convention
    zone: tzinfo | None  # the table's setting, or else the zone given for all tables
    account: dict[str, str] = field(default_factory=dict)  # each choice that was made, for the user to check
    _warned: set[str] = field(default_factory=set)

    def warn(self, message: str) -> None:
        """Once, though each source of a long table meets the same doubt."""
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)
