"""SymPy's symbols in equations: functions of time, and declared assumptions."""

import pickle

import pytest
import sympy

from setarith import Equations, UncertainSystem
from setarith.controller import Problem, certify

t, s, u = sympy.symbols("t s u")
q, v, force = (sympy.Function(name) for name in ("q", "v", "force"))
INPUTS = {"input_min": [-1], "input_max": [1]}


def test_functions_of_time_are_signals():
    given = Equations(sample_time=0.1, inputs=[force(t)], derivatives={q(t): v(t), v(t): force(t) * sympy.cos(q(t))})
    assert given == Equations(sample_time=0.1, inputs=["force"], derivatives={"q": "v", "v": "cos(q) * force"})


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({q(t): q(t - 1)}, "not supported"),
        ({q(t): q(0)}, "not supported"),
        ({q(t): q(s)}, "different symbols"),
        ({"q": q(u)}, "function of time"),
        ({q(t): t * q(t)}, "unknown name 't'"),
        ({q(t): v(t)}, "unknown name 'v'"),
        ({q(t): q(t).diff(t)}, "state of its own"),
        ({q(t): u, q(t).diff(t): u}, "state of its own"),
        ({q(t + 1): u}, "not a name"),
    ],
)
def test_other_values_of_a_function_are_refused(formulas, message):
    with pytest.raises(ValueError, match=message):
        Equations(sample_time=0.1, inputs=[u], derivatives=formulas)


@pytest.mark.parametrize("x", [sympy.Symbol("x", positive=True), sympy.Function("x", positive=True)(t)], ids=str)
def test_a_state_must_be_what_it_is_declared_to_be(x):
    by_formula = Equations(inputs=[u], next={"x": sympy.Abs(x) / 2 + u})
    by_key = Equations(inputs=[u], next={x: sympy.sign(x) + u})
    for equations in (by_formula, by_key, pickle.loads(pickle.dumps(by_formula))):
        for lowest in ([-1], [0], None):
            with pytest.raises(ValueError, match="x is declared with positive=True"):
                UncertainSystem.from_equations(equations, state_min=lowest, state_max=[3], operating_state=[2])
    system = UncertainSystem.from_equations(by_formula, state_min=[1], state_max=[3], operating_state=[2])
    assert [[0.5]] in system.A


def test_inputs_and_parameters_must_be_what_they_are_declared_to_be():
    k = sympy.Symbol("k", integer=True)
    with pytest.raises(ValueError, match="k is declared with integer=True"):
        UncertainSystem.from_equations({"inputs": [k], "next": {"x": sympy.sin(sympy.pi * k)}}, **INPUTS)
    with pytest.raises(ValueError, match="k is declared with integer=True"):
        Equations(next={"x": sympy.sin(sympy.pi * k)}, parameters={k: [1, 2]})
    assert Equations(next={"x": k}, parameters={k: 2}).parameters == {"k": (2, 2)}


def test_certify_refuses_a_false_assumption_even_after_the_same_formula_was_proved():
    def problem(x):
        return Problem(inputs=[u], next={x: x / 2 + u}, state_min=[-1], state_max=[1], disturbance=0.01, **INPUTS)

    assert certify(problem(sympy.Symbol("x", real=True))).verdict == "proved"
    with pytest.raises(ValueError, match="x is declared with positive=True, but ranges from -1 to 1"):
        certify(problem(sympy.Symbol("x", positive=True)))
