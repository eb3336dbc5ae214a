"""Each obligation of the checker can fail, and says which it is."""

import ast

import pytest
from certificates import checker_nodes, edited, scaled

from setarith.verify import checker

NO_LEAF = [[], [], 1]
STRAY_AXES = {  # the model of "two steps late" on its two regressors, with an axis that also reads the newest input
    "design.axes": [[1, 0, 0, 0], [0, 0, 1, 0.5]],
    "design.axis_radius": [[0, 0]] * 3,
    "source.inverse_axes": [[1, 0], [0, 1]],
    "source.prior": None,
}
WIDE_RANGE = {"min": [-1.0], "max": [0.0], "origin": None}
FAILURES = [
    ("no radius is negative", "model", {"design.radius.0.0": -1e-300}),
    ("measurement noise is not negative", "log", {"design.measurement_noise.0": -1e-3}),
    ("disturbance bound is not negative", "model", {"source.bound.0": -0.05}),
    ("an estimated bound has a margin", "log", {"source.log.margin": 1}),
    ("every row leaves room", "model", {"design.state_b.0": 0}),
    ("come from a log", "log", {"source.log": None}),
    ("offset is bounded", "log", {"source.offset": None}),
    ("covers the bound and the offset", "log", {"design.process_disturbance.0": 0.004}),
    ("covers the measurement noise", "initial", {"design.disturbance.1": 0.053}),
    (r"entry \(2, 3\) of the plant", "log", {"design.radius.1.2": scaled(0.99)}),
    ("lies in the prior", "log", {"source.log.plant.0": scaled(-1)}),
    ("explains transition", "log", {"source.log.plant.1.0": 0.5}),
    ("prior is not empty", "model", {"source.prior.radius.0.0": -0.02}),
    ("no multiplier is negative", "model", {"evidence.terminal.limits.0": [[0], [-1.0], 1]}),
    ("holds the operating point", "model", {"design.terminal_b.0": -0.1}),
    ("each extent is positive", "model", {"evidence.terminal.extent.2": 0}),
    ("coordinate 1 of", "model", {"evidence.terminal.extent_leaves.0.1": NO_LEAF}),
    ("row 1 of the terminal set is kept", "model", {"design.planning_disturbance": [10, 10]}),
    ("no bound is negative", "model", {"design.state_range.0": -4}),
    ("keeps limit 1", "model", {"design.state_b.0": 0.1}),
    ("state limit 1 is tightened enough", "log", {"design.state_b.0": 3.6}),
    ("input 1 stays in its range", "model", {"design.input_range": [1.25]}),
    ("rounding of state 2", "log", {"design.state_allowance.1": 0}),
    ("rounding of input 1", "model", {"design.input_allowance": [1e-16]}),
    ("covers the allowances", "model", {"design.planning_disturbance": [0.05, 0.05]}),
    ("cost is positive", "model", {"design.gamma": 0}),
    ("cost is positive", "model", {"design.weight": [[0]]}),
    ("initial box is not empty", "initial", {"initial.lower.0": 3.6}),
    ("initial box keeps the limits", "initial", {"initial.upper.1": 2.997}),
    (
        "initial box is in range",
        "initial",
        {"design.state_limits_H": [], "design.state_limits_b": [], "initial.upper.0": 5},
    ),
    ("settling bound", "initial", {"initial.settling_steps": 1}),
    ("initial plan keeps the pair rows at step 0", "initial", {"evidence.initial": [[[9.0]], [[0]], [[0]]]}),
    ("radius encloses the correlated", "outputs", {"design.radius.0.1": scaled(1 - 1e-9)}),
    ("no radius is negative", "outputs", {"design.axis_radius.1.0": -1e-300}),
    ("only a state of the plant has noise", "measured", {"design.measurement_noise.1": 0.01}),
    ("only a state of the plant has noise", "outputs", {"design.measurement_noise.0": 1e-30}),
    ("no disturbance is negative", "actuator", {"design.process_disturbance.1": -1e-3}),
    ("state 2 may lie anywhere in its range", "measured", {"design.measured_min": [7.99]}),
    ("state 2 may lie anywhere in its range", "measured", {"design.measured_min": [11], "design.measured_max": [9]}),
    ("number of 256ths", "outputs", {"design.memory.0.1": 0.3}),
    ("number of 256ths", "outputs", {"design.memory.0.1": 1}),
    ("state 2 filters its source", "outputs", {"design.memory.0.0": 2}),
    ("inputs are delayed", "equations", {"design.input_delay": 1}),
    ("each signal and input is a regressor", "actuator", {"design.input_delay": 0}),
    ("warm-up sees each input", "two steps late", {"design.warm_up": 1}),
    ("step is that of the model", "outputs", {"design.every": 2}),
    ("from equations is about states", "equations", {"design.outputs": True}),
    ("from equations is about states", "log", {"source.equations": {"bound": [0, 0], "sample_time": None}}),
    ("bound and step are covered", "equations", {"source.equations.bound": [-0.01]}),
    ("bound and step are covered", "equations", {"design.sample_time": 1.0}),
    ("an estimated bound has a margin", "equations", {"source.equations.margin": 0.5}),
    ("only the regressors act", "equations", {"design.center.0.1": 1e-9}),
    ("no regressor is listed twice", "outputs", {"source.columns.1": 0}),
    ("an axis for each regressor, and no prior", "outputs", {"source.prior": {}}),
    ("axes mix only the regressors", "two steps late", STRAY_AXES),
    ("axes are independent", "outputs", {"source.inverse_axes": scaled(2.001)}),
    ("coordinate 4 of", "outputs", {"evidence.terminal.extent_leaves.3.0": NO_LEAF}),
    ("no bound is negative", "actuator", {"design.input_resolution": [-0.1]}),
    ("joint limit 2 is tightened enough", "actuator", {"design.joint_b.1": 0.46}),
    ("input limit 1 is on the grid", "actuator", {"design.input_limits_b.0": 1.55}),
    ("operating input is inside limit 1", "relay", {"design.input_limits_b.0": 0.0, "design.input_b.0": 0.25}),
    ("overruns by at most half a step", "relay", {"design.input_overrun": [0.5000001]}),
    ("input limit 1 is tightened enough", "relay", {"design.input_overrun": [0.4999999]}),
    ("input limit 1 is tightened enough", "relay", {"format": 2}),
    ("is given, and not empty", "one-sided", {"source.range.min": [0.1]}),
    ("covers the range of disturbances", "one-sided", {"source.range.min": [-0.21]}),
    ("covers the range of disturbances", "one-sided", {"source.range.max": [0.01]}),
    ("covers the range of disturbances", "one-sided", {"source.range.origin": [0.0, 0.01]}),
    ("covers half of the range", "equations in today's format", {"source.range": WIDE_RANGE}),
    ("itself the stored plant", "validated", {"source.log.plant.0.0": scaled(1.001)}),
    ("cut to a box", "validated", {"source.within": {"min": [None, None], "max": [None, None]}}),
    ("miss rate is a share", "validated", {"source.miss_rate": 0}),
    ("state 2 stays in its range", "outputs", {"design.state_range.1": scaled(0.9)}),
    ("range of single precision", "measured", {"design.input_range": [2.0**50]}),
    ("drift of state 2", "outputs", {"design.state_allowance.1": 1e-14}),
    ("input 1 cannot overflow", "model", {"design.input_range": [1e308]}),
    ("rounding of input 1", "actuator", {"design.input_allowance": [0.05]}),
    ("keeps limit 5", "actuator", {"design.joint_b.0": 0.01}),
    ("initial box holds the memory", "actuator", {"initial.lower.1": 0.21, "initial.upper.1": 0.21}),
    ("initial box holds the memory", "actuator", {"design.warm_up": 1}),
    ("some signal is mapped", "valve", {"maps.inputs.0": None}),
    ("some signal is mapped", "model", {"maps": {"outputs": [None] * 2, "inputs": [None]}}),
    ("curve of input 1 is strictly increasing", "valve", {"maps.inputs.0.values.1": 22.0}),
    ("curve of output 1 is strictly increasing", "pH", {"maps.outputs.0.knots.1": 3}),
    ("far from overflow", "valve", {"maps.inputs.0.knots.20": 1e100}),
    ("range of input 1 lies within", "valve", {"maps.inputs.0.limits.1": 99.5}),
    ("range of input 1 lies within", "valve", {"maps.inputs.0.limits.1": None, "maps.inputs.0.range.1": 100.5}),
    ("error of output 1 covers", "pH", {"maps.outputs.0.error": scaled(0.99)}),
    ("keeps output 1 in its range", "pH", {"maps.outputs.0.range.1": 10 - 1e-12}),
    ("keeps output 1 in its range", "pH", {"maps.outputs.0.range.0": 4 + 1e-12}),
    ("only the real input 1 has a grid", "valve", {"maps.inputs.0.resolution": -0.5}),
    ("ends on its grid", "valve", {"maps.inputs.0.resolution": 0.3}),
    ("slack of input 1 covers", "valve", {"maps.inputs.0.slack": scaled(0.99)}),
    ("slack of input 1 covers", "gain", {"maps.inputs.0.slack": scaled(0.99)}),
    ("keeps input 1 in its range", "valve", {"maps.inputs.0.range.0": 0.5}),
    ("keeps input 1 in its range", "gain", {"maps.inputs.0.gain.slope": -0.010001}),
    ("keeps the rate of input 1", "valve", {"maps.inputs.0.change_max": 2.49}),
    ("keeps the rate of input 1", "valve", {"maps.inputs.0.resolution": 1.0}),
    ("no rate limit or delay", "gain", {"maps.inputs.0.change_max": 50}),
    ("follows a mapped output", "gain", {"maps.outputs.0": None}),
    ("clearly positive", "gain", {"maps.inputs.0.gain.offset": 1.0}),
    ("covers the rounding and the grid", "valve", {"design.process_disturbance.0": scaled(0.995)}),
    ("covers the rounding and the grid", "pH", {"design.process_disturbance.0": lambda w: w - 1e-14}),
    ("claims listed", "model", {"claims": lambda claims: [*claims, "initial_feasibility"]}),
]


def failure(kind, changes):
    with pytest.raises(checker.Unproved) as caught:
        checker.check(edited(kind, changes))
    return caught


@pytest.mark.parametrize(("message", "kind", "changes"), FAILURES, ids=[case[0] for case in FAILURES])
def test_an_obligation_can_fail(message, kind, changes):
    failure(kind, changes).match(f"not shown: .*{message}")


def test_every_obligation_has_a_case_that_fails():
    lines = {node.lineno for node in checker_nodes(ast.Call) if getattr(node.func, "id", None) == "require"}
    assert {failure(kind, changes).traceback[-2].lineno + 1 for _, kind, changes in FAILURES} == lines
