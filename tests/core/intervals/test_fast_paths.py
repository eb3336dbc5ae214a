"""Scalars and small arrays avoid NumPy, and must give the very same doubles as large arrays."""

import itertools
import math
import operator
import pickle
import sys
from fractions import Fraction as F

import numpy as np
import pytest

from setarith import IntervalMatrix

between = IntervalMatrix.from_bounds
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv]


def operands():
    """Every pattern of signs, zeros and infinities, and random ends of all sizes."""
    random = np.random.default_rng(0)
    ends = [-math.inf, -sys.float_info.max, -3.0, -5e-324, 0.0, 0.1, 2.0**450, math.inf]
    special = [(a, b) for a, b in itertools.combinations_with_replacement(ends, 2) if a < math.inf and b > -math.inf]
    scales = random.choice([0, 0, 440, 460, -440, -460, 600, -600, -1040, 1010], (1000, 2, 1))
    drawn = np.sort(np.ldexp(random.normal(size=(1000, 2, 2)), scales + random.integers(-9, 9, (1000, 2, 2))))
    pairs = np.concatenate([list(itertools.product(special, repeat=2)), drawn])
    return pairs[pairs[:, 1].any(axis=1)]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_scalars_small_arrays_and_large_arrays_agree(operation):
    pairs = operands()
    x, y = between(*pairs[:, 0].T), between(*pairs[:, 1].T)
    whole = operation(x, y)
    expected = np.column_stack([whole.lower, whole.upper, whole.center, whole.radius]).tolist()
    for (a, b), row in zip(pairs.tolist(), expected, strict=True):
        result = operation(between(*a), between(*b))
        assert [result.lower, result.upper, result.center, result.radius] == row, (a, b)
    for k in range(0, len(pairs), 8):
        result = operation(x[k : k + 8], y[k : k + 8])
        assert (
            np.column_stack([result.lower, result.upper, result.center, result.radius]).tolist() == expected[k : k + 8]
        )


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("number", [0.3, -7, 2**53 + 1, F(1, 3), np.float32(0.1), True])
def test_plain_numbers_on_either_side(operation, number):
    for shape in [(), (2,), (5, 5)]:
        x, enclosed = IntervalMatrix(np.full(shape, 0.7), 0.1), IntervalMatrix(np.full((5, 5), number))
        assert operation(x, number).shape == shape
        wide = IntervalMatrix(np.full((5, 5), 0.7), 0.1)
        assert operation(x, number).reshape(-1)[0] == operation(wide, enclosed)[0, 0]
        assert operation(number, x).reshape(-1)[0] == operation(enclosed, wide)[0, 0]


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("shapes", [((2, 1), (3,)), ((1,), (2, 2)), ((), (0,)), ((0, 2), (2,)), ((9,), (9, 9))])
def test_broadcasting(operation, shapes):
    a, b = (1 + np.arange(math.prod(shape)).reshape(shape) for shape in shapes)
    result = operation(between(a, a + 1), between(b, b + 1))
    assert result.shape == np.broadcast_shapes(*shapes)
    assert result.lower == pytest.approx(np.min([operation(a + i, b + j) for i in (0, 1) for j in (0, 1)], axis=0))


def test_a_scalar_result_is_a_whole_interval():
    x = between(1.0, 2.0) * 3
    assert (x.shape, x.ndim, repr(x)) == ((), 0, "IntervalMatrix.from_bounds(3.0, 6.0)")
    assert pickle.loads(pickle.dumps(between(1.0, 2.0) * 3)) == x == IntervalMatrix([between(1.0, 2.0) * 3])[0]
    assert not (x.lower.flags.writeable or x.center.flags.writeable)
    for bad in (math.nan, math.inf):
        with pytest.raises(ValueError, match="center"):
            x + bad
    with pytest.raises(ZeroDivisionError):
        between([1.0] * 20, 2.0) / 0
