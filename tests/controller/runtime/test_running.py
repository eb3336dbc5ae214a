"""What a program that runs a certificate relies on: its bounds, its stored plans, threads, memory and imports."""

import copy
import json
import math
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hostile_loop import FAULTS, faulty_solver
from plants import PROBLEMS, brisk, edge_state, exact, solved, true_plant

from setarith import UncertainSystem
from setarith.controller import Controller, Problem, Tracker, certify
from setarith.controller._runtime import _horizon_search
from setarith.controller._runtime._relaxation import Relaxation
from setarith.verify import Certificate, CertificateError, simulate

INPUTS = {"input_min": [-1], "input_max": [1]}


@pytest.mark.parametrize("budget", [0, 1e-5, None])
def test_the_settling_bound_holds_under_any_budget(budget):
    limits = {"state_min": [-20], "state_max": [20], "initial_min": [-1], "initial_max": [9]}
    result = certify(Problem(model=UncertainSystem([[1.0]], [[1.0]], 0.01), gain=[[-1.0]], **limits, **INPUTS))
    controller, design = result.controller(), result.design
    assert controller.settling_bound(-0.9) == 2
    for x in (-0.9, -1.0, 0.0, 1.5, 4.2, 9.0):
        controller.reset()
        bound = min(controller.settling_bound(x), result.certificate.settling_steps)
        for k in range(bound + 10):
            assert k < bound or (design.terminal_H[:, 0] * x <= design.terminal_b).all()
            x += controller.step(x, budget).input[0] + math.copysign(0.01, x)


def cancelling_problem():
    """Near 5·10⁷ only u = -1 reaches the terminal set, as the sum of K x = -2.5·10⁷ and its correction."""
    limits = {"state_min": [-1e8], "state_max": [1e8], "initial_state": [4e7], "max_horizon": 1}
    return Problem(model=UncertainSystem([[2.0**-24]], [[1.0]], 0.01), gain=[[-0.5]], **limits, **INPUTS)


def farthest_accepted(document):
    """The certificate with its initial state moved out as far as the checker allows, under the stored plan u = -1."""

    def moved(x):
        initial = {"lower": [x], "upper": [x], "settling_steps": 10**16}
        return document | {
            "initial": initial,
            "evidence": document["evidence"] | {"initial": [[[x / 2 - 1 + 2.0**-28]], [[0.0]]]},
        }

    low, high = 4e7, 6e7
    while (middle := (low + high) // 2**-9 * 2**-10) > low:
        try:
            Certificate(moved(middle))
            low = middle
        except CertificateError:
            high = middle
    return Certificate(moved(low)), low


@pytest.mark.parametrize("format", [1, 2])
@pytest.mark.parametrize("fault", [None, "raises"])
def test_a_stored_plan_with_heavy_cancellation_runs_wherever_the_checker_accepts_it(format, fault):
    if format == 1:
        document = json.loads((PROBLEMS / "format_1" / "cancellation.json").read_text())
    else:
        document = certify(cancelling_problem()).certificate.to_json()
    certificate, x = farthest_accepted(document)
    assert x > 5e7 and not Controller(certificate.design).feasible(x)
    with faulty_solver() as solver:
        controller, solver.answer = Controller(certificate), FAULTS.get(fault)
        assert controller.feasible(x)
        for call in (controller.step, lambda x: controller.filter(x, 1.0)):
            controller.reset()
            (u,) = call(x).input
            following = x * 2.0**-24 + u + 0.01
            assert abs(u) <= 1 and (exact(certificate.design.terminal_H * following) <= 1).all()
            assert controller.step(following).explained


@pytest.mark.filterwarnings("ignore::setarith.controller.AssumptionWarning")
def test_threads_share_a_controller_and_its_tracker_while_both_are_pickled():
    result = solved("batch_reactor")
    controller, alone = result.controller(), result.controller()
    tracker, states = Tracker(controller), np.random.default_rng(0).uniform(-2, 2, (16, 4))
    expected = [alone.feasible(x) for x in states]

    def pickled(x):
        return pickle.loads(pickle.dumps(tracker)).step(x, [1, 1], recover=True)

    calls = (
        lambda x: controller.step(x, recover=True),
        lambda x: controller.filter(x, [3, -3], recover=True),
        lambda x: tracker.step(x, [9, 9], recover=True),
        pickled,
    )
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(8) as pool:
            asked = [pool.submit(list, map(controller.feasible, states)) for _ in range(4)]
            taken = [pool.submit(list, map(call, states[:5])) for call in calls]
    finally:
        sys.setswitchinterval(interval)
    assert all(each.result() == expected for each in asked) and 0 < sum(expected) < len(expected)
    for each in taken:
        assert [step.certified for step in each.result()] == expected[:5]
        assert all(abs(step.input).max() <= 3 for step in each.result())


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda pair: pickle.loads(pickle.dumps(pair))])
def test_a_copy_of_a_running_tracker_goes_on_alike_and_apart(duplicate):
    tracker, x, plant = Tracker(brisk().controller()), np.zeros(2), true_plant("double_integrator")
    for _ in range(4):
        x = plant @ [*x, *tracker.step(x, 11.0).input] + 0.04
    controller, twin = duplicate((tracker.controller, tracker))
    assert twin.controller is controller and twin.load.tolist() == tracker.load.tolist()
    step = twin.step(x, 11.0)
    twin.reset()
    assert tracker.load.any() and tracker.step(x, 11.0).input == pytest.approx(step.input, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_second_solver_agrees_with_the_first_on_repeated_and_nearly_parallel_rows(seed):
    """SciPy's `nnls` is another program in each of several versions."""
    rng, answers = np.random.default_rng(seed), []
    rows = rng.normal(size=(12, 7))
    rows = np.vstack([rows, rows, rows + 1e-9 * rng.normal(size=rows.shape), -rows])
    program = Relaxation(rows, rows[:, :0], rows[:0], np.ones(len(rows)), 2, 1e-8)
    for x in rng.normal(size=(25, 2)):
        first = program.optimum(x)
        with mock.patch.object(program, "_call", lambda room, _: (room, -2)):  # DAQP's flag for cycling
            second = program.optimum(x)
        assert (first is None) == (second is None) and (first is None or second == pytest.approx(first, abs=1e-6))
        answers.append(first is None)
    assert any(answers) and not all(answers)


def test_horizons_without_dense_tables_give_the_same_steps(monkeypatch):
    dense = brisk().controller()
    monkeypatch.setattr(_horizon_search, "_DENSE_ENTRIES", 0)
    monkeypatch.setattr(_horizon_search, "_WARM_ENTRIES", 0)
    by_lag = brisk().controller()
    for direction in ([1.0, 0.6], [-1.0, 0.1]):
        x = 0.97 * edge_state(dense, np.array(direction), halvings=8)
        for call in (lambda each, x=x: each.step(x), lambda each, x=x: each.filter(x, 2 * np.sign(x[0]))):
            dense.reset(), by_lag.reset()
            assert call(by_lag).input == pytest.approx(call(dense).input, abs=1e-4)


@pytest.mark.slow
def test_the_longest_horizon_stays_far_below_a_gigabyte():
    certificate = solved("long_horizon").certificate
    tracemalloc.start()
    try:
        controller = Controller(certificate)
        assert simulate(certificate, controller, runs=1, steps=2).failure is None
        assert simulate(certificate, controller, runs=1, steps=2, wanted="aimed").failure is None
        assert tracemalloc.get_traced_memory()[1] < 6e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("horizon", [101, 10**9])
def test_a_certificate_past_the_size_limits_is_refused_on_loading(horizon, tmp_path):
    document = brisk().certificate.to_json()
    document["design"]["max_horizon"] = horizon
    (path := tmp_path / "certificate.json").write_text(json.dumps(document))
    with pytest.raises(CertificateError, match="100"):
        Controller.load(path)


def test_running_a_certificate_imports_no_reader_no_design_and_no_report():
    program = f"""
import sys
from setarith.controller import Controller, Tracker
tracker = Tracker(Controller.load({str(PROBLEMS / "format_1" / "certificate.json")!r}))
assert tracker.step([0, 0], 1).certified and tracker.stability.status == "proved"
tracker.reset(), tracker.step([9, 9], 1, recover=True)
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    inner = (f"setarith.controller._{name}" for name in ("design", "identification", "selection", "export"))
    barred = "setarith.problem", "setarith.report", "cvxpy", "matplotlib", "sympy", "pydantic", *inner
    assert [name for name in loaded if name.startswith(barred)] == []
