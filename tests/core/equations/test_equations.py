"""The record of equations, and the grammar of its formulas."""

import json
import pickle
import re
import subprocess
import sys
from fractions import Fraction

import pytest
import sympy

from setarith._equations import Equations


def of(formula, **changes):
    return Equations(**{"inputs": ["u"], "next": {"x": formula}, "parameters": {"a": [1, 2]}, **changes})


@pytest.mark.parametrize(
    ("typed", "canonical"),
    [
        ("x-(u-a)", "x - (u - a)"),
        ("(x-u)-a", "x - u - a"),
        ("x/(u*a)", "x / (u * a)"),
        ("-x^2", "-x**2"),
        ("(-x)**2", "(-x)**2"),
        ("x**-2*u", "x**-2 * u"),
        ("a**x**2", "a**x**2"),
        ("(a**x)**2", "(a**x)**2"),
        ("-(-x)\n + +1.5E-3", "-(-x) + 1.5E-3"),
        ("atan(ln(a)) * max(x,pi)", "arctan(log(a)) * max(x, pi)"),
        ("x / x", "x / x"),
        ("min(x,u,a,1)", "min(x, u, a, 1)"),
    ],
)
def test_the_canonical_text_keeps_the_tree(typed, canonical):
    equations = of(typed)
    assert equations.to_json()["next"] == {"x": canonical}
    assert Equations.from_json(json.loads(json.dumps(equations.to_json()))) == equations
    assert pickle.loads(pickle.dumps(equations)) == equations


@pytest.mark.parametrize(
    ("formula", "message", "marked"),
    [
        ("x + b * u", "unknown name 'b'", "b"),
        ("x + erf(u)", "unknown function 'erf'", "erf"),
        ("sign(x)", "tanh", "sign"),
        ("2 x", "expected an operator", "x"),
        ("a(x + 1)", "To multiply", "a"),
        ("x.real", "expected an operator", "."),
        ("x if u else a", "expected an operator", "if"),
        ("__import__('os')", "unknown function", "__import__"),
        ("sin(x, u)", "one argument", "sin"),
        ("max(x)", "two arguments or more", "max"),
        ("(x + u", "the formula ends", ""),
        ("", "the formula ends", ""),
        ("x**1000", "exponent", "**"),
        ("(x**20)**20", "powers of powers", "**"),
        ("1e999999999", "exponent", "1e999999999"),
        ("(" * 500 + "x" + ")" * 500, "nested", "("),
        ("x" + "+x" * 500, "brackets", "+"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_is_pointed_at(formula, message, marked):
    with pytest.raises(ValueError, match=r"^next\.x: .*" + re.escape(message)) as caught:
        of(formula)
    shown, marks = str(caught.value).splitlines()[-2:]
    assert shown[marks.index("^") : len(marks)] == marked


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"derivatives": {"x": "u"}}, "either"),
        ({"next": None, "derivatives": {"x": "u"}}, "sample_time is missing"),
        ({"sample_time": 0}, "positive"),
        ({"sample_time": True}, "positive"),
        ({"inputs": "u"}, "list of names"),
        ({"inputs": ["x"]}, "already used"),
        ({"inputs": ["u 1"]}, "not a name"),
        ({"parameters": {"a": [2, 1]}}, "parameters.a: the lower bound"),
        ({"parameters": {"a": [1, 2, 3]}}, "parameters.a must be a number"),
        ({"parameters": {"a": float("nan")}}, "parameters.a must be a number"),
        ({"parameters": {"a": [0, float("inf")]}}, "finite"),
        ({"next": {"x": ["u"]}}, "next.x must be a formula"),
        ({"next": {"x": "x" + " + 1" * 5000}}, "characters"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        of("x", **changes)


def test_the_order_of_the_states_counts():
    assert Equations(next={"x": "y", "y": "x"}) != Equations(next={"y": "x", "x": "y"})


def test_a_parameter_that_is_no_double_is_enclosed():
    lower, upper = of("a * x", parameters={"a": Fraction(1, 3)}).parameters["a"]
    assert lower < Fraction(1, 3) < upper


def test_sympy_expressions_keep_their_value():
    x, u, a = sympy.symbols("x u a")
    expression = -x / (3 * a**2) - 0.25 * sympy.sqrt(a) * sympy.atan(u) + sympy.Max(x, u, 0) / sympy.pi - 1 / x
    text = Equations(inputs=[u], next={x: expression}, parameters={a: 2}).to_json()["next"]["x"]
    again = sympy.sympify(text, {"arctan": sympy.atan, "max": sympy.Max})
    assert abs((again - expression).subs({x: 0.3, u: 0.7, a: 1.9}).evalf()) < 1e-14
    for bad, message in [(sympy.erf(x), "not supported"), (sympy.Symbol("x + u"), "unknown name"), (sympy.I, "not")]:
        with pytest.raises(ValueError, match=message):
            of(bad)


def test_reading_equations_does_not_load_sympy():
    program = "import sys, setarith._equations as e; e.Equations(next={'x': 'sin(x)'}); print('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"
