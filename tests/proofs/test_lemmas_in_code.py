"""The lemmas beyond the paper's, on the product's own code and judged in Fractions."""

import itertools
import warnings
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from certificate_oracle import Oracle, weights_of
from certificates import valid
from hypothesis import given, settings, strategies as st
from paper_oracle import exact, power
from pipeline_parts import identify

from setarith import UncertainSystem
from setarith.controller import AssumptionWarning, Controller, Log, Problem, Tracker
from setarith.controller._runtime._plant import Plant
from setarith.strategies import arrays
from setarith.verify import Certificate

both_tubes = pytest.mark.parametrize("tube", ["zonotope", "interval"])
fewer = settings(max_examples=settings().max_examples // 3)
hundredths = st.integers(-150, 150).map(lambda k: k / 100)
shares = st.sampled_from([1, -1, 1, -1, 0, Fraction(1, 3), Fraction(-5, 7)])  # of a radius, mostly the extremes


@cache
def controller_of(kind):
    return Controller(Certificate(valid(kind)))


def within(draw, radius):
    return exact(radius) * np.array([draw(shares) for _ in radius.flat], dtype=object).reshape(radius.shape)


def member(draw, center, Delta, W):
    return exact(center) + within(draw, Delta) @ exact(W)


@given(st.data(), st.sampled_from([1, -1]))
def test_correlated_step(data, side):
    """The controller accepts what any plant does, and no state a little further out than the farthest of those."""
    controller = controller_of("measured")
    design, start = controller.design, [20 + data.draw(hundredths), 10 + data.draw(hundredths)]
    plant, origin = member(data.draw, design.center, *design.uncertainty), exact(design.operating_state)
    assert (abs(plant - exact(design.center)) <= exact(design.radius)).all()

    def explained(error):
        controller.reset()
        applied = controller.filter(start, [1.5]).input
        pair = np.concatenate([exact(start) - origin, exact(applied) - exact(design.operating_input)])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)
            return controller.step([float(20 + exact(design.center[0]) @ pair + error(pair)), 10]).explained

    w, (Delta, W) = exact(design.disturbance)[0], map(exact, design.uncertainty)
    assert explained(lambda pair: (plant[0] - exact(design.center[0])) @ pair + side * w)
    assert explained(lambda pair: side * (Delta[0] @ abs(W @ pair) + w))
    assert not explained(lambda pair: side * (Delta[0] @ abs(W @ pair) + w + Fraction(1, 500)))


@fewer
@given(st.data(), st.sampled_from([1.0, 1e-2, 1e-5]))
def test_identification_along_axes(data, spread):
    """From the true plant in any direction to the edge of those that explain a log with nearly collinear columns."""
    theta, bound = exact([data.draw(hundredths), data.draw(hundredths)]), Fraction(1, 8)
    states = np.array([1.0, -2.0, *data.draw(arrays(4, elements=hundredths))])
    pairs = np.column_stack(
        [states, states + spread * np.array([1.0, 1.0, *data.draw(arrays(4, elements=hundredths))])]
    )
    successors = (exact(pairs) @ theta + within(data.draw, np.full(6, 0.12))).astype(float)
    logs = [Log([x, after], [u]) for (x, u), after in zip(pairs, successors, strict=True)]
    model = identify(Problem(data=logs, disturbance=float(bound), method="correlated"))
    (Delta,), W = map(exact, model.uncertainty)
    for direction in exact([[1, -1], [-1, 1], [1, 1], [data.draw(hundredths), -1]]):
        rates, errors = exact(pairs) @ direction, exact(successors) - exact(pairs) @ theta
        edge = theta + direction * min(e / r + bound / abs(r) for r, e in zip(rates, errors, strict=True) if r)
        assert (abs(exact(weights_of(edge - exact(model.center[0]), W.tolist()))) <= Delta).all()


class Case:
    """Any correlated plant, gain, rows and plan: the inclusions need neither stability nor feasibility."""

    def __init__(self, draw, tube):
        n, m, r, self.N = draw(st.sampled_from([2, 1])), draw(st.integers(1, 2)), draw(st.integers(1, 2)), 3
        shapes = (n, n + m), (n, r), (r, n + m), n, (m, n), (2, n), (1, n + m), n, (self.N, m)
        self.C, Delta, self.W, w, self.K, H, self.joint, x, c = (draw(arrays(s, elements=hundredths)) for s in shapes)
        self.Delta, self.w, self.x, self.c, self.tube = abs(Delta), abs(w), exact(x), exact(c), tube
        self.H = {"state": H[:1] @ np.eye(n, n + m), "terminal": H[1:] @ np.eye(n, n + m), "joint": self.joint}
        limits = H[:1], np.zeros(1), np.zeros((0, m)), np.zeros(0)
        plant = Plant(self.C, self.Delta, self.w, *limits, self.W, self.joint, np.zeros(1))
        self._tube = plant.tube(self.K, (H[1:], np.zeros(1)), tube, self.N)

    def successor(self, draw, x, c):
        pair = np.concatenate([x, exact(self.K) @ x + c])
        return member(draw, self.C, self.Delta, self.W) @ pair + within(draw, self.w)

    def computed(self, x, corrections):
        """The controller's upper bound on each row at each step."""
        N, z = len(corrections), np.concatenate([x, corrections.ravel()])
        rows = self._tube.rows(N)
        sizes = abs(exact(rows.G) @ z) + exact(rows.G_radius) @ abs(z)
        values = exact(rows.L) @ z + exact(rows.L_radius) @ abs(z) + exact(rows.S) @ sizes - exact(rows.b)
        stages = [*(("state", j) for j in range(1, N)), *(("joint", j) for j in range(N)), ("terminal", N)]
        return dict(zip(stages, values, strict=True))

    def defined(self, x, corrections, kind, step):
        """The same from the definition of the tube."""
        C, W, K = map(exact, (self.C, self.W, self.K))
        M, errors = np.vstack([np.eye(len(x), dtype=object), K]), []

        def spread(R):
            powers = [power(C @ M, age) for age in reversed(range(len(errors)))]
            weights = [abs(R @ P) if self.tube == "zonotope" else abs(R) @ abs(P) for P in powers]
            return sum((weight @ d for weight, d in zip(weights, errors, strict=True)), 0 * R[:, 0])

        for c in corrections[:step]:
            pair = np.concatenate([x, K @ x + c])
            errors.append(exact(self.Delta) @ (abs(W @ pair) + spread(W @ M)) + exact(self.w))
            x = C @ pair
        H, pair = exact(self.H[kind]), np.concatenate([x, K @ x + [*corrections, 0][step]])
        return (H @ pair + spread(H @ M))[0]


@both_tubes
@given(data=st.data())
def test_correlated_tube_with_joint_rows(tube, data):
    case = Case(data.draw, tube)
    states = [case.x]
    for c in case.c:
        states.append(case.successor(data.draw, states[-1], c))
    for (kind, j), bound in case.computed(case.x, case.c).items():
        pair = np.concatenate([states[j], exact(case.K) @ states[j] + [*case.c, 0][j]])
        defined = case.defined(case.x, case.c, kind, j)
        assert exact(case.H[kind][0]) @ pair <= defined <= bound <= defined + Fraction(1, 10**6)


@both_tubes
@given(data=st.data())
def test_correlated_shift_inclusion(tube, data):
    case = Case(data.draw, tube)
    old, after = case.computed(case.x, case.c), case.successor(data.draw, case.x, case.c[0])
    for (kind, j), bound in old.items():
        assert j == 0 or case.defined(after, case.c[1:], kind, j - 1) <= bound


@given(st.data(), st.sampled_from(["outputs", "measured"]))
def test_correlated_invariance(data, kind):
    design, tips = controller_of(kind).design, st.sampled_from(Oracle(valid(kind)).tips)
    share = abs(data.draw(shares))
    x = share * exact(data.draw(tips)) + (1 - share) * exact(data.draw(tips))
    for _ in range(3):
        plant = member(data.draw, design.center, *design.uncertainty)
        x = plant @ np.concatenate([x, exact(design.gain) @ x]) + within(data.draw, design.planning_disturbance)
        assert (exact(design.terminal_H) @ x <= exact(design.terminal_b)).all()


@given(st.lists(st.floats(6.5, 13.5), min_size=30, max_size=60))
def test_drift_of_a_stage(levels):
    """The memory that the controller computes stays within its allowance of the exact filter."""
    controller, ((_, pole),) = controller_of("outputs"), controller_of("outputs").design.memory
    controller.reset()
    filtered = Fraction(levels[0])
    for level in levels:
        controller.observe([level], [3.0])
        filtered = Fraction(pole) * filtered + (1 - Fraction(pole)) * Fraction(level)
    computed, origin = controller.step([10.0], recover=True).state[1], controller.design.operating_state[1]
    assert abs(Fraction(computed - origin) - (filtered - Fraction(origin))) <= controller.design.state_allowance[1]


@fewer
@given(st.data())
def test_safety_filter(data):
    """Whatever is wanted, and with no time for the solver too, on a plant with a delay, a grid and a rate limit."""
    controller = controller_of("actuator")
    design, x, last = controller.design, 4.0, Fraction(0.2)
    controller.reset()
    for _ in range(6):
        wanted, budget = data.draw(st.sampled_from([1e6, 1.5, 0.33, -1e6])), data.draw(st.sampled_from([None, 0.0]))
        plant, w = member(data.draw, design.center, *design.uncertainty), within(data.draw, design.disturbance)
        for _ in range(8):
            step = controller.filter([x], [wanted], budget)
            applied = Fraction(step.input[0])
            assert step.certified and step.explained
            assert -3 <= x <= 5 and -1 <= applied <= 1.5 and abs(applied - last) <= 0.5
            x, last = float(1 + plant[0, :2] @ [Fraction(x) - 1, last - Fraction(0.2)] + w[0]), applied


def is_schur(matrix):
    """For three states: Jury's conditions on z³ + a z² + b z + c."""
    minors = sum(matrix[i, i] * matrix[k, k] - matrix[i, k] * matrix[k, i] for i, k in ((0, 1), (0, 2), (1, 2)))
    a, b, c = -matrix.trace(), minors, -matrix[0] @ np.cross(matrix[1], matrix[2])
    return abs(a + c) < 1 + b and abs(c) < 1 and abs(b - a * c) < 1 - c * c


@cache
def tracker_of(kind, input_weight, load_steps):
    return Tracker(controller_of(kind), input_weight=input_weight, load_steps=load_steps)


@given(st.data(), st.sampled_from(["outputs", "actuator"]), st.sampled_from([1e-3, 1.0]), st.sampled_from([1, 10]))
def test_small_gain_of_the_tracker(data, kind, input_weight, load_steps):
    tracker = tracker_of(kind, input_weight, load_steps)
    design, law = tracker.controller.design, tracker._tables
    assert tracker.stability.status == "proved"
    plant, rate = member(data.draw, design.center, *design.uncertainty), Fraction(law.load_rate)
    pair = exact(np.vstack([np.eye(2, 3), np.hstack([law.state_gain, law.load_gain])]))
    estimate = (1 - rate) * exact([0, 0, 1]) + rate * (plant - exact(design.center))[0] @ pair
    loop = np.vstack([plant @ pair, estimate])
    assert is_schur(loop) and not is_schur(loop * 100)


@cache
def enclosure():
    formulas = {
        "next": {"x": "a * x + x**2 * u / 4 - x**3 / 8 + u"},
        "inputs": ["u"],
        "parameters": {"a": [0.5, 0.625]},
    }
    limits = {"state_min": [-1], "state_max": [2], "input_min": [-1], "input_max": [1]}
    return UncertainSystem.from_equations(formulas, **limits, operating_state=[0.5], operating_input=[0.25])


@given(st.fractions(-1, 2), st.fractions(-1, 1), st.fractions(Fraction(1, 2), Fraction(5, 8)))
def test_slopes_about_the_operating_point(state, held, parameter):
    system = enclosure()
    center, radius = exact(system.model.center[0]), exact(system.model.radius[0])
    for x, u, a in itertools.product((state, -1, 2), (held, -1, 1), (parameter, Fraction(1, 2), Fraction(5, 8))):
        x, u = Fraction(x), Fraction(u)
        after, pair = a * x + x**2 * u / 4 - x**3 / 8 + u, exact([x - Fraction(1, 2), u - Fraction(1, 4)])
        assert abs(after - Fraction(1, 2) - center @ pair) <= radius @ abs(pair) + Fraction(system.disturbance[0])
    assert radius[0] < 1.3125  # half the width of the Jacobian's own range, from -2 to 0.625 or more
