"""What holds for every source of models. Each describes the same true plant in its own way."""

import ast
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pipeline_parts import source_of
from source_tree import SOURCES as FILES, module_name

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Tracker, certify
from setarith.controller._sources import SOURCES
from setarith.problem import Log, Problem
from setarith.verify import Certificate, CertificateError, check_problem

INPUTS = {"input_min": [-1.0], "input_max": [1.0], "input_rate_max": 0.6}
STATES = {"state_min": [-1.5], "state_max": [1.5], **INPUTS}


def true_step(x, u, w):
    return 0.8 * x + 0.4 * u + 0.01 * w


def logged():
    rng, x = np.random.default_rng(0), [0.0]
    u = np.repeat(rng.uniform(-1, 1, 300), 2)
    for value in u:
        x.append(true_step(x[-1], value, rng.uniform(-1, 1)))
    return np.array(x), u


PROBLEMS = {
    "GivenMatrices": lambda: Problem(model=UncertainSystem(IntervalMatrix([[0.8]], 0.02), [[0.4]], 0.01), **STATES),
    "GivenEquations": lambda: Problem(
        inputs=["u"], next={"x": "a * x + 0.4 * u"}, parameters={"a": (0.78, 0.82)}, disturbance=0.01, **STATES
    ),
    "StateLog": lambda: Problem(data=Log(*logged()), disturbance="estimate", **STATES),
    "OutputLog": lambda: Problem(
        data=Log(outputs=logged()[0], inputs=logged()[1]),
        disturbance="estimate",
        max_every=1,
        output_min=[-1.5],
        output_max=[1.5],
        **INPUTS,
    ),
}
each_source = pytest.mark.parametrize("kind", [kind.__name__ for kind in SOURCES])


@cache
def certified(kind):
    return certify(PROBLEMS[kind]())


@each_source
def test_its_first_candidate_is_proved_and_predicts_the_true_plant(kind):
    source = source_of(certified(kind).problem)
    assert type(source.specification.knowledge).__name__ == kind
    model = next(source.candidates(lambda _: None)).candidate.model
    assert model.proof.status == "proved"
    radius, axes = model.uncertainty
    point = model.layout.at_rest(np.array([0.3]), np.array([0.15])) - model.origin  # an equilibrium of the true plant
    allowed = radius[0] @ np.abs(point if axes is None else axes @ point) + model.disturbance[0]
    assert abs(model.center[0] @ point - point[0]) <= allowed < 0.05


@each_source
def test_its_certificate_is_stored_whole_and_tied_to_its_own_problem_only(kind):
    certificate = Certificate(certified(kind).certificate.to_json())
    assert certificate.assumptions == certified(kind).assumptions
    check_problem(certificate, certified(kind).problem)
    others = [PROBLEMS[other]() for other in PROBLEMS if other != kind]
    for problem in [*others, replace(certified(kind).problem, input_max=[0.9])]:
        with pytest.raises(CertificateError):
            check_problem(certificate, problem)


@each_source
@pytest.mark.filterwarnings("error")
def test_its_controller_keeps_the_true_plant_within_the_limits_and_reaches_a_set_point(kind):
    controller, rng, x, last = certified(kind).controller(), np.random.default_rng(1), 0.0, 0.0
    while not controller.ready:
        controller.observe([x], [last])
    tracker, highest = Tracker(controller), 0.0
    for t in range(300):
        step = controller.filter([x], [(-1.0) ** (t // 25)]) if t < 200 else tracker.step([x], 0.7)
        assert step.certified and abs(x) <= 1.5 and abs(step.input[0]) <= 1 and abs(step.input[0] - last) <= 0.6
        last, highest = step.input[0], max(highest, x)
        x = true_step(x, last, rng.choice([-0.9, 0.9]))
    assert highest > 1.3 and x == pytest.approx(0.7, abs=0.05)


@each_source
def test_without_a_certificate_it_names_a_cause_and_suggests_only_what_is_proved(kind):
    result = certify(replace(PROBLEMS[kind](), input_resolution=1.0))
    assert result.certificate is None and result.reason and result.stage and result.advice
    assert not result.suggestion or certify(replace(result.problem, **result.suggestion)).verdict == "proved"


def test_only_problem_and_the_entry_points_take_a_whole_problem():
    takers = {
        node.name
        for path in FILES
        if not module_name(path).startswith("setarith.problem")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef)
        for argument in node.args.args + node.args.kwonlyargs
        if argument.annotation and "Problem" in ast.unparse(argument.annotation)
    }
    assert takers == {"certify", "check_problem", "matched"}  # the last is the command's form of check_problem
