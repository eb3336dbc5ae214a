"""A float program keeps a solver's workspace, which threads and copies must not corrupt."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog

from setarith._numerics._lp import Maximizer

RANDOM = np.random.default_rng(0)
H, B, DIRECTIONS = RANDOM.normal(size=(300, 8)), RANDOM.uniform(1, 2, 300), RANDOM.normal(size=(12, 8))


@pytest.fixture(scope="module")
def optima():
    return [-linprog(-direction, H, B, bounds=(None, None)).fun for direction in DIRECTIONS]


def test_threads_share_one_program(optima):
    program = Maximizer(H, B)
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda direction: program.maximize(direction).value, np.tile(DIRECTIONS, (40, 1))))
    assert values == pytest.approx(optima * 40, rel=1e-8)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_has_its_own_workspace(duplicate, optima):
    program = Maximizer(H, B)
    row = program.maximize(DIRECTIONS[0]).rows[0]
    other = duplicate(program)
    program.set_bound(row, np.inf)
    assert program.maximize(DIRECTIONS[0]).value > optima[0] + 1e-6
    assert [other.maximize(direction).value for direction in DIRECTIONS] == pytest.approx(optima, rel=1e-8)
