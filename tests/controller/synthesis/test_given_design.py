"""Other people's designs are judged untouched."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from plants import exact, solved
from scipy.spatial import ConvexHull, HalfspaceIntersection

from setarith import IntervalMatrix, Polytope, UncertainSystem
from setarith.controller import Problem, certify
from setarith.verify import invariance

SEGMENT = [[1.0], [-1.0]]


def given(name, **changes):
    design = solved(name).design
    parts = {"gain": design.gain, "terminal_H": design.terminal_H, "terminal_b": design.terminal_b}
    return certify(dataclasses.replace(solved(name).problem, **parts | changes))


def follow(result):
    assert result.suggestion, result.advice
    return certify(dataclasses.replace(result.problem, **result.suggestion))


def volume(H, b):
    return ConvexHull(
        HalfspaceIntersection(np.column_stack([H, -b]), 0 * H[0], qhull_options="QJ").intersections, qhull_options="QJ"
    ).volume


def assert_escapes(witness, system, gain, H, b):
    state, plant, H, b = exact(witness.state), exact(witness.plant), exact(H), exact(b)
    assert (H @ state <= b).all()
    assert (abs(plant - exact(system.model.center)) <= exact(system.model.radius)).all()
    assert (abs(exact(witness.disturbance)) <= exact(system.disturbance)).all()
    assert (H @ (plant @ [*state, *exact(gain) @ state] + exact(witness.disturbance)) > b).any()


def test_a_given_design_is_certified_untouched():
    design, again = solved("hard_gain").design, given("hard_gain").certificate.design
    for name in ("gain", "terminal_H", "terminal_b"):
        assert getattr(again, name).tolist() == getattr(design, name).tolist()


@pytest.mark.parametrize(
    "name", ["hard_gain", "wide_intervals", "double_integrator", pytest.param("batch_reactor", marks=pytest.mark.slow)]
)
def test_a_set_typed_with_two_decimals_fails_and_a_nearby_one_proved(name):
    design = solved(name).design
    lengths = np.linalg.norm(design.terminal_H, axis=1)
    H, b = np.round(design.terminal_H / lengths[:, None], 2), np.round(design.terminal_b / lengths, 2)
    result = given(name, terminal_H=H, terminal_b=b)
    assert result.certificate is None
    assert "% of its bound" in result.reason
    if (verdict := result.claims["invariance"]).status == "refuted":
        assert_escapes(verdict.witness, result.system, design.gain, H, b)
    nearby = follow(result).certificate.design
    assert nearby.gain.tolist() == design.gain.tolist()
    assert volume(nearby.terminal_H, nearby.terminal_b) > 0.85 * volume(H, b)


def test_an_invariant_set_that_breaks_a_limit_is_named():
    result = given("hard_gain", terminal_b=1.01 * solved("hard_gain").design.terminal_b)
    assert result.claims["invariance"].status == "proved"
    assert result.claims["recursive_feasibility"].status == "undecided"
    assert "breaks a limit on" in result.reason


def test_a_set_that_touches_the_limits_is_proved():
    limits = {"state_min": [-4], "state_max": [4], "input_min": [-2], "input_max": [2]}
    model = UncertainSystem([[1.0]], [[1.0]], 1.0)
    assert certify(Problem(model=model, gain=[[-0.5]], terminal_H=SEGMENT, terminal_b=[4, 4], **limits)).certificate


def test_zero_slack_is_invariant_but_leaves_no_room_for_rounding():
    model = UncertainSystem([[1.0]], [[1.0]], 1.0)
    result = certify(Problem(model=model, gain=[[-0.5]], terminal_H=SEGMENT, terminal_b=[2, 2]))
    assert [claim.status for claim in result.claims.values()] == ["proved", "proved", "proved", "undecided"]
    assert follow(result).verdict == "proved"


@pytest.mark.parametrize(
    ("H", "b", "status"),
    [
        (SEGMENT, [4, 4], "proved"),
        (SEGMENT, [4, np.nextafter(4, 0)], "refuted"),
        (SEGMENT, [6, -1], "refuted"),
        ([[1.0]], [4], "proved"),
        ([[1.0]], [3], "refuted"),
        (SEGMENT, [-1, -1], "proved"),
    ],
)
def test_invariance_is_exact_for_sets_of_any_kind(H, b, status):
    system = UncertainSystem(IntervalMatrix([[1.0]], 0.25), [[1.0]], 1.0)
    verdict = invariance(system, Polytope(H, b), [[-0.5]])
    assert verdict.status == status
    if status == "refuted":
        assert_escapes(verdict.witness, system, [[-0.5]], H, b)


def test_a_witness_lies_in_the_users_own_intervals():
    system = UncertainSystem(IntervalMatrix.from_bounds([[Fraction(0)]], [[Fraction(2, 3)]]), disturbance=1.0)
    assert invariance(system, Polytope(SEGMENT, [3, 3])).status != "refuted"
    assert invariance(system, Polytope(SEGMENT, [2.999, 3])).witness.plant[0, 0] <= Fraction(2, 3)


def test_a_fragile_gain_is_refuted_with_an_unstable_member():
    result = solved("refuse/fragile_gain")
    assert (result.claims["schur"].status, result.stage) == ("refuted", "gain")
    plant = np.array(result.claims["schur"].witness, dtype=float)
    assert holds_nearly(result.system, plant)
    assert abs(np.linalg.eigvals(plant[:, :2] + plant[:, 2:] @ result.problem.gain)).max() > 1
    assert follow(result).verdict == "proved"


def holds_nearly(system, plant):
    return (abs(plant - system.model.center) <= system.model.radius + 1e-15).all()


def test_too_large_a_disturbance_is_refuted_with_the_size_that_would_do():
    result = solved("refuse/no_terminal_set")
    assert result.claims["invariance"].status == "refuted"
    state, gain = exact([0.0, 0.0]), exact(result.problem.gain)
    for plant, push in result.claims["invariance"].witness:
        state = exact(plant) @ [*state, *gain @ state] + exact(push)
    assert abs(gain @ state) > 1
    assert "0.33625" in " ".join(result.advice)
    assert certify(dataclasses.replace(result.problem, disturbance=0.335)).verdict == "proved"
