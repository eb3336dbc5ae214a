"""The iterated operator T, Lemmas 1 and 2, and Proposition 3, on the set algebra."""

import numpy as np
import paper_oracle as oracle
from hypothesis import given, strategies as st
from paper_oracle import exact, in_box, in_zonotope, reach, slack, terms

from setarith import IntervalMatrix, MatrixZonotope, Zonotope
from setarith.strategies import (
    arrays,
    interval_matrices,
    matrix_zonotopes,
    members,
    numbers,
    realizations,
    uncertain_systems,
    zonotopes,
)

ranges = st.sampled_from([st.integers(-150, 150).map(lambda k: k / 100), numbers(10.0), numbers(1e25)])
steps = st.sampled_from([2, 3, 4, 1, 0])


def parts(interval):
    """The centre and radius that T works with."""
    return exact(interval.center), exact(interval.radius)


def both_forms(matrix, start, count):
    """T^count in closed form, and by repeated products."""
    repeated = start
    for _ in range(count):
        repeated = matrix @ repeated
    return start.propagate(matrix, count), repeated


def power_slack(matrix, count, start):
    C, Delta = parts(matrix)
    return slack(*[abs(C) + Delta] * count, start)


@given(st.data(), steps, ranges)
def test_iterated_t(data, count, values):
    matrix = data.draw(interval_matrices((2, 2), elements=values))
    Z = data.draw(zonotopes(2, elements=values) | matrix_zonotopes((2, 2), max_generators=2, elements=values))
    member, wanted = data.draw(members(Z)), terms(Z)
    room = power_slack(matrix, count, abs(wanted[0]) + reach(*wanted))
    for _ in range(count):  # a new member of the matrix at each step
        member, wanted = data.draw(members(matrix)) @ member, oracle.t_operator(*parts(matrix), *wanted)
    direction = exact(data.draw(arrays(Z.shape, elements=st.integers(-9, 9))))
    for result in both_forms(matrix, Z, count):
        assert in_zonotope(member, result)
        oracle.assert_zonotope_is(result, wanted, room, direction)


@given(st.data(), st.integers(1, 3), steps, ranges)
def test_lemma_1(data, n, count, values):
    matrix = data.draw(interval_matrices((n, n), elements=values))
    Delta_S = np.abs(data.draw(arrays((n, n + 1), elements=values)))
    radius = oracle.lemma_1_radii(*parts(matrix), exact(Delta_S), count)[count]
    for result in both_forms(matrix, MatrixZonotope(IntervalMatrix(0.0, Delta_S)), count):
        oracle.assert_box_is(result.box(), 0 * radius, radius, power_slack(matrix, count, exact(Delta_S)))


@given(st.data(), st.integers(1, 3), steps, ranges)
def test_lemma_2(data, n, count, values):
    matrix = data.draw(interval_matrices((n, n), elements=values))
    Delta_S = np.abs(data.draw(arrays((n, n + 1), elements=values)))
    Phi, Delta_K = parts(matrix)
    F = Delta_K @ oracle.lemma_2_factor(Phi, Delta_K, count + 1) @ exact(Delta_S)
    assert np.array_equal(F, Delta_K @ oracle.lemma_1_radii(Phi, Delta_K, exact(Delta_S), count)[count])
    for result in both_forms(matrix, MatrixZonotope(IntervalMatrix(0.0, Delta_S)), count):
        added = IntervalMatrix(0.0, matrix.radius) @ result  # the block that the next T adds
        oracle.assert_box_is(added.box(), 0 * F, F, power_slack(matrix, count + 1, exact(Delta_S)))


@given(st.data(), st.integers(1, 2), st.sampled_from([2, 3, 1]), ranges)
def test_proposition_3(data, n, count, values):
    system, K = data.draw(uncertain_systems(n, 1, elements=values)), data.draw(arrays((1, n), elements=values))
    plan = data.draw(arrays((count, n + 1), elements=values))
    loop, (center, Delta), w_bar = system.closed_loop(K), parts(system.model), exact(system.disturbance)
    model_error = MatrixZonotope(IntervalMatrix(0.0, system.model.radius))
    disturbance = Zonotope(IntervalMatrix(0.0, system.disturbance))
    tube = sum(
        model_error.propagate(loop, count - 1 - i).box() @ plan[i] + disturbance.propagate(loop, i).box()
        for i in range(count)
    )

    M, error = np.vstack([np.eye(n, dtype=object), exact(K)]), exact(np.zeros(n))
    for xi in exact(plan):
        A, B, w = data.draw(realizations(system))
        error = np.hstack([A, B]) @ (xi + M @ error) + w - center @ xi
    assert in_box(error, tube)

    # The closed form that the controller uses is the same box.
    radius, d = 0 * w_bar, []
    for j, xi in enumerate(exact(plan)):
        d.append(Delta @ (abs(xi) + abs(M) @ radius) + w_bar)
        radius = sum(abs(oracle.power(center @ M, j - i)) @ d[i] for i in range(j + 1))
    growth, start = (abs(center) + Delta) @ abs(M), np.column_stack([Delta, w_bar])
    weights = np.append(abs(exact(plan)).sum(axis=0), count)
    room = sum(slack(*[growth + oracle.UNDERFLOW] * i, start, weights) for i in range(count))
    oracle.assert_box_is(tube, 0 * radius, radius, room)
