"""Sampled runs with correlated models, memory, real actuators and equations, and each of their checks failing."""

import dataclasses
import functools
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Controller, Log, Problem, certify
from setarith.verify import simulate
from setarith.verify._design import Stage
from setarith.verify._simulation._loop import ClosedLoop

exact = np.vectorize(Fraction, otypes=[object])


@functools.cache
def actuator():
    """x⁺ = (0.9 ± 0.02) x + u + w, with an input that acts a step late, moves by 0.5 at most and lies on a grid."""
    plant = UncertainSystem(IntervalMatrix([[0.9]], 0.02), [[1.0]], 0.02)
    limits = {"state_min": [-4], "state_max": [4], "input_min": [-0.7], "input_max": [1]}
    return certify(Problem(model=plant, input_rate_max=0.5, input_delay=1, input_resolution=0.1, **limits)).certificate


@functools.cache
def correlated():
    """A room about 20 degrees, with a heater and a measured outside temperature."""
    rng = np.random.default_rng(0)
    heater, outside, room = rng.uniform(0, 2, 200), rng.uniform(4, 6, 200), [20.0]
    for u, d in zip(heater[:-1], outside, strict=False):
        room.append(20 + 0.8 * (room[-1] - 20) + 0.5 * (u - 1) + 0.1 * (d - 5) + rng.uniform(-0.02, 0.02))
    limits = {"state_min": [18], "state_max": [22], "measured_min": [4], "measured_max": [6.5]}
    limits |= {"input_min": [0], "input_max": [2], "operating_state": [20], "cross_check": False}
    log = Log(room, heater, measured=outside)
    return certify(Problem(data=log, disturbance="estimate", method="correlated", **limits)).certificate


@functools.cache
def tank():
    formulas = {"derivatives": {"level": "pump - a * sqrt(level)"}, "parameters": {"a": [0.48, 0.52]}}
    limits = {"state_min": [2], "state_max": [6], "input_min": [0], "input_max": [2], "operating_state": [4]}
    problem = Problem(sample_time=0.5, inputs=["pump"], disturbance=0.01, input_delay=1, **formulas, **limits)
    return certify(problem).certificate


class Meddling(Controller):
    """The real controller, whose input is then changed."""

    def __init__(self, certificate, change):
        super().__init__(certificate)
        self.change = change

    def step(self, y):
        return SimpleNamespace(input=self.change(super().step(y).input))


def test_a_real_actuator_passes_every_check_and_its_memory_is_the_last_input():
    simulation = simulate(actuator(), Controller(actuator()), runs=9, steps=8)
    assert simulation.failure is None and {"rate_limits", "resolution", "memory", "convergence"} <= set(
        simulation.checks
    )
    assert len({run.scenario.held[0] for run in simulation.runs}) == 9
    for run in simulation.runs:
        assert run.memory[:, 0].tolist() == [run.scenario.held[0], *run.inputs[:, 0]]
        w = run.states[1:, 0] - run.scenario.plants[:, 0, 0] * run.states[:-1, 0] - run.memory[:-1, 0]
        assert np.abs(w).max() <= 0.02 + 1e-14


def test_a_rate_limit_has_no_tolerance():
    def first(value):
        return simulate(actuator(), lambda y: value, runs=1, steps=1, starts=[[0.0, 0.2]]).runs[0].violations

    assert not first(-0.3)  # as doubles, 0.2 and -0.3 are exactly 0.5 apart
    (found,) = first(np.nextafter(-0.3, -1))
    assert (found.check, found.step) == ("rate_limits", 0) and "u1 changes by" in found.message


def test_an_input_off_its_grid_is_found():
    simulation = simulate(actuator(), Meddling(actuator(), lambda u: u * (1 - 1e-9)), runs=2, steps=5, starts=[[2.0]])
    assert "resolution" in simulation.violations


def test_a_controller_with_another_memory_is_found():
    design = actuator().design
    forgetful = Controller(dataclasses.replace(design, memory=(Stage(design.memory[0].source, 0.25),)))
    assert "memory" in simulate(design, forgetful, runs=3, steps=5, starts=[[2.0]]).violations


def test_a_plant_of_states_is_given_without_the_delay():
    def failure(plant):
        return simulate(actuator(), Controller(actuator()), runs=3, steps=10, plant=plant).failure

    assert failure([[0.91, 1.0]]) is None and failure([[0.91, 1.5]]).violations[0].check == "tube"


def test_members_of_a_correlated_model_are_its_vertices_and_a_measured_signal_fills_its_range():
    design = correlated().design
    simulation = simulate(correlated(), Controller(correlated()), runs=9, steps=8)
    assert simulation.failure is None
    columns = correlated().to_json()["source"]["columns"]
    for run in simulation.runs:
        errors = (run.scenario.plants - design.center)[:, 0, columns]
        shares = np.abs(errors @ np.linalg.inv(design.axes[:, columns])) / design.axis_radius[0]
        assert shares.max() < 1 + 1e-9 and (shares.min() > 1 - 1e-9) == (run.scenario.plant_kind != "interior")
        xi = exact(np.hstack([run.states[:-1], run.inputs])) - exact([*design.operating_state, *design.operating_input])
        miss = exact(run.states[1:, 0]) - Fraction(design.operating_state[0]) - xi @ exact(design.center[0])
        assert (
            abs(miss) <= abs(xi @ exact(design.axes).T) @ exact(design.axis_radius[0]) + design.disturbance[0]
        ).all()
    outside = np.concatenate([run.states[:, 1] for run in simulation.runs])
    assert 4 <= outside.min() < 4 + 1e-9 and 6.5 - 1e-9 < outside.max() <= 6.5


def test_outputs_that_need_no_memory_have_starts_too():
    design = dataclasses.replace(correlated().design, outputs=True)
    starts = [run.states[0, 0] for run in simulate(design, Controller(design), runs=4, steps=1).runs]
    assert (min(starts), max(starts)) == pytest.approx((18, 22))


def test_a_corner_of_the_outer_box_leaves_the_correlated_tube():
    design = correlated().design

    def found(design):
        corner = design.center - design.radius * [1, -1, 1]
        policy = SimpleNamespace(step=lambda y: SimpleNamespace(input=controller.step(y).input, plan=controller.plan))
        return simulate(design, policy, runs=6, steps=10, plant=corner).violations

    class Showing(Controller):
        def step(self, y):
            self.reset()  # so that it predicts nothing itself
            self.plan = (answer := super().step(y)).plan
            return answer

    controller = Showing(design)
    assert "tube" in found(design) and "tube" not in found(dataclasses.replace(design, axes=None, axis_radius=None))


def test_runs_from_equations_follow_the_true_flow():
    simulation = simulate(tank(), Controller(tank()), runs=6, steps=6)
    assert simulation.failure is None and simulation.checks["enclosure"] == 36 and "tube" in simulation.checks
    drawn = {run.scenario.parameters[0] for run in simulation.runs}
    assert len(drawn) == 4 and (min(drawn), max(drawn)) == (0.48, 0.52)
    run = simulation.runs[1]
    for k, pump in enumerate(run.memory[:-1, 0]):
        flow = solve_ivp(lambda _, x, u: u - run.scenario.parameters * x**0.5, (0, 0.5), run.states[k], args=[pump])
        assert abs(run.states[k + 1, 0] - flow.y[0, -1]) == pytest.approx(0.01, abs=1e-5)
    assert np.array_equal(simulation.replay(Controller(tank()), run).states, run.states)


def test_a_flow_outside_the_model_is_found():
    (run,) = simulate(tank(), Controller(tank()), runs=1, steps=4).runs
    loop = ClosedLoop(tank().design, tank()._equations)
    leaking = loop.run(Controller(tank()), dataclasses.replace(run.scenario, parameters=np.array([0.7])))
    assert {"enclosure", "tube"} <= {violation.check for violation in leaking.violations}
    drained = loop.run(lambda y: -50.0, run.scenario)
    assert "where the equations are defined" in str(drained.violations)


def test_linear_equations_with_no_disturbance_raise_no_alarm():
    limits = {"state_min": [-1], "state_max": [1], "input_min": [-1], "input_max": [1]}
    result = certify(Problem(sample_time=0.3, inputs=["u"], derivatives={"x": "0.5 * x + u"}, **limits))
    assert simulate(result.certificate, result.controller(), runs=3, steps=10).failure is None
