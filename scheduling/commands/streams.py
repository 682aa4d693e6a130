"""Standard output and error, made safe for users' names and for readers that leave early.

Commands print through these whichever way they choose, so none needs to take care of its own.
"""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, Literal, TextIO, cast

if TYPE_CHECKING:
    from rich.console import Console

# Control codes, line separators, marks that reorder text, and the undecodable bytes of a file's name.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` on one line, with whatever a terminal would obey spelled out as Python spells it."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


class GuardedStream(io.TextIOBase):
    """Writes to `stream`, and never raises: the command still has files to write. `failure` keeps the cause.

    Control codes other than newlines are spelled out.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()
        self.failure: OSError | None = None

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._stream.encoding or "utf-8"

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, text: str) -> int:
        self.write_styled("\n".join(map(printable, text.split("\n"))))
        return len(text)

    def write_styled(self, text: str) -> None:
        try:
            self._stream.write(text.encode(self.encoding, "backslashreplace").decode(self.encoding))
            self._stream.flush()
        except OSError as error:
            self.failure = self.failure or error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self.fileno())  # or Python's last flush would fail too


class _Styled:
    """The same stream for rich, whose own escape codes must pass."""

    def __init__(self, stream: GuardedStream) -> None:
        self._stream, self.write = stream, stream.write_styled

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def guarded(name: Literal["stdout", "stderr"]) -> Iterator[GuardedStream]:
    plain = getattr(sys, name)
    setattr(sys, name, stream := GuardedStream(plain))
    try:
        yield stream
    finally:
        setattr(sys, name, plain)


def console(stream: TextIO) -> "Console":
    """rich, with no markup. Its escape codes reach the terminal, so give it only `printable` text."""
    from rich.console import Console

    file = cast(TextIO, _Styled(stream)) if isinstance(stream, GuardedStream) else stream
    return Console(file=file, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 200)
