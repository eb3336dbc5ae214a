"""Nothing is certified from a memory that is a guess: at the start, and after a lost sample. Python and C agree."""

import functools
import pickle
import subprocess
import warnings

import numpy as np
import pytest
from c_subjects import Compiled, certificate, needs
from embedded import harness

from setarith import UncertainSystem
from setarith.controller import AssumptionWarning, Controller, InfeasibleError, Problem, Tracker, certify

pytestmark = pytest.mark.filterwarnings("ignore::setarith.controller.AssumptionWarning")
LIMITS = {"state_min": [-2], "state_max": [2], "input_min": [-1], "input_max": [1]}
CALLS = {
    "step": lambda controller, y, **options: controller.step(y, **options),
    "filter": lambda controller, y, **options: controller.filter(y, 0.5 - y, **options),
    "track": lambda controller, y, **options: Tracker(controller).step(y, 1.0, **options),
}


@functools.cache
def lag(**actuator):
    return certify(Problem(model=UncertainSystem([[0.9]], [[0.5]], 0.01), **LIMITS, **actuator)).certificate


class InPython:
    """A controller with the calls and the statuses of the C code."""

    def __init__(self, subject):
        self._controller = Controller(subject)
        self.observe, self.reset = self._controller.observe, self._controller.reset

    @property
    def ready(self):
        return self._controller.ready

    def call(self, function, *vectors):
        step = getattr(self._controller, function)(*vectors, recover=True)
        return step.certified - 1, step.input


@pytest.fixture(params=["python", pytest.param("c", marks=needs("gcc"))])
def built(request, tmp_path):
    def in_c(subject):
        harness.prepare(subject, tmp_path)
        return Compiled(tmp_path, subject.design)

    return InPython if request.param == "python" else in_c


def test_the_documented_start_sees_the_inputs_on_their_way(built):
    controller, x, on_their_way = built(lag(input_delay=3)), -0.5, [1.0, 1.0, 1.0]
    for k in range(40):
        assert controller.ready == (k >= 3)
        if controller.ready:
            status, (u,) = controller.call("filter", [x], [1.0])
            assert status >= 0
        else:
            controller.observe([x], [u := 0.3])
        on_their_way.append(u)
        x = 0.9 * x + 0.5 * on_their_way.pop(0) + 0.01
        assert abs(x) <= 2


def test_the_documented_start_keeps_the_rate(built):
    controller = built(lag(input_rate_max=0.1))
    while not controller.ready:
        controller.observe([0.0], [0.4])
    status, (u,) = controller.call("step", [0.2])
    assert status >= 0 and abs(u - 0.4) <= 0.1 + 1e-15


@pytest.mark.parametrize(
    ("observed", "certified"), [(0, [True] * 4), (1, [False, False, True, True]), (2, [False] + [True] * 3)]
)
def test_no_observation_assumes_rest_and_a_partial_warm_up_does_not(built, observed, certified):
    controller = built(lag(input_delay=3))
    for _ in range(observed):
        controller.observe([0.0], [0.0])
    assert not controller.ready
    assert [controller.call("step", [0.0])[0] >= 0 for _ in range(4)] == certified
    assert controller.ready


def test_a_stored_certificate_and_a_pickle_wait_for_their_memory_too():
    controller = Controller(certificate("actuator"))
    assert not controller.ready and not pickle.loads(pickle.dumps(controller)).ready


@pytest.mark.parametrize("delay", [1, 2])
def test_an_input_on_its_way_must_lie_where_the_equations_were_enclosed(built, delay):
    limits = {"state_min": [-0.5], "state_max": [0.5], "input_min": [-0.3], "input_max": [0.3]}
    equations = {"inputs": ["u"], "next": {"x": "0.5*x + 0.3*u + 40*max(u - 0.301, 0)"}, "disturbance": 0.001}
    controller = built(certify(Problem(**equations, **limits, input_delay=delay)).certificate)
    for pending in (0.3, 0.318):
        for place in range(delay):
            controller.reset()
            for k in range(delay):
                controller.observe([0.0], [pending * (k == place)])
            keeps_limit = 0.3 * pending + 40 * max(pending - 0.301, 0) <= 0.5
            assert (controller.call("step", [0.0])[0] >= 0) == keeps_limit


def test_a_linear_model_covers_an_input_on_its_way_that_is_past_its_limit():
    controller = Controller(lag(input_delay=1))
    controller.observe(0.0, 1.03)
    assert controller.step(0.0).certified
    controller.observe(0.0, 9.0)
    with pytest.raises(InfeasibleError, match="an input on its way"):
        controller.step(0.0)


@pytest.mark.parametrize("lost", [np.nan, -np.inf])
def test_a_lost_sample_holds_the_input_and_the_memory_fills_again(built, lost):
    controller, x, on_their_way, statuses, inputs = built(lag(input_delay=2)), 0.0, [0.0, 0.0], [], []
    for k in range(12):
        status, (u,) = controller.call("filter", [lost if k == 4 else x], [0.05 * k])
        x = 0.9 * x + 0.5 * on_their_way.pop(0)
        statuses.append(status), inputs.append(u), on_their_way.append(u)
    assert [k for k, status in enumerate(statuses) if status < 0] == [4, 5, 6]
    assert inputs[4] == inputs[3] == 0.05 * 3
    controller.observe([lost], [0.0])
    assert not controller.ready


@needs("gcc")
@pytest.mark.parametrize("name", ["outputs", "actuator", "measured"])
def test_python_and_c_record_lost_samples_alike(name, tmp_path):
    subject, rng = certificate(name), np.random.default_rng(0)
    harness.prepare(subject, tmp_path)
    design, c, python = subject.design, Compiled(tmp_path, subject.design), InPython(subject)
    x, origin = design.operating_state, np.concatenate([design.operating_state, design.operating_input])
    for k in range(60):
        y, u = x[: design.signals] * (np.nan if k in (0, 14, 15, 30, 41) else 1), design.operating_input
        if k in (29, 30):
            c.observe(y, u), python.observe(y, u)
        else:
            (status, u), (expected, same) = c.call("step", y), python.call("step", y)
            assert (status >= 0) == (expected >= 0) and u == pytest.approx(same, abs=1e-6)
        assert c.ready == python.ready
        x = design.operating_state + design.center @ (np.concatenate([x, u]) - origin)
        x[: design.modelled] += 0.5 * rng.uniform(-1, 1) * design.process_disturbance[: design.modelled]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_each_call_raises_for_a_lost_sample_unless_it_may_recover(call):
    controller = Controller(lag(input_delay=2))
    last = call(controller, 0.0)
    with pytest.warns(AssumptionWarning, match="x1 is nan"):
        held = call(controller, np.nan, recover=True)
    assert held.input == last.input and not held.certified and not held.explained
    controller.reset()
    assert call(controller, 0.0).certified
    with pytest.raises(ValueError, match="x1 is nan"):
        call(controller, np.nan)
    assert [call(controller, 0.0).certified for _ in range(3)] == [False, False, True]


def test_an_unknown_input_is_no_ground_to_assume_rest():
    controller = Controller(lag(input_delay=2))
    with pytest.raises(ValueError, match="the input must be finite"):
        controller.observe(0.0, np.nan)
    assert not controller.step(0.0).certified


def test_without_a_memory_a_refused_sample_costs_nothing():
    controller = Controller(lag())
    controller.step(0.0)
    with pytest.raises(ValueError, match="must be finite"):
        controller.step(np.inf)
    with warnings.catch_warnings(action="error"):
        assert controller.step(0.0).certified


@needs("gcc")
def test_the_c_example_raises_its_alarm_when_the_plant_breaks_the_assumptions(tmp_path):
    harness.prepare(lag(input_delay=1), tmp_path)
    example, advance = tmp_path / "ctl_example.c", "x[i] = ctl_example_origin[i];"
    for load, status in ((0.0, 0), (0.05, 1)):
        kicked = tmp_path / "kicked.c"
        kicked.write_text(example.read_text().replace(advance, f"{advance} x[i] += i ? 0 : {load};"))
        harness.command("gcc", "-std=c99", tmp_path / "ctl.c", kicked, "-o", tmp_path / "example")
        run = subprocess.run([tmp_path / "example"], capture_output=True, text=True, check=False)
        assert run.returncode == status and ("broke the assumptions" in run.stdout) == bool(status)
