"""A run that leaves the limits is replayed here in Fractions, from the numbers as a user wrote them."""

from fractions import Fraction as F

import numpy as np
import pytest

from setarith import IntervalMatrix, UncertainSystem
from setarith._dynamics import _exit_run as _escape
from setarith._dynamics._exit_run import find_escape

exact = np.vectorize(F, otypes=[object])
NO_GAIN, ONE = np.zeros((0, 1)), exact([[1]])


@pytest.mark.parametrize("seed", range(5))
def test_a_witness_is_a_run_of_the_given_system(seed):
    random = np.random.default_rng(seed)
    center, radius, w = exact(random.integers(-4, 5, (2, 3)).tolist()) / 10, F(1, 30), F(1, 10)
    model, K = IntervalMatrix(center, radius), random.uniform(-1, 1, (1, 2))
    H = exact(random.normal(size=(3, 2)))
    b = np.abs(H).sum(axis=1) * w * F(101, 100)  # just out of the reach of one step
    escape = find_escape(UncertainSystem(model[:, :2], model[:, 2:], w), K, H, b)
    x = exact([0, 0])
    for plant, push in escape.run:
        assert (abs(plant - center) <= radius).all() and (abs(exact(push)) <= w).all()
        x = plant @ np.concatenate([x, exact(K) @ x]) + exact(push)
    assert H[escape.row] @ x > b[escape.row]


def test_the_run_is_the_shortest():
    system = UncertainSystem([[0.5]], disturbance=1)  # it reaches 2 - 2^(1 - k) in k steps
    assert len(find_escape(system, NO_GAIN, ONE, np.array([2 - F(1, 2**9)])).run) == 11
    assert find_escape(system, NO_GAIN, ONE, exact([2])) is None


def test_floats_do_not_decide(monkeypatch):
    monkeypatch.setattr(_escape, "_worst_runs", lambda H, loop, steps: (np.full(1, 9.0), np.ones((steps, 1, 1), int)))
    # The double above 1/10 would cross this limit, but is not a disturbance of this system.
    system = UncertainSystem([[0]], disturbance="0.1")
    assert find_escape(system, NO_GAIN, ONE, np.array([F(1, 10)])) is None
    assert find_escape(system, NO_GAIN, ONE, np.array([F(1, 11)])) is not None
