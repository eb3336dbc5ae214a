"""The checker against an exact vertex test that shares no code with it, and the steps from it to the controller."""

import ast
import copy
import itertools
import json
import math
import re
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from setarith import IntervalMatrix, Polytope, UncertainSystem
from setarith.cli import main
from setarith.controller import Controller, Log, Problem, certify
from setarith.verify import Certificate, CertificateError, checker, invariance
from setarith.verify._tie import require_match

A, B = np.array([[0.8, 0.3], [-0.1, 0.7]]), np.array([[0.1], [0.5]])
LIMITS = {"state_min": [-3, -2], "state_max": [4, 3], "input_min": [-1], "input_max": [1.5]}
SCALAR_LIMITS = {"state_min": [-5], "state_max": [5], "input_min": [-1], "input_max": [1]}
KINDS = ("log", "model", "initial")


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
def _valid(kind):
    document = certified(problem_of(kind))
    if kind == "initial" and isinstance(plan := document["evidence"]["initial"], list):  # so that a split is tested too
        middle, first, second = np.array(plan)
        halves = [np.array([middle + sign * first / 2, first / 2, second]).tolist() for sign in (-1, 1)]
        document["evidence"]["initial"] = {"split": 0, "cases": halves}
    return json.dumps(document)


def valid(kind):
    return json.loads(_valid(kind))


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


# The oracle. It never looks at a multiplier.

FAR = 10**9


def exact(value):
    return tuple(map(exact, value)) if isinstance(value, list) else Fraction(value)


def dot(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True))


def add(a, b, factor=1):
    return tuple(x + factor * y for x, y in zip(a, b, strict=True))


def axis(k, length, sign=1):
    return tuple(sign * (i == k) for i in range(length))


def corners(center, radius):
    return set(itertools.product(*((c - r, c + r) for c, r in zip(center, radius, strict=True))))


@cache
def vertices(rows, length):
    """Those of the rows ``h x <= b`` within a huge cube, which is cut by one row at a time."""
    points = {x: frozenset((k, v) for k, v in enumerate(x)) for x in corners([0] * length, [FAR] * length)}
    for index, (h, b) in enumerate(rows):
        excess = {x: dot(h, x) - b for x in points}
        faces = list(points.values())
        kept = {x: face | {index} if excess[x] == 0 else face for x, face in points.items() if excess[x] <= 0}
        inner, outer = ([item for item in points.items() if sign * excess[item[0]] > 0] for sign in (-1, 1))
        for (x, first), (y, second) in itertools.product(inner, outer):
            edge = first & second
            if len(edge) >= length - 1 and sum(edge <= face for face in faces) == 2:
                kept[add(x, add(y, x, -1), excess[x] / (excess[x] - excess[y]))] = edge | {index}
        points = kept
    return list(points)


class Oracle:
    def __init__(self, document):
        self.document, self.source = document, document["source"]
        self.d = {key: exact(value) for key, value in document["design"].items() if not re.search("names|tube", key)}
        self.noise, self.gain = self.d["measurement_noise"], self.d["gain"][0]
        self.plant_rows = [corners(c, r) for c, r in zip(self.d["center"], self.d["radius"], strict=True)]
        self.terminal = self.rows("terminal")
        self.tips = vertices(self.terminal, 2)

    def rows(self, name):
        return tuple(zip(self.d[f"{name}_H"], self.d[f"{name}_b"], strict=True))

    def explaining(self, i):
        """Row i of the extreme plants that fit the prior and the samples, for each pattern of signs in A."""
        source, offset = self.source, self.source["offset"] is not None
        origin, length = self.d["operating_state"] + self.d["operating_input"] + self.d["operating_state"], 3 + offset
        samples, allowed = [add(exact(row), origin, -1) for row in source["samples"]], exact(source["bound"][i])
        for signs in itertools.product((1, -1), repeat=2):
            rows = [(axis(k, length, -sign), Fraction(0)) for k, sign in enumerate(signs)]
            absorbed = (signs[0] * self.noise[0], signs[1] * self.noise[1], 0, 0)[:length]
            for sample, side in itertools.product(samples, (1, -1)):
                normal = add([side * x for x in sample[:3] + (1,) * offset], absorbed, -1)
                rows.append((normal, side * sample[3 + i] + allowed + self.noise[i]))
            for k, side in itertools.product(range(3) if source["prior"] else (), (1, -1)):
                center, radius = (exact(source["prior"][part][i][k]) for part in ("center", "radius"))
                rows.append((axis(k, length, side), side * center + radius))
            yield from vertices(tuple(rows), length)

    def model(self):
        for i in range(2):
            plants = list(self.explaining(i))
            box = list(zip(self.d["center"][i], self.d["radius"][i], strict=True))
            if not plants or any(abs(theta[k] - c) > r for theta in plants for k, (c, r) in enumerate(box)):
                return False
        return True

    def disturbance(self):
        """Both bounds of the design cover what the true and the measured state can meet."""
        for i in range(2):
            offset = max((abs(sum(theta[3:])) for theta in self.explaining(i)), default=0)
            process = exact(self.source["bound"][i]) + offset
            sensed = max(dot(row[:2], eta) for row in self.plant_rows[i] for eta in corners((0, 0), self.noise))
            if (
                process > self.d["process_disturbance"][i]
                or process + self.noise[i] + sensed > self.d["disturbance"][i]
            ):
                return False
        return True

    def successors(self, x, u, bound):
        reach = [[dot(row, (*x, u)) for row in rows] for rows in self.plant_rows]
        return itertools.product(*((min(ends) - w, max(ends) + w) for ends, w in zip(reach, bound, strict=True)))

    def invariance(self):
        bound = tuple(map(max, self.d["disturbance"], self.d["planning_disturbance"]))
        images = [y for x in self.tips for y in self.successors(x, dot(self.gain, x), bound)]
        bounded = self.tips and all(abs(v) < FAR for x in self.tips for v in x)
        return bounded and all(dot(h, y) <= b for y in images for h, b in self.terminal)

    def schur(self):
        """Jury's test. The trace and the determinant are affine in each row, so the vertices decide it."""
        loops = [[add(row[:2], self.gain, row[2]) for row in rows] for rows in self.plant_rows]
        return all(abs(a + d) - 1 < a * d - b * c < 1 for (a, b), (c, d) in itertools.product(*loops))

    def keeps_limits(self, x, u):
        states, applied = corners(add(x, self.d["operating_state"]), self.noise), add([u], self.d["operating_input"])
        return all(dot(h, true) <= b for true in states for h, b in self.rows("state_limits")) and all(
            dot(h, applied) <= b for h, b in self.rows("input_limits")
        )

    def limits(self):
        return all(self.keeps_limits(x, dot(self.gain, x)) for x in self.tips)

    def initial(self):
        """Run the stored plans from each corner, on every extreme plant and disturbance."""
        if (claim := self.document["initial"]) is None:
            return True
        lower, upper = (add(exact(claim[end]), self.d["operating_state"], -1) for end in ("lower", "upper"))
        wider = add(self.noise, self.d["state_allowance"])
        middle, half = [x / 2 for x in add(upper, lower)], add(wider, add(upper, lower, -1), Fraction(1, 2))
        return self._covers(middle, half, self.document["evidence"]["initial"], claim["settling_steps"])

    def _covers(self, middle, half, node, steps):
        if isinstance(node, dict):
            step = axis(node["split"], 2, half[node["split"]] / 2)
            sides = zip((-1, 1), node["cases"], strict=True)
            return all(self._covers(add(middle, step, s), add(half, step, -1), case, steps) for s, case in sides)
        for t in corners((0, 0), (1, 1)):
            plan = [dot((1, *t), [c for (c,) in terms]) for terms in zip(*exact(node), strict=True)]
            states = {add(middle, (t[0] * half[0], t[1] * half[1]))}
            for c in plan:
                pairs = [(x, dot(self.gain, x) + c) for x in states]
                if not all(self.keeps_limits(x, u) for x, u in pairs):
                    return False
                states = {y for x, u in pairs for y in self.successors(x, u, self.d["disturbance"])}
            cost = len(plan) + self.d["weight"][0][0] * dot(plan, plan) / self.d["gamma"]
            if cost >= steps or any(dot(h, x) > b for x in states for h, b in self.terminal):
                return False
        return True

    def false_claims(self):
        return [
            name
            for name in ("model", "disturbance", "schur", "invariance", "limits", "initial")
            if not getattr(self, name)()
        ]


@pytest.mark.parametrize("kind", KINDS)
def test_valid_certificates_are_accepted_and_true(kind):
    assert checker.check(valid(kind)) == valid(kind)["claims"]
    assert Oracle(valid(kind)).false_claims() == []


@pytest.mark.parametrize(
    ("claim", "kind", "changes"),
    [
        ("model", "log", {"design.radius": scaled(0.8)}),
        ("model", "log", {"source.bound": scaled(1.3)}),
        ("model", "model", {"design.radius.1.2": lambda r: math.nextafter(r, 0)}),
        ("disturbance", "log", {"design.process_disturbance": [0.004, 0.004]}),
        ("disturbance", "initial", {"design.disturbance": [0.052, 0.052]}),
        ("schur", "model", {"design.gain": [[2.0, 2.0]]}),
        ("invariance", "model", {"design.terminal_b": scaled(0.01)}),
        ("invariance", "model", {"design.terminal_H": [[1, 0]], "design.terminal_b": [1]}),
        ("limits", "log", {"design.state_limits_b": scaled(0.5)}),
        ("limits", "log", {"design.input_limits_b": scaled(0.9)}),
        ("initial", "initial", {"initial.upper": [4.0, 3.0]}),
        ("initial", "initial", {"initial.settling_steps": 1}),
    ],
)
def test_the_oracle_and_the_checker_both_catch_a_false_claim(claim, kind, changes):
    document = edited(kind, changes)
    assert not getattr(Oracle(document), claim)()
    assert not accepted(document)


def places(value, path=()):
    """The path and the value of all that a document holds, at any depth."""
    yield path, value
    if isinstance(value, list | dict):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def altered(number, rng):
    step = rng.choice((1, -1))
    if isinstance(number, int) and rng.random() < 0.7:
        return number + step
    change = rng.choice((None, None, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 0.03, 0.3, 1.0, 2.0, 1e6))
    return math.nextafter(number, step * math.inf) if change is None else number + step * change * (abs(number) or 0.1)


def tamper(document, rng):
    """Alter a number or a whole field, or drop a piece of evidence. Fields are equally likely, whatever their size."""
    action = rng.choice(("number", "number", "number", "field", "field", "drop"))
    parts = (
        ("evidence", "evidence", "source")
        if action == "drop"
        else ("design", "design", "source", "evidence", "initial")
    )
    fields = [
        (part, key)
        for part in [rng.choice([part for part in parts if document[part]])]
        for key, value in document[part].items()
        if any(type(entry) in (int, float) for _, entry in places(value))
    ]
    if not fields:
        return
    field = rng.choice(fields)
    found = list(places(reduce(getitem, field, document), field))
    if action == "drop":
        *way, last = rng.choice(found)[0]
        del reduce(getitem, way, document)[last]
        return
    numbers = [(path, value) for path, value in found if type(value) in (int, float)]
    factor = altered(1.0, rng)
    for (*way, last), value in numbers if action == "field" else [rng.choice(numbers)]:
        new = value * factor if action == "field" and type(value) is float else value
        reduce(getitem, way, document)[last] = altered(value, rng) if action == "number" else new


@pytest.mark.parametrize("kind", KINDS)
def test_whatever_is_accepted_after_tampering_is_true(kind):
    original, counts = valid(kind), Counter()

    @seed(4)
    @settings(max_examples=6 * settings.default.max_examples)
    @given(st.randoms(use_true_random=True), st.sampled_from((1, 1, 1, 1, 2, 3)))
    def run(rng, edits):
        document = valid(kind)
        for _ in range(edits):
            tamper(document, rng)
        if document != original:
            counts[passed := accepted(document)] += 1
            assert not passed or Oracle(document).false_claims() == []

    run()
    assert min(counts[True], counts[False]) > 0.1 * counts.total()


@pytest.mark.parametrize(
    ("kind", "path", "factor"),
    [
        ("log", "design.radius.0.1", 0.5),
        ("model", "design.radius.1.0", 0.5),
        ("model", "source.prior.center.0.2", 2),
        ("initial", "design.input_b", 0.1),
        ("log", "design.process_disturbance.0", 0.5),
        ("log", "design.disturbance.1", 0.5),
        ("log", "design.state_limits_b.0", 0.1),
        ("log", "design.input_limits_b.1", 0.1),
        ("model", "design.planning_disturbance", 100),
        ("model", "design.terminal_b", 2),
        ("model", "design.gain", 2),
        ("initial", "initial.upper", 2),
        ("initial", "evidence.initial.cases.1", 0),
    ],
)
def test_the_last_value_that_is_accepted_is_true(kind, path, factor):
    good, bad = 1.0, factor
    assert not accepted(edited(kind, {path: scaled(bad)}))
    while (middle := (good + bad) / 2) not in (good, bad):
        good, bad = (middle, bad) if accepted(edited(kind, {path: scaled(middle)})) else (good, middle)
    assert Oracle(edited(kind, {path: scaled(good)})).false_claims() == []


# Each obligation can fail.

NO_LEAF = [[], [], 1]
FAILURES = [
    ("no radius is negative", "model", {"design.radius.0.0": -1e-300}),
    ("measurement noise is not negative", "log", {"design.measurement_noise.0": -1e-3}),
    ("disturbance bound is not negative", "model", {"source.bound.0": -0.05}),
    ("an estimated bound has a margin", "log", {"source.log.margin": 1}),
    ("every row leaves room", "model", {"design.state_b.0": 0}),
    ("come from a log", "log", {"source.log": None}),
    ("offset is bounded", "log", {"source.offset": None}),
    ("covers the bound and the offset", "log", {"design.process_disturbance.0": 0.004}),
    ("covers the measurement noise", "initial", {"design.disturbance.1": 0.053}),
    (r"entry \(2, 3\) of the plant", "log", {"design.radius.1.2": scaled(0.99)}),
    ("lies in the prior", "log", {"source.log.plant.0": scaled(-1)}),
    ("explains transition", "log", {"source.log.plant.1.0": 0.5}),
    ("prior is not empty", "model", {"source.prior.radius.0.0": -0.02}),
    ("no multiplier is negative", "model", {"evidence.terminal.limits.0": [[0], [-1.0], 1]}),
    ("holds the operating point", "model", {"design.terminal_b.0": -0.1}),
    ("each extent is positive", "model", {"evidence.terminal.extent.2": 0}),
    ("coordinate 1 of", "model", {"evidence.terminal.extent_leaves.0.1": NO_LEAF}),
    ("row 1 of the terminal set is kept", "model", {"design.planning_disturbance": [10, 10]}),
    ("no bound is negative", "model", {"design.state_range.0": -4}),
    ("keeps limit 1", "model", {"design.state_b.0": 0.1}),
    ("state limit 1 is tightened enough", "log", {"design.state_b.0": 3.6}),
    ("input 1 stays in its range", "model", {"design.input_range": [1.25]}),
    ("rounding of state 2", "log", {"design.state_allowance.1": 0}),
    ("rounding of input 1", "model", {"design.input_allowance": [1e-16]}),
    ("covers the allowances", "model", {"design.planning_disturbance": [0.05, 0.05]}),
    ("cost is positive", "model", {"design.gamma": 0}),
    ("cost is positive", "model", {"design.weight": [[0]]}),
    ("initial box is not empty", "initial", {"initial.lower.0": 3.6}),
    ("initial box keeps the limits", "initial", {"initial.upper.1": 2.997}),
    (
        "initial box is in range",
        "initial",
        {"design.state_limits_H": [], "design.state_limits_b": [], "initial.upper.0": 5},
    ),
    ("settling bound", "initial", {"initial.settling_steps": 1}),
    ("initial plan keeps the input rows at step 0", "initial", {"evidence.initial": [[[9.0]], [[0]], [[0]]]}),
    ("claims listed", "model", {"claims": lambda claims: [*claims, "initial_feasibility"]}),
]


def failure(kind, changes):
    with pytest.raises(checker.Unproved) as caught:
        checker.check(edited(kind, changes))
    return caught


@pytest.mark.parametrize(("message", "kind", "changes"), FAILURES, ids=[case[0] for case in FAILURES])
def test_an_obligation_can_fail(message, kind, changes):
    failure(kind, changes).match(f"not shown: .*{message}")


def checker_nodes(kind):
    return [node for node in ast.walk(ast.parse(Path(checker.__file__).read_text("utf-8"))) if isinstance(node, kind)]


def test_every_obligation_has_a_case_that_fails():
    lines = {node.lineno for node in checker_nodes(ast.Call) if getattr(node.func, "id", None) == "require"}
    assert {failure(kind, changes).traceback[-2].lineno + 1 for _, kind, changes in FAILURES} == lines


# Files and exit statuses.


def written(folder, content):
    path = folder / "certificate.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return str(path)


REFUSED = {
    "false claim": (1, lambda: edited("model", {"design.terminal_b": scaled(2)})),
    "no evidence": (1, lambda: edited("log", {"evidence": {}})),
    "a row without evidence": (1, lambda: edited("model", {"evidence.terminal.invariance": lambda trees: trees[:-1]})),
    "one case of a split": (1, lambda: edited("initial", {"evidence.initial": lambda x: {"split": 0, "cases": [x]}})),
    "truncated": (2, lambda: _valid("log")[:-20]),
    "empty": (2, lambda: ""),
    "a list": (2, list),
    "unknown format": (2, lambda: edited("model", {"format": 2})),
    "format true": (2, lambda: edited("model", {"format": True})),
    "repeated key": (2, lambda: _valid("model")[:-1] + ', "format": 1}'),
    "not a number": (2, lambda: edited("model", {"design.gain.0.0": math.nan})),
    "not a double": (2, lambda: edited("model", {"design.gamma": 2**53 + 1})),
    "wrong shape": (2, lambda: edited("model", {"design.radius.0": [0.02]})),
    "endless nesting": (2, lambda: "[" * 200_000),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_does_not_check_is_refused_everywhere(case, tmp_path, capsys):
    status, content = REFUSED[case]
    path = written(tmp_path, content())
    assert checker.main([path]) == main(["check", path]) == status
    assert not re.search("Proved|PROVED|internal error", "".join(capsys.readouterr()))
    with pytest.raises(CertificateError, match=r"certificate\.json"):
        Controller.load(path)


def test_a_valid_file_is_accepted_everywhere(tmp_path):
    path = written(tmp_path, valid("initial"))
    assert checker.main([path]) == main(["check", path]) == 0
    assert Controller.load(path).settling_bound([2.0, 1.3]) <= valid("initial")["initial"]["settling_steps"]
    assert checker.main([str(tmp_path / "absent.json")]) == checker.main([]) == 2


# Written by release 0.1. It must never be made anew.
STORED = """
{"format": 1, "claims": ["model", "schur", "invariance", "recursive_feasibility", "initial_feasibility"], "design":
{"center": [[0.7914641214372931, 0.9936533665835412]], "radius": [[0.024834859203027106, 0.019949212993736556]],
"process_disturbance": [0.04034186948578407], "measurement_noise": [0.002], "disturbance": [0.043974467447064715],
"gain": [[-0.5]], "terminal_H": [[1.0], [-1.0]], "terminal_b": [1.0, 1.0], "operating_state": [0.5],
"operating_input": [0.1], "state_limits_H": [[1.0], [-1.0]], "state_limits_b": [5.0, 5.0], "input_limits_H": [[1.0],
[-1.0]], "input_limits_b": [1.0, 1.0], "state_H": [[1.0], [-1.0]], "state_b": [4.497999999999995, 5.497999999999995],
"input_H": [[1.0], [-1.0]], "input_b": [0.8999999999999999, 1.0999999999999999], "planning_disturbance":
[0.04397446749120162], "state_range": [5.5], "input_range": [1.1], "state_allowance": [4.884981308350689e-15],
"input_allowance": [2.3803181647963354e-14], "weight": [[1.0]], "gamma": 1.0, "tube": "zonotope", "max_horizon": 10,
"state_names": ["x1"], "input_names": ["u1"]}, "initial": {"lower": [1.5], "upper": [2.0], "settling_steps": 2},
"source": {"log": {"sha256": "280a925c85c50fd905c35f6428655a9bfed15a1fafeb62349de801449a1227a2", "transitions": 7,
"every": 1, "margin": null, "plant": [[0.7909516380655197, 0.994698907956317, -0.0011900156006238024, 1]]}, "samples":
[[0.0, 1.0, 1.003], [1.003, -1.0, -0.202], [-0.202, 2.0, 1.829], [1.829, 0.0, 1.454], [1.454, -2.0, -0.831], [-0.831,
1.0, 0.343], [0.343, 0.5, 0.777]], "offset": {"center": [-0.0010103763825458374], "radius": [0.019331493103238225]},
"prior": null, "bound": [0.02]}, "evidence": {"model": [[[[[3, 4, 5], [0.5267778753292361, -0.17559262510974538,
-0.3511852502194907]], [[1, 3, 5], [0.2868617326448651, -0.5737234652897304, 0.2868617326448652]]], [[[2, 3, 4],
[0.07793017456359104, 0.3441396508728179, -0.4220698254364089]], [[2, 3, 4], [-0.07793017456359104,
-0.3441396508728179, 0.4220698254364089]]], [[[1, 2, 5], [0.6135510996119018, 0.3271021992238034,
0.05934670116429485]], [[0, 4, 6], [-0.17185430463576162, -0.1943708609271523, -0.633774834437086]]]]], "terminal":
{"extent": [1.0000000001, 0.50000000005], "extent_leaves": [[[[0], [1.0], 1], [[1], [1.0], 1]], [[[1], [0.5], 1],
[[0], [0.5], 1]]], "invariance": [[[0], [0.29463743814552246], 1], [[1], [0.29463743814552246], 1]], "limits": [[[0],
[1.0], 1], [[1], [1.0], 1], [[1], [0.5], 1], [[0], [0.5], 1]]}, "initial": [[[0.0]], [[0.0]]]}}
"""


def test_a_stored_certificate_still_opens(tmp_path):
    controller = Controller.load(written(tmp_path, STORED))
    assert controller.settling_bound([2.0]) <= json.loads(STORED)["initial"]["settling_steps"]


def test_the_checker_runs_alone_on_the_standard_library(tmp_path):
    modules = [alias.name for node in checker_nodes(ast.Import) for alias in node.names]
    modules += ["." * node.level + (node.module or "") for node in checker_nodes(ast.ImportFrom)]
    assert {name.split(".")[0] for name in modules} <= sys.stdlib_module_names
    (tmp_path / "checker.py").write_bytes(Path(checker.__file__).read_bytes())
    for status, content in ((0, valid("log")), REFUSED["false claim"], REFUSED["truncated"]):
        path = written(tmp_path, content() if status else content)
        run = subprocess.run([sys.executable, "-I", "-S", "checker.py", path], cwd=tmp_path, capture_output=True)
        assert run.returncode == status and b"Traceback" not in run.stderr
        assert (b"Proved: model, schur" in run.stdout and b"Assumed:" in run.stdout) == (status == 0)


def test_deep_nesting_under_an_unknown_key_does_not_crash(tmp_path):
    def opens(depth):
        with suppress(CertificateError):
            return bool(
                Controller.load(written(tmp_path, f'{_valid("model")[:-1]}, "x": {"[" * depth}{"]" * depth}}}'))
            )
        return False

    good, bad = 0, 200_000
    while bad - good > 1:  # a crash would lie just below the depth that the parser refuses
        good, bad = (middle, bad) if opens(middle := (good + bad) // 2) else (good, middle)
    assert not opens(bad)


def test_more_inputs_than_certify_takes_are_refused_before_any_work():
    m, design = 200, valid("model")["design"]
    wide = dict.fromkeys(("center", "radius"), [[0] * (2 + m)] * 2) | {"gain": [[0, 0]] * m, "operating_input": [0] * m}
    with pytest.raises(checker.Unreadable, match="1 to 20 inputs"):
        checker.Checker(design | wide)


# What is printed as assumed must be true and enough.


def scalar(a=0.5, w=0.01, **fields):
    return Problem(**{"model": UncertainSystem([[a]], [[1.0]], w)} | SCALAR_LIMITS | fields)


@pytest.mark.parametrize(("key", "value"), [("margin", math.nan), ("margin", -2), ("every", 0), ("every", -3)])
def test_a_senseless_account_of_the_log_is_refused(key, value):
    assert not accepted(edited("log", {f"source.log.{key}": value}))


def test_a_printed_bound_is_never_above_the_one_that_the_proof_needs():
    bound, noise = 0.09999996, 0.009999996
    text = " ".join(Certificate(certified(scalar(w=bound, measurement_noise=noise))).assumptions)
    assert float(re.search(r"\|w\| <= \((.*?)\)", text)[1]) <= bound
    assert float(re.search(r"within \((.*?)\)", text)[1]) <= noise


def test_a_fitted_operating_point_that_the_model_cannot_hold_is_not_certified():
    model = UncertainSystem(0.5 * np.eye(2), [[1.0], [0.0]], 0.01)  # x2 halves, whatever the input
    problem = Problem(model=model, operating_state=[0, 4], state_min=[-1, 3], state_max=[1, 5])
    assert certify(problem, diagnose=False).verdict != "proved"


# The tie to a problem.


def tied(document, problem):
    with suppress(CertificateError):
        require_match(Certificate(document), problem)
        return True
    return False


@pytest.mark.parametrize("kind", KINDS)
def test_a_certificate_is_tied_to_its_own_problem_only(kind):
    problem = problem_of(kind)
    assert tied(valid(kind), problem)
    for change in ({"state_max": [4, 2.9]}, {"disturbance": 0.06}, {"measurement_noise": 0.003}, {"gamma": 2}):
        assert not tied(valid(kind), replace(problem, **change))


def test_an_edited_margin_does_not_tie_a_small_bound_to_a_cautious_problem():
    problem = replace(problem_of("log"), disturbance="estimate", margin=1.01)
    document = certified(problem)
    assert tied(document, problem)
    document["source"]["log"]["margin"] = 3.0
    assert not tied(document, replace(problem, margin=3.0))


def test_the_fitted_half_of_an_operating_point_is_tied():
    problem = scalar(a=0.9, operating_state=[2.0])
    assert tied(certified(problem), problem)
    assert not tied(certified(replace(problem, operating_input=[-0.7])), problem)


def test_an_offset_that_the_problem_lacks_is_not_tied():
    log = noisy_log()
    problem = replace(
        problem_of("log"), data=Log(log.states + 0.3, log.inputs), operating_state=None, operating_input=None
    )
    assert certify(problem, diagnose=False).claims["model"].status != "proved"
    assert not tied(certified(replace(problem, operating_state=[0, 0], operating_input=[0])), problem)


def test_a_ragged_prior_is_a_mismatch_and_no_crash():
    assert not tied(edited("model", {"source.prior.center": lambda rows: [*rows, [1]]}), problem_of("model"))


# What checks must also run.


@pytest.mark.filterwarnings("error")
def test_an_extreme_disturbance_is_explained_under_the_least_allowance_that_checks():
    model = UncertainSystem([[0.5, 0], [0, 1]], [[0], [1.0]], [0.25, 0.125])
    document = certified(Problem(model=model, gain=[[0, -0.5]], **LIMITS))
    document["design"]["planning_disturbance"][0] = math.nextafter(0.25, 1)
    with suppress(CertificateError):
        controller = Controller(Certificate(document))
        assert controller.step([0.5 + 0.25, 2.5 + controller.step([1.0, 2.5]).input[0]]).explained


def test_an_initial_state_whose_plan_checks_is_feasible_for_the_controller():
    region = {"gain": [[-0.5]], "terminal_H": [[1], [-1]], "terminal_b": [1, 1]}
    document, x = certified(scalar(1.0, 0.125, max_horizon=1, initial_state=[1.5], **region)), 1.875 - 2**-32
    document["initial"] = {"lower": [x], "upper": [x], "settling_steps": 2}
    document["evidence"]["initial"] = [[[x / 2 - 1]], [[0]]]  # the input is exactly at its limit
    assert not accepted(document) or Controller(Certificate(document)).feasible([x])


def test_a_terminal_row_of_zeros_does_not_leave_a_certified_controller_without_plans():
    with pytest.raises(ValueError, match="row 3 of terminal_H is all zero"):
        scalar(gain=[[0]], terminal_H=[[1], [-1], [0]], terminal_b=[1, 1, 0])
    assert certify(scalar(gain=[[0]], terminal_H=[[1], [-1], [0]], terminal_b=[1, 1, 1])).controller().feasible([0.0])


def test_an_input_row_without_room_does_not_leave_a_checked_controller_without_plans():
    document = certified(scalar(gain=[[0]], terminal_H=[[1], [-1]], terminal_b=[1, 1]))
    document["design"]["input_b"][1], document["evidence"]["terminal"]["limits"][3] = 0, NO_LEAF
    assert not accepted(document) or Controller(Certificate(document)).feasible([0.0])


def test_a_nearly_singular_weight_loads_or_is_refused(tmp_path):
    model = UncertainSystem([[0.5]], [[1.0, 1.0]], 0.01)
    original = certified(scalar(model=model, gain=[[0], [0]], input_min=[-1, -1], input_max=[1, 1]))
    for a in range(2, 20):
        document = copy.deepcopy(original)
        document["design"]["weight"] = [[a, 1], [1, 1 / a if Fraction(1 / a) * a > 1 else math.nextafter(1 / a, 1)]]
        with suppress(CertificateError):
            assert Controller.load(written(tmp_path, document)).feasible([0.0])


# A witness lies in the sets that the user gave.


@pytest.mark.parametrize("region", [{}, {"terminal_H": [[1], [-1]], "terminal_b": [0.8, 0.8]}])
def test_measurement_noise_is_not_passed_off_as_a_disturbance(region):
    problem = scalar(0.9, 0.0, measurement_noise=0.1, gain=[[0]], state_min=[-1], state_max=[1], **region)
    assert certify(problem, diagnose=False).claims["invariance"].status != "refuted"  # the true state only decays


def test_a_refutation_says_that_the_log_may_rule_its_plant_out():
    rng, states = np.random.default_rng(0), [0.0]
    inputs = rng.uniform(-1, 1, 60)
    for u in inputs[:-1]:
        states.append(0.9 * states[-1] + u + rng.uniform(-0.05, 0.05))
    region = {"gain": [[0]], "terminal_H": [[1], [-1]], "terminal_b": [0.6, 0.6]}
    problem = Problem(data=Log(states, inputs), disturbance=0.05, **region, **SCALAR_LIMITS)
    assert certify(problem, diagnose=False).verdict == "proved"
    assert "the log rules out" in certify(replace(problem, method="data-driven"), diagnose=False).reason


def test_noise_that_no_sequence_can_supply_is_not_said_to_explain_the_log():
    drift = Log(0.015 * np.arange(200), np.zeros(200))  # the true state is constant
    claim = certify(scalar(1.0, 0.0, data=drift, measurement_noise=0.01), diagnose=False).claims["model"]
    assert "a plant explains all" not in claim.reason


def test_a_measurement_outside_the_initial_box_is_not_called_an_initial_state():
    problem = scalar(1.0, measurement_noise=0.1, initial_min=[0], initial_max=[4.85])
    assert "initial state [4.95]" not in certify(problem, diagnose=False).reason


def test_the_rounding_of_an_exact_bound_refutes_nothing():
    b = math.nextafter(4 / 9, 1)
    assert Fraction(b) / 4 + Fraction(1, 3) <= b
    system = UncertainSystem([[0.25]], disturbance=Fraction(1, 3))
    assert invariance(system, Polytope([[1], [-1]], [b, b])).status != "refuted"


def test_the_rounding_of_an_exact_limit_refutes_nothing():
    with pytest.raises(ValueError, match="state_max holds a number that is not a double"):
        scalar(gain=[[0]], terminal_H=[[3], [-3]], terminal_b=[1, 1], state_max=[Fraction(1, 3)])
