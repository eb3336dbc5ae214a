"""The least allowances that the checker accepts are enough for the C code, whose own bounds come from another count."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from c_subjects import certificate
from plants import exact

from setarith.controller._export import ExportError
from setarith.controller._export._rounding import proved_rounding
from setarith.controller._export._tables._start import InitialPlans
from setarith.controller._export._target import Target
from setarith.verify import checker

KEYS = "state_allowance", "input_allowance", "planning_disturbance"


def least_allowances(subject):
    """The design with each entry, in turn, as small as the checker will have it."""
    judge, n = checker.Checker(subject.design.to_json()), len(subject.design.center)

    def accepted(entries, k, value):
        entries[k] = checker.Decimal(value)
        try:
            with checker.exactly("the design"):
                judge._rounding()
        except checker.Unproved:
            return False
        return True

    for entries in (judge.allowance, judge.planning):
        for k, entry in enumerate(entries):
            low, high = 0.0, float(entry)
            for _ in range(50):
                middle = (low + high) / 2
                low, high = (low, middle) if accepted(entries, k, middle) else (middle, high)
            assert accepted(entries, k, high)
    parts = judge.allowance[:n], judge.allowance[n:], judge.planning
    return dataclasses.replace(
        subject.design, **{k: np.array(v, dtype=float) for k, v in zip(KEYS, parts, strict=True)}
    )


def prove(subject, design):
    target = Target(single=True)
    return proved_rounding(design, target, InitialPlans(design, target, subject._initial_evidence()).error)


@pytest.mark.parametrize("name", ["brisk", "format_1", "mixed", "boxed", "actuator", "measured", "outputs", "tiny"])
def test_the_checker_asks_for_all_that_floats_need(name):
    subject = certificate(name, "single")
    design = least_allowances(subject)
    assert (design.input_allowance < subject.design.input_allowance).all()
    assert (prove(subject, design).tolerance > design.disturbance).all()


@pytest.mark.parametrize("key", KEYS)
def test_the_export_refuses_less(key):
    subject = certificate("mixed", "single")
    less = subject.design.disturbance if key == "planning_disturbance" else getattr(subject.design, key) / 100
    with pytest.raises(ExportError, match="does not cover the C code"):
        prove(subject, dataclasses.replace(subject.design, **{key: less}))


@pytest.mark.parametrize("scale", [1.0, 2.0**-60, 2.0**-125])
def test_the_bound_on_a_sum_holds_in_any_order_fused_or_flushed(scale):
    rng, target = np.random.default_rng(0), Target(single=True)

    def rounded(value, flush):
        return Fraction(0) if flush and abs(value) < target.tiny else Fraction(float(np.float32(float(value))))

    for _ in range(100):
        table, fused, flush = rng.normal(size=(1, 4)), rng.random() < 0.5, rng.random() < 0.5
        vector = exact((scale * rng.normal(size=4)).astype(np.float32).astype(float))
        total, stored = Fraction(0), exact(target.nearest(table))[0]
        for k in rng.permutation(4):
            product = stored[k] * rounded(vector[k], flush)
            total = rounded(total + (product if fused else rounded(product, flush)), flush)
        assert abs(total - exact(table)[0] @ vector) <= target.dot_error(table, abs(vector))[0]


@pytest.mark.parametrize("single", [False, True])
def test_stored_bounds_enclose_their_value_and_are_not_subnormal(single):
    target = Target(single)
    values = np.array([Fraction(1, 3), -Fraction(1, 10), Fraction(1), Fraction(0), target.tiny / 3, -target.tiny / 3])
    lower, upper = exact(target.below(values)), exact(target.above(values))
    assert (lower <= values).all() and (values <= upper).all()
    assert (upper - lower <= 2 * target.unit * abs(values) + target.tiny).all()
    assert all(end == 0 or abs(end) >= target.tiny for end in (*lower, *upper))
