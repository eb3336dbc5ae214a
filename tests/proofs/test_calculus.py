"""The rules under the proofs accept nothing false: what they derive is checked on integer matrices."""

import numpy as np
import pytest
import sympy
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from setarith.proofs._calculus import (
    assume,
    first_and_rest,
    j,
    known,
    matrices,
    sequence,
    show_at_most,
    show_equal,
    size,
    total,
)
from setarith.proofs._lemma import StepError

X, Y = matrices("X Y")
f = sequence("f")


def evaluate(formula, values):
    if formula.is_Symbol:
        return values[formula]
    if formula.is_Integer:
        return int(formula) * np.eye(2, dtype=object)
    if formula.is_Pow:
        return np.linalg.matrix_power(evaluate(formula.base, values), int(formula.exp))
    parts = [evaluate(part, values) for part in formula.args]
    if formula.is_Add:
        return sum(parts)
    return np.linalg.multi_dot(parts) if formula.is_Mul else abs(parts[0])


def combine(bounds):
    pairs = st.tuples(bounds, bounds)
    return st.one_of(
        pairs.map(lambda pair: pair[0] + pair[1]),
        pairs.map(lambda pair: pair[0] * pair[1]),
        pairs.map(lambda pair: pair[0].value * pair[1]),
        bounds.map(lambda bound: -bound),
        bounds.map(abs),
    )


leaves = st.sampled_from([known(X), known(Y), known(X * Y - 1), assume(Y, size(X) + size(Y))])
squares = arrays(np.int64, (2, 2), elements=st.integers(-9, 9), fill=st.nothing()).map(lambda a: a.astype(object))


@given(st.recursive(leaves, combine, max_leaves=5), squares, squares)
def test_a_derived_bound_holds_on_numbers(bound, x, y):
    value, limit = (evaluate(sympy.sympify(part), {X: x, Y: y}) for part in (bound.value, bound.limit))
    assert (abs(value) <= limit).all()


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (X * Y, Y * X),
        (size(X) * size(Y), size(Y) * size(X)),
        (size(X * Y), size(X) * size(Y)),
        (size(X**j), size(X) ** j),
        ((X * Y) ** j, X**j * Y**j),
        (f(0) * f(1), f(1) * f(0)),
        (total(f, j), total(f, j + 1)),
        (total(f, j) * X, X * total(f, j)),
        (first_and_rest(f, j), f(0) + total(f, j)),
    ],
)
def test_false_identities_are_refused(left, right):
    with pytest.raises(StepError):
        show_equal(left, right)


@pytest.mark.parametrize(
    "value", [X, X * X, size(X) * Y, size(X) - size(Y), size(X) ** -1, total(f, j), sympy.Symbol("x", real=True), -1]
)
def test_a_term_that_may_be_negative_is_refused(value):
    with pytest.raises(StepError):
        show_at_most(0, value)
