"""The published strategies give true members, and reach the hard cases that they promise."""

import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings, strategies as st
from paper_oracle import ends, exact, in_box, in_polytope, in_zonotope

from setarith import IntervalMatrix, Polytope, UncertainSystem, Zonotope
from setarith.strategies import (
    arrays,
    constrained_zonotopes,
    interval_matrices,
    matrix_zonotopes,
    members,
    numbers,
    polytopes,
    realizations,
    uncertain_systems,
    zonotopes,
)

ranges = st.sampled_from([None, numbers(4.0), numbers(sys.float_info.max)])
TRIANGLE = Polytope([[-1, 0], [0, -1], [3, 3]], [0, 0, 1])
THIRD = Fraction(1, 3)


def first(strategy, condition=lambda _: True):
    return find(strategy, condition, settings=settings(max_examples=2000, phases=[Phase.generate]))


def draw_member(data, of):
    member = data.draw(members(of, extreme=data.draw(st.booleans())))
    assert member.shape == of.shape and all(type(entry) is Fraction for entry in member.flat)
    return member


@given(st.data(), st.sampled_from([None, (), 2, (2, 3)]), ranges)
def test_members_of_intervals(data, shape, values):
    box = data.draw(interval_matrices(shape, elements=values))
    member = draw_member(data, box)
    assert in_box(member, box) and member in box


@given(st.data(), st.sampled_from([zonotopes, matrix_zonotopes]), ranges)
def test_members_of_zonotopes(data, kind, values):
    Z = data.draw(kind(elements=values))
    member = draw_member(data, Z)
    assert in_zonotope(member, Z) and member in Z


@given(st.data(), ranges)
def test_members_of_constrained_zonotopes(data, values):
    S = data.draw(constrained_zonotopes(elements=values))
    member = draw_member(data, S)
    lifted = Zonotope(np.append(S.center, -S.b), np.vstack([S.generators, S.A]))
    assert in_zonotope(np.append(member, [0] * len(S.b)), lifted) and member in S


@given(st.data(), st.booleans(), ranges)
def test_members_of_polytopes(data, bounded, values):
    P = data.draw(polytopes(bounded=bounded, elements=values))
    member = draw_member(data, P)
    assert in_polytope(member, P) and member in P
    assert not bounded or np.isfinite(P.box().radius).all()


@given(st.data(), st.sampled_from([None, 0, 2]), ranges)
def test_realizations(data, inputs, values):
    system = data.draw(uncertain_systems(inputs=inputs, elements=values))
    A, B, w = data.draw(realizations(system))
    assert in_box(A, system.A) and in_box(B, system.B) and (abs(w) <= exact(system.disturbance)).all()
    assert inputs in (None, B.shape[1])


@given(members(IntervalMatrix.from_bounds(["0.1", -math.inf, 2, -math.inf], ["0.3", -1, math.inf, math.inf])))
def test_members_keep_to_the_endpoints_as_written(x):
    assert Fraction("0.1") <= x[0] <= Fraction("0.3") and x[1] <= -1 and x[2] >= 2
    assert all(type(entry) is Fraction for entry in x)


@given(st.data(), interval_matrices())
def test_extreme_members_are_vertices(data, box):
    corner, (lower, upper) = data.draw(members(box, extreme=True)), ends(box)
    assert ((corner == lower) | (corner == upper)).all()
    assert tuple(data.draw(members(TRIANGLE, extreme=True))) in {(0, 0), (THIRD, 0), (0, THIRD)}


@given(st.data(), st.sampled_from([1e-310, 0.5, 7, 1e300]))
def test_numbers_keep_their_limit(data, largest):
    assert np.abs(data.draw(arrays(6, elements=numbers(largest)))).max() <= largest


@pytest.mark.parametrize(
    ("strategy", "condition"),
    [
        pytest.param(numbers(), lambda x: 0 < abs(x) < sys.float_info.min, id="subnormal"),
        pytest.param(numbers(), lambda x: abs(x) > 1e99, id="huge"),
        pytest.param(arrays(4), lambda x: abs(x).min() > 1e9 and sum(exact(x)) == 0, id="cancellation"),
        pytest.param(zonotopes(2), lambda Z: Z.generators.shape[1] == 0, id="point"),
        pytest.param(constrained_zonotopes(2, elements=numbers(9)), lambda S: len(S.vertices()) == 3, id="triangle"),
        pytest.param(polytopes(2), lambda P: P.volume() == 0, id="flat"),
        pytest.param(polytopes(2, elements=numbers(9)), lambda P: len(P.vertices()) > 4, id="cut corner"),
        pytest.param(polytopes(1, bounded=False), lambda P: P.support([1]) == math.inf, id="unbounded"),
        pytest.param(members(TRIANGLE), lambda x: x[0] == THIRD, id="vertex that no double holds"),
        pytest.param(members(TRIANGLE), lambda x: x.min() > 0 and x.sum() < THIRD, id="inside"),
        pytest.param(members(Polytope([[1, 1]], [0])), lambda x: x[0] > 1e9, id="along a ray"),
        pytest.param(members(Zonotope([0], [[1]])), lambda x: 0 < 1 - x[0] < 1e-20, id="next to a face"),
    ],
)
def test_hard_cases_are_reached(strategy, condition):
    assert condition(first(strategy, condition))


def test_an_empty_set_has_no_members():
    assert members(Polytope([[1], [-1]], [0, -1])).is_empty


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: numbers(math.inf), ValueError, "largest must be a finite"),
        (lambda: arrays((2, -1)), ValueError, "shape takes whole numbers from 0"),
        (lambda: first(zonotopes(0)), ValueError, "dimension takes whole numbers from 1"),
        (lambda: first(polytopes(2, max_cuts=1.5)), TypeError, "max_cuts takes whole numbers"),
        (lambda: members(UncertainSystem([[1.0]])), TypeError, "use realizations"),
        (lambda: realizations(TRIANGLE), TypeError, "takes an UncertainSystem"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_without_hypothesis_the_extra_is_named():
    code = "import sys; sys.modules['hypothesis'] = None; import setarith; import setarith.strategies"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "ImportError: setarith.strategies needs Hypothesis" in run.stderr and "setarith[testing]" in run.stderr
