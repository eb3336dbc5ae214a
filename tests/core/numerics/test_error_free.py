"""The tight sums and products against Fractions, and the same checks against versions that each lack one term."""

import math
import sys
from fractions import Fraction as F

import numpy as np
import pytest
from mutants import mutant

from setarith._numerics import _error_free

exact = np.vectorize(F, otypes=[object])
HUGE = sys.float_info.max


def drawn(shape, spread, shift=0):
    random = np.random.default_rng(shape)
    return np.ldexp(random.normal(size=shape), shift + random.integers(-spread, spread + 1, shape))


def check_sums(module):
    a, b = np.hstack([drawn((2, 200), 60), drawn((2, 50), 9, -1060), [[HUGE, -3 * 2.0**970], [-3 * 2.0**970, HUGE]]])
    total, error = module.sum_and_error(a, b)
    assert (abs(exact(a) + exact(b) - exact(total)) == error).all()


def check_totals(module):
    # The rounding errors of these partial sums are themselves added with a loss.
    lossy = np.array([[2.0, 2.0**-52, 2.0**-110, 2.0**-52]] * 20).T
    for stack in (lossy, *(abs(drawn(shape, 30, shift)) for shape in [(5, 12), (40, 30)] for shift in (0, -1040))):
        true = exact(stack).sum(axis=0)
        tight, rough = module.total_up(stack), module.rough_total_up(stack)
        assert (true <= tight).all() and (np.nextafter(np.nextafter(tight, 0), 0) < true).all()
        assert (true <= rough).all() and (rough <= tight * (1 + 1e-13)).all()
    for count in (3, 100):
        assert module.total_up(np.arange(float(count))) == count * (count - 1) / 2
        assert module.total_up(np.full(count, HUGE)) == module.total_up(np.full(count, math.inf)) == math.inf


def check_products(module):
    a, b = drawn((8, 3), 90), drawn((3, 9), 90)
    nearest, error = module.nearest_product(a, b)
    true = exact(a) @ exact(b)
    assert (nearest == true.astype(float)).all() and (abs(true - exact(nearest)) <= error).all()
    assert (error <= abs(np.spacing(nearest))).all()
    assert not module.nearest_product(np.array([[0.1, -0.1, 1]]), np.array([[0.3], [0.3], [0.7]]))[1].any()
    assert module.nearest_product(np.array([[2.0**-600]]), np.array([[2.0**-600]])) is None


def check_mapped_rows(module):
    for shift in (0, -530):
        matrix, rows = drawn((4, 3), 2, shift), drawn((20, 3), 2, shift)
        middle, error = module.mapped_rows(matrix, rows)
        assert (abs(exact(rows) @ exact(matrix).T - exact(middle)).sum(axis=0) <= error).all()
        assert (error <= 2e-15 * abs(matrix) @ abs(rows).sum(axis=0) + 1e-307).all()


CHECKS = {
    check_mapped_rows: [(" + UNDERFLOW", ""), ("sizes * _gamma(rows.shape[1] + 1)", "0 * sizes")],
    check_sums: [("np.abs(a) >= np.abs(b)", "True")],
    check_totals: [
        ("lost = np.add.reduce(errors) + ", "lost = "),
        (" + _gamma(len(stack)) * np.add.reduce(np.abs(errors))", ""),
        ("np.fmin(lost, np.inf)", "lost"),
        ("*terms]) > 0", "*terms]) > math.inf"),
        (" * (1.0 + _gamma(len(stack)))", ""),
    ],
    check_products: [
        (" * (1.0 + 2 * EPSILON)", ""),
        ("_SAFE_EXPONENT = 400", "_SAFE_EXPONENT = 2000"),
        ("2.0**27 + 1", "2.0**20 + 1"),
    ],
}


@pytest.mark.parametrize("check", CHECKS)
def test_the_bounds_are_right(check):
    check(_error_free)


@pytest.mark.parametrize(("check", "term", "stand_in"), [(c, *m) for c, mutations in CHECKS.items() for m in mutations])
def test_every_term_is_needed(check, term, stand_in):
    changed = mutant(_error_free, term, stand_in)
    with pytest.raises(AssertionError):
        check(changed)
