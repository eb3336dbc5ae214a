"""The two tests on which the guarantee rests, at the very edge, against Fractions."""

import platform
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from c_subjects import PRECISIONS, Compiled, certificate, needs
from embedded import harness
from plants import exact

from setarith.controller._export._target import Target

pytestmark = needs("gcc")

CPU = Path("/proc/cpuinfo")
X86 = platform.machine() == "x86_64"
CAN_FUSE = not X86 or (CPU.exists() and " fma " in CPU.read_text())
APART = ["-ffp-contract=off", "-U__FP_FAST_FMA", "-U__FP_FAST_FMAF"]
FUSED = ["-ffp-contract=fast", *["-mfma"] * X86]
fusing = pytest.mark.skipif(not CAN_FUSE, reason="this processor cannot fuse")
BUILDS = [
    pytest.param("gcc", ["-O0", *APART], id="O0"),
    pytest.param("clang", ["-O0", *FUSED], id="O0-fused", marks=[fusing, needs("clang")]),  # gcc fuses from -O2
    pytest.param("gcc", ["-O3", *APART], id="O3"),
    pytest.param("gcc", ["-O3", *FUSED], id="O3-fused", marks=fusing),
]


class Oracle:
    """The design's constraints in Fractions, by the tube's own recursion."""

    def __init__(self, design):
        (m, n), self.design = design.gain.shape, design
        self.center, self.gain, self.planning = map(exact, (design.center, design.gain, design.planning_disturbance))
        self.radius, self.axes = map(exact, design.uncertainty)
        on_state = [np.pad(H, ((0, 0), (0, m))) for H in (design.state_H, design.terminal_H)]
        self.rows = dict(zip(("state", "terminal", "pair"), map(exact, (*on_state, design.pair_rows[0])), strict=True))
        self.rows["axes"] = self.axes
        self.bounds = {"state": design.state_b, "terminal": design.terminal_b, "pair": design.pair_rows[1]}
        stack, powers = np.vstack([exact(np.eye(n)), self.gain]), [exact(np.eye(n))]
        while len(powers) < design.max_horizon:
            powers.append(self.center @ stack @ powers[-1])
        size = abs if design.tube == "interval" else lambda table: table
        self.gains = {k: [abs(size(H @ stack) @ size(power)) for power in powers] for k, H in self.rows.items()}

    def feasible(self, x, plan):
        x, errors = exact(x), []

        def tube(kind):
            return sum(gain @ error for gain, error in zip(self.gains[kind], reversed(errors), strict=False))

        def keeps(kind, pair):
            return (self.rows[kind] @ pair + tube(kind) <= exact(self.bounds[kind])).all()

        for correction in exact(plan):
            pair = np.concatenate([x, self.gain @ x + correction])
            if not keeps("pair", pair) or (errors and not keeps("state", pair)):
                return False
            errors.append(self.radius @ (abs(self.axes @ pair) + tube("axes")) + self.planning)
            x = self.center @ pair
        return keeps("terminal", np.concatenate([x, self.gain @ x]))

    def predicted(self, x, correction, next_x):
        pair = np.concatenate([exact(x), self.gain @ exact(x) + exact(correction)])
        return (abs(exact(next_x) - self.center @ pair) <= self.radius @ abs(self.axes @ pair) + self.planning).all()


def last_true(holds, low=0.0, high=8.0):
    for _ in range(62):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def edge_plans(c, count):
    """The last plans that the C code accepts along rays: through the solver's plans, and through random ones."""
    design, rng = c.design, np.random.default_rng(0)
    for _ in range(count):
        x = rng.uniform(-0.9, 0.9, len(design.center)) * design.state_range
        c.reset()
        c.call("filter", (design.operating_state + x)[: design.signals], design.operating_input + 9 * rng.normal())
        plan = c.plan
        if not len(plan) or rng.random() < 0.3:
            plan = (
                0.2
                * rng.normal(size=(rng.integers(min(design.max_horizon, 4)) + 1, len(design.gain)))
                * design.input_range
            )
        share = last_true(lambda t, x=x, plan=plan: c.accepts(t * x, t * plan))
        x, plan = (c.reals(share * part).astype(float).reshape(part.shape) for part in (x, plan))
        assert c.accepts(x, plan)
        yield x, plan


def edge_states(c, count):
    """The last next states that the C code takes as predicted."""
    design, rng = c.design, np.random.default_rng(0)
    for _ in range(count):
        x = rng.uniform(-0.3, 0.3, len(design.center)) * design.state_range
        x = c.reals(x / max(1, 2 * (abs(design.gain @ x) / design.input_range).max())).astype(float)
        correction = c.reals(rng.uniform(-0.1, 0.1, len(design.gain)) * design.input_range).astype(float)
        nominal = design.center @ np.concatenate([x, design.gain @ x + correction])
        way = rng.normal(size=len(x)) * design.planning_disturbance
        share = last_true(lambda t, x=x, u=correction, a=nominal, b=way: c.predicts(x, u, a + t * b), high=1e3)
        if c.predicts(x, correction, nominal):
            yield x, correction, c.reals(nominal + share * way).astype(float)


def assert_sound_and_tight(c, count):
    oracle, beyond = Oracle(c.design), 1 + (1e-3 if c.design.precision == "single" else 1e-10)
    plans, states = list(edge_plans(c, count)), list(edge_states(c, count))
    assert all(oracle.feasible(x, plan) for x, plan in plans)
    assert sum(not oracle.feasible(beyond * x, beyond * plan) for x, plan in plans[:10]) >= 7  # the rest meet the range
    assert len(states) > count / 2 and all(oracle.predicted(*state) for state in states)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(("compiler", "flags"), BUILDS)
def test_what_the_c_code_accepts_fractions_accept(compiler, flags, precision, tmp_path):
    subject = certificate("brisk", precision)
    harness.prepare(subject, tmp_path)
    assert_sound_and_tight(Compiled(tmp_path, subject.design, flags, compiler), 30)


@pytest.mark.slow
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", ["format_1", "mixed", "actuator", "measured", "outputs", "tiny"])
def test_the_same_with_every_feature(name, precision, tmp_path):
    subject = certificate(name, precision)
    harness.prepare(subject, tmp_path)
    assert_sound_and_tight(Compiled(tmp_path, subject.design), 60)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_without_its_rounding_term_the_c_code_accepts_too_much(precision, tmp_path, monkeypatch):
    subject = certificate("brisk", precision)
    monkeypatch.setattr(Target, "unit", Fraction(0))
    monkeypatch.setattr(Target, "storage_error", lambda _, values: exact(np.zeros(np.shape(values))))
    harness.prepare(subject, tmp_path)
    c, oracle = Compiled(tmp_path, subject.design), Oracle(subject.design)
    assert not all(oracle.feasible(x, plan) for x, plan in edge_plans(c, 300))
    assert not all(oracle.predicted(*state) for state in edge_states(c, 300))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38])
def test_a_plan_with_an_absurd_entry_is_rejected(value, tmp_path):
    subject = certificate("brisk", "single")
    harness.prepare(subject, tmp_path)
    c = Compiled(tmp_path, subject.design)
    assert c.accepts([0, 0], np.zeros((3, 1)))
    assert not any(c.accepts([0, 0], np.where(np.arange(3) == k, value, 0)[:, None]) for k in range(3))
    assert not c.accepts([value, 0], np.zeros((3, 1))) and not c.predicts([0, 0], [0], [0, value])
