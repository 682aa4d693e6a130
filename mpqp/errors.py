"""What can go wrong with a parametric QP."""


class MpqpError(Exception):
    """The base of every error that `mpqp` raises on purpose."""


class ProblemError(MpqpError, ValueError):
    """The problem or its parameter set is malformed."""


class InfeasibleError(MpqpError):
    """No point meets the constraints."""


class UnboundedError(MpqpError):
    """The objective has no minimum."""


class NumericalError(MpqpError):
    """No solver reached an answer with small residuals."""
