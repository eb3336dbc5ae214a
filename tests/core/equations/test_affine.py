"""Affine arithmetic against Fractions and mpmath, and transitions against matrices that switch."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm

from setarith._dynamics._transition import excursion, transition
from setarith._equations._formulas._evaluation import Evaluation
from setarith._equations._formulas._parser import parse
from setarith._equations._formulas._symbolic import gradient
from setarith._numerics import _affine
from setarith._numerics._affine import Affine

exact = np.vectorize(Fraction, otypes=[object])
OPERATIONS = {
    "sum": (lambda a, b: a + b, lambda a, b: a + b),
    "product": (lambda a, b: a * b, lambda a, b: a * b),
    "matrix product": (
        lambda a, b: a @ b,
        lambda a, b: (a.transpose(2, 0, 1) @ b.transpose(2, 0, 1)).transpose(1, 2, 0),
    ),
    "third": (lambda a, _: a.scaled(1 / 3), lambda a, _: a / 3),
}


def escapes(operation, size, spread):
    """Whether the exact result leaves the form, at some corner of the symbols and the radii."""
    random, shape = np.random.default_rng(1), (2, 2, 6)
    draw = lambda *front: size * random.normal(size=(*front, *shape))  # noqa: E731
    forms = [Affine(draw(), spread * draw(2), spread * np.abs(draw()) * (np.arange(6) % 2)) for _ in range(2)]
    result = OPERATIONS[operation][0](*forms)
    for symbols in itertools.product([-1, 0, 1], repeat=2):
        at = lambda form, symbols=symbols: exact(form.center) + np.tensordot(symbols, exact(form.slopes), 1)  # noqa: E731
        members = [at(form) + random.choice([-1, 1], shape) * exact(form.radius) for form in forms]
        value, (lower, upper) = OPERATIONS[operation][1](*members), result.bounds()
        if (abs(value - at(result)) > exact(result.radius)).any() or (value < lower).any() or (value > upper).any():
            return True
    return False


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_form_holds_the_exact_result(operation, monkeypatch):
    for size, spread in [(1, 0), (1, 1), (1e100, 1e-9), (1e-162, 0.1), (1e-310, 1)]:
        assert not escapes(operation, size, spread)
    monkeypatch.setattr(_affine, "_rounding", lambda size, _: 0 * size)
    assert escapes(operation, 1, 0)


@pytest.mark.parametrize(
    "formula",
    [
        *(f"{function}(x * y)" for function in ["sin", "cos", "tanh", "arctan", "exp", "sinh", "cosh", "abs"]),
        *["tan(x / 2)", "sqrt(y)", "log(y)", "x / y", "x / -y", "x**3 - y**-2", "y**x", "y**0.3", "pi * 0.1"],
        *["min(x, y - 1)", "max(x, y - 1)", "sech(x * y)**2 * y"],
        *["1 / (1 + 9 * x**2)", "y / (-0.5 - x * x / y)", "sqrt(exp(2 * x) + cosh(y) - 1)"],
    ],
)
def test_a_formula_holds_its_value_on_small_and_large_cells(formula):
    random = np.random.default_rng(2)
    half = np.repeat([0.0, 1e-6, 0.05, 0.9], 8)
    middles = {"x": random.uniform(-2, 2, 32), "y": random.uniform(1, 3, 32)}
    forms = {name: Affine.symbol(at - half, at + half, k, 2) for k, (name, at) in enumerate(middles.items())}
    is_slope = formula.startswith("sech")  # only a derivative holds this term
    term = gradient(parse("tanh(x * y)", "xy", "test"), "x")[0] if is_slope else parse(formula, "xy", "test")
    with np.errstate(all="ignore"):
        result = Evaluation(forms, 2)(term) + Affine.around(np.zeros(32), 0.0, 2)
    assert result.radius[:16].max() < 1e-7  # the loss is of second order
    known = vars(mpmath) | {"arctan": mpmath.atan}
    text = formula.replace("0.3", "mpf('0.3')").replace("0.1", "mpf('0.1')")
    with mpmath.workdps(50):
        for cell, symbols in itertools.product(range(32), [(-1, -1), (1, -1), (1, 1), (0, 0), (0.25, -0.5)]):
            at = lambda form: mpmath.fdot([1, *symbols], [form.center[cell], *form.slopes[:, cell]])  # noqa: B023, E731
            value = eval(text, known | {name: at(form) for name, form in forms.items()})
            assert abs(value - at(result)) <= result.radius[cell]


@pytest.mark.parametrize(
    "center", [[[-0.1, 0.1, 1], [0, -0.1, 0]], [[0, 3, 0], [-3, 0, 1]], [[-1, 1, 0], [-9, -90, 50]]]
)
def test_a_transition_holds_for_a_matrix_that_switches(center):
    random, center = np.random.default_rng(3), np.array(center, dtype=float)
    radius, start = 0.2 * np.abs(center), np.array([0.1, 0.2])
    generator = Affine.around(center[..., None], radius[..., None], 0)
    lower, upper = (end[..., 0] for end in transition(generator, 1e-7).bounds())
    lowest, highest = (end[:, 0, 0] for end in excursion(generator, start[:, None, None]))
    for run in range(60):
        total, first = np.eye(3), np.r_[start * random.choice([-1, 1], 2), 1]
        for k in range(16):
            if k % (1 + run % 16) == 0:
                part = expm(np.vstack([center + radius * random.choice([-1, 1], (2, 3)), np.zeros(3)]) / 16)
            total = part @ total
            assert (lowest <= total[:2] @ first).all() and (total[:2] @ first <= highest).all()
        assert (lower - 1e-14 <= total[:2]).all() and (total[:2] <= upper + 1e-14).all()
