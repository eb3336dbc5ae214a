"""Stored certificates of format 2 load, check, match their problems and run. Never make them anew."""

import math
from fractions import Fraction

import numpy as np
import pytest
from certificates import FIXTURES, FORMAT_2, valid

from setarith.cli import main
from setarith.controller import Controller, Problem
from setarith.verify import checker

FOLDER = FIXTURES / "format_2"
# The true plant behind each: the next state, from the state, the input that acts, a measured signal and w in [-1, 1].
PLANTS = {
    "actuator": lambda x, u, d, w: 1 + 0.92 * (x - 1) + 0.48 * (u - 0.2) + 0.05 * w,
    "equations": lambda x, u, d, w: drained(x, u) + 0.01 * w,
    "measured": lambda x, u, d, w: 20.01 + 0.8 * (x - 20) + 0.2 * (d - 10) + 0.6 * (u - 2) + 0.02 * w,
    "outputs": lambda x, u, d, w: 10 + 0.9 * (x - 10) + 0.3 * (u - 3),
}
SENSOR_NOISE = {"measured": 0.004, "outputs": 0.07}


def drained(level, pump):
    for _ in range(200):
        level += 0.5 / 200 * (pump - 0.505 * math.sqrt(level))
    return level


def test_between_them_they_use_each_feature():
    designs = [valid(kind)["design"] for kind in FORMAT_2]
    for key in ("outputs", "measured_min", "axes", "joint_limits_b", "input_delay", "warm_up", "sample_time"):
        assert any(design[key] for design in designs), key
    assert any(any(design["input_resolution"]) for design in designs)
    assert {design["precision"] for design in designs} == {"single", "double"}
    assert {valid(kind)["format"] for kind in FORMAT_2} == {2} and valid("equations")["source"]["equations"]


@pytest.mark.parametrize("kind", FORMAT_2)
def test_it_checks_alone_and_with_its_own_problem_only(kind):
    path = str(FOLDER / kind / "certificate.json")
    assert checker.main([path]) == 0
    for other in FORMAT_2:
        assert main(["check", path, "--problem", str(FOLDER / other / "problem.toml")]) == (other != kind)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", FORMAT_2)
def test_it_keeps_the_limits_of_its_true_plant_whatever_is_asked(kind):
    controller, rng = Controller.load(FOLDER / kind / "certificate.json"), np.random.default_rng(0)
    problem, design = Problem.load(FOLDER / kind / "problem.toml"), controller.design
    limits, x, inputs, changed = problem.limit_rows("state"), design.operating_state[0], [*design.operating_input], 0
    for t in range(200):
        outside = rng.choice([8.0, 12.0])
        y = [x + SENSOR_NOISE.get(kind, 0) * rng.uniform(-1, 1), outside][: design.signals]
        if not controller.ready:
            controller.observe(y, inputs[-1:])
            inputs.append(inputs[-1])
        else:
            step = controller.filter(y, [(-1) ** (t // 40) * 100.0]) if t < 160 else controller.step(y)
            assert step.certified and step.explained
            changed += step.changed
            inputs.append(step.input[0])
        assert problem.input_min[0] <= inputs[-1] <= problem.input_max[0]
        assert abs(Fraction(inputs[-1]) - Fraction(inputs[-2])) <= problem.input_rate_max[0] * (design.sample_time or 1)
        if grid := problem.input_resolution[0]:
            assert inputs[-1] / grid == pytest.approx(round(inputs[-1] / grid), abs=1e-12)
        assert (limits.H @ [y[0] if design.outputs else x] <= limits.b).all()
        x = PLANTS[kind](x, inputs[-1 - design.input_delay], outside, rng.choice([-1.0, 1.0]))
    assert changed > 100 and abs(x - design.operating_state[0]) < 0.3 * design.state_range[0]
