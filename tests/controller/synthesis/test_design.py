import dataclasses
import itertools

import numpy as np
import pytest
from plants import (
    CART,
    CART_LIMITS,
    GRID,
    cart_problem,
    closed_loop,
    edge_state,
    exact,
    holds,
    simulated_log,
    solved,
    true_plant,
)

from setarith import IntervalMatrix, Polytope, UncertainSystem
from setarith.controller import Log, Problem, certify

SIMULATED = ["double_integrator", "batch_reactor", "quadruple_tank"]


def area(design):
    return Polytope(design.terminal_H, design.terminal_b).volume()


def feasible_points(result, points=GRID):
    return list(map(result.controller().feasible, points))


def runs_safely(result, plant, bound, runs=6, **options):
    assert result.verdict == "proved", result.reason
    controller, rng = result.controller(), np.random.default_rng(0)
    for direction in rng.normal(size=(runs, len(plant))):
        closed_loop(controller, plant, edge_state(controller, direction), bound, rng, **options)


@pytest.mark.parametrize("name", SIMULATED)
def test_no_limit_is_broken_on_the_true_plant(name):
    runs_safely(solved(name), true_plant(name), solved(name).problem.disturbance)


@pytest.mark.parametrize("name", ["wide_intervals", "hard_gain", "one_sided"])
def test_no_limit_is_broken_on_the_vertices_of_a_model(name):
    result = solved(name)
    for signs in np.random.default_rng(0).choice([-1, 1], (4, 2, 3)):
        runs_safely(result, result.design.center + signs * result.design.radius, result.problem.disturbance, runs=3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["emps", "tclab", "tclab_two_heaters"])
def test_measured_logs_are_certified(name, reference):
    result = solved(name, reference / "problems")
    runs_safely(result, result.design.center + result.design.radius, result.design.disturbance)
    assert name != "emps" or area(result.design) >= 0.85 * 2 * 2.4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quadrotor", "mass_chain"])
def test_many_states_are_certified(name, reference):
    result, plant = solved(name, reference / "problems"), true_plant(name, reference / "problems")
    assert holds(result.system, plant)
    runs_safely(result, plant, result.problem.disturbance, runs=1, steps=15)


def test_the_gain_search_finds_a_large_set_where_lqr_finds_none():
    assert area(solved("hard_gain").design) >= 35


def test_the_feasible_domains_have_the_reference_sizes():
    assert sum(feasible_points(solved("double_integrator"))) >= 256
    assert sum(feasible_points(solved("wide_intervals"))) == 232
    assert sum(feasible_points(certify(dataclasses.replace(solved("wide_intervals").problem, tube="interval")))) == 146


@pytest.mark.parametrize("units", [pytest.param((1e-7, 1e-7, 1e9), marks=pytest.mark.slow), (3e8, 0.7, 1e-5)])
def test_the_result_does_not_depend_on_units(units):
    log, x, u = simulated_log(), np.array(units[:2]), np.array(units[2:])
    limits = {name: np.array(end) * (x if "state" in name else u) for name, end in CART_LIMITS.items()}
    plain = certify(cart_problem())
    scaled = certify(Problem(data=Log(log.states * x, log.inputs * u), disturbance=0.02 * x, **limits))
    assert scaled.design.gain * x / u == pytest.approx(plain.design.gain, rel=1e-6)
    points = GRID[::3] / [2.41, 1.61]
    assert feasible_points(scaled, points * x) == feasible_points(plain, points)
    for point in points[feasible_points(plain, points)][::7]:
        first, second = plain.controller().step(point), scaled.controller().step(point * x)
        assert second.cost == pytest.approx(first.cost, rel=1e-5)
        assert second.input / u == pytest.approx(first.input, abs=1e-5)


LIMITS = {
    "none": {},
    "inputs only": {"input_min": [-2], "input_max": [2]},
    "states only": {"state_min": [-5, -2.5], "state_max": [5, 2.5]},
    "one side": {"state_max": [1, np.inf], "input_min": [-0.5]},
    "asymmetric": {"state_min": [-0.4, -2.5], "state_max": [9, 0.3], "input_min": [-0.3], "input_max": [2]},
    "general": {
        "state_H": [[1, 1], [-1, 0.3], [0.2, -1]],
        "state_b": [3, 2, 1.7],
        "input_H": [[3], [-0.7]],
        "input_b": [2, 1],
    },
}


@pytest.mark.parametrize(("shape", "tube"), list(zip(LIMITS, itertools.cycle(["zonotope", "interval"]))))
def test_limits_of_any_shape_are_kept(shape, tube):
    problem = Problem(data=simulated_log(), disturbance=0.02, tube=tube, **LIMITS[shape])
    runs_safely(certify(problem), CART, 0.02, runs=4)


def test_the_true_state_keeps_its_limits_under_sensor_noise_and_an_offset():
    noise, offset, origin = np.array([0.02, 0.01]), np.array([0.003, -0.002]), np.array([1000.1, 0.3])
    log = simulated_log(bound=0.01, count=300, noise=noise, offset=offset, origin=(origin, 7.7), gain=[[-0.3, -0.5]])
    limits = {name: np.array(end) + (origin if "state" in name else 7.7) for name, end in CART_LIMITS.items()}
    point = {"operating_state": origin, "operating_input": [7.7]}
    result = certify(Problem(data=log, disturbance=0.01, measurement_noise=noise, **point, **limits))
    assert holds(result.system, CART)
    runs_safely(result, CART, 0.01, runs=12, noise=noise, offset=offset)


@pytest.mark.parametrize(
    ("n", "m", "seed"),
    [(1, 1, 0), (1, 2, 1), (2, 2, 2), (3, 1, 3), pytest.param(5, 2, 4, marks=pytest.mark.slow), (7, 3, 5)],
)
def test_random_plants_are_certified(n, m, seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A *= 1.05 / abs(np.linalg.eigvals(A)).max()
    model = UncertainSystem(IntervalMatrix(A, 0.003), IntervalMatrix(B, 0.003), 0.005)
    result = certify(Problem(model=model, state_min=[-3] * n, state_max=[4] * n, input_min=[-1] * m, input_max=[1] * m))
    runs_safely(result, np.hstack([A + 0.003, B - 0.003]), 0.005, runs=2)


def test_a_deadbeat_gain_is_not_taken_for_a_slow_one():
    model = UncertainSystem(np.eye(5, k=1), np.eye(5)[:, 4:], 0.01)
    assert certify(Problem(model=model, gain=np.zeros((1, 5)), state_min=[-1] * 5, state_max=[1] * 5)).certificate


def test_the_terminal_set_is_invariant_at_every_vertex():
    design = solved("hard_gain").design
    H, b = exact(design.terminal_H), exact(design.terminal_b)
    corners = []
    for i, j in itertools.combinations(range(len(H)), 2):
        if determinant := H[i, 0] * H[j, 1] - H[i, 1] * H[j, 0]:
            corner = np.array([b[i] * H[j, 1] - b[j] * H[i, 1], H[i, 0] * b[j] - H[j, 0] * b[i]]) / determinant
            corners += [corner] * bool((H @ corner <= b).all())
    pairs = np.array([[*corner, *exact(design.gain) @ corner] for corner in corners]).T
    reach = H @ exact(design.center) @ pairs + abs(H) @ exact(design.radius) @ abs(pairs)
    shares = (reach.max(axis=1) + abs(H) @ exact(design.disturbance)) / b
    assert 0.999 < shares.max() <= 1


def test_a_result_survives_pickling():
    import pickle

    result = pickle.loads(pickle.dumps(solved("one_sided")))
    assert result.controller().step([-5, -2]).cost == solved("one_sided").controller().step([-5, -2]).cost


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": [[1.0, 2.0, 3.0]]}, "gain"),
        ({"gain": [[np.nan, 1.0]]}, "gain"),
        ({"disturbance": None}, "disturbance is missing"),
        ({"disturbance": [-0.1, 0.1]}, "disturbance must not be negative"),
        ({"state_min": [6, 0]}, "for x1, which leaves no room"),
        ({"state_H": [[1, 0]]}, "go together"),
        ({"terminal_H": [[1, 0]], "terminal_b": [1]}, "without gain"),
        ({"weight": [[-1.0]]}, "positive definite"),
        ({"tube": "box"}, "tube must be"),
        ({"max_horizon": 101}, "from 1 to 100"),
        ({"initial_min": [0, 0]}, "both initial_min and initial_max"),
        ({"state_H": np.ones((5001, 2)), "state_b": np.ones(5001)}, "limit of 5000"),
        ({"data": Log(np.ones((50, 41)), np.ones(50))}, "41 states"),
    ],
)
def test_a_bad_problem_names_the_field(changes, message):
    with pytest.raises(ValueError, match=message):
        cart_problem(**changes)
