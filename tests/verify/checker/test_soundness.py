"""The checker against an exact vertex test that shares no code with it."""

import math
from collections import Counter
from functools import reduce
from operator import getitem

import pytest
from certificate_oracle import Oracle
from certificates import KINDS, accepted, edited, places, scaled, valid
from hypothesis import given, seed, settings, strategies as st

from setarith.verify import checker


@pytest.mark.parametrize("kind", KINDS)
def test_valid_certificates_are_accepted_and_true(kind):
    assert checker.check(valid(kind)) == valid(kind)["claims"]
    assert Oracle(valid(kind)).false_claims() == []


@pytest.mark.parametrize(
    ("claim", "kind", "changes"),
    [
        ("model", "log", {"design.radius": scaled(0.8)}),
        ("model", "log", {"source.bound": scaled(1.3)}),
        ("model", "model", {"design.radius.1.2": lambda r: math.nextafter(r, 0)}),
        ("disturbance", "log", {"design.process_disturbance": [0.004, 0.004]}),
        ("disturbance", "initial", {"design.disturbance": [0.052, 0.052]}),
        ("schur", "model", {"design.gain": [[2.0, 2.0]]}),
        ("invariance", "model", {"design.terminal_b": scaled(0.01)}),
        ("invariance", "model", {"design.terminal_H": [[1, 0]], "design.terminal_b": [1]}),
        ("limits", "log", {"design.state_limits_b": scaled(0.5)}),
        ("limits", "log", {"design.input_limits_b": scaled(0.9)}),
        ("initial", "initial", {"initial.upper": [4.0, 3.0]}),
        ("initial", "initial", {"initial.settling_steps": 1}),
        ("model", "format_1", {"design.radius": scaled(0.8)}),
        ("model", "outputs", {"design.axis_radius": scaled(0.8)}),
        ("model", "outputs", {"design.radius": scaled(0.99)}),
        ("model", "outputs", {"design.axes.0": lambda _: [0, 0, 0]}),
        ("model", "outputs", {"design.memory.0.1": 0.75}),
        ("model", "outputs", {"design.outputs": False}),
        ("model", "measured", {"design.measurement_noise": scaled(1.5)}),
        ("model", "measured", {"design.center.1.1": 0.5}),
        ("model", "equations", {"design.input_delay": 1}),
        ("disturbance", "measured", {"design.measured_max": [12.5]}),
        ("disturbance", "outputs", {"design.operating_state.1": 9}),
        ("disturbance", "equations", {"source.equations.bound": [1.0]}),
        ("rounding", "actuator", {"design.input_resolution": [0.25]}),
        ("rounding", "equations", {"design.precision": "single"}),
        ("rounding", "outputs", {"design.state_allowance.1": 1e-15}),
        ("invariance", "outputs", {"design.axis_radius": scaled(8), "design.radius": scaled(9)}),
        ("limits", "actuator", {"design.joint_limits_b": scaled(0.95)}),
        ("limits", "equations", {"design.joint_b": scaled(0.5)}),
        ("ranges", "outputs", {"design.state_range.1": 1}),
        ("ranges", "measured", {"design.state_range.1": 1.5}),
        ("initial", "actuator", {"initial.lower.1": 0.19, "initial.upper.1": 0.19}),
        ("initial", "actuator", {"evidence.initial.0": [[0.6]]}),
    ],
)
def test_the_oracle_and_the_checker_both_catch_a_false_claim(claim, kind, changes):
    document = edited(kind, changes)
    assert not getattr(Oracle(document), claim)()
    assert not accepted(document)


def altered(number, rng):
    step = rng.choice((1, -1))
    if isinstance(number, int) and rng.random() < 0.7:
        return number + step
    change = rng.choice((None, None, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 0.03, 0.3, 1.0, 2.0, 1e6))
    return math.nextafter(number, step * math.inf) if change is None else number + step * change * (abs(number) or 0.1)


def tamper(document, rng):
    """Alter a number or a whole field, or drop a piece of evidence. Fields are equally likely, whatever their size."""
    action = rng.choice(("number", "number", "number", "field", "field", "drop"))
    parts = (
        ("evidence", "evidence", "source")
        if action == "drop"
        else ("design", "design", "source", "evidence", "initial")
    )
    fields = [
        (part, key)
        for part in [rng.choice([part for part in parts if document[part]])]
        for key, value in document[part].items()
        if any(type(entry) in (int, float) for _, entry in places(value))
    ]
    if not fields:
        return
    field = rng.choice(fields)
    found = list(places(reduce(getitem, field, document), field))
    if action == "drop":
        *way, last = rng.choice(found)[0]
        del reduce(getitem, way, document)[last]
        return
    numbers = [(path, value) for path, value in found if type(value) in (int, float)]
    factor = altered(1.0, rng)
    for (*way, last), value in numbers if action == "field" else [rng.choice(numbers)]:
        new = value * factor if action == "field" and type(value) is float else value
        reduce(getitem, way, document)[last] = altered(value, rng) if action == "number" else new


COSTLY = ("log", "initial", "format_1")  # for the oracle


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind in COSTLY)) for kind in KINDS])
def test_whatever_is_accepted_after_tampering_is_true(kind):
    original, counts = valid(kind), Counter()

    @seed(4)
    @settings(max_examples=6 * settings.default.max_examples)
    @given(st.randoms(use_true_random=True), st.sampled_from((1, 1, 1, 1, 2, 3)))
    def run(rng, edits):
        document = valid(kind)
        for _ in range(edits):
            tamper(document, rng)
        if document != original:
            counts[passed := accepted(document)] += 1
            assert not passed or Oracle(document).false_claims() == []

    run()
    assert min(counts[True], counts[False]) > 0.1 * counts.total()


@pytest.mark.parametrize(
    ("kind", "path", "factor"),
    [
        ("log", "design.radius.0.1", 0.5),
        ("model", "design.radius.1.0", 0.5),
        ("model", "source.prior.center.0.2", 2),
        ("initial", "design.input_b", 0.1),
        ("log", "design.process_disturbance.0", 0.5),
        ("log", "design.disturbance.1", 0.5),
        ("log", "design.state_limits_b.0", 0.1),
        ("log", "design.input_limits_b.1", 0.1),
        ("model", "design.planning_disturbance", 100),
        ("model", "design.terminal_b", 2),
        ("model", "design.gain", 2),
        ("initial", "initial.upper", 2),
        ("initial", "evidence.initial.cases.1", 0),
        ("outputs", "design.axis_radius.0.2", 0.5),
        ("outputs", "design.radius.0.1", 0.5),
        ("outputs", "design.axes.1", 0.5),
        ("outputs", "design.state_range.1", 0.5),
        ("outputs", "design.state_allowance.1", 0),
        ("outputs", "design.gain", 2),
        ("measured", "design.axis_radius.0.0", 0.5),
        ("measured", "design.measurement_noise", 2),
        ("measured", "design.measured_min", 0.5),
        ("measured", "source.offset.radius", 0.5),
        ("measured", "design.planning_disturbance", 0.5),
        ("actuator", "design.joint_b", 2),
        ("actuator", "design.joint_b", 0.5),
        ("actuator", "design.input_allowance", 0.5),
        ("actuator", "design.planning_disturbance.1", 0.5),
        ("actuator", "initial.upper.0", 2),
        ("equations", "source.equations.bound", 100),
        ("equations", "design.terminal_b", 2),
    ],
)
def test_the_last_value_that_is_accepted_is_true(kind, path, factor):
    good, bad = 1.0, factor
    assert not accepted(edited(kind, {path: scaled(bad)}))
    while (middle := (good + bad) / 2) not in (good, bad):
        good, bad = (middle, bad) if accepted(edited(kind, {path: scaled(middle)})) else (good, middle)
    assert Oracle(edited(kind, {path: scaled(good)})).false_claims() == []
