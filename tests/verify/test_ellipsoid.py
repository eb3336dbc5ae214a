import itertools
import re
from fractions import Fraction

import numpy as np
import pytest

from setarith import IntervalMatrix, UncertainSystem
from setarith.verify._invariance import _ellipsoid
from setarith.verify._invariance._ellipsoid import ellipsoid_invariance

exact = np.vectorize(Fraction, otypes=[object])
CENTER, RADIUS = np.array([[1, 1, 0], [0, 1, 1.0]]), np.array([[0.02, 0.01, 0.02], [0.01, 0.03, 0.02]])
GAIN, SHAPE, BOUND = np.array([[-0.4, -1.2]]), np.array([[3.0, 2.4], [2.4, 4.7]]), np.array([0.1, 0.05])


def system_of(center, radius, bound):
    model = IntervalMatrix(center, radius)
    return UncertainSystem(model[:, : len(center)], model[:, len(center) :], bound)


def confirm(verdict, center, radius, bound, shape, gain):
    assert verdict.status == "refuted"
    x, plant, w = (exact(part) for part in (verdict.witness.state, verdict.witness.plant, verdict.witness.disturbance))
    assert (abs(plant - exact(center)) <= exact(radius)).all() and (abs(w) <= bound).all()
    after = plant @ np.concatenate([x, exact(gain) @ x]) + w
    assert x @ exact(shape) @ x <= 1 < after @ exact(shape) @ after


def least_invariant_level():
    """By bisection, over every vertex and a fine grid on the boundary."""
    angles = np.linspace(0, 2 * np.pi, 2000)
    boundary = np.linalg.solve(np.linalg.cholesky(SHAPE).T, [np.cos(angles), np.sin(angles)])
    signs = np.array(list(itertools.product((-1, 1), repeat=8))).reshape(-1, 2, 4)
    moved = (CENTER + signs[:, :, :3] * RADIUS) @ np.vstack([boundary, GAIN @ boundary])
    low, high = 0.0, 10.0
    for _ in range(20):
        size = (low + high) / 2
        after = moved + (signs[:, :, 3] * BOUND / size)[:, :, None]
        low, high = (size, high) if (after * (SHAPE @ after)).sum(axis=1).max() > 1 else (low, size)
    return high**2


def test_few_states_are_judged_tightly_in_any_units():
    level = least_invariant_level()
    for units in (np.ones(3), np.array([1e-9, 3e7, 1e4])):
        states, change = units[:2], units[:2, None] / units
        center, radius, bound = CENTER * change, RADIUS * change, BOUND * states
        system, gain = system_of(center, radius, bound), GAIN * units[2] / states
        shape = SHAPE / np.outer(states, states) / level
        assert ellipsoid_invariance(system, shape / 1.001, gain).status == "proved"
        verdict = ellipsoid_invariance(system, shape / 0.999, gain)
        confirm(verdict, center, radius, bound, shape / 0.999, gain)
        assert 0 < float(re.search(r"= 1 \+ (\S+),", verdict.reason)[1]) < 1e-3
        assert 1.001 < float(re.search(r"<= (\S+) is proved", verdict.reason)[1]) < 1.005


def test_the_s_procedure_is_sound_and_not_much_wider(monkeypatch):
    monkeypatch.setattr(_ellipsoid, "_MAX_SIGNS", 0)
    system, level = system_of(CENTER, RADIUS, BOUND), least_invariant_level()
    assert ellipsoid_invariance(system, SHAPE / level / 1.3, GAIN).status == "proved"
    monkeypatch.setattr(_ellipsoid, "_escape", lambda *_: None)
    assert ellipsoid_invariance(system, SHAPE / level / 0.999, GAIN).status == "undecided"
    monkeypatch.setattr(_ellipsoid, "_multipliers", lambda *_: (0.9, np.full(2, 0.5), np.full(4, 0.05)))
    assert ellipsoid_invariance(system, SHAPE / level / 0.999, GAIN).status == "undecided"


def test_the_vertex_proof_does_not_trust_its_search(monkeypatch):
    monkeypatch.setattr(_ellipsoid, "_vertex_optima", lambda *_: (np.array([0.9]), np.array([0.5]), np.ones((1, 1))))
    monkeypatch.setattr(_ellipsoid, "_escape", lambda *_: None)
    assert ellipsoid_invariance(UncertainSystem([[0.5]], disturbance=0.5001), [[1.0]]).status == "undecided"


def test_many_states():
    n = 14
    center, radius = 0.8 * np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0], np.full((n, n), 0.1 / n)
    # By the triangle inequality the next state is no longer than 0.8 + 0.1 + the disturbance.
    assert ellipsoid_invariance(system_of(center, radius, 0.099 / n**0.5), np.eye(n)).status == "proved"
    verdict = ellipsoid_invariance(system_of(center, radius, 0.2 / n**0.5), np.eye(n))
    confirm(verdict, center, radius, 0.2 / n**0.5, np.eye(n), np.zeros((0, n)))
    assert "is proved invariant" in verdict.reason


def test_no_slack_is_decided_exactly():
    assert ellipsoid_invariance(UncertainSystem([[0.5]], disturbance=0.5), [[1.0]]).status == "proved"
    assert ellipsoid_invariance(UncertainSystem([[0.5]], disturbance=0.5 + 2.0**-50), [[1.0]]).status == "refuted"
    assert ellipsoid_invariance(UncertainSystem([["0.6", "0.8"], ["-0.8", "0.6"]]), np.eye(2)).status == "proved"
    assert ellipsoid_invariance(UncertainSystem(np.zeros((2, 2))), np.eye(2)).status == "proved"


def test_a_bound_that_was_rounded_up_is_not_used_as_a_witness():
    system = UncertainSystem([[Fraction(2, 3)]], disturbance=Fraction(1, 3))
    assert ellipsoid_invariance(system, [[1.0]]).status != "refuted"


def test_a_wrong_shape_of_ellipsoid_is_told_from_a_wrong_size():
    verdict = ellipsoid_invariance(system_of(CENTER, RADIUS, BOUND), np.eye(2), GAIN)
    confirm(verdict, CENTER, RADIUS, BOUND, np.eye(2), GAIN)
    assert "scaling it cannot help" in verdict.reason


def test_bad_input():
    system = system_of(CENTER, RADIUS, BOUND)
    for shape, gain, words in [
        (np.diag([1.0, 0.0]), GAIN, "positive definite"),
        (np.eye(3), GAIN, "shape has shape"),
        (SHAPE * np.nan, GAIN, "not a real number"),
        (SHAPE, GAIN.T, "gain has shape"),
    ]:
        with pytest.raises(ValueError, match=words):
            ellipsoid_invariance(system, shape, gain)
    with pytest.raises(TypeError, match="UncertainSystem"):
        ellipsoid_invariance(CENTER, SHAPE)
