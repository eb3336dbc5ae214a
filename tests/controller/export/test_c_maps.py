"""The C code of a controller behind static maps: on true plants, beside Python, and under the strictest build."""

from fractions import Fraction
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from c_subjects import PRECISIONS, Compiled, needs
from curved_plants import ACTUATORS, KINDS, closed_loop, result_of, two_loops
from embedded.harness import STRICT, command

from setarith.controller import Tracker, export_c
from setarith.verify import simulate

pytestmark = needs("gcc")
CASES = [("pH", {}), ("gain", {}), *ACTUATORS.items()]


class InC(Compiled):
    """With the calls of a `Controller`."""

    def __init__(self, folder, result):
        export_c(result.certificate, folder, "ctl")
        super().__init__(folder, result.design, ["-O1"])
        self.every = result.design.every

    def act(self, function, *vectors):
        status, u = self.call(function, *vectors)
        return SimpleNamespace(status=status, input=u, explained=0 <= status < 3)

    def filter(self, y, wanted):
        return self.act("filter", y, wanted)

    def step(self, y):
        return self.act("step", y)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(("name", "changes"), CASES)
def test_the_true_plant_keeps_its_limits_and_python_agrees(name, changes, precision, tmp_path):
    result, kind, rng = result_of(name, precision=precision, **changes), KINDS[name], np.random.default_rng(4)
    c, grid, width = InC(tmp_path, result), changes.get("input_resolution", 0), np.ptp(kind.inputs)
    wishes = np.repeat(rng.choice([-np.inf, *kind.inputs, 1e30], 60), rng.choice([1, 2, 30], 60))
    outputs, inputs, steps = closed_loop(name, c, lambda k, y: c.filter(y, wishes[k]), len(wishes))
    assert all(step.explained for step in steps) and np.ptp(outputs) > 0.85 * np.ptp(kind.outputs)
    assert kind.outputs[0] <= outputs.min() and outputs.max() <= kind.outputs[1]
    assert kind.inputs[0] <= inputs.min() and inputs.max() <= kind.inputs[1]
    if changes:
        assert max(abs(Fraction(b) - Fraction(a)) for a, b in pairwise(inputs)) <= changes["input_rate_max"]
        assert inputs == pytest.approx(np.round(inputs / grid) * grid, rel=8 * float(np.finfo(c.real).eps), abs=0)

    # A safe input passes as it stands, also on a limit, and a lost sample holds it.
    safe = c.reals(np.mean(kind.inputs) + (grid * np.arange(8) if grid else [*rng.uniform(-1, 1, 7), -width / 2]))
    assert closed_loop(name, c, lambda k, y: c.filter(y, safe[k]), 8)[1][1:].tolist() == safe.tolist()
    lost = c.step(np.nan)
    assert (lost.status, lost.input[0], c.ready) == (-5, safe[-1], False)
    for wild in (-1e15, 1e3, 1e30):
        assert (step := c.step(wild)).status < 0 and kind.inputs[0] <= step.input[0] <= kind.inputs[1]

    tracker, goals = Tracker(result.controller()), np.interp([0.2, 1.5, 0.4], [0, 1], kind.outputs)
    python, close = tracker.controller, (1e-3 if precision == "single" else 1e-5) * width + 1.01 * grid
    for in_c, in_python in (
        (lambda k, y: c.step(y), lambda k, y: python.step(y)),
        (lambda k, y: c.act("track", y, goals[k // 30]), lambda k, y: tracker.step(y, goals[k // 30])),
    ):
        ours, theirs = closed_loop(name, c, in_c, 90)[1], closed_loop(name, python, in_python, 90)[1]
        # An exact rate of 0.6 on floats near tenths costs a ramp a grid step now and then, and each precision its own.
        assert np.abs(ours - theirs).max() <= close + grid
        assert np.abs(ours - theirs)[29::30].max() <= close


@pytest.mark.parametrize("precision", PRECISIONS)
def test_some_signals_mapped_and_others_not(precision, tmp_path):
    result = two_loops(precision=precision)
    assert simulate(
        result.certificate, InC(tmp_path, result), runs=3, steps=40, wanted="hostile"
    ).violations.keys() <= (
        {"resolution"} if precision == "single" else set()  # that check is for doubles
    )
    command("gcc", "-std=c99", *STRICT, tmp_path / "ctl.c", tmp_path / "ctl_example.c", "-lm", "-o", tmp_path / "run")
    assert b"step 29  status  0" in command(tmp_path / "run")
    header = " ".join((tmp_path / "ctl.h").read_text().replace("\n *", " ").split())
    assert "y[0]: pH, from 4 up to 10" in header and "on a grid of 0.5, changing by at most 20 in a step" in header
