"""Enclosures of nonlinear plants, against flows that SciPy integrates from formulas written a second time."""

import itertools
import math
import os
import pickle
from dataclasses import replace

import numpy as np
import pytest
from nonlinear_plants import FROM_FILES, OTHERS
from scipy.linalg import expm

from setarith import Equations, IntervalMatrix, Polytope, UncertainSystem, UndecidedError, Zonotope, discretize
from setarith._equations import _enclosure, _range_search
from setarith._equations._enclosure import enclose, unproved_part
from setarith._equations._simulation import Simulator
from setarith._numerics._subdivision import Bounds

PLANTS = FROM_FILES | OTHERS
THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"


def system_of(plant):
    n = plant.n
    limits = dict(state_min=plant.lower[:n], state_max=plant.upper[:n], input_min=plant.lower[n:])  # noqa: C408
    point = dict(operating_state=plant.point[:n], operating_input=plant.point[n:])  # noqa: C408
    return UncertainSystem.from_equations(plant.table, **limits, input_max=plant.upper[n:], **point)


def scalar(formula, low=-1.0, high=1.0, at=0.0, kind="derivatives", sample_time=0.1, **table):
    table = {kind: {"x": formula}, "sample_time": sample_time, **table}
    return UncertainSystem.from_equations(table, state_min=[low], state_max=[high], operating_state=[at])


SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("reactor", "motor")]


@pytest.mark.parametrize("name", PLANTS if THOROUGH else ["van der pol", "free pendulum", *SLOW])
def test_the_enclosure_holds_the_flow_and_is_tight(name):
    plant = PLANTS[name]
    system = system_of(plant)
    model = system.model
    assert plant.usage(model.center, model.radius, system.disturbance, 100_000 if THOROUGH else 3000) <= 1
    assert plant.usage(model.center, 0.3 * model.radius, 0.3 * system.disturbance, 3000) > 1
    assert plant.width_ratio(model.radius, 600) < (2 if name == "free pendulum" else 1.3)


def test_the_simulator_follows_each_plant():
    for plant in PLANTS.values():
        simulator = pickle.loads(pickle.dumps(Simulator(Equations(**plant.table))))
        signals, parameters = plant.sample(3)
        for at, values, after in zip(signals.T, parameters.T, plant.step(signals, parameters).T, strict=True):
            assert simulator.step(at[: plant.n], at[plant.n :], values) == pytest.approx(after, rel=1e-7, abs=1e-9)


def test_the_simulator_stops_before_a_singularity_that_follows_the_step():
    tank = Simulator(Equations(sample_time=0.75, derivatives={"x": "-0.6 * sqrt(x)"}))
    assert tank.step([0.1], []) == pytest.approx([(0.1**0.5 - 0.3 * 0.75) ** 2])


def test_the_flow_is_followed_outside_the_limits():
    # The flow of dx/dt = x² takes x to x / (1 - x t): from 1 to 2, at a slope that no Jacobian within the limits gives.
    slope = scalar("x^2", sample_time=0.5).A[0, 0]
    assert 0.6 < slope.lower <= 2 / 3 and 2 <= slope.upper < 2.1


def test_a_stiff_nonlinear_state_gets_a_graded_mesh(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 1e6)  # far too little for an even mesh
    # y decays as y / sqrt((1 + y²) exp(2 t / e) - y²), and x gathers e arctan(y) from it.
    table = {"sample_time": 0.1, "derivatives": {"x": "y", "y": "-(y + y^3) / 0.0001"}}
    slope = UncertainSystem.from_equations(table, state_min=[-1, -0.5], state_max=[1, 0.5]).A[0, 1] * 10_000
    assert 0.7 < slope.lower <= 2 * math.atan(0.5) and 1 <= slope.upper < 1.15


def test_the_offset_covers_every_parameter():
    system = scalar("a - x", parameters={"a": [-1, 2]})
    assert 1 <= system.disturbance[0] / (2 * -math.expm1(-0.1)) < 1.01
    assert math.exp(-0.1) in system.A[0, 0]


def test_a_kink_gets_the_slopes_of_both_sides():
    slope = scalar("abs(x) + max(x, 0.5)", kind="next").A[0, 0]
    assert -1.1 < slope.lower <= -1 and 1.5 <= slope.upper < 1.7


@pytest.mark.parametrize(("formula", "n"), [("x^n", 3), ("x^(n + 1)", 2), ("x^-n", -3), ("x^(n / 2)", 6)])
def test_a_known_whole_exponent_takes_negative_states(formula, n):
    slope = scalar(formula, kind="next", parameters={"n": n}).A[0, 0]
    assert -0.1 < slope.lower <= 0 and 1 <= slope.upper < 1.1


@pytest.mark.parametrize(
    "formula", ["(40 * x)**0.7142857143", "(x / 40)**0.4285714287", "(-24 * (x - 3) * x)**0.6666666667"]
)
def test_a_long_exponent_on_a_numeric_factor_is_differentiated(formula):
    def f(x):
        return eval(formula, {"x": x})

    slope = scalar(formula, low=1, high=2, at=1.5, kind="next").A[0, 0]
    least, most = sorted((f(x) - f(1.5)) / (x - 1.5) for x in (1, 2))
    assert slope.lower <= least and most <= slope.upper and slope.radius < 1.2 * (most - least)


def test_powers_of_powers_by_parameters_take_no_time(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 1e5)
    slope = scalar("(((((x / 3)^n)^n)^n)^n)^n", kind="next", parameters={"n": 100}).A[0, 0]
    assert 0 in slope and slope.radius < 1e-50


def test_the_slope_of_tanh_stays_below_one_without_limits():
    slope = scalar("tanh(x)", low=-math.inf, high=math.inf, kind="next").A[0, 0]
    assert -0.01 < slope.lower <= 0 and 1 <= slope.upper < 1.01


def test_an_overflow_is_not_called_a_singularity():
    with pytest.raises(ValueError, match=r"overflows at x = -.*: 1 \+ exp\(-1000 \* x\) must stay within the doubles"):
        scalar("1 / (1 + exp(-1000 * x))")


@pytest.mark.parametrize(
    ("formula", "term", "where"),
    [
        ("1 + x / x", "x / x", "x = 0"),
        ("sqrt(x + 1)^2", "sqrt(x + 1)", "x = -1"),
        ("2 * log(0.3 - x)", "log(0.3 - x)", "x = "),
        ("x + tan(2 * x)", "tan(2 * x)", "0.7854"),
        ("x / (a - 1.5)", "x / (a - 1.5)", "a = 1.5"),
        ("(x - 0.25)^-2", "(x - 0.25)**-2", "x = 0.25"),
        ("0 * x^1.5", "x**1.5", "must be above zero"),
        ("x + 1 / (2 - 2)", "1 / (2 - 2)", "not defined"),
        ("1 / (x^2 + (a - 1.3)^2)", "1 / (x**2 + (a - 1.3)**2)", "x = 0, a = 1.3"),
    ],
)
def test_a_singularity_within_the_limits_is_pointed_at(formula, term, where):
    with pytest.raises(ValueError, match=r"^derivatives\.x: ") as caught:
        scalar(formula, parameters={"a": [1, 2]})
    message, shown, marks = str(caught.value).splitlines()
    assert where in message and shown[marks.index("^") : len(marks)] == term


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "x^2", "sample_time": 1.5}, "grow too fast"),
        ({"formula": "-sqrt(x)", "low": 0.01, "at": 0.5, "sample_time": 1}, r"sqrt\(x\) is regular within the limits"),
        ({"formula": "-x^3", "high": math.inf}, "Give x a lower and an upper limit"),
    ],
)
def test_a_flow_that_cannot_be_enclosed_is_undecided(arguments, message, monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 2e5)
    with pytest.raises(UndecidedError, match=message):
        scalar(**arguments)


@pytest.mark.parametrize(
    ("formulas", "far_ones"),
    [
        ({"next": {"x": "x + 0.1 * v", "v": "v + 0.1 * (k * sin(x) + u)"}}, [1e8, 1e20, 1e300]),
        ({"derivatives": {"x": "v", "v": "k * sin(x) + u"}}, [1e20, 1e300]),
    ],
)
def test_a_far_limit_acts_as_none(formulas, far_ones):
    equations = Equations(sample_time=0.01, inputs=["u"], parameters={"k": [0.9, 1.1]}, **formulas)

    def within(limit):
        ends = np.array([1.0, limit, limit])
        return Bounds(-ends, ends), np.zeros(3)

    free = enclose(equations, *within(np.inf))
    for limit in far_ones:
        found = enclose(equations, *within(limit))
        assert np.array_equal(found.radius, free.radius) and (found.offset < 1e-11).all()
    assert unproved_part(free, equations, *within(1e300)) is None


def test_a_far_limit_counts_where_the_slopes_need_it(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 2e5)
    slope = scalar("x^2 / 1e20", low=-1e20, high=1e20, kind="next").A[0, 0]
    assert -1.5 < slope.lower <= -1 and 1 <= slope.upper < 1.5


def test_a_derivative_that_is_too_deep_is_refused():
    sums = ("(" + " + ".join(f"x * {k}.{j}" for k in range(100)) + ")" for j in (1, 2, 3))
    with pytest.raises(ValueError, match=r"derivatives\.x: the formula is too long or too deep"):
        scalar(" + ".join(sums))


def test_the_operating_point_must_be_within_the_limits():
    with pytest.raises(ValueError, match="x = 0, outside its limits"):
        scalar("-x", low=1, high=2)


def test_an_enclosure_is_proved_again_by_another_search_and_a_wrong_one_is_not(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 5e5)
    monkeypatch.setattr(_enclosure, "_OFFSET_WORK", 2e5)
    equations = Equations(sample_time=0.1, derivatives={"x": "a * cos(x) - 1"}, parameters={"a": [0.9, 1.2]})
    where = Bounds(np.array([-1.0]), np.array([1.0])), np.zeros(1)
    found = enclose(equations, *where)
    assert unproved_part(replace(found, radius=0.9 * found.radius), equations, *where) == "the slope of x in x"
    assert unproved_part(replace(found, offset=0.99 * found.offset), equations, *where) == "the offset of x"
    # Another machine's rounding may change every choice of the search. Far coarser choices stand for that here.
    monkeypatch.setattr(_range_search, "_TOLERANCE", 0.5)
    monkeypatch.setattr(_range_search, "_RESOLUTION_LOSS", 0.04)
    assert enclose(equations, *where).radius > found.radius
    assert unproved_part(found, equations, *where) is None


@pytest.mark.parametrize(
    ("lower", "upper", "time"),
    [
        (
            [[0, 1, 0, 0], [0, -0.5, 1640, 0], [0, -44, -8900, 780]],
            [[0, 1, 0, 0], [0, 0, 2430, 0], [0, -29, -5900, 960]],
            0.01,
        ),
        ([[-2000, 1]], [[-100, 1]], 1.0),
        ([[0, 1, 0], [-110, -1, 1]], [[0, 1, 0], [-105, -0.5, 1]], 1.0),
    ],
    ids=["motor", "wide", "oscillator"],
)
def test_discretize_is_tight_on_stiff_and_wide_matrices(lower, upper, time):
    given, n = IntervalMatrix.from_bounds(lower, upper), len(lower)
    found = IntervalMatrix.hstack(discretize(given[:, :n], given[:, n:], time))
    members = itertools.product(
        *(np.unique([a, (a + b) / 2, b]) for a, b in zip(*map(np.ravel, (lower, upper)), strict=True))
    )
    sampled = np.array([expm(np.r_[member, np.zeros(n + 1)].reshape(n + 1, -1) * time)[:n] for member in members])
    assert (np.abs(sampled - found.center) <= found.radius + 1e-13).all()
    assert (2 * found.radius <= 1.2 * np.ptp(sampled, axis=0) + 1e-12).all()


def test_a_disturbance_may_be_a_set_around_the_origin():
    for region in (
        Zonotope([0.0, 0.5], [[1.0], [1.0]]) + Zonotope([0.0, 0.0], [[0.0], [0.5]]),
        Polytope.from_bounds([-1, 0], [0, 2]),
    ):
        system = pickle.loads(pickle.dumps(UncertainSystem(np.eye(2), disturbance=region)))
        assert system.disturbance_set == region and system.disturbance.tolist() == [1.0, 2.0]
    assert UncertainSystem([[1.0]], disturbance=1).disturbance_set is None
    for ends, message in [(([1], [2]), "origin"), (([-1], [np.inf]), "finite"), (([0, 0], [1, 1]), "shape")]:
        with pytest.raises(ValueError, match=message):
            UncertainSystem([[1.0]], disturbance=IntervalMatrix.from_bounds(*ends))
