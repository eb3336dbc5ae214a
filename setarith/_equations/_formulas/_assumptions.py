"""What a SymPy symbol is declared to be, checked against the values that it takes.

SymPy simplifies by such declarations as an expression is built: ``Abs(x)`` is ``x`` for a positive x. No trace of
that is left, so a declaration that is false anywhere on a symbol's range is refused.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

End = Fraction | float
# What holds for every real number, and so needs no check.
_OF_ALL_REALS = {
    **dict.fromkeys(("commutative", "complex", "extended_real", "finite", "hermitian", "real"), True),
    **dict.fromkeys(("imaginary", "infinite"), False),
}
# Of the facts that fail, the first of these is named: it is the one that a user is likeliest to have written.
_NAMED_FIRST = ("imaginary", "integer", "irrational", "zero", "positive", "negative", "nonnegative", "nonpositive")


def declared(symbol: Any) -> dict[str, bool]:
    """What SymPy assumes of a symbol beyond its being a real number, such as ``{"positive": True, ...}``."""
    from sympy.core.assumptions import assumptions

    return {fact: value for fact, value in assumptions(symbol).items() if _OF_ALL_REALS.get(fact) != value}


def require_true(name: str, facts: Mapping[str, bool], lower: End, upper: End, *, avoids_zero: bool = False) -> None:
    """Raise ValueError unless the facts hold from ``lower`` to ``upper``. ``avoids_zero`` leaves out an end at 0."""
    typical = _typical_number(lower, upper, avoids_zero)
    false = [fact for fact, value in facts.items() if getattr(typical, f"is_{fact}") != value]
    if not false:
        return
    fact = next((fact for fact in (*_NAMED_FIRST, "nonzero") if fact in false and facts[fact]), min(false))
    raise ValueError(
        f"{name} is declared with {fact}={facts[fact]}, but ranges from {float(lower):g} to {float(upper):g}. "
        f"SymPy may have simplified by that assumption. Declare {name} with real=True alone and build the "
        "expressions again, or narrow its range."
    )


def _typical_number(lower: End, upper: End, avoids_zero: bool) -> Any:
    """A SymPy object of which just that is known which holds for every number in the range."""
    import sympy

    if lower == upper and abs(lower) != math.inf:
        return sympy.Rational(*lower.as_integer_ratio())
    signs = {
        "nonnegative": lower >= 0,
        "nonpositive": upper <= 0,
        "nonzero": lower > 0 or upper < 0 or avoids_zero,
    }
    known = {fact: True for fact, holds in signs.items() if holds}
    if -math.inf < lower <= upper < math.inf and math.ceil(lower) > upper:
        known["integer"] = False
    return sympy.Dummy(real=True, **known)
