"""Set points and loads."""

import dataclasses
import functools

import numpy as np
import pytest
from bench_tracking import TRACKED, explaining_plant, held_on_the_true_plant, set_point_steps
from plants import CART, CART_LIMITS, PROBLEMS, exact, solved, true_plant
from true_plants import TruePlant

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Controller, Problem, Tracker, certify
from setarith.controller._runtime._holdable import holdable_range
from setarith.verify import Certificate

SHARES = dict(zip(TRACKED, (0.98, 0.99, 0.88, 0.85, 0.99, 0.96, 0.99), strict=True))
SCALAR = {"state_min": [-2], "state_max": [2], "input_min": [-1], "input_max": [1]}


@functools.cache
def cart(**changes):
    model = UncertainSystem(IntervalMatrix(CART[:, :2], 0.002), IntervalMatrix(CART[:, 2:], 0.002), 0.02)
    return certify(Problem(model=model, **CART_LIMITS, **changes))


def run(tracker, plant, set_points, load=0.0, x=None, noise=0.0):
    """The states after each step, and the steps."""
    x, rng, states, steps = np.zeros(len(plant)) if x is None else x, np.random.default_rng(0), [], []
    for set_point in set_points:
        steps.append(tracker.step(x + noise * rng.uniform(-1, 1, len(x)), set_point))
        states.append(x := plant @ np.concatenate([x, steps[-1].input]) + load)
    assert all(step.certified and step.explained for step in steps)
    return np.array(states), steps


def check_against_the_optimum(certificate, name, plant):
    ratio, error, _, tracker = set_point_steps(certificate, TRACKED[name], plant, np.random.default_rng(0))
    assert 0.999 < ratio <= 1.10 and error < 1e-6 and tracker.stability.status == "proved"
    assert holdable_range(certificate.design, TRACKED[name]).share == pytest.approx(SHARES[name], abs=0.05)


@pytest.mark.parametrize("name", ["double_integrator", "batch_reactor"])
def test_the_cost_is_near_the_optimum_with_no_offset(name):
    check_against_the_optimum(solved(name).certificate, name, true_plant(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["emps", "tclab", "quadruple_tank", "quadrotor"])
def test_the_same_on_the_reference_problems(name, reference):
    folder = reference / "problems"
    certificate = solved(name, folder).certificate
    plant = explaining_plant(certificate) if name in ("emps", "tclab") else true_plant(name, folder)
    check_against_the_optimum(certificate, name, plant)


def test_a_certificate_of_format_1_tracks_too():
    certificate = Certificate.load(PROBLEMS / "format_1" / "certificate.json")
    ratio, error, *_ = set_point_steps(certificate, [0], explaining_plant(certificate), np.random.default_rng(0))
    assert ratio <= 1.10 and error < 1e-6


@pytest.mark.slow
def test_an_unstable_plant_known_from_noisy_outputs_holds_its_set_point():
    result, plant = solved("maglev", PROBLEMS / "outputs"), TruePlant.read(PROBLEMS / "outputs/logs/maglev.true.json")
    error, spread, surprises, _ = held_on_the_true_plant(result.certificate, result.problem, plant, averaged=300)
    assert error < 0.02 and spread < 0.05 and not surprises


def test_a_load_leaves_no_offset_on_any_plant_of_the_model_where_step_leaves_one():
    tracker, load = Tracker(cart().controller()), np.array([0.02, -0.02])
    for signs in np.random.default_rng(0).choice([-1, 1], (3, 2, 3)):
        tracker.reset()
        assert not tracker.load.any()
        states, steps = run(tracker, plant := CART + 0.00199 * signs, [-3.0] * 100, load)
        assert states[-1, 0] == pytest.approx(-3, abs=1e-7) and not steps[-1].changed
        assert tracker.load == pytest.approx(load + (plant - CART) @ [*states[-1], *steps[-1].input], abs=1e-7)
    controller, x = cart().controller(), np.zeros(2)
    for _ in range(100):
        x = CART @ [*x, *controller.step(x).input] + load
    assert abs(x[0]) > 0.01


def test_a_set_point_may_jump_anywhere_at_every_step():
    set_points = np.repeat(np.random.default_rng(0).choice([-1e308, -6, -4, 0, 4, 6, 1e300], 40), [1, 7] * 20)
    states, steps = run(Tracker(cart().controller()), CART, set_points, 0.02)
    assert (abs(states) <= [5, 2.5]).all() and abs(states[:, 0]).max() > 4.5 and any(step.changed for step in steps)


def test_a_set_point_out_of_reach_leads_to_the_nearest_with_no_chatter_and_no_wind_up():
    tracker, returns = Tracker(cart().controller()), []
    for stay in (80, 400):
        tracker.reset()
        states, steps = run(tracker, CART, [50.0] * stay, 0.01)
        assert 4.8 < states[-1, 0] < 5 and states[-1, 0] == pytest.approx(tracker.nearest(50.0)[0], abs=1e-6)
        assert np.ptp([step.input for step in steps[-20:]]) < 1e-5 and not steps[-1].changed
        returns.append(run(tracker, CART, [0.0] * 15, 0.01, states[-1])[0])
    assert returns[0] == pytest.approx(returns[1], abs=1e-5) and returns[0][0, 1] < -0.3


def test_the_nearest_set_point_follows_the_load():
    """x⁺ = 0.5 x + 0.5 u + load holds x = u + 2 load, for |u| <= 1."""
    result = certify(Problem(model=UncertainSystem([[0.5]], [[0.5]], 0.1), **SCALAR))
    tracker = Tracker(result.controller())
    assert tracker.nearest(0.123).tolist() == [0.123] and tracker.nearest(-7) == pytest.approx([-1], abs=0.01)
    assert result.set_point_range["x1"] == pytest.approx((-1, 1), abs=0.01)
    states, _ = run(tracker, np.array([[0.5, 0.5]]), [7.0] * 60, -0.1)
    assert [states[-1, 0], *tracker.nearest(7), *tracker.nearest(-7)] == pytest.approx([0.8, 0.8, -1.2], abs=0.01)


def test_with_two_signals_nearest_weighs_them_and_takes_names():
    model = UncertainSystem(np.eye(2), np.eye(2), 0.001)
    limits = {"state_min": [-2, -2], "state_max": [2, 2], "input_min": [-1, -1], "input_max": [1, 1]}
    controller = certify(Problem(model=model, state_H=[[1, 1]], state_b=[1], **limits)).controller()
    assert Tracker(controller).nearest({"x2": 1, "x1": 2}) == pytest.approx([1, 0], abs=0.01)
    assert Tracker(controller, output_weight=[3, 1]).nearest([2, 1]) == pytest.approx([1.5, -0.5], abs=0.01)
    assert Tracker(controller, ["x2", "x1"]).nearest([1.5, -9]) == pytest.approx([1.5, -2], abs=0.02)


def test_the_defaults_give_the_same_run_in_any_units():
    scale, origin = np.array([1e4, 1e-3, 250.0]), np.array([3e4, -0.5, 1000.0])
    center, radius = (part * scale[:2, None] / scale for part in (CART, 0.002))
    A, B = (IntervalMatrix(center[:, part], radius[:, part]) for part in (slice(2), slice(2, 3)))
    lower, upper = (origin + sign * scale * [5, 2.5, 2] for sign in (-1, 1))
    limits = {"state_min": lower[:2], "state_max": upper[:2], "input_min": lower[2:], "input_max": upper[2:]}
    point = {"operating_state": origin[:2], "operating_input": origin[2:]}
    tracker = Tracker(certify(Problem(model=UncertainSystem(A, B, 0.02 * scale[:2]), **limits, **point)).controller())
    set_points, x = [4.0] * 20 + [-9.0] * 30, np.zeros(2)
    for set_point, expected in zip(
        set_points, run(Tracker(cart().controller()), CART, set_points, 0.01)[0], strict=True
    ):
        u = tracker.step(origin[:2] + scale[:2] * x, origin[0] + scale[0] * set_point).input
        x = CART @ [*x, *((u - origin[2]) / scale[2])] + 0.01
        assert x == pytest.approx(expected, abs=0.01)


def test_the_defaults_do_not_chase_sensor_noise():
    plant = np.array([[0.95, 0.1]])
    result = certify(Problem(model=UncertainSystem([[0.95]], [[0.1]], 0.001), measurement_noise=0.03, **SCALAR))
    quiet, brisk = Tracker(result.controller()), Tracker(result.controller(), input_weight=0.1, load_steps=3.3)
    (states, steps), (_, chasing) = (run(each, plant, [0.5] * 400, noise=0.03) for each in (quiet, brisk))
    spreads = [np.std([step.input for step in each[150:]]) for each in (steps, chasing)]
    assert spreads[0] < 0.055 < spreads[1] and states[150:].mean() == pytest.approx(0.5, abs=0.01)


def test_weights_change_the_response_with_the_same_certificate():
    peaks = []
    for tuning in ({"input_weight": 10}, {"input_weight": 1}, {"input_weight": 1, "output_weight": 10}):
        peaks.append(max(step.input[0] for step in run(Tracker(cart().controller(), **tuning), CART, [1.0] * 5)[1]))
    assert peaks[0] < 0.6 * peaks[1] and peaks[1] < 0.6 * peaks[2]


def test_the_problems_tuning_is_the_default_and_an_argument_overrides_it():
    controller = cart(tracked=("x1",), output_weight=2.0, input_weight=0.5, load_steps=7).controller()
    stored, given = Tracker(controller), Tracker(controller, load_steps=2)
    assert (stored.tracked, *stored.output_weight, *stored.input_weight, stored.load_steps) == (("x1",), 2, 0.5, 7)
    assert (*given.input_weight, given.load_steps) == (0.5, 2)


def loop_matrix(tracker, a, b):
    """Of x⁺ = a x + b u under a tracker of the model (0.9, 1), from its answers to small readings alone."""

    def two_inputs(first, second):
        tracker.reset()
        return [tracker.step(1e-3 * x, 0.0).input[0] / 1e-3 for x in (first, second)]

    rate, gain = 1 / tracker.load_steps, two_inputs(1.0, 0.0)[0]
    on_load = (two_inputs(0.0, 1.0)[1] - gain) / rate
    error = np.array([a - 0.9 + (b - 1) * gain, (b - 1) * on_load])
    return np.array([[a + b * gain, b * on_load], rate * error + [0, 1 - rate]])


def test_stability_is_proved_or_refuted_as_the_eigenvalues_on_a_grid_of_plants_say():
    model = UncertainSystem(IntervalMatrix([[0.9]], 0.02), IntervalMatrix([[1.0]], 0.6), 0.01)
    controller, statuses = certify(Problem(model=model, **SCALAR)).controller(), []
    for tuning in ({}, {"input_weight": 1e-3, "load_steps": 1}, {"input_weight": 1, "load_steps": 10}):
        verdict = (tracker := Tracker(controller, **tuning)).stability
        plants = [(a, b) for a in (0.88, 0.92) for b in np.linspace(0.4, 1.6, 5)]
        if verdict.status == "refuted":
            assert (abs(verdict.witness - exact([[0.9, 1.0]])) <= exact([[0.02, 0.6]])).all()
            plants = verdict.witness.astype(float)
        radius = max(abs(np.linalg.eigvals(loop_matrix(tracker, *plant))).max() for plant in plants)
        assert (radius < 1) == (verdict.status == "proved")
        statuses.append(verdict.status)
    assert statuses == ["proved", "refuted", "proved"]


def test_an_unstable_tuning_still_keeps_the_limits():
    model = UncertainSystem([[0.9]], IntervalMatrix([[1.0]], 0.6), 0.01)
    tracker = Tracker(certify(Problem(model=model, **SCALAR)).controller(), input_weight=1e-3, load_steps=1)
    states, _ = run(tracker, np.array([[0.9, 1.599]]), [1.0] * 80)
    assert np.ptp(states[-10:]) > 0.5 and abs(states).max() <= 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"tracked": ["x2"]}, r"x2 cannot be held away from the operating point by u1. Try tracked=\['x1'\]"),
        ({"tracked": ["x1", "x2"]}, "cannot be held"),
        ({"tracked": ["x3"]}, "'x3', but the signals are x1, x2"),
        ({"tracked": ["x1", "x1"]}, "each once"),
        ({"tracked": []}, "must list some"),
        ({"output_weight": [1, 2]}, "output_weight must be"),
        ({"input_weight": 0}, "input_weight must be"),
        ({"input_weight": np.nan}, "input_weight must be"),
        ({"load_steps": 0.5}, "load_steps must be"),
    ],
)
def test_bad_arguments(arguments, words):
    model = UncertainSystem([[1.0, 1.0], [0.0, 1.0]], [[0.0], [1.0]])
    design = dataclasses.replace(cart().design, center=model.model.center, max_horizon=1)
    with pytest.raises(ValueError, match=words):
        Tracker(Controller(design), **arguments)


def test_a_bad_set_point_is_refused_and_leaves_the_estimate_alone():
    tracker = Tracker(cart().controller())
    states, _ = run(tracker, CART, [1.0] * 3, 0.01)
    load = tracker.load
    for set_point, words in ((np.nan, "x1 is nan"), ([1, 2], "shape"), ({"x2": 1}, "are tracked")):
        with pytest.raises(ValueError, match=words):
            tracker.step(states[-1], set_point)
    assert load.any() and tracker.load.tolist() == load.tolist()
    with pytest.raises(TypeError, match="needs a Controller"):
        Tracker(cart())


@pytest.mark.parametrize(
    ("plant", "limit"),
    [(np.ones((1, 2)), np.inf), (np.ones((1, 2)), 1e15), (np.array([[0.9, 1.0]]), np.inf), (CART, np.inf)],
)
def test_a_signal_without_limits_has_no_holdable_share_and_still_tracks(plant, limit):
    model, far = UncertainSystem(plant[:, :-1], plant[:, -1:], 0.02), np.full(len(plant), limit)
    result = certify(Problem(model=model, input_min=[-1], input_max=[1], state_min=-far, state_max=far))
    assert (result.holdable_share is None) == (plant[0, 0] == 1)  # a lag's steady state meets the input's limit
    states, _ = run(Tracker(result.controller()), plant, [3.0] * 100, 0.01)
    assert states[-1, 0] == pytest.approx(3, abs=1e-6)
