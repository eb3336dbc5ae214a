import itertools
from fractions import Fraction

import numpy as np
import pytest
from pipeline_parts import identify
from plants import CART, PROBLEMS, cart_problem, exact, holds, simulated_log, solved, true_plant
from scipy.optimize import linprog

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Log, Problem, certify
from setarith.controller._failure import StageFailure

METHODS = ["set-membership", "data-driven"]


def regression(log):
    return np.hstack([log.states[:-1], log.inputs[: len(log.states) - 1]]), log.states[1:]


def stopped(problem):
    with pytest.raises(StageFailure) as caught:
        identify(problem)
    return caught.value


@pytest.mark.parametrize("name", ["double_integrator", "batch_reactor", "quadruple_tank"])
def test_the_true_plant_is_in_the_box(name):
    system = solved(name).system
    assert holds(system, true_plant(name))
    assert not holds(system, true_plant(name) + 2.1 * system.model.radius)


@pytest.mark.parametrize(
    ("method", "row"),
    [("data-driven", [0.003560, 0.048629, 0.078039]), ("set-membership", [0.000621, 0.010364, 0.011883])],
)
def test_the_radii_match_the_reference(method, row):
    logs = Problem.load(PROBLEMS / "double_integrator.toml").logs
    assert identify(Problem(data=logs, disturbance=[0.1, 0.05], method=method)).radius[0] == pytest.approx(
        row, abs=6e-7
    )


@pytest.mark.parametrize("count", [12, 300, 6000])
def test_set_membership_is_the_box_of_the_linear_programs(count):
    log = simulated_log(count=count, gain=[[-0.3, -0.5]])
    box, (D, Y) = identify(Problem(data=log, disturbance=0.02)).system.model, regression(log)
    for i, k, sign in itertools.product(range(2), range(3), (1, -1)):
        found = linprog(sign * np.eye(3)[k], np.vstack([D, -D]), np.r_[Y[:, i], -Y[:, i]] + 0.02, bounds=(None, None))
        assert (box.lower if sign > 0 else box.upper)[i, k] == pytest.approx(found.x[k], abs=1e-7)


def test_data_driven_is_the_formula():
    log = simulated_log()
    model, (D, Y) = identify(Problem(data=log, disturbance=0.02, method="data-driven")), regression(log)
    assert model.center == pytest.approx(Y.T @ np.linalg.pinv(D.T), abs=1e-10)
    assert model.radius == pytest.approx(np.outer([0.02, 0.02], abs(np.linalg.pinv(D.T)).sum(axis=0)), rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_noise_free_log_is_consistent(method):
    model = identify(Problem(data=Log([1, 0.5, 1.25, 0.625], [0, 1, 0]), disturbance=0.0, method=method))
    assert holds(model.system, [[0.5, 1.0]])
    assert model.radius.max() < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_bound_that_is_exactly_enough_explains_the_log_and_one_ulp_less_does_not(method):
    logs = [Log([1.0, 0.75], [0.0]), Log([1.0, 0.25], [0.0]), Log([0.0, 1.0], [1.0])]
    assert holds(identify(Problem(data=logs, disturbance=0.25, method=method)).system, [[0.5, 1.0]])
    assert stopped(Problem(data=logs, disturbance=np.nextafter(0.25, 0), method=method)).verdict.status == "refuted"


def test_a_refuted_bound_comes_with_transitions_that_no_plant_explains():
    stop = stopped(cart_problem(disturbance=[0.02, 0.015]))
    D, y = stop.verdict.witness[:, :3], stop.verdict.witness[:, 4]
    assert linprog(np.zeros(3), np.vstack([D, -D]), np.r_[y, -y] + 0.015, bounds=(None, None)).status == 2
    assert "x2 needs 0.02" in stop.verdict.reason
    assert "row" in stop.advice[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(8))
def test_the_offset_of_an_operating_point_is_bounded(method, seed):
    offset = np.array([0.01, -0.015])
    log = simulated_log(count=40, seed=seed, offset=offset, origin=([100.0, 3.0], 50.0))
    point = {"operating_state": [100.0, 3.0], "operating_input": [50.0]}
    model = identify(Problem(data=log, disturbance=0.02, method=method, **point))
    assert holds(model.system, CART)
    assert (model.disturbance >= 0.02 + abs(offset)).all()


def test_the_other_half_of_an_operating_point_is_fitted():
    plant = np.array([[0.8, 0.1, 0.2], [0.0, 0.7, 0.3]])
    log = simulated_log(plant, 1e-3, origin=([20.0, 30.0], 5.0))
    assert identify(Problem(data=log, disturbance=1e-3, operating_input=[5.0])).operating_state == pytest.approx(
        [20, 30], abs=0.01
    )
    assert identify(Problem(data=log, disturbance=1e-3, operating_state=[20, 30])).operating_input == pytest.approx(
        [5], abs=0.01
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(8))
def test_sensor_noise_at_its_bound_leaves_the_plant_in_the_box(method, seed):
    noise = np.array([0.03, 0.01])
    log = simulated_log(bound=0.002, count=60, seed=seed, noise=noise)
    model = identify(Problem(data=log, disturbance=0.002, measurement_noise=noise, method=method))
    assert holds(model.system, CART)
    assert model.radius.max() < 0.1
    assert (exact(model.disturbance) >= Fraction(0.002) + exact(noise) + abs(exact(CART[:, :2])) @ exact(noise)).all()
    assert stopped(Problem(data=log, disturbance=0.002, method=method)).verdict.status == "refuted"


def test_noise_that_swamps_the_log_needs_a_prior():
    problem = {"data": simulated_log(count=10, noise=3.0), "disturbance": 0.02, "measurement_noise": 3.0}
    assert "noise is too large" in stopped(Problem(**problem)).verdict.reason
    prior = UncertainSystem(IntervalMatrix(CART[:, :2], 0.1), IntervalMatrix(CART[:, 2:], 0.1))
    assert holds(identify(Problem(**problem, model=prior)).system, CART)


@pytest.mark.parametrize("method", METHODS)
def test_a_prior_is_narrowed_and_its_known_entries_stay_exact(method):
    radius = np.array([[0.0, 0.2], [0.0, 0.2]])
    prior = UncertainSystem(IntervalMatrix(CART[:, :2] + radius / 2, radius), IntervalMatrix(CART[:, 2:], 1e-5))
    alone, both = (identify(cart_problem(method=method, model=model)) for model in (None, prior))
    assert holds(both.system, CART)
    assert both.center[:, 0].tolist() == [1.0, 0.0]
    assert not both.radius[:, 0].any()
    assert (both.radius[:, 1] <= 1.5 * alone.radius[:, 1]).all()
    assert (both.radius[:, 2] <= 1.001e-5).all()


def test_a_prior_that_the_log_contradicts_is_refuted():
    prior = UncertainSystem(IntervalMatrix(CART[:, :2], 0.1), 2 * CART[:, 2:])
    verdict = stopped(cart_problem(model=prior)).verdict
    assert verdict.status == "refuted"
    assert "in the prior model" in verdict.reason


def test_an_idle_input_is_named_unless_a_prior_bounds_it():
    log = simulated_log()
    idle = Log(log.states, np.column_stack([log.inputs, 0 * log.inputs]), input_names=["force", "spare"])
    assert "input spare is 0 in all 120" in stopped(Problem(data=idle, disturbance=0.02)).verdict.reason
    plant = np.column_stack([CART, [0.3, 0.3]])
    prior = UncertainSystem(IntervalMatrix(plant[:, :2], 0.1), IntervalMatrix(plant[:, 2:], 0.1))
    for method in METHODS:
        assert holds(identify(Problem(data=idle, disturbance=0.02, model=prior, method=method)).system, plant)


def test_a_log_under_pure_feedback_names_the_columns():
    states = simulated_log().states
    reason = stopped(Problem(data=Log(states, -0.5 * states[:, 1]), disturbance=5.0)).verdict.reason
    assert "state x2 and input u1 move together" in reason


def test_experiments_are_pooled_but_never_joined():
    logs = [simulated_log(count=2, seed=seed) for seed in range(15)]
    model = identify(Problem(data=logs, disturbance=0.02))
    assert model.source.log.transitions == 30
    assert holds(model.system, CART)
    assert "at least 3" in stopped(Problem(data=logs[0], disturbance=0.02)).verdict.reason


def test_every_identifies_the_slower_plant():
    inputs = np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 3)
    states = list(itertools.accumulate(inputs, lambda x, u: 0.5 * x + u, initial=0.0))
    assert holds(identify(Problem(data=Log(states, inputs), every=3, disturbance=1e-9)).system, [[0.125, 1.75]])


def test_an_estimated_bound_has_its_margin_and_is_called_an_assumption():
    result = certify(cart_problem(disturbance="estimate", margin=1.5))
    assert result.system.disturbance == pytest.approx([0.03, 0.03], rel=1e-3)
    assert any("ESTIMATED" in line for line in result.certificate.assumptions)
    assert any("first 84 transitions" in note for note in result.notes)


def test_the_evidence_does_not_grow_with_the_log():
    for count in (200, 20_000):
        log = simulated_log(count=count, gain=[[-0.3, -0.5]])
        model = identify(Problem(data=log, disturbance=0.021))
        assert holds(model.system, CART)
        assert len(model.source.samples) <= 2 * 2 * 3 * 3  # each of 12 programs rests on 3 transitions
