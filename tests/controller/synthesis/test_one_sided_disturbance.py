"""A tank that an unknown outflow drains: w lies in [-1, 0]."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Log, Problem, certify
from setarith.verify import CertificateError, check_problem, simulate

LIMITS = {"state_min": [45], "state_max": [65], "input_min": [0], "input_max": [1]}
RANGE = {"bound_min": [-1], "bound_max": [0]}
TANK = UncertainSystem([[0.998]], [[1.5]])
DRAINED = UncertainSystem([[0.998]], [[1.5]], IntervalMatrix.from_bounds([-1.0], [0.0]))
HOLDING = (0.002 * 55 + 0.5) / 1.5


def tank_log():
    rng, levels = np.random.default_rng(0), [55.0]
    inputs = rng.choice([0.0, 0.8], 600)
    for u in inputs:
        levels.append(0.998 * levels[-1] + 1.5 * u - rng.choice([0.001, 0.999]))
    return Log(np.array(levels), inputs)


SOURCES = {
    "a set": {"model": DRAINED},
    "a range": {"model": TANK, **RANGE},
    "a given state": {"model": DRAINED, "operating_state": [55]},
    "the input for no outflow": {"model": DRAINED, "operating_state": [55], "operating_input": [0.11 / 1.5]},
    "the input for the mean outflow": {"model": TANK, "operating_state": [55], "operating_input": [0.41], **RANGE},
    "a log": {"data": tank_log(), "operating_state": [55], **RANGE},
    "equations": {"inputs": ["u"], "next": {"x": "0.998 * x + 1.5 * u"}, "operating_state": [55], **RANGE},
    "equations and a log": {"inputs": ["u1"], "next": {"x1": "0.998 * x1 + 1.5 * u1"}, "data": tank_log(), **RANGE},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", SOURCES)
def test_it_is_proved_and_the_true_tank_keeps_its_limits(source):
    problem = Problem(**SOURCES[source], **LIMITS)
    result = certify(problem, diagnose=False)
    assert result.verdict == "proved", result.reason
    check_problem(result.certificate, problem)
    assert result.design.operating_input[0] == pytest.approx(HOLDING, abs=0.02)
    assert source == "a log" or "between (-1.0) and (0.0)" in result.assumptions[0]
    assert not simulate(result.certificate, result.controller(), runs=4, steps=20, wanted="hostile").violations
    for wanted, outflow in ((0, 1), (1, 0)):
        controller, level = result.controller(), 55.0
        for _ in range(50):
            level = 0.998 * level + 1.5 * controller.filter(level, [wanted]).input[0] - outflow
            assert 45 <= level <= 65
        assert abs(level - 55) > 7
    for other in ({"bound_min": [-1.1], "bound_max": [0]}, {"disturbance": 1.01}):
        with pytest.raises(CertificateError):
            check_problem(result.certificate, replace(problem, **{"disturbance": None} | other))


def test_the_state_stays_at_the_origin_if_the_input_can_hold_it_there():
    limits = {"state_min": [-5], "state_max": [5], "input_min": [-0.1], "input_max": [1]}
    design = certify(Problem(model=TANK, bound_min=-1, bound_max=-0.5, **limits)).design
    assert design.operating_state == 0 and design.operating_input == pytest.approx(0.5)
    assert design.process_disturbance == pytest.approx(0.25)


def test_a_witness_uses_only_disturbances_in_the_range():
    result = certify(Problem(model=TANK, gain=[[-0.001]], operating_state=[55], **RANGE, **LIMITS), diagnose=False)
    assert result.verdict == "refuted"
    level, held = 55.0, result._model.operating_input[0]
    for _, push in result.claims["invariance"].witness:
        w = float(push[0]) - (0.998 * 55 + 1.5 * held - 55)  # a push includes the drift from the operating point
        assert -1 - 1e-12 <= w <= 1e-12
        level = 0.998 * level + 1.5 * (held - 0.001 * (level - 55)) + w
    assert not 45 <= level <= 65


def test_a_range_that_the_log_breaks_is_refuted():
    assert certify(Problem(data=tank_log(), bound_min=-0.7, bound_max=0, **LIMITS), diagnose=False).verdict == "refuted"
    fields = SOURCES["equations and a log"] | {"bound_min": [0], "bound_max": [1]}
    assert certify(Problem(**fields, **LIMITS), diagnose=False).claims["model"].status == "refuted"


def test_the_keys_of_the_file_and_copies(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text("[model]\nA = [[0.998]]\nB = [[1.5]]\n[disturbance]\nbound_min = -1\nbound_max = [0]\n")
    problem = pickle.loads(pickle.dumps(Problem.load(path)))
    assert (problem.bound_min, problem.bound_max, problem.disturbance) == (-1, 0, 1) and "-1 to 0" in repr(problem)
    assert replace(problem, bound_min=-2).disturbance == 2
    assert replace(problem, disturbance=3).bound_min is None


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bound_min": -1}, "bound_max is missing"),
        (RANGE | {"disturbance": 1}, "disturbance cannot be given with bound_min"),
        ({"bound_min": 1, "bound_max": 0}, "above bound_max"),
        ({"bound_min": [0, 0], "bound_max": 1}, "bound_min"),
        ({"bound_min": 0, "bound_max": np.inf}, "bound_max"),
    ],
)
def test_a_bad_range_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        Problem(model=TANK, **fields)


def test_a_log_of_outputs_with_a_delay():
    log, limits = tank_log(), {"output_min": [45], "output_max": [65], "input_min": [0], "input_max": [1]}
    form = {"every": 1, "order": 0, "delay": 0, "input_delay": 1, "cross_check": False}
    problem = Problem(data=Log(outputs=log.states, inputs=log.inputs), **RANGE, **limits, **form)
    result = certify(problem, diagnose=False)
    check_problem(result.certificate, problem)
    assert result.design.process_disturbance[0] < 0.55 and result.design.max_horizon in (13, 23, 33)


@pytest.mark.parametrize("offset", [0.0, 0.5])
def test_a_point_that_can_be_read_in_two_ways_is_safe_under_both(offset):
    """(55, 6) balances w = -0.5 in the model as written. Read as an equilibrium, the plant lacks that offset."""
    model = UncertainSystem([[0.9]], [[1.0]], IntervalMatrix.from_bounds([-1.0], [0.0]))
    limits = {"state_min": [50], "state_max": [60], "input_min": [0], "input_max": [12]}
    controller, x = certify(Problem(model=model, operating_state=[55], operating_input=[6], **limits)).controller(), 55
    for t in range(80):
        u = controller.filter([x], [12.0 * (t >= 40)]).input[0]
        x = 55 + 0.9 * (x - 55) + (u - 6) + offset - (t < 40)
        assert 50 <= x <= 60
