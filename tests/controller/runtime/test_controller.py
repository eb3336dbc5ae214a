import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest
from hostile_loop import FAULTS, faulty_solver
from plain_mpc import PlainCvxpy, PlainDaqp
from plants import GRID, brisk, closed_loop, edge_state, solved, true_plant

from setarith import UncertainSystem
from setarith.controller import AssumptionWarning, Controller, InfeasibleError, Problem, SolverError, certify
from setarith.studies import _plant as _study_plant
from setarith.verify import simulate

PLANT, BOUND = true_plant("double_integrator"), np.array([0.1, 0.05])


@pytest.fixture
def controller():
    return brisk().controller()


@pytest.fixture
def solver():
    brisk(), solved("batch_reactor")
    with faulty_solver() as solver:
        yield solver


def design_of(name):
    return brisk() if name == "double_integrator" else solved(name)


def cost(controller, x):
    controller.reset()
    return controller.step(x).cost if controller.feasible(x) else math.inf


@pytest.mark.parametrize("tube", ["zonotope", "interval"])
@pytest.mark.parametrize("name", ["double_integrator", "wide_intervals", "batch_reactor"])
def test_costs_agree_with_plain_cvxpy(name, tube):
    design = dataclasses.replace(design_of(name).design, tube=tube)
    if name == "batch_reactor":
        tight = {name: getattr(design, name) / 4 for name in ("input_b", "input_limits_b", "terminal_b")}
        design = dataclasses.replace(design, weight=np.array([[2.0, 0.5], [0.5, 1.0]]), gamma=0.3, **tight)
    controller, oracle = Controller(design), PlainCvxpy(design)
    rng = np.random.default_rng(1)
    edges = [edge_state(controller, direction) for direction in rng.normal(size=(3, len(design.center)))]
    points = [
        share * edge for edge in edges for share in (0.8, 0.99, 1.01) if (abs(share * edge) < design.state_range).all()
    ]
    ours = [cost(controller, x) for x in points]
    assert ours == pytest.approx([oracle.cost(x) for x in points], rel=1e-4)
    assert math.inf in ours
    assert sum(2 * design.gamma < value < math.inf for value in ours) >= 2


def test_the_two_plain_forms_agree_and_tell_the_tubes_apart():
    design = solved("wide_intervals").design
    boxed = PlainDaqp(dataclasses.replace(design, tube="interval"))
    first, second, points = PlainCvxpy(design), PlainDaqp(design), GRID[5::23]
    assert [second.cost(x) for x in points] == pytest.approx([first.cost(x) for x in points], rel=1e-4)
    assert [second.cost(x) for x in points] != pytest.approx([boxed.cost(x) for x in points], rel=1e-4)


def test_each_step_of_a_run_is_the_optimum_over_all_horizons(controller):
    oracle, start = PlainCvxpy(controller.design), edge_state(controller, np.array([1.0, 0.6]))
    for x, step in closed_loop(controller, PLANT, start, BOUND, np.random.default_rng(0), steps=10)[1:]:
        assert step.optimal
        assert step.cost == pytest.approx(oracle.cost(x), rel=1e-4)


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize("name", ["double_integrator", "batch_reactor"])
def test_a_faulty_solver_costs_neither_safety_nor_the_settling_bound(solver, fault, name):
    result, rng = design_of(name), np.random.default_rng(0)
    controller, design = result.controller(), result.design
    for direction in rng.normal(size=(4, len(design.center))):
        solver.answer = None
        start = edge_state(controller, direction)
        bound = controller.settling_bound(start)
        run = closed_loop(
            controller,
            true_plant(name),
            start,
            result.problem.disturbance,
            rng,
            steps=14,
            after_first=lambda: setattr(solver, "answer", fault),
        )
        assert all((design.terminal_H @ x <= design.terminal_b).all() for x, _ in run[min(bound, 10) :])


def test_a_solver_that_stops_early_is_not_called_infeasible(solver, controller):
    start = edge_state(brisk().controller(), np.array([1.0, 0.6]))
    solver.answer = FAULTS["stops early"]
    for call in (controller.step, controller.feasible):
        with pytest.raises(SolverError, match="solver failed"):
            call(start)
    solver.answer = None
    assert controller.step(start).optimal


def test_a_failure_leaves_nothing_behind_in_the_solver():
    limits = {"state_min": [-2], "state_max": [2], "input_min": [-1], "input_max": [1]}
    controller = certify(Problem(model=UncertainSystem([[1.0]], [[1.0]]), **limits)).controller()
    for _ in range(2):
        with pytest.raises(InfeasibleError, match=r"\[9.0\] is infeasible"):
            controller.step([9])
    assert controller.step([0]).input.tolist() == [0.0]


def test_answers_do_not_depend_on_earlier_states(controller):
    forward = [cost(controller, x) for x in GRID]
    assert [cost(controller, x) for x in GRID[::-1]][::-1] == pytest.approx(forward, rel=1e-6)


def test_the_very_edge_of_the_domain_is_no_solver_failure(controller):
    for direction in np.random.default_rng(0).normal(size=(20, 2)):
        edge = edge_state(controller, direction, halvings=45)
        assert controller.feasible(edge * (1 - 1e-7))
        assert not controller.feasible(edge * (1 + 1e-7))


def test_corners_far_outside_the_domain_are_infeasible_and_no_solver_failure():
    for dataset in range(3):
        problem = _study_plant.problem(0, 1.0, dataset, "set-membership")
        controller = certify(problem).controller()
        assert not any(controller.feasible(corner) for corner in ([-12, -4], [12, 4], [12, 3]))


def test_the_boundary_of_the_limits_is_compared_exactly(controller):
    assert controller.feasible([12.0, -2.0])
    assert not controller.feasible([np.nextafter(12.0, 13), -2.0])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([np.nan, 0], "x1 is nan"),
        ([0, np.inf], "x2 is inf"),
        ([1, 2, 3], "shape"),
        (1.0, "shape"),
        ([1j, 0], "real numbers"),
        (["a", 0], "real numbers"),
        ([None, 0], "x1 is nan"),
    ],
)
def test_a_bad_state_is_a_clear_error_that_keeps_the_plan(controller, x, message):
    start = np.array([10.0, 1.0])
    first = controller.step(start)
    for call in (controller.step, controller.feasible):
        with pytest.raises(ValueError, match=message):
            call(x)
    second = controller.step(PLANT @ [*start, *first.input], time_budget=0)
    assert second.plan.tolist() == first.plan[1:].tolist()


def test_a_state_that_the_assumptions_cannot_explain_is_reported(controller):
    start = np.array([5.0, 1.0])
    expected = PLANT @ [*start, *controller.step(start).input]
    with pytest.warns(AssumptionWarning, match="x2 is .* from its prediction"):
        assert not controller.step(expected + np.array([0, 0.3])).explained
    with pytest.warns(AssumptionWarning), pytest.raises(InfeasibleError, match="assumptions do not hold"):
        controller.step([12.0, 4.0])
    assert controller.step(start).explained


def test_a_spent_time_budget_applies_the_shifted_plan(controller):
    start = edge_state(controller, np.array([1.0, 0.6]))
    run = closed_loop(controller, PLANT, start, BOUND, np.random.default_rng(0), time_budget=0)
    first = run[0][1]
    assert first.horizon > 2
    for k in range(1, first.horizon):
        assert not run[k][1].optimal
        assert run[k][1].plan.tolist() == first.plan[k:].tolist()
    with pytest.raises(ValueError, match="time_budget"):
        controller.step(start, time_budget=float("nan"))


def test_the_cost_falls_and_the_settling_bound_holds(controller):
    design, rng = controller.design, np.random.default_rng(0)
    for direction in rng.normal(size=(10, 2)):
        start = edge_state(controller, direction)
        bound, run = controller.settling_bound(start), closed_loop(controller, PLANT, start, BOUND, rng, steps=40)
        assert bound == math.floor(run[0][1].cost) + 1
        assert all((design.terminal_H @ x <= design.terminal_b).all() for x, _ in run[bound:])
        for (_, before), (_, after) in itertools.pairwise(run):
            assert after.cost <= (before.cost - 1 + 1e-9 if before.horizon > 1 else 1)


def test_what_a_step_returns_is_the_callers_to_change(controller):
    start = np.array([10.0, 1.0])
    first = controller.step(start)
    successor, plan = PLANT @ [*start, *first.input], first.plan.copy()
    first.plan[:], first.input[:], start[:] = 99, 99, 99
    assert controller.step(successor, time_budget=0).plan.tolist() == plan[1:].tolist()


def test_a_running_controller_can_be_pickled_and_loaded(controller, tmp_path):
    successor = PLANT @ [10.0, 1.0, *controller.step([10.0, 1.0]).input]
    copy = pickle.loads(pickle.dumps(controller))
    brisk().certificate.save(tmp_path / "certificate.json")
    expected = pytest.approx(controller.step(successor).input, abs=1e-7)
    assert copy.step(successor).input == expected
    assert Controller.load(tmp_path / "certificate.json").step(successor).input == expected


def test_sampled_runs_pass_the_controller_and_catch_one_without_its_tube(controller):
    design = controller.design
    assert simulate(design, controller, runs=16, steps=15).failure is None
    blind = dataclasses.replace(design, radius=0 * design.radius, planning_disturbance=0 * design.disturbance)
    assert {"tube", "state_limits"} <= set(simulate(design, Controller(blind), runs=16, steps=15).violations)


def sheared(gap):
    """The double integrator in coordinates whose axes are nearly parallel, and the map into them."""
    T = np.array([[1, 1], [1, 1 + gap]])
    back = np.array([[1 + gap, -1], [-1, 1]]) / gap
    model = UncertainSystem(T @ [[1, 1], [0, 1]] @ back, T @ [[0], [1]])
    limits = {"state_H": np.vstack([back, -back]), "state_b": [200, 16] * 2, "input_min": [-1], "input_max": [1]}
    return certify(Problem(model=model, gain=[[-0.25, -1]] @ back, max_horizon=20, **limits)), T


@pytest.mark.parametrize("gap", [1 / 8, 1 / 32, 1 / 128])
def test_a_loop_far_from_normal_has_the_same_plans(gap):
    """Here the check's terms for rounding exceed the solver's margin, and interval powers lose their digits."""
    (plain, first), (result, T) = sheared(1), sheared(gap)
    oracle, controller = PlainCvxpy(plain.design), result.controller()
    for z in ([20, 0], [-40, 2], [100, 0]):
        assert cost(controller, T @ z) == pytest.approx(oracle.cost(first @ z), rel=1e-4)
        assert controller.feasible(T @ z)
