"""MATLAB source as a stream of tokens."""

import re
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mpqp.arrays import Matrix


class ScriptError(Exception):
    """A statement is wrong, or beyond this reader. The caller adds the file and the line."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # a group of _TOKEN
    text: str
    line: int
    spaced: bool  # follows white space, which separates values between brackets
    values: Matrix | list[list[Any]] | None = None  # of a whole table of plain numbers or names, taken as one token


_TOKEN = re.compile(
    r"""(?P<space>(?:[^\S\n]+|\.\.\..*\n?|[%#].*)*+)
    (?: (?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?!\w))
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<string>(?<![\w)\]}'.])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/^']|[=~<>]=|&&|\|\||[\s\S])
      | (?P<eof>\Z))""",
    re.VERBOSE,
)
_PLAIN_MATRIX = re.compile(r"((?:[-+0-9.eE \t\n,;]++|Inf|NaN|%.*+)*+)\]")
_PLAIN_NAMES = re.compile(r"((?:\s*+'[^'\n]*+'[ \t]*+[;\n])++)\s*+\}")  # a column of them
_BLOCK_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)


class Tokens:
    """The tokens of one file, with look-ahead."""

    def __init__(self, text: str) -> None:
        self._source = _scan(_without_block_comments(text))
        self._ahead: deque[Token] = deque()

    def peek(self, distance: int = 0) -> Token:
        while len(self._ahead) <= distance:
            self._ahead.append(next(self._source))
        return self._ahead[distance]

    def take(self) -> Token:
        return self._ahead.popleft() if self._ahead else next(self._source)

    def accept(self, *texts: str) -> bool:
        """Take the next token if it is one of these."""
        found = self.peek().text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise unexpected(self.peek(), repr(text))

    def take_name(self) -> str:
        if self.peek().kind != "name":
            raise unexpected(self.peek(), "a name")
        return self.take().text


def unexpected(token: Token, wanted: str) -> ScriptError:
    found = {"": "the end of the file", "\n": "the end of the line"}.get(token.text, repr(token.text))
    return ScriptError(f"expected {wanted}, but found {found}", token.line)


def _without_block_comments(text: str) -> str:
    """Empty every `%{ ... %}`, nested ones too, and keep the line numbers."""
    pieces, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text or "#{" in text else ():
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                pieces.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise ScriptError("this block comment is never closed", text.count("\n", 0, start) + 1)
    return "".join(pieces) + text[start:]


def _scan(text: str) -> Iterator[Token]:
    """Yield the tokens, and then the end of the file for ever."""
    position, line = 0, 1
    while match := _TOKEN.match(text, position):
        kind, space = str(match.lastgroup), match["space"]
        line += space.count("\n")
        token, position = Token(kind, match[kind], line, bool(space)), match.end()
        body = _PLAIN_MATRIX.match(text, position) if token.text == "[" else None
        if body and (values := _plain_matrix(body[1])) is not None:
            token, position = Token("matrix", "[...]", line, token.spaced, values), body.end()
        elif token.text == "{" and (body := _PLAIN_NAMES.match(text, position)):
            names = [[name] for name in body[1].split("'")[1::2]]
            token, position = Token("matrix", "{...}", line, token.spaced, names), body.end()
        yield token
        line += text.count("\n", match.start(kind), position)


def _plain_matrix(body: str) -> Matrix | None:
    """Read a table of bare numbers in bulk. The parser takes any other, and explains its faults."""
    body = re.sub("%.*", "", body).replace(";", "\n")
    rows = [row for row in body.split("\n") if row.strip()]
    if not rows:
        return None
    try:
        return np.loadtxt(rows, delimiter="," if "," in body else None, ndmin=2)
    except ValueError:
        return None
