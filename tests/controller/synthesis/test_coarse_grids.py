"""On/off inputs, and grids of a few levels, whose plans may overrun the limits by half a step."""

import functools
import math
from fractions import Fraction

import numpy as np
import pytest
from c_subjects import PRECISIONS, Compiled, needs
from embedded import harness

from setarith import UncertainSystem
from setarith.controller import Problem, Tracker, certify
from setarith.controller._guard._allowed_inputs import AllowedInputs
from setarith.verify import simulate

POLE, NOISE = math.exp(-0.01), 0.005
HEAT = 30 * (1 - POLE)


def heater(band, levels=2, middle=15.0, **changes):
    limits = {"state_min": [middle - band], "state_max": [middle + band], "input_min": [0], "input_max": [1]}
    model = UncertainSystem([[POLE]], [[HEAT]], NOISE)
    return Problem(model=model, operating_state=[middle], input_resolution=1 / (levels - 1), **limits, **changes)


@functools.cache
def certified(*arguments, **changes):
    result = certify(heater(*arguments, **changes), diagnose=False)
    assert result.verdict == "proved", result.reason
    return result


def assert_keeps_the_band(problem, act):
    """``act(t, x)`` gives the input. The true plant's disturbance mostly pushes outward."""
    rng, middle = np.random.default_rng(0), problem.operating_state[0]
    levels = np.linspace(0, 1, round(1 / problem.input_resolution[0]) + 1).tolist()
    x, on_the_way = middle, [middle / 30] * problem.input_delay
    for t in range(300):
        on_the_way.append(act(t, x))
        assert on_the_way[-1] in levels
        x = POLE * x + HEAT * on_the_way.pop(0) + NOISE * rng.choice([1, 1, 1, -1]) * np.sign(x - middle)
        assert problem.state_min[0] <= x <= problem.state_max[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("band", "levels", "middle", "delay"),
    [(0.31, 2, 15, 0), (0.16, 2, 15, 0), (0.31, 2, 3, 0), (0.16, 3, 27, 0), (0.11, 4, 2, 0), (0.62, 2, 15, 1)],
)
def test_each_caller_keeps_the_band_with_inputs_on_the_grid(band, levels, middle, delay):
    result = certified(band, levels, middle, input_delay=delay)
    for call in (
        lambda controller: lambda t, x: controller.step(x),
        lambda controller: lambda t, x: controller.filter(x, [t // 30 % 2]),
        lambda controller: lambda t, x, tracker=Tracker(controller): tracker.step(x, middle + (-1) ** (t // 50)),  # noqa: B008
    ):
        step = call(result.controller())
        assert_keeps_the_band(result.problem, lambda t, x, step=step: step(t, x).input[0])


def test_the_simulation_accepts_plans_that_overrun():
    result = certified(0.16)
    for wanted in (None, "hostile"):
        assert not simulate(result.certificate, result.controller(), runs=4, steps=40, wanted=wanted).violations


def test_a_band_that_no_relay_keeps_is_not_proved_and_no_finer_relay_is_advised():
    result = certify(heater(0.14))
    assert result.verdict == "undecided" and set(result.suggestion) == {"state_min", "state_max"}
    assert "input_resolution" not in " ".join(result.advice)


@pytest.mark.parametrize("levels", [2, 3, 4])
def test_overrun_of_a_grid(levels):
    design = certified(0.31, levels).design
    assert design.input_b.min() > 0.5
    for correction in np.linspace(-design.input_b[1], design.input_b[0], 61):
        (applied,) = AllowedInputs(design).planned(np.zeros(1), np.array([correction]))
        miss = Fraction(applied) - Fraction(correction) - Fraction(design.operating_input[0])
        assert 0 <= applied <= 1 and abs(miss) <= design.input_allowance[0]


@needs("gcc")
@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_c_code_keeps_the_band_too(precision, tmp_path):
    result = certified(0.31, precision=precision)
    harness.prepare(result.certificate, tmp_path)
    c = Compiled(tmp_path, result.design)
    for name, asked in (("step", []), ("filter", [[1]]), ("filter", [[0]]), ("track", [[15.2]])):
        c.reset()

        def act(t, x, name=name, asked=asked):
            status, (u,) = c.call(name, [x], *asked)
            assert status == harness.OK
            return u

        assert_keeps_the_band(result.problem, act)
