"""A long log is fitted on its telling rows, and all of it is explained."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

from setarith.controller import certify
from setarith.problem import Log, Problem
from setarith.verify import check_problem


@pytest.mark.slow
def test_a_long_log_takes_under_a_kilobyte_a_row_and_no_row_is_lost():
    rows, rng = 200_000, np.random.default_rng(0)
    u = np.repeat(rng.uniform(-0.6, 0.6, rows // 40), 40)
    y = lfilter([0, 0.1], [1, -0.9], u) + rng.uniform(-0.004, 0.004, rows)
    y[123_457] += 0.02
    limits = {"output_min": [-1], "output_max": [1], "input_min": [-1], "input_max": [1]}
    problem = Problem(data=Log(outputs=y, inputs=u), disturbance="estimate", max_every=2, **limits)
    tracemalloc.start()
    result = certify(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    check_problem(result.certificate, problem)
    assert peak < 1_000 * rows
    assert result.certificate.to_json()["source"]["bound"][0] > 0.012
