"""Long formulas, steep terms and many states: each is enclosed, at a cost that is counted here and not timed."""

import numpy as np
import pytest
import sympy
from nonlinear_plants import Plant

from setarith._equations import Equations, _enclosure, _range_search
from setarith._equations._enclosure import enclose, unproved_part
from setarith._equations._formulas import _evaluation
from setarith._equations._formulas._parser import parse
from setarith._equations._quantities import Resolution, Slope, ranges_of
from setarith._equations._simulation import Simulator
from setarith._equations._structure import PreparedEquations
from setarith._numerics._affine import Affine
from setarith._numerics._subdivision import Bounds, Subdivision

NUMPY = vars(np) | {
    "min": lambda *values: np.min(np.broadcast_arrays(*values), axis=0),
    "max": lambda *values: np.max(np.broadcast_arrays(*values), axis=0),
}


def plant_of(kind="derivatives", **texts):
    """Within ±1. Python reads the same text for the oracle."""
    names, ones = [*texts, "u"], np.ones(len(texts) + 1)

    def formulas(*values):
        return [eval(text, NUMPY | dict(zip(names, values, strict=True))) for text in texts.values()]

    return Plant({"sample_time": 0.1, "inputs": ["u"], kind: texts}, -ones, ones, 0 * ones, formulas)


def arguments(plant):
    return Equations(**plant.table), Bounds(plant.lower, plant.upper), plant.point


def chain(n):
    return plant_of(**{f"x{i}": f"0.5 * tanh({f'x{i - 1}' if i else 'u'}) - x{i}" for i in range(n)})


def tangents(count):
    """Of x² at evenly spaced points."""
    return [f"{2 * at:.6f} * x - {at * at:.6f}" for at in np.linspace(-1, 1, count)]


def nested(count):
    first, *others = tangents(count)
    for line in others:
        first = f"max({first}, {line})"
    return first


def clamps(count):
    text = "x"
    for k in range(count):
        text = f"min(0.{9 - k % 5} + u / 8, max(x / 3 - 0.5, {text}))"
    return text


@pytest.mark.parametrize("curve", [nested, lambda count: f"max({', '.join(tangents(count))})"])
def test_a_curve_of_max_has_terms_in_proportion_to_its_length(curve):
    short, long = (PreparedEquations(Equations(next={"x": curve(count)})) for count in (16, 32))
    assert long.size < 2.5 * short.size


@pytest.mark.parametrize(
    "text", [nested(12), f"max({', '.join(tangents(50))})", f"min(u, 0.5, x, {nested(5)})", clamps(8)], ids=len
)
def test_deep_and_long_extremes_are_enclosed_tightly(text, monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 3e6)
    plant = plant_of("next", x=text)
    found = enclose(*arguments(plant))
    assert 0.8 < plant.usage(found.center, found.radius, found.offset, 2000) <= 1
    signals, parameters = plant.sample(500)
    change = plant.step(signals, parameters) - plant.step(0 * signals, parameters)
    assert (np.abs(change - found.center @ signals) <= found.radius @ np.abs(signals) + 1e-12).all()
    assert Simulator(Equations(**plant.table)).step([0.3], [0.4]) == pytest.approx(plant.formulas(0.3, 0.4))


def test_shallow_extremes_still_cancel():
    found = enclose(*arguments(plant_of("next", x="max(x, 0) + min(x, 0) + u")))
    assert found.center.tolist() == [[1, 1]] and not found.radius.any()


def test_sympy_may_give_max_many_arguments():
    x = sympy.Symbol("x")
    equations = Equations(next={x: sympy.Max(*(k * x - k * k for k in range(60)), evaluate=False)})
    assert Simulator(equations).step([14.0], []).tolist() == [49]


def test_a_steep_arctangent_is_enclosed(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 1e6)
    plant = plant_of(x="-sinh(2 * x) + cosh(x) * u + arctan(10 * x)")
    found = enclose(*arguments(plant))
    assert 0.5 < plant.usage(found.center, found.radius, found.offset, 400) <= 1


@pytest.mark.parametrize(
    "text",
    [
        "1 / (1 + 400 * x**2)",
        "x / sqrt(x * x + 0.01)",
        "1 / (0.01 + x**2)**1.5",
        "1 / (-1 - exp(-20 * x))",
        "log(cosh(9 * x) - 0.9)",
        "1 / (0.1 + max(x**4, sin(9 * x)) / 3)",
    ],
)
def test_what_is_plainly_positive_stays_so_on_a_wide_cell(text):
    x, shares = Affine.symbol(np.array([-0.5]), np.array([1.0]), 0, 1), np.linspace(-1, 1, 301)
    with np.errstate(all="ignore"):
        found = _evaluation.Evaluation({"x": x}, 1)(parse(text, "x", "test"))
    values = eval(text, NUMPY | {"x": 0.25 + 0.75 * shares})
    assert np.abs(values - found.center - found.slopes[0] * shares).max() <= found.radius[0] < np.inf


def test_a_function_is_called_once_for_all_states(monkeypatch):
    linearised, calls = _evaluation._linearised, []
    monkeypatch.setattr(_evaluation, "_linearised", lambda *given: calls.append(1) or linearised(*given))

    def count(n):
        equations, box, point = arguments(chain(n))
        slope = Slope(PreparedEquations(equations), ranges_of(equations, box), point)
        calls.clear()
        with np.errstate(all="ignore"):
            slope.encloser(Resolution(_range_search.Mesh(), 1)).enclose(slope.box.points(np.full((n, 1), 0.7)))
        return len(calls)

    assert count(20) == count(3)


@pytest.mark.slow
def test_a_stalled_search_ends_and_the_result_of_a_longer_one_is_still_proved(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 1.5e6)
    split, splits = Subdivision._split, []
    monkeypatch.setattr(Subdivision, "_split", lambda *given: splits.append(1) or split(*given))

    def counted(job, *first):
        splits.clear()
        return job(*first, *arguments(chain(6))), len(splits)

    short, few = counted(enclose)
    with monkeypatch.context() as patient:
        patient.setattr(_range_search, "_PATIENCE", 2.0)
        long, many = counted(enclose)
    assert few <= many / 2 and long.radius.sum() < short.radius.sum() < 1.1 * long.radius.sum()
    assert chain(6).usage(short.center, short.radius, short.offset, 400) <= 1
    part, needed = counted(unproved_part, short)
    assert part is None and needed <= few
    assert counted(unproved_part, long)[0] is None


def test_a_chain_of_many_states_is_enclosed(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 1e5)
    plant = chain(11)
    found = enclose(*arguments(plant))
    assert 0.2 < plant.usage(found.center, found.radius, found.offset, 400) <= 1
