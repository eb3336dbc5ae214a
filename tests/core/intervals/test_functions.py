"""The elementary functions against the IEEE 1788 vectors and against mpmath at high precision."""

import json
import math
import operator
import os
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest

from setarith import IntervalMatrix
from setarith._numerics import _elementary, _tabulated

between = IntervalMatrix.from_bounds
COUNT = 20_000 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 120
mp = mpmath.mp.clone()
mp.prec = 200
TRUE = {"exp": mp.exp, "log": mp.log, "sin": mp.sin, "cos": mp.cos, "tan": mp.tan, "tanh": mp.tanh, "arctan": mp.atan}


def steps(value, count):
    for _ in range(abs(count)):
        value = math.nextafter(value, count * math.inf)
    return value


def arguments(name):
    """Every scale, the edges of the tables' cells, and the places where each function is hardest."""
    random = np.random.default_rng(0)
    any_scale = np.ldexp(random.uniform(1, 2, COUNT), random.integers(-1074, 1023, COUNT))
    edges = np.ldexp(random.integers(128, 256, COUNT) + 0.5, random.integers(-10, 1, COUNT))
    sizes = [any_scale, edges, random.uniform(0, 0.3, COUNT), random.uniform(0, 8, COUNT), [5e-324, 0.125, 256, 1e308]]
    if name == "log":
        return np.concatenate([*sizes, 1 + random.normal(size=COUNT) * 2.0 ** random.integers(-52, -3, COUNT)])
    if name == "exp":
        sizes = [part[part < 760] for part in map(np.array, sizes)] + [random.uniform(700, 760, COUNT)]
    if name in ("sin", "cos", "tan"):
        multiples = np.floor(2 ** random.uniform(0, 22, COUNT)) * (math.pi / 2)
        sizes += [multiples, multiples + 2.0**-24.9, multiples + math.pi / 4, [6381956970095103 * 2.0**797]]
    sizes = np.concatenate(sizes)
    return sizes * random.choice([-1, 1], len(sizes))


def assert_within_2_ulps(result, values):
    for low, high, value in zip(result.lower.tolist(), result.upper.tolist(), values, strict=True):
        assert low <= value <= high
        assert steps(high, -3) < value < steps(low, 3)


def test_ieee_1788_vectors_are_enclosed_to_within_2_ulps(reference):
    cases = [json.loads(line) for line in (reference / "cases/itf1788_functions.jsonl").read_text().splitlines()]
    assert len(cases) > 700
    for case in cases:
        function = {"pow": operator.pow, "atan": IntervalMatrix.arctan}.get(case["op"]) or getattr(np, case["op"])
        result = function(*(between(*map(float.fromhex, ends)) for ends in case["args"]))
        low, high = map(float.fromhex, case["expected"])
        assert steps(low, -2) <= result.lower <= low, case
        assert high <= result.upper <= steps(high, 2), case


@pytest.mark.parametrize("name", TRUE)
def test_values_are_enclosed_to_within_2_ulps(name):
    x = arguments(name)
    assert_within_2_ulps(getattr(IntervalMatrix(x), name)(), [TRUE[name](value) for value in x.tolist()])


def powers():
    x = arguments("log")
    x = x[x != 1]
    return x, np.random.default_rng(1).uniform(-750, 712, len(x)) / np.log(x)


def test_powers_are_enclosed_to_within_2_ulps():
    x, y = powers()
    values = [mp.power(a, b) for a, b in zip(x.tolist(), y.tolist(), strict=True)]
    assert_within_2_ulps(IntervalMatrix(x) ** IntervalMatrix(y), values)


UNROUNDED = {
    "log": (_elementary._log, -68),
    "sin": (lambda x: _elementary._sin(_elementary.reduce_angle(x), 0), -55.9),
    "cos": (lambda x: _elementary._sin(_elementary.reduce_angle(x), 1), -55.9),
    "tan": (lambda x: _elementary._tan(_elementary.reduce_angle(x)), -54.9),
    "tanh": (_elementary._tanh, -55.9),
    "arctan": (_elementary._arctan, -55.9),
}


def worst_error(pair, values):
    parts = zip(pair.head.tolist(), pair.tail.tolist(), values, strict=True)
    return max(abs((mp.mpf(head) + tail) / value - 1) for head, tail, value in parts if value)


@pytest.mark.parametrize("name", UNROUNDED)
def test_the_error_before_rounding_keeps_its_budget(name):
    (function, budget), x = UNROUNDED[name], arguments(name)
    with np.errstate(all="ignore"):
        assert worst_error(function(x), map(TRUE[name], x.tolist())) < 2**budget


def test_the_error_of_a_power_keeps_its_budget():
    x, y = powers()
    pair, exponent = _elementary._exp(_elementary._log_of_power(x, y))
    values = [mp.ldexp(mp.power(a, b), -e) for a, b, e in zip(x.tolist(), y.tolist(), exponent.tolist(), strict=True)]
    assert worst_error(pair, values) < 2**-55.9


def test_every_entry_of_every_table():
    grid = [float(point) for point in _tabulated._grid(11)]
    assert [part.tolist() for part in _tabulated.locate(np.array(grid))] == [grid, list(range(len(grid)))]
    sine, cosine = (_tabulated.GridValues(*(column[k] for column in _tabulated.sin_cos_table())) for k in (0, 1))
    for table, points, function, slope in [
        (_tabulated.exp_table(), [k * mp.ln2 / 64 for k in range(64)], mp.exp, mp.exp),
        (_tabulated.log_table(), [k / 256 for k in range(181, 363)], mp.log, lambda x: 1 / mp.mpf(x)),
        (sine, grid[:386], mp.sin, mp.cos),
        (cosine, grid[:386], mp.cos, lambda x: -mp.sin(x)),
        (_tabulated.tanh_table(), grid[:1026], mp.tanh, lambda x: mp.sech(x) ** 2),
        (_tabulated.arctan_table(), grid, mp.atan, lambda x: 1 / mp.mpf(1 + x * x)),
    ]:
        assert worst_error(table, map(function, points)) < 2**-105
        assert table.slope == pytest.approx([float(slope(x)) for x in points], rel=2**-52, abs=2**-120)
    with mp.workprec(1400):
        assert abs(mp.pi / 2 * _tabulated.LONG_ONE - _tabulated.HALF_PI) < 2**13


@pytest.mark.parametrize("name", ["sin", "cos", "tan"])
def test_ranges_hold_exactly_the_peaks_and_poles_inside(name):
    random = np.random.default_rng(2)
    lower = random.normal(size=3 * COUNT) * 10.0 ** random.integers(0, 17, 3 * COUNT)
    upper = lower + random.uniform(0, 8, 3 * COUNT) * random.choice([0.2, 1], 3 * COUNT)
    for a, b, result in zip(lower.tolist(), upper.tolist(), getattr(between(lower, upper), name)(), strict=True):
        inside = range(int(mp.ceil(a / (mp.pi / 2))), int(mp.floor(b / (mp.pi / 2))) + 1)
        values = [TRUE[name](a), TRUE[name](b)]
        if name != "tan":
            values += [[0, 1, 0, -1][(k + (name == "cos")) % 4] for k in inside]
        elif any(k % 2 for k in inside):
            assert result == between(-math.inf, math.inf)
            continue
        low, high = float(result.lower), float(result.upper)
        assert low <= min(values) < steps(low, 3)
        assert steps(high, -3) < max(values) <= high


def test_whole_exponents_raise_negative_members_too():
    x = between(-2, 4)
    assert x**3.0 == x ** F(3) == x ** np.int8(3) == between(-8, 64)
    assert x ** [2, 0.5, 3] == between([0, 0, -8], [16, 2, 64])
    assert between(0, 8) <= (x ** [1.5, 0.3])[0] <= between(0, 8 + 1e-14)
    assert 2 in IntervalMatrix(8) ** F(1, 3)
    assert between(0.25, 16) <= 2**x <= between(0.25 - 1e-15, 16 + 1e-14)


@pytest.mark.parametrize(
    "call", [lambda: between(-1, 0).log(), lambda: between(-2, -1) ** 1.5, lambda: between([-1, 1], [0, 2]) ** -0.5]
)
def test_an_entry_wholly_outside_the_domain_is_an_error(call):
    with pytest.raises(ValueError, match="no member above zero"):
        call()


def test_numpy_calls_the_methods_or_says_what_it_can():
    x = IntervalMatrix([[1.0, 2.0]], 0.5)
    assert np.sin(x) == x.sin() and np.abs(-x) == x and np.power(x, 2) == x**2
    assert np.ones(2) - x == 1 - x and np.float64(2) ** x == 2**x
    assert np.exp(IntervalMatrix(np.zeros((0, 2)))).shape == np.tan(IntervalMatrix(np.zeros((0, 2)))).shape == (0, 2)
    assert (np.ones(2) == x) is False
    for call in (lambda: np.floor(x), lambda: np.add(x, x, out=np.ones((1, 2))), lambda: np.add.reduce(x)):
        with pytest.raises(TypeError, match="These can"):
            call()
