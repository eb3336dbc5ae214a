import itertools
import json
import math
from fractions import Fraction as F

import numpy as np
import pytest

from setarith import (
    IntervalMatrix,
    Polytope,
    UncertainSystem,
    UndecidedError,
    Zonotope,
    limit_set,
    matrix_power,
    maximal_invariant_set,
    minimal_invariant_set,
    reachable_sets,
)

exact = np.vectorize(F, otypes=[object])
GAIN = [[-0.4, -1.2]]
PLANT = UncertainSystem(IntervalMatrix([[1, 1], [0, 1]], 0.01), IntervalMatrix([[0.5], [1]], 0.02), [0.1, 0.05])
STATES, INPUTS = Polytope.from_bounds([-10, -3], [8, 2]), Polytope.from_bounds([-1], [1.5])


@pytest.fixture
def cases(reference):
    lines = (reference / "cases/invariant_sets.jsonl").read_text().splitlines()
    return {case["name"]: case for case in map(json.loads, lines)}


def system_of(case):
    return UncertainSystem(case["A_cl"][0], disturbance=case["w_bar"])


def successors(system, gain, x):
    """The corners of the box of next states."""
    stacked = np.concatenate([x, exact(gain) @ x])
    middle = exact(system.model.center) @ stacked
    radius = exact(system.model.radius) @ np.abs(stacked) + exact(system.disturbance)
    return [middle + radius * signs for signs in itertools.product((-1, 1), repeat=len(x))]


def test_published_minimal_sets(cases):
    for case in (case for case in cases.values() if case["kind"] == "minimal_rpi"):
        widths = np.array(case["expected"]["box_half_widths"])
        radius = minimal_invariant_set(system_of(case), tolerance=1e-7).box().radius
        assert ((widths <= radius) & (radius <= widths + 1.01e-7)).all()

    case = cases["rakovic_2005"]
    system, expected = system_of(case), case["expected"]
    assert matrix_power(system.A, expected["s"]).norm(math.inf).upper == pytest.approx(expected["alpha"], rel=1e-5)
    assert minimal_invariant_set(system, tolerance=5e-5).generators.shape == (2, 2 * expected["s"])
    assert len(reachable_sets(system, [0, 0], 4)[-1].vertices()) == expected["F4_vertices"]

    case = cases["darup_teichrib_2019"]
    for tolerance, terms in zip(case["expected"]["eps"], case["expected"]["k_star_in_source"], strict=True):
        Z = minimal_invariant_set(system_of(case), tolerance=tolerance)
        assert Z.generators.shape[1] <= 2 * terms  # a factor for each coordinate can only save terms
        assert (Z.box().radius <= np.add(case["expected"]["box_half_widths"], tolerance)).all()

    case = cases["mayne_2005_tube"]
    Z = minimal_invariant_set(system_of(case), tolerance=1e-9)
    state = Polytope([[0, 1]], [2]).pontryagin_difference(Z)
    control = Polytope([[1]], [1]).pontryagin_difference(case["K"] @ Z)
    assert [*state.b, *control.b] == pytest.approx([case["expected"][f"tightened_{k}_max"] for k in ("x2", "u")])


def test_published_maximal_sets(cases):
    for case in (case for case in cases.values() if case["kind"] == "maximal_rpi"):
        P, expected = maximal_invariant_set(system_of(case), Polytope(case["H"], case["h"])), case["expected"]
        assert P.is_empty() == expected["empty"], case["name"]
        assert P.volume() == pytest.approx(expected["area"], rel=1e-6)
        assert len(P.vertices()) == expected["n_vertices"]
        assert all(np.abs(P.vertices() - vertex).max(axis=1).min() < 1e-6 for vertex in expected["vertices"])


@pytest.mark.parametrize("order", [None, 3])
def test_reachable_sets_hold_extreme_runs(order):
    random, start = np.random.default_rng(0), IntervalMatrix([1, 0], 0.125)
    sets = reachable_sets(PLANT, start, 5, GAIN, order=order)
    for signs in itertools.product((-1, 1), repeat=2):
        x = np.array([1, 0]) + F(1, 8) * np.array(signs)
        for Z in sets:
            assert x in Z
            x = successors(PLANT, GAIN, x)[random.integers(4)]
    assert sets[-1].box().radius.max() < 0.6
    assert order is None or sets[-1].generators.shape[1] <= 6


def test_reachable_sets_with_inputs_are_tight():
    system = UncertainSystem([[1, 1], [0, 1]], [[0], [1]])
    assert reachable_sets(system, [0, 0], 2, inputs=Polytope.from_bounds([0], [2]))[2] == Zonotope(
        [1, 2], [[1, 0], [1, 1]]
    )
    with pytest.raises(ValueError, match="unbounded"):
        reachable_sets(system, Polytope([[1, 0]], [0]), 1)


def test_minimal_set_of_an_uncertain_system_is_invariant():
    Z = minimal_invariant_set(PLANT, GAIN, tolerance=0.01)
    G = exact(Z.generators).T
    normals = G[:, ::-1] * [-1, 1]
    for normal, edge in zip(normals, G, strict=True):
        vertex = np.sign(G @ (normal + edge / 10**30)) @ G
        for x in successors(PLANT, GAIN, vertex):
            assert (np.abs(normals @ x) <= np.abs(normals @ G.T).sum(axis=1)).all()
    radius = minimal_invariant_set(UncertainSystem(IntervalMatrix([[0.5]], 0.25), disturbance=1)).support([1])
    assert 4 <= radius < 4.001


def test_flat_and_zero_disturbances():
    A = [[0.5, 1.0], [0.0, 0.5]]
    assert minimal_invariant_set(UncertainSystem(A)) == Zonotope([0, 0])
    assert minimal_invariant_set(UncertainSystem(A, disturbance=[1, 0])).box().radius == pytest.approx([2, 0], abs=1e-9)
    radius = minimal_invariant_set(UncertainSystem(A, disturbance=[0, 1])).box().radius
    assert (radius >= [4, 2]).all() and (radius < [4.001, 2.001]).all()


def test_limit_set_is_the_sum_of_the_powers_of_T():
    loop, W = PLANT.closed_loop(GAIN), Zonotope(IntervalMatrix(0, PLANT.disturbance))
    total = sum(W.propagate(loop, i).box().radius for i in range(40))
    radius = limit_set(PLANT, GAIN).box().radius
    assert ((total <= radius) & (radius <= 1.001 * total)).all()


def test_unbounded_sums_are_undecided():
    rotation = 0.95 * np.array([[0.6, 0.8], [-0.8, 0.6]])
    for A, message in (([[1.0]], "stable"), (IntervalMatrix(rotation, 0.022), "radius")):
        with pytest.raises(UndecidedError, match=message):
            limit_set(UncertainSystem(A, disturbance=1))
    with pytest.raises(UndecidedError, match="max_terms"):
        minimal_invariant_set(UncertainSystem(rotation, disturbance=1), max_terms=20)


def test_maximal_set_of_an_uncertain_system_is_invariant_and_maximal():
    P = maximal_invariant_set(PLANT, STATES, GAIN, INPUTS)

    def admissible(x):
        return x in STATES and exact(GAIN) @ x in INPUTS

    for vertex in map(np.array, P._generators.points):
        assert admissible(vertex)
        assert all((exact(P.H) @ x <= exact(P.b)).all() for x in successors(PLANT, GAIN, vertex))
        runs = [vertex * F(10_001, 10_000)]
        for _ in range(5):
            if not all(map(admissible, runs)):
                break
            runs = [y for x in runs for y in successors(PLANT, GAIN, x)]
        else:
            pytest.fail("a state just outside the set could not be driven out of the limits")


def test_maximal_set_does_not_depend_on_units():
    S, R = np.diag([1e6, 1e-4]), np.diag([1e-6, 1e4])
    scaled = UncertainSystem(S @ PLANT.A @ R, S @ PLANT.B, S @ PLANT.disturbance)
    area = maximal_invariant_set(scaled, S @ STATES, GAIN @ R, INPUTS).volume()
    assert area == pytest.approx(100 * maximal_invariant_set(PLANT, STATES, GAIN, INPUTS).volume(), rel=1e-6)


def test_maximal_set_in_many_states():
    A = 0.7 * np.eye(7) + 0.5 * np.eye(7, k=1) * [1, 1, 0, 1, 0, 1, 0]
    limits = IntervalMatrix(np.zeros(7), 1)
    P = maximal_invariant_set(UncertainSystem(A, disturbance=0.01), limits)
    assert 0.5 * limits <= P <= limits
    assert P.preimage(A) >= P
    assert 0.5 * limits <= maximal_invariant_set(UncertainSystem(IntervalMatrix(A, 1e-4)), limits) <= limits


def test_maximal_set_with_missing_limits():
    everywhere = Polytope.from_bounds([-math.inf] * 2, math.inf)
    assert maximal_invariant_set(PLANT, everywhere, GAIN) == everywhere
    assert 0 < maximal_invariant_set(PLANT, everywhere, GAIN, INPUTS).volume() < math.inf


@pytest.mark.parametrize(
    ("A", "w", "lower", "upper", "empty"),
    [
        (0.5, 1, -2, 2, False),
        (0.5, 1, -2, 2 - 1e-9, True),
        (IntervalMatrix(0.5, 0.25), 1, -4, 4, False),
        (IntervalMatrix(0.5, 0.25), 1, -3.999, 5, True),
        (0.5, 0, 1, 2, True),
        (1.0, 0, 1, 2, False),
        (1.5, 1e-3, -1, 1, True),
    ],
)
def test_empty_only_when_it_is(A, w, lower, upper, empty):
    system = UncertainSystem((IntervalMatrix(0) + A).reshape(1, 1), disturbance=w)
    assert maximal_invariant_set(system, Polytope.from_bounds([lower], [upper])).is_empty() == empty


def test_a_wrong_candidate_is_not_returned(monkeypatch):
    monkeypatch.setattr("setarith._dynamics._pre_set.maximal_by_vertices", lambda loop, H, *limits: H[:6])
    monkeypatch.setattr("setarith._dynamics._terminal_set.invariant_set", lambda loop, H, extent: H[:6])
    with pytest.raises(UndecidedError):
        maximal_invariant_set(PLANT, STATES, GAIN, INPUTS)


def test_numbers_past_the_search_are_undecided():
    with pytest.raises(UndecidedError, match="too large"):
        minimal_invariant_set(UncertainSystem([[0.5]], disturbance=np.finfo(float).max))
    for size in (1e-310, 1.7e308):
        with pytest.raises(UndecidedError, match="change the units"):
            maximal_invariant_set(UncertainSystem([[0.5, 1], [0, 0.5]]), IntervalMatrix([0, 0], size))


def test_a_matrix_is_not_a_system():
    for call in (minimal_invariant_set, limit_set, lambda A: maximal_invariant_set(A, STATES)):
        with pytest.raises(TypeError, match="UncertainSystem"):
            call(PLANT.A)
