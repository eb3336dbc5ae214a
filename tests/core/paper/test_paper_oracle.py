"""The oracle of the property tests can say no: to a point just outside, and to a set too small or too large."""

from fractions import Fraction

import numpy as np
import paper_oracle as oracle
import pytest
from hypothesis import given, strategies as st
from paper_oracle import exact, in_box, in_zonotope, slack, terms

from setarith import IntervalMatrix, Zonotope
from setarith.strategies import arrays, zonotopes

HAIR = Fraction(1, 2**3000)


@given(zonotopes(3, max_generators=6), arrays(3, elements=st.integers(1, 9)))
def test_a_farthest_point_is_in_and_a_hair_beyond_is_out(Z, direction):
    (center, generators), direction = terms(Z), exact(direction)
    farthest = center + sum(g if g @ direction > 0 else -g for g in generators)
    assert in_zonotope(farthest, Z) and in_zonotope((center + 2 * farthest) / 3, Z)
    assert not in_zonotope(farthest + HAIR * direction, Z)


def test_a_box_ends_where_its_exact_endpoints_are():
    end = Fraction(0.1) + Fraction(0.4)
    assert in_box(end, IntervalMatrix(0.1, 0.4)) and not in_box(end + HAIR, IntervalMatrix(0.1, 0.4))


@pytest.mark.parametrize(
    ("radius", "fault"), [(np.nextafter(1.0, 0.0), "too small"), (1 + 1e-12, "too large"), (np.inf, "too large")]
)
def test_a_wrong_box_is_caught(radius, fault):
    one = exact([1.0])
    with pytest.raises(AssertionError, match=fault):
        oracle.assert_box_is(IntervalMatrix([1.0], radius), one, one, slack(one))


@pytest.mark.parametrize(("generators", "fault"), [([[1.0], [-1.0]], "too small"), (np.eye(2), "too large")])
def test_a_wrong_zonotope_with_the_right_box_is_caught(generators, fault):
    wanted, direction = (exact([0, 0]), [exact([1, 1])]), exact([1, 1 if fault == "too small" else -1])
    with pytest.raises(AssertionError, match=fault):
        oracle.assert_zonotope_is(Zonotope([0, 0], generators), wanted, slack(exact([1, 1])), direction)
