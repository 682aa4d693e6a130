"""Word of how a long loop is getting on. A short one says nothing."""

import logging
from time import monotonic

logger = logging.getLogger(__name__)

_QUIET = 3.0  # seconds before the first line, and between lines


class Progress:
    """Made as a loop begins, and called on each round with a log message and its arguments."""

    def __init__(self) -> None:
        self._due = monotonic() + _QUIET

    def __call__(self, message: str, *arguments: object) -> None:
        if (now := monotonic()) >= self._due:
            logger.info(message, *arguments)
            self._due = now + _QUIET
