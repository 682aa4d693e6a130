"""The two ways in which a request can fail."""


class TielineError(Exception):
    """The base of every error that `scheduling` raises on purpose."""


class InputError(TielineError, ValueError):
    """A study, case, table, cache or argument is wrong. Commands exit with status 2."""


class SolveError(TielineError, RuntimeError):
    """No solver gave an answer that can be trusted. Commands exit with status 3."""


def require_type(what: str, given: object, kind: type, example: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"{what} must be of type {kind.__name__}, such as {example}, not {type(given).__name__}")
