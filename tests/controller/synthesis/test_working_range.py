"""Loosening a limit, or removing it, loses no certificate, in any units."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st
from plants import cart_problem, simulated_log

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Log, Problem, certify
from setarith.verify import check_problem

INF = np.inf


def assert_runs(problem):
    result = certify(problem, diagnose=False)
    assert result.verdict == "proved", result.reason
    check_problem(result.certificate, problem)
    assert result.controller().step(np.zeros(len(problem.state_names))).certified
    assert result.holdable_share is None or 0 <= result.holdable_share <= 1
    return result


def test_a_state_that_the_input_barely_moves_needs_no_limit():
    model = UncertainSystem([[0.5, 0.0], [1e-5, 0.5]], [[1.0], [0.0]], 0.01)
    assert_runs(Problem(model=model, state_min=[-1, -INF], state_max=[1, INF], input_min=[-1], input_max=[1]))


@pytest.mark.parametrize(("far", "precision"), [(1e20, "double"), (1.7e308, "double"), (1e5, "single")])
@pytest.mark.parametrize("kind", ["input", "one side", "both", "general", "rate"])
def test_a_far_limit_is_as_good_as_none(kind, far, precision):
    fields = {"state_min": [-1], "state_max": [1]} | {
        "input": {"input_min": [-far], "input_max": [far]},
        "one side": {"state_min": [-far], "input_max": [far]},
        "both": {"state_min": [-far], "state_max": [far], "input_min": [-far], "input_max": [far]},
        "general": {"state_H": [[1e-3]], "state_b": [far], "input_H": [[0.5]], "input_b": [far]},
        "rate": {"input_rate_max": far, "input_resolution": 1e-3, "input_max": [far]},
    }[kind]
    result = assert_runs(Problem(model=UncertainSystem([[0.5]], [[1.0]], 0.01), precision=precision, **fields))
    assert result.controller().feasible([0.99])


@pytest.mark.parametrize("far", [1e12, 1e308])
def test_a_far_limit_on_an_integrator_leaves_the_others_their_range(far):
    result = assert_runs(cart_problem(state_min=[-far, -2.5], state_max=[far, 2.5]))
    assert result.controller().feasible([5.0, 2.0])


@pytest.mark.parametrize("far", [1e20, 1e300])
def test_a_far_limit_does_not_widen_the_model_of_equations(far):
    equations = {"inputs": ["u"], "next": {"x": "x + 0.1 * v", "v": "v + 0.1 * (sin(x) + u)"}, "disturbance": 0.001}
    assert_runs(Problem(**equations, state_min=[-1, -far], state_max=[1, far], input_min=[-far], input_max=[far]))
    off_zero = {"inputs": ["u"], "next": {"x": "0.5 * x + u"}, "disturbance": 0.001, "state_min": [1], "input_min": [0]}
    for limits in ({"state_max": [far], "input_max": [2]}, {"state_max": [3], "input_max": [far]}):
        assert certify(Problem(**off_zero, **limits), diagnose=False).verdict == "proved"


@pytest.mark.parametrize(("far", "unit"), [(5, 1e-6), (1e3, 1.0), (1e200, 1e6), (INF, 1.0)])
def test_far_limits_do_not_hinder_a_log_of_outputs(far, unit):
    log = simulated_log(np.array([[0.7, 0.0, 0.3], [0.2, 0.8, 0.0]]), bound=0.003, count=400)
    fields = {"data": Log(outputs=unit * (log.states[:, 1] + 20), inputs=log.inputs + 5), "every": 1, "delay": 0}
    limits = {"output_min": [unit * (20 - far)], "output_max": [unit * (20 + far)], "input_min": [5 - far]}
    problem = Problem(**fields, **limits, input_max=[5 + far], order=1, disturbance="estimate")
    result = certify(problem, diagnose=False)
    assert result.verdict == "proved", result.reason
    check_problem(result.certificate, problem)


@pytest.mark.slow
def test_the_bundled_example_is_proved_with_far_limits_on_its_position():
    example = Problem.load(files("setarith.problem") / "example/problem.toml")
    assert_runs(replace(example, state_min=[-1e308, -2.5], state_max=[1e308, 2.5]))


def random_problem(rng):
    n, m = int(rng.integers(1, 4)), int(rng.integers(1, 3))
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    if rng.random() < 0.4:  # a chain, whose links may be weak
        A, B = np.eye(n) + np.diag(10 ** rng.uniform(-4, 0, n - 1), -1), np.eye(n, m) * 10 ** rng.uniform(-3, 0)
        A[np.diag_indices(n)] = rng.choice([0.5, 0.9, 1.0], n)
    else:
        A *= rng.uniform(0.5, 1.3) / np.abs(np.linalg.eigvals(A)).max()
    share, bound = rng.choice([0, 0.01, 0.05]), 10 ** rng.uniform(-4, -1.5) * rng.choice([0, 1, 1, 1], n)
    x, u = 10 ** rng.uniform(-8, 8, n), 10 ** rng.uniform(-8, 8, m)
    A, B = A * x[:, None] / x, B * x[:, None] / u
    model = UncertainSystem(IntervalMatrix(A, share * abs(A)), IntervalMatrix(B, share * abs(B)), bound * x)
    ends = {"state_min": -x, "state_max": x, "input_min": -u, "input_max": u}
    fields = {name: end * rng.uniform(0.3, 3, len(end)) for name, end in ends.items()}
    actuators = {"input_rate_max": u * 10 ** rng.uniform(-1, 0), "input_delay": 1, "input_resolution": u / 1000}
    return Problem(model=model, **fields, **{name: value for name, value in actuators.items() if rng.random() < 0.3})


def loosened(problem, rng):
    changes = {}
    for kind in ("state", "input"):
        lower, upper = getattr(problem, f"{kind}_min"), getattr(problem, f"{kind}_max")
        factors = rng.choice([1, 1, 1, 3, 100, 1e4, 1e7, 1e15, 1e290, INF], (2, len(lower)))
        factors[1] = factors[int(rng.random() < 0.3)]
        changes |= {f"{kind}_min": lower * factors[0], f"{kind}_max": upper * factors[1]}
    return replace(problem, **changes, input_rate_max=problem.input_rate_max * rng.choice([1, 3, 1e7, 1e290, INF]))


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 2**32))
def test_loosening_limits_loses_no_certificate(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng)
    assume(certify(problem, diagnose=False).certificate is not None)  # Hypothesis fails if too few are left
    assert_runs(loosened(problem, rng))
