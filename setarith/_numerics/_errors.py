"""Errors that the set algebra raises."""


class UndecidedError(ArithmeticError):
    """A question could not be answered with proof. The message says why, and what to call instead."""


class RoundingError(FloatingPointError):
    """The process does not round as IEEE 754 does by default, so no bound can be trusted."""
