"""Threads that judge and simulate at once get the answers of one thread, and leave the warnings as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from setarith import IntervalMatrix, Polytope, UncertainSystem
from setarith._numerics._warnings import without_warnings
from setarith.controller import Problem, certify
from setarith.verify import check_problem, ellipsoid_invariance, invariance, schur, simulate


def test_threads_share_a_problem_a_set_and_a_certificate():
    plant, gain = UncertainSystem(IntervalMatrix([[1.0, 1.0], [0.0, 1.0]], 0.01), [[0.5], [1.0]], 0.1), [[-0.66, -1.33]]
    problem = Problem(model=plant, gain=gain, input_min=[-1], input_max=[1], initial_state=[1.0, 0.0])
    result = certify(problem)
    region, controller = Polytope(result.design.terminal_H, result.design.terminal_b), result.controller()

    def answers(_):
        check_problem(result.certificate, problem)
        verdicts = (
            invariance(plant, region, gain),
            schur(plant.model, gain),
            ellipsoid_invariance(plant, np.eye(2), gain),
        )
        runs = simulate(result.certificate, controller, runs=2, steps=5).runs
        return certify(problem).certificate.to_json(), list(map(repr, verdicts)), [run.inputs.tolist() for run in runs]

    alone, filters = answers(0), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answers, range(4))) == [alone] * 4
    assert warnings.filters == filters


def test_the_thread_that_leaves_last_does_not_leave_warnings_off():
    filters, entered, may_leave = list(warnings.filters), threading.Event(), threading.Event()

    def later():
        with without_warnings():
            entered.set()
            may_leave.wait()

    with without_warnings():
        (thread := threading.Thread(target=later)).start()
        entered.wait()
    may_leave.set()
    thread.join()
    assert warnings.filters == filters
