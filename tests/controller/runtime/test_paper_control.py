"""Propositions 2 and 3 and Theorems 1 and 2 of the paper, on the controller's own code and judged in Fractions."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
import paper_oracle as oracle
import pytest
from hypothesis import assume, given, settings, strategies as st
from paper_oracle import exact, in_box
from pipeline_parts import identify

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Log, Problem, certify
from setarith.controller._runtime._plant import Plant
from setarith.strategies import arrays, members, numbers, realizations, uncertain_systems

both_tubes = pytest.mark.parametrize("tube", ["zonotope", "interval"])
ranges = st.sampled_from([st.integers(-150, 150).map(lambda k: k / 100), numbers(10.0), numbers(1e20)])


def double_between(value, toward):
    """The double nearest to ``value`` on the side of ``toward``."""
    nearest = float(value)
    if (Fraction(nearest) - value) * (toward - value) >= 0:
        return nearest
    return float(np.nextafter(nearest, np.inf if toward > value else -np.inf))


@given(st.data(), st.integers(1, 2), st.sampled_from([1.0, 1e-30, 1e30]))
def test_proposition_2(data, n, unit):
    Theta = exact(data.draw(arrays((n, n + 1), elements=numbers(10.0))))
    w_bar = unit * data.draw(arrays(n, elements=st.sampled_from([0.1, 1.0, 1e-4]))) ** 2
    D = unit * np.hstack([np.tri(n + 1) / 3, data.draw(arrays((n + 1, 4), elements=numbers(10.0)))])
    nominal = Theta @ exact(D)
    W = data.draw(members(IntervalMatrix(np.zeros(nominal.shape), w_bar[:, None])))
    successors = np.vectorize(double_between)(nominal + W, nominal)
    logs = [Log([pair[:n], after], [pair[n:]]) for pair, after in zip(D.T, successors.T, strict=True)]

    # Go from the true plant in some direction, to the edge of the plants that explain the log.
    direction = exact(data.draw(arrays(Theta.shape, elements=st.integers(-3, 3))))
    edge = Theta.copy()
    for i, (rates, errors) in enumerate(zip(direction @ exact(D), exact(successors) - nominal, strict=True)):
        ends = [e / rate + Fraction(w_bar[i]) / abs(rate) for rate, e in zip(rates, errors, strict=True) if rate]
        edge[i] += min(ends, default=0) * direction[i]
    assert (abs(exact(successors) - edge @ exact(D)) <= exact(w_bar)[:, None]).all()

    R = oracle.pseudo_inverse(exact(D))
    center, radius = exact(successors) @ R, np.outer(exact(w_bar), abs(R).sum(axis=0))
    room = (radius + abs(center).max()) / 10**9
    for method in ("set-membership", "data-driven"):
        model = identify(Problem(data=logs, disturbance=w_bar, method=method))
        box = IntervalMatrix(model.center, model.radius)
        assert in_box(Theta, box) and in_box(edge, box)
        assert (abs(exact(model.center) - center) + exact(model.radius) <= radius + room).all()
        assert method == "set-membership" or (exact(model.radius) >= radius - room).all()


@dataclass
class Case:
    """Any plant, gain, rows and plan: the inclusions need neither stability nor feasibility."""

    system: UncertainSystem
    K: np.ndarray
    H: dict
    x: np.ndarray
    corrections: np.ndarray

    def exact_plan(self, tube, x, corrections):
        model = self.system.model
        numbers = map(exact, (model.center, model.radius, self.system.disturbance, self.K))
        return oracle.Plan(*numbers, tube, x, corrections)

    def computed(self, tube, x, corrections):
        """The controller's upper bound on each stage's rows, all of which have the limit zero."""
        model, N = self.system.model, len(corrections)
        state, held, terminal = ((H, np.zeros(len(H))) for H in self.H.values())
        plant = Plant(model.center, model.radius, self.system.disturbance, *state, *held)
        rows, z = plant.tube(self.K, terminal, tube, N).rows(N), np.concatenate([x, corrections.ravel()])
        sizes = abs(exact(rows.G) @ z) + exact(rows.G_radius) @ abs(z)
        values = exact(rows.L) @ z + exact(rows.L_radius) @ abs(z) + exact(rows.S) @ sizes - exact(rows.b)
        stages = [("state", j) for j in range(1, N)] + [("input", j) for j in range(N)] + [("terminal", N)]
        return dict(zip(stages, values.reshape(len(stages), -1), strict=True))

    def room(self, kind, j):
        """What rounding may add to rows at step j, from a plant with every sign made positive."""
        model, K = self.system.model, abs(exact(self.K))
        growth, H = abs(exact(model.center)) + exact(model.radius), abs(exact(self.H[kind]))
        given = [abs(self.x), abs(self.corrections), exact(self.system.disturbance)]
        scale = oracle.Plan(growth, 0 * growth, given[2], K, "interval", *given[:2]).worst(kind, H, j)
        gain = (1 + growth.sum()) ** j * (1 + K.sum()) ** (j + 1) * (1 + H.sum()) * (1 + sum(map(np.sum, given)))
        return oracle.ROUNDING * scale + oracle.UNDERFLOW * gain


@st.composite
def cases(draw):
    n, m, N, values = draw(st.sampled_from([2, 1])), draw(st.integers(1, 2)), draw(st.integers(2, 4)), draw(ranges)
    K, rows, x, corrections = (draw(arrays(shape, elements=values)) for shape in ((m, n), (2, 2 * n + m), n, (N, m)))
    H = dict(zip(("state", "input", "terminal"), np.hsplit(rows, [n, n + m]), strict=True))
    return Case(draw(uncertain_systems(n, m, elements=values)), K, H, exact(x), exact(corrections))


@both_tubes
@given(st.data(), cases())
def test_proposition_3(tube, data, case):
    states, inputs = [case.x], []
    for c in case.corrections:
        A, B, w = data.draw(realizations(case.system))
        inputs.append(exact(case.K) @ states[-1] + c)
        states.append(A @ states[-1] + B @ inputs[-1] + w)
    plan = case.exact_plan(tube, case.x, case.corrections)
    for (kind, j), bound in case.computed(tube, case.x, case.corrections).items():
        H = exact(case.H[kind])
        wanted = plan.worst(kind, H, j)
        assert (H @ (inputs if kind == "input" else states)[j] <= wanted).all()
        assert (wanted <= bound).all() and (bound <= wanted + case.room(kind, j)).all()


@given(cases())
def test_the_interval_tube_is_the_papers_and_holds_the_zonotope_tube(case):
    plan, N = case.exact_plan("interval", case.x, case.corrections), len(case.corrections)
    Delta, H = exact(case.system.model.radius), exact(case.H["terminal"])
    of_model, of_disturbance = (
        oracle.lemma_1_radii(plan.Phi, Delta @ abs(plan.M), first, N)
        for first in (Delta, exact(case.system.disturbance))
    )
    radius = sum(of_model[N - 1 - i] @ abs(plan.pairs[i]) + of_disturbance[i] for i in range(N))
    wanted = H @ plan.pairs[N][: len(radius)] + abs(H) @ radius
    wide, narrow = (case.computed(tube, case.x, case.corrections) for tube in ("interval", "zonotope"))
    assert (wanted <= wide["terminal", N]).all() and (wide["terminal", N] <= wanted + case.room("terminal", N)).all()
    assert all((narrow[stage] <= wide[stage] + case.room(*stage)).all() for stage in wide)


@both_tubes
@given(st.data(), cases())
def test_theorem_1_shift_inclusion(tube, data, case):
    A, B, w = data.draw(realizations(case.system))
    shifted = A @ case.x + B @ (exact(case.K) @ case.x + case.corrections[0]) + w, case.corrections[1:]
    old, new = case.computed(tube, case.x, case.corrections), case.computed(tube, *shifted)
    exact_new = case.exact_plan(tube, *shifted)
    for kind, j in [*new, ("state", 0)]:
        assert (exact_new.worst(kind, exact(case.H[kind]), j) <= old[kind, j + 1]).all()
    assert all((new[kind, j] <= old[kind, j + 1] + case.room(kind, j + 1)).all() for kind, j in new)


PLANT = UncertainSystem(
    IntervalMatrix([[1.0, 1.0], [0.0, 1.0]], [[0.02, 0.03], [0.01, 0.02]]),
    IntervalMatrix([[0.0], [1.0]], [[0.03], [0.02]]),
    disturbance=[0.1, 0.05],
)
STATE_LIMIT, INPUT_LIMIT, GAMMA, WEIGHT = np.array([12.0, 4.0]), np.array([0.75]), 0.5, 2.0


@cache
def controller_for(tube):
    limits = {"state_min": -STATE_LIMIT, "state_max": STATE_LIMIT, "input_min": -INPUT_LIMIT, "input_max": INPUT_LIMIT}
    problem = Problem(model=PLANT, gain=[[-0.47, -1.48]], tube=tube, gamma=GAMMA, weight=[[WEIGHT]], **limits)
    return certify(problem).controller()


@st.composite
def closed_loops(draw, tube):
    """The controller, and its states and steps from a start that needs a plan, until it is in the terminal set."""
    controller = controller_for(tube)
    x = np.array([draw(st.integers(20, 120)) / 10, draw(st.integers(-25, 0)) / 10]) * draw(st.sampled_from([1, -1]))
    controller.reset()
    assume(controller.feasible(x))
    run = [(exact(x), controller.step(x))]
    assume(run[0][1].horizon > 1)
    while len(run) < 3 or run[-2][1].horizon > 1:
        A, B, w = draw(realizations(PLANT))
        x = (A @ exact(x) + B @ exact(run[-1][1].input) + w).astype(float)
        run.append((exact(x), controller.step(x)))
        assert len(run) <= run[0][1].cost / GAMMA + 2
    return controller.design, run


def is_feasible(design, x, corrections):
    numbers = map(exact, (PLANT.model.center, PLANT.model.radius, PLANT.disturbance, design.gain))
    plan, N = oracle.Plan(*numbers, design.tube, x, exact(corrections)), len(corrections)
    rows = [("terminal", design.terminal_H, design.terminal_b, N)]
    for kind, limit, steps in (("state", STATE_LIMIT, N + 1), ("input", INPUT_LIMIT, N)):
        rows += [(kind, sign * np.eye(len(limit)), limit, j) for j in range(steps) for sign in (1, -1)]
    return all((plan.worst(kind, exact(H), j) <= exact(b)).all() for kind, H, b, j in rows)


def cost(corrections):
    return Fraction(GAMMA) * len(corrections) + Fraction(WEIGHT) * np.sum(exact(corrections) ** 2)


fewer = settings(max_examples=settings().max_examples // 3)


@both_tubes
@fewer
@given(data=st.data())
def test_theorem_1_recursive_feasibility(tube, data):
    design, run = data.draw(closed_loops(tube))
    for (x, step), (after, _) in pairwise(run):
        assert is_feasible(design, x, step.plan)
        assert is_feasible(design, after, step.plan[1:] if step.horizon > 1 else 0 * step.plan)
    assert not is_feasible(design, run[0][0], 0 * run[0][1].plan[:1])


@both_tubes
@fewer
@given(data=st.data())
def test_theorem_2_descent(tube, data):
    design, run = data.draw(closed_loops(tube))
    rounding = 1 + oracle.ROUNDING  # the controller compares costs in doubles
    for (_, step), (after, following) in pairwise(run):
        assert step.horizon == len(step.plan) and step.cost == pytest.approx(cost(step.plan), rel=1e-13)
        if step.horizon > 1:
            assert cost(following.plan) <= (cost(step.plan) - cost(step.plan[:1])) * rounding
        else:
            assert cost(following.plan) == GAMMA
            assert (exact(design.terminal_H) @ after <= exact(design.terminal_b)).all()
    arrival = 1 + [step.horizon for _, step in run].index(1)
    assert arrival <= cost(run[0][1].plan) / Fraction(GAMMA)
