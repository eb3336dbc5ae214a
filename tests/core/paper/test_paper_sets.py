"""The paper's identities and inclusions between sets: nothing is left out, and no more than rounding is added."""

import sys

import numpy as np
import paper_oracle as oracle
from hypothesis import given, strategies as st
from paper_oracle import ball, ends, exact, in_box, in_zonotope, reach, slack, terms

from setarith import IntervalMatrix, MatrixZonotope
from setarith.strategies import (
    arrays,
    interval_matrices,
    matrix_zonotopes,
    members,
    numbers,
    uncertain_systems,
    zonotopes,
)

sides = st.integers(1, 3)
ranges = st.sampled_from([numbers(10.0), numbers(), numbers(sys.float_info.max)])
finite_ranges = st.sampled_from([numbers(10.0), numbers(1e150)])  # a zonotope refuses to overflow


def size(interval):
    return np.maximum(*map(abs, ends(interval)))


def product_bounds(left, right):
    """The endpoints of the paper's interval product, from two exact centres and radii."""
    (C1, D1), (C2, D2) = left, right
    radius = abs(C1) @ D2 + D1 @ abs(C2) + D1 @ D2
    return C1 @ C2 - radius, C1 @ C2 + radius


def plus(first, second):
    return first[0] + second[0], first[1] + second[1]


def directions(shape):
    return arrays(shape, elements=st.integers(-9, 9)).map(exact)


@given(st.data(), sides, sides, finite_ranges)
def test_right_distributive_inclusion(data, rows, inner, values):
    A, B = (data.draw(interval_matrices((rows, inner), elements=values)) for _ in range(2))
    C = data.draw(interval_matrices((inner, 2), elements=values))
    a, b, c = (data.draw(members(each)) for each in (A, B, C))
    assert in_box((a + b) @ c, (A + B) @ C) and in_box((a + b) @ c, A @ C + B @ C)
    hull = oracle.product_hull(plus(ends(A), ends(B)), ends(C))
    formula = plus(product_bounds(ball(A), ball(C)), product_bounds(ball(B), ball(C)))
    for result in ((A + B) @ C, A @ C + B @ C):
        oracle.assert_box_between(result, hull, formula, slack(size(A) + size(B), size(C)))


@given(st.data(), sides, sides, finite_ranges)
def test_left_distributive_inclusion(data, rows, inner, values):
    A = data.draw(interval_matrices((rows, inner), elements=values))
    B, C = (data.draw(interval_matrices((inner, 2), elements=values)) for _ in range(2))
    a, b, c = (data.draw(members(each)) for each in (A, B, C))
    assert in_box(a @ (b + c), A @ (B + C)) and in_box(a @ (b + c), A @ B + A @ C)
    hull = oracle.product_hull(ends(A), plus(ends(B), ends(C)))
    formula = plus(product_bounds(ball(A), ball(B)), product_bounds(ball(A), ball(C)))
    for result in (A @ (B + C), A @ B + A @ C):
        oracle.assert_box_between(result, hull, formula, slack(size(A), size(B) + size(C)))


@given(st.data(), finite_ranges)
def test_distributive_inclusions_of_zonotopes(data, values):
    A, B, C = (data.draw(matrix_zonotopes((2, 2), max_generators=1, elements=values)) for _ in range(3))
    a, b, c = (data.draw(members(each)) for each in (A, B, C))
    assert in_zonotope((a + b) @ c, A @ C + B @ C)
    assert in_zonotope(a @ (b + c), A @ B + A @ C)


def test_the_distributive_inclusions_can_be_strict():
    one, wide = IntervalMatrix([[1.0]]), IntervalMatrix([[0.0]], 1.0)
    assert in_box(2, one @ wide + -one @ wide) and not in_box(exact(1e-300), (one + -one) @ wide)
    assert in_box(2, wide @ one + wide @ -one) and not in_box(exact(1e-300), wide @ (one + -one))


@given(st.data(), sides, sides, sides, ranges)
def test_interval_times_matrix(data, rows, inner, columns, values):
    left = data.draw(interval_matrices((rows, inner), elements=values))
    M = data.draw(arrays((inner, columns), elements=values))
    (C, Delta), m = ball(left), exact(M)
    assert in_box(data.draw(members(left)) @ m, left @ M)
    oracle.assert_box_is(left @ M, C @ m, Delta @ abs(m), slack(size(left), abs(m)))


@given(st.data(), sides, sides, sides, ranges)
def test_matrix_times_interval(data, rows, inner, columns, values):
    M = data.draw(arrays((rows, inner), elements=values))
    right = data.draw(interval_matrices((inner, columns), elements=values))
    (C, Delta), m = ball(right), exact(M)
    assert in_box(m @ data.draw(members(right)), M @ right)
    oracle.assert_box_is(M @ right, m @ C, abs(m) @ Delta, slack(abs(m), size(right)))


@given(st.data(), sides, sides, sides, ranges)
def test_interval_product(data, rows, inner, columns, values):
    left = data.draw(interval_matrices((rows, inner), elements=values))
    right = data.draw(interval_matrices((inner, columns), elements=values))
    member = data.draw(members(left)) @ data.draw(members(right))
    assert in_box(member, left @ right) and in_box(member, left.tight_matmul(right))
    hull, room = oracle.product_hull(ends(left), ends(right)), slack(size(left), size(right))
    oracle.assert_box_between(left @ right, hull, product_bounds(ball(left), ball(right)), room)
    oracle.assert_box_between(left.tight_matmul(right), hull, hull, room)


@given(st.data(), st.tuples(sides, sides), ranges)
def test_interval_sum(data, shape, values):
    A, B = (data.draw(interval_matrices(shape, elements=values)) for _ in range(2))
    assert in_box(data.draw(members(A)) + data.draw(members(B)), A + B)
    oracle.assert_box_is(A + B, *plus(ball(A), ball(B)), slack(size(A) + size(B)))


@given(st.data(), st.sampled_from([zonotopes(3), matrix_zonotopes((2, 2), elements=numbers(1e307))]))
def test_zonotope_sum(data, sets):
    A, B = data.draw(sets), data.draw(sets)
    assert in_zonotope(data.draw(members(A)) + data.draw(members(B)), A + B)
    (M, G), (N, H) = terms(A), terms(B)
    oracle.assert_zonotope_is(A + B, (M + N, G + H), slack(abs(M + N)), data.draw(directions(A.shape)))


@given(st.data(), ranges)
def test_box_operator(data, values):
    Z = data.draw(matrix_zonotopes(elements=values) | zonotopes(elements=values))
    assert in_box(data.draw(members(Z)), Z.box())
    oracle.assert_box_is(Z.box(), terms(Z)[0], reach(*terms(Z)), slack(reach(*terms(Z))))


@given(st.data(), sides, sides, sides, finite_ranges)
def test_e_identity(data, rows, inner, columns, values):
    A = data.draw(arrays((rows, inner), elements=values))
    M = np.abs(data.draw(arrays((inner, columns), elements=values)))
    parts, wanted = MatrixZonotope.entrywise(M), abs(exact(A)) @ exact(M)
    assert np.array_equal(exact(parts), oracle.entrywise(exact(M)))
    assert np.array_equal(sum(abs(exact(A) @ part) for part in exact(parts)), wanted)
    image = A @ MatrixZonotope(np.zeros(M.shape), parts)
    oracle.assert_box_is(image.box(), 0 * wanted, wanted, slack(wanted))


@given(st.data(), interval_matrices())
def test_interval_as_zonotope(data, box):
    Z, (C, Delta) = MatrixZonotope(box), ball(box)
    assert in_zonotope(data.draw(members(box)), Z)
    oracle.assert_zonotope_is(Z, (C, oracle.entrywise(Delta)), slack(size(box)), data.draw(directions(box.shape)))


@given(st.data(), uncertain_systems())
def test_closed_loop_enclosure(data, system):
    K = data.draw(arrays(system.B.shape[::-1]))
    (A, Delta_A), (B, Delta_B), k = ball(system.A), ball(system.B), exact(K)
    assert in_box(data.draw(members(system.A)) + data.draw(members(system.B)) @ k, system.closed_loop(K))
    room = slack(size(system.A)) + slack(size(system.B), abs(k))
    oracle.assert_box_is(system.closed_loop(K), A + B @ k, Delta_A + Delta_B @ abs(k), room)


@given(interval_matrices(3), arrays(3))
def test_linear_form_of_a_constraint(box, h):
    z, r = ball(box)
    largest, found = exact(h) @ z + abs(exact(h)) @ r, box.support(h)
    assert np.nextafter(found, -np.inf).item() < largest <= found


@given(st.data(), st.integers(1, 2), sides, st.sampled_from([(), (1,), (2,)]), finite_ranges)
def test_proposition_1(data, rows, inner, columns, values):
    left = data.draw(interval_matrices((rows, inner), elements=values))
    Z = data.draw(
        matrix_zonotopes((inner, *columns), elements=values) if columns else zonotopes(inner, elements=values)
    )
    result = left @ Z
    for extreme in (True, False):
        assert in_zonotope(data.draw(members(left, extreme=extreme)) @ data.draw(members(Z, extreme=extreme)), result)
    M, G = terms(Z)
    wanted = oracle.t_operator(exact(left.center), exact(left.radius), M, G)
    room = slack(size(left), abs(M) + reach(M, G))
    oracle.assert_zonotope_is(result, wanted, room, data.draw(directions(result.shape)))
