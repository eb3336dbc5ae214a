"""Models from equations: the operating point, the test of a log, the advice, and the proof by `check --problem`."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from nonlinear_plants import FILES, FROM_FILES, OTHERS
from pipeline_parts import source_of
from scipy.integrate import solve_ivp

from setarith import Equations
from setarith._equations._log_test import Transitions, findings
from setarith.cli import main
from setarith.controller import certify
from setarith.controller._failure import StageFailure
from setarith.problem import Log, Problem
from setarith.verify._tie import _equations
from setarith.verify.checker import Unproved

TANK = Problem(
    inputs=["pump"],
    next={"level": "level + 0.2 * pump - a * sqrt(level)"},
    parameters={"a": [0.49, 0.51]},
    disturbance=0.01,
    state_min=[9.0],
    state_max=[23.0],
    input_min=[0.0],
    input_max=[25.0],
)
# Both states follow the one parameter, so a step can be impossible although each state alone is not.
TWINS = Problem(
    sample_time=0.1,
    inputs=["u"],
    derivatives={"x": "u - a * x", "y": "u - a * y"},
    parameters={"a": [1.0, 3.0]},
    disturbance=0.001,
    state_min=[-2.0, -2.0],
    state_max=[2.0, 2.0],
    input_min=[-1.0],
    input_max=[1.0],
)


def equations_model(problem):
    return next(source_of(problem).candidates(lambda _: None)).candidate.model


def width_advice(problem, model):
    return source_of(problem).width(model)


def twin_log(rates, rows_a_step=1, errors=0.0):
    """From the closed form of the flow. Row k of ``rates`` holds the value of a for each state."""
    inputs, states = np.random.default_rng(0).uniform(0.5, 1, (len(rates), 1)), [np.array([1.5, 1.9])]
    for a, u in zip(np.array(rates), inputs, strict=True):
        states.append(u / a + (states[-1] - u / a) * np.exp(-a * 0.1 / rows_a_step))
    return Log(np.array(states) + errors, inputs, state_names=["x", "y"], input_names=["u"], name="run")


def require_enclosure(document, problem):
    point = np.array(document["design"]["operating_state"] + document["design"]["operating_input"])
    _equations.require_enclosure(document["source"], point, *problem._specification)


def document_of(model):
    return {"source": model.source.to_json(), "design": model.to_json()}


@pytest.mark.parametrize(
    ("given", "level", "pump"),
    [({"operating_state": [9.61]}, 9.61, 7.75), ({"operating_input": [11.0]}, 19.36, 11.0), ({}, None, None)],
)
def test_what_is_missing_of_the_operating_point_is_fitted(given, level, pump):
    model = equations_model(replace(TANK, **given))
    (state,), (held,) = model.operating_state, model.operating_input
    assert held == pytest.approx(2.5 * state**0.5) and "fitted" in model.notes[0]
    assert (state, held) == pytest.approx((level, pump)) if given else 14 < state < 20
    assert model.source.bound[0] == pytest.approx(0.01 + 0.01 * state**0.5, rel=0.02)
    assert model.source.equations.bound.tolist() == [0.01]


def test_the_origin_is_kept_only_if_it_is_an_equilibrium():
    assert not equations_model(TWINS).origin.any()
    loaded = replace(TWINS, derivatives={"x": "u - a * x + 0.5", "y": "u - a * y"})
    x, y, u = equations_model(loaded).origin
    assert (u - 2 * x + 0.5, u - 2 * y) == pytest.approx((0, 0), abs=1e-12)


@pytest.mark.parametrize("side", ["state_max", "input_max"])
def test_a_far_limit_does_not_move_the_operating_point(side):
    limits = {"state_min": [1.0], "state_max": [3.0], "input_min": [0.0], "input_max": [2.0]}
    problem = Problem(inputs=["u"], next={"x": "0.5 * x + u"}, disturbance=0.001, **limits)
    for limit in (1e8, 1e20, 1e300, np.inf):
        x, u = equations_model(replace(problem, **{side: [limit]})).origin
        assert 1.5 < x < 2.5 and u == pytest.approx(x / 2)


@pytest.mark.parametrize("unit", [1.0, 1e10])
def test_large_real_limits_place_the_operating_point(unit):
    limits = {"state_min": [0.0], "state_max": [4e10], "input_min": [0.0], "input_max": [2 * unit]}
    problem = Problem(inputs=["u"], next={"x": "0.5 * x + k * u"}, parameters={"k": 1e10 / unit}, **limits)
    assert equations_model(problem).origin == pytest.approx([2e10, unit])


@pytest.mark.slow
def test_a_converter_with_noise_delay_and_a_rate_limit_keeps_its_limits_on_the_true_flow():
    plant, random, noise, runs = OTHERS["boost converter"], np.random.default_rng(0), 0.002, 8
    ends = {"state_min": [1, 22], "state_max": [3, 26], "input_min": [0.1], "input_max": [0.9]}
    point = {"operating_state": [2, 24], "operating_input": [0.5]}
    actuator = {"input_rate_max": [1e4], "input_delay": 1}
    result = certify(Problem(**plant.table, **ends, **point, **actuator, disturbance=0.002, measurement_noise=noise))
    controllers, parameters = [result.controller() for _ in range(runs)], plant.sample(runs)[1]
    states = np.array([x for x in plant.sample(300)[0][:2].T if controllers[0].feasible(x)][:runs])
    pending, pushes = np.full((runs, 1), 0.5), 0.002 * random.choice([-1, 1], (runs, 2))
    seen = states
    for _ in range(40):
        inputs = np.array([controller.step(y).input for controller, y in zip(controllers, seen, strict=True)])
        states = plant.step(np.hstack([states, pending]).T, parameters).T + pushes
        signals = np.hstack([states, inputs])
        assert ((plant.lower <= signals) & (signals <= plant.upper)).all() and np.abs(inputs - pending).max() <= 0.2
        pending, seen = inputs, states + noise * random.choice([-1, 1], (runs, 2))


def test_limits_given_as_rows_bound_the_region():
    rows = replace(TANK, state_min=None, state_max=None, state_H=[[2.0], [-1.0]], state_b=[46.0, -9.0])
    assert np.array_equal(equations_model(rows).radius, equations_model(TANK).radius)


@pytest.mark.parametrize("every", [1, 3])
def test_a_log_of_the_plant_passes_and_one_bad_step_is_named(every):
    rates = np.full((12 * every, 2), 2.9)
    model = equations_model(replace(TWINS, data=twin_log(rates, every), every=every))
    assert model.notes == ("The equations explain 12 of the log's 12 steps.",)
    rates[2 * every : 3 * every] = 2.0, 2.1
    wrong = replace(TWINS, data=twin_log(rates, every), every=every)
    with pytest.raises(StageFailure, match=f"step from run row {2 * every + 1}$") as caught:
        equations_model(wrong)
    assert caught.value.verdict.status == "refuted"
    assert caught.value.verdict.witness[0, :2].tolist() == wrong.logs[0].states[2 * every].tolist()
    with pytest.raises(Unproved, match=f"step from run row {2 * every + 1}$"):
        require_enclosure(document_of(model), wrong)


@pytest.mark.parametrize("outlier", [20.0, 33.0, 99.0, 9999.0])
def test_an_outlier_at_which_the_plant_is_very_fast_is_still_refuted(outlier):
    equations = Equations(sample_time=0.1, inputs=["u"], derivatives={"x": "u - exp(x)"})
    states = np.zeros((9, 1))
    states[5] = outlier
    log = Transitions(states[:-1], np.ones((8, 1, 1)), states[1:])
    assert 4 in findings(equations, log, np.array([0.01]), np.zeros(1)).impossible


def test_declared_noise_is_no_contradiction():
    log = twin_log(np.full((12, 2), 3.0), errors=0.01 * np.resize([[1, -1], [-1, 1]], (13, 2)))
    assert "explain 12 of" in equations_model(replace(TWINS, data=log, measurement_noise=0.01)).notes[0]
    with pytest.raises(StageFailure, match="contradicts"):
        equations_model(replace(TWINS, data=log, measurement_noise=0.005))


@pytest.mark.slow
def test_a_nonlinear_log_is_refuted_only_past_the_bound():
    plant, problem = FROM_FILES["pendulum"], Problem.load(FILES / "pendulum.toml")
    signals, parameters = plant.sample(24)
    signals[:, 7] = 0.0  # at rest no parameter has any effect
    after = plant.step(signals, parameters).T + problem.disturbance * np.resize([[1, -1], [0.5, 1], [-1, 0]], (24, 2))
    log, bounds = Transitions(signals[:2].T, signals[2:].T[:, None], after), (problem.disturbance, np.zeros(2))
    assert findings(problem.equations, log, *bounds) == ([], [])
    after[7, 1] *= 1.05
    assert findings(problem.equations, log, *bounds).impossible == [7]


def test_a_bound_is_estimated_from_the_fitted_equations():
    errors = np.zeros((41, 2))
    errors[20] = 0.004, -0.002
    problem = replace(TWINS, data=twin_log(np.full((40, 2), 1.3), errors=errors), disturbance="estimate")
    model = equations_model(problem)
    assert model.source.equations.bound == pytest.approx([1.2 * 0.004, 1.2 * 0.002], rel=0.05)
    require_enclosure(document_of(model), problem)
    document = document_of(model)
    document["source"]["equations"]["bound"] = [1e-3, 1e-3]
    with pytest.raises(Unproved, match="explains the step"):
        require_enclosure(document, problem)


def test_a_bound_that_only_drifting_parameters_allow_is_no_estimate():
    rates = np.repeat(np.random.default_rng(1).uniform(1.2, 2.8, (40, 1)), 2, axis=1)
    problem = replace(TWINS, data=twin_log(rates), disturbance="estimate")
    honest = document_of(equations_model(problem))
    require_enclosure(honest, problem)
    for bound in (1e-9, 0.99 * np.array(honest["source"]["equations"]["bound"])):
        forged = document_of(equations_model(replace(problem, disturbance=bound)))
        forged["source"]["equations"]["margin"] = 1.2
        with pytest.raises(Unproved, match="but this problem's is"):
            require_enclosure(forged, problem)


def test_a_log_without_a_whole_step_supports_no_estimate():
    problem = replace(TANK, data=Log([16.0, 16.0, 16.0], [9.0, 11.0], state_names=["level"], input_names=["pump"]))
    forged = document_of(equations_model(replace(problem, every=2)))
    forged["source"]["equations"]["margin"] = 1.2
    with pytest.raises(Unproved, match="no disturbance bound can be estimated"):
        require_enclosure(forged, replace(problem, every=2, disturbance="estimate"))


def jittered(is_real=True, every=1, rate=1.0, **changes):
    """x' = u - rate x³ with stamps that jitter by 2%, against equations that say rate = 1."""
    random, nominal = np.random.default_rng(2), 0.1 / every
    stamped, inputs, states = nominal * random.uniform(0.98, 1.02, 30), random.uniform(-1, 1, 30), [0.9]
    for length, u in zip(stamped if is_real else [nominal] * 30, inputs, strict=True):
        flow = solve_ivp(lambda _, x, u=u: u - rate * x**3, (0, length), states[-1:], rtol=1e-12, atol=1e-14)
        states.append(flow.y[0, -1])
    log = Log(states, inputs, np.r_[0, stamped.cumsum()], state_names=["x"], input_names=["u"])
    plant = {"sample_time": 0.1, "inputs": ["u"], "derivatives": {"x": "u - x^3"}, "disturbance": 1e-5}
    return Problem(
        data=log, every=every, state_min=[-0.2], state_max=[0.2], input_min=[-1], input_max=[1], **plant | changes
    )


@pytest.mark.parametrize(("is_real", "every"), [(True, 1), (False, 1), (True, 3)])
def test_jitter_does_not_contradict_exact_equations(is_real, every):
    problem = jittered(is_real, every)
    model = equations_model(problem)
    assert f"explain {30 // every} of the log's {30 // every} steps" in model.notes[-2] and "jitter" in model.notes[-1]
    require_enclosure(document_of(model), problem)


def test_jitter_does_not_excuse_wrong_equations():
    result = certify(jittered(rate=1.1), diagnose=False)
    assert result.verdict == "refuted" and any("jitter" in sentence for sentence in result.advice)


def test_a_map_that_a_jittering_log_contradicts_names_the_jitter():
    problem = jittered(rate=0.0, derivatives=None, next={"x": "x + 0.1 * u"})
    with pytest.raises(StageFailure, match="unless the jitter"):
        equations_model(problem)


@pytest.mark.parametrize("is_real", [True, False])
def test_jitter_is_not_estimated_as_a_disturbance(is_real):
    problem = jittered(is_real, disturbance="estimate")
    model = equations_model(problem)
    assert model.source.equations.bound[0] < 1e-4  # the jitter alone moves a step by up to 3e-3
    require_enclosure(document_of(model), problem)


def test_an_estimate_that_took_the_steps_as_steady_is_accepted():
    problem = jittered(disturbance="estimate")
    (log,) = problem.logs
    steady = replace(problem, data=Log(log.states, log.inputs, state_names=["x"], input_names=["u"]))
    require_enclosure(document_of(equations_model(steady)), problem)


@pytest.mark.parametrize(
    ("a", "cause"), [([0.4999, 0.5001], "the term sqrt(level) ("), ([0.3, 0.7], "the parameter a (")]
)
def test_the_advice_names_what_dominates(a, cause):
    problem = replace(TANK, parameters={"a": a})
    assert width_advice(problem, equations_model(problem))[0].startswith(f"The model's width comes most from {cause}")


def test_the_advice_tells_a_point_that_is_no_equilibrium_from_a_spread():
    assert "spread comes most from the parameter a" in width_advice(TANK, equations_model(TANK))[-1]
    weak = replace(TANK, input_max=[2.0])  # the pump cannot hold even the lowest level
    assert "Give an equilibrium as the operating point" in width_advice(weak, equations_model(weak))[-1]


def test_the_tie_proves_the_enclosure_again_and_refuses_another():
    document = document_of(equations_model(TANK))
    require_enclosure(document, TANK)
    for changes, message in [
        ({"parameters": {"a": [0.49, 0.52]}}, "differ in the equations"),
        ({"disturbance": 0.02}, "differ in the disturbance bound"),
        ({"state_min": [5.0]}, "slope of level in level"),
        ({"state_min": [0.0]}, r"sqrt\(level\) is singular"),
    ]:
        with pytest.raises(Unproved, match=message):
            require_enclosure(document, replace(TANK, **changes))
    for path, value, message in [
        (("source", "prior", "center", 0, 1), 0.21, "slope of level in pump"),
        (("source", "bound", 0), 0.02, "offset of level"),
        (("design", "operating_input", 0), 20.0, "offset of level"),
        (("source", "equations", "next", "level"), "level +", "cannot be read"),
    ]:
        forged = place = copy.deepcopy(document)
        for key in path[:-1]:
            place = place[key]
        place[path[-1]] = value
        with pytest.raises(Unproved, match=message):
            require_enclosure(forged, TANK)


@pytest.mark.slow
def test_a_file_is_certified_and_checked_against_its_equations(tmp_path, capsys):
    text, problem = (FILES / "motor.toml").read_text(), tmp_path / "motor.toml"
    problem.write_text(text)
    certificate = certify(Problem.load(problem)).certificate
    certificate.save(tmp_path / "certificate.json")
    check = ["check", str(tmp_path / "certificate.json"), "--problem", str(problem)]
    assert main(check) == 0
    problem.write_text(text.replace("9.24", "9.5"))
    assert main(check) == 1
    problem.write_text(text.replace("b * speed", "b / speed"))
    capsys.readouterr()
    assert main(["certify", str(problem), "--out", str(tmp_path / "out")]) == 2
    assert "b / speed is singular" in "".join(capsys.readouterr())
