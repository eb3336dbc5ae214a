"""Small valid certificates, and ways to edit them."""

import ast
import itertools
import json
from contextlib import suppress
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
from curved_plants import ACTUATORS, KINDS as CURVED, result_of

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Log, Problem, certify
from setarith.verify import CertificateError, checker

A, B = np.array([[0.8, 0.3], [-0.1, 0.7]]), np.array([[0.1], [0.5]])
LIMITS = {"state_min": [-3, -2], "state_max": [4, 3], "input_min": [-1], "input_max": [1.5]}
SCALAR_LIMITS = {"state_min": [-5], "state_max": [5], "input_min": [-1], "input_max": [1]}
FIXTURES = Path(__file__).parent / "problems"
FRESH = ("log", "model", "initial")  # certified by today's code
FORMAT_2 = ("actuator", "equations", "measured", "outputs")  # stored, like format_1, and never to be made anew
KINDS = (*FRESH, *FORMAT_2, "format_1")


def noisy_log():
    rng, states = np.random.default_rng(1), [np.zeros(2)]
    inputs = rng.uniform(-2, 2, (14, 1))
    for u in inputs:
        states.append(A @ states[-1] + B @ u + rng.uniform(-0.004, 0.004, 2))
    return Log(np.array(states) + rng.uniform(-0.001, 0.001, (15, 2)), inputs)


def problem_of(kind):
    if kind == "log":
        point = {"operating_state": [0.4, 0.2], "operating_input": [0.2]}
        return Problem(
            data=noisy_log(), disturbance=0.004, measurement_noise=0.001, gain=[[-0.3, -0.7]], **point, **LIMITS
        )
    model = UncertainSystem(IntervalMatrix(A, 0.02), IntervalMatrix(B, 0.01), 0.05)
    if kind == "model":
        return Problem(model=model, **LIMITS)
    box = {"initial_min": [1.0, 0.0], "initial_max": [3.5, 2.4], "max_horizon": 2}
    return Problem(model=model, measurement_noise=0.002, gain=[[-0.3, -0.7]], **box, **LIMITS)


def certified(problem):
    result = certify(problem, diagnose=False)
    assert result.verdict == "proved", result.reason
    return result.certificate.to_json()


@cache
def valid_text(kind):
    if kind == "two steps late":  # it has three states, which is too many for the oracle
        return json.dumps(certified(scalar(input_delay=2)))
    if kind == "relay":
        return json.dumps(certified(scalar(input_resolution=1.0)))
    if kind == "one-sided":
        return json.dumps(certified(scalar(bound_min=-0.2, bound_max=0)))
    if kind == "equations in today's format":
        return json.dumps(checker.upgraded(valid("equations")) | {"format": checker.FORMAT})
    if kind == "validated":
        u = np.random.default_rng(0).uniform(-1, 1, 60)
        x = list(itertools.accumulate(u, lambda x, u: 0.5 * x + u + 0.01 * np.sin(99 * u), initial=0.0))
        return json.dumps(certified(Problem(data=Log(x, u), disturbance="estimate", method=kind, **SCALAR_LIMITS)))
    if kind in CURVED:
        return json.dumps(result_of(kind, **ACTUATORS.get(kind, {})).certificate.to_json())
    if kind not in FRESH:
        return (FIXTURES / ("format_2" if kind in FORMAT_2 else "") / kind / "certificate.json").read_text("utf-8")
    document = certified(problem_of(kind))
    if kind == "initial" and isinstance(plan := document["evidence"]["initial"], list):  # so that a split is tested too
        middle, first, second = np.array(plan)
        halves = [np.array([middle + sign * first / 2, first / 2, second]).tolist() for sign in (-1, 1)]
        document["evidence"]["initial"] = {"split": 0, "cases": halves}
    return json.dumps(document)


def valid(kind):
    return json.loads(valid_text(kind))


def accepted(document):
    with suppress(CertificateError):
        return bool(checker.check(document))
    return False


def edited(kind, changes):
    """A valid certificate with new values, or functions of the old ones, at dotted paths."""
    document = valid(kind)
    for path, value in changes.items():
        *way, last = (int(key) if key.isdigit() else key for key in path.split("."))
        holder = reduce(getitem, way, document)
        holder[last] = value(holder[last]) if callable(value) else value
    return document


def scaled(factor):
    return lambda value: (np.array(value) * factor).tolist()


def places(value, path=()):
    """The path and the value of all that a document holds, at any depth."""
    yield path, value
    if isinstance(value, list | dict):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def scalar(a=0.5, w=0.01, **fields):
    return Problem(**{"model": UncertainSystem([[a]], [[1.0]], w)} | SCALAR_LIMITS | fields)


def written(folder, content):
    path = folder / "certificate.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return str(path)


def checker_nodes(kind):
    return [node for node in ast.walk(ast.parse(Path(checker.__file__).read_text("utf-8"))) if isinstance(node, kind)]
