"""What the checker reads and refuses, and its exit statuses."""

import ast
import itertools
import json
import math
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from certificates import checker_nodes, edited, places, scaled, valid, valid_text, written

from setarith.cli import main
from setarith.controller import Controller
from setarith.verify import Certificate, CertificateError, checker

REFUSED = {
    "false claim": (1, lambda: edited("model", {"design.terminal_b": scaled(2)})),
    "no evidence": (1, lambda: edited("log", {"evidence": {}})),
    "a row without evidence": (1, lambda: edited("model", {"evidence.terminal.invariance": lambda trees: trees[:-1]})),
    "one case of a split": (1, lambda: edited("initial", {"evidence.initial": lambda x: {"split": 0, "cases": [x]}})),
    "truncated": (2, lambda: valid_text("log")[:-20]),
    "empty": (2, lambda: ""),
    "a list": (2, list),
    "unknown format": (2, lambda: edited("model", {"format": checker.FORMAT + 1})),
    "format true": (2, lambda: edited("model", {"format": True})),
    "repeated key": (2, lambda: valid_text("model")[:-1] + ', "format": 2}'),
    "not a number": (2, lambda: edited("model", {"design.gain.0.0": math.nan})),
    "not a double": (2, lambda: edited("model", {"design.gamma": 2**53 + 1})),
    "wrong shape": (2, lambda: edited("model", {"design.radius.0": [0.02]})),
    "a long offset": (2, lambda: edited("log", {"source.offset.center": lambda center: [*center, 0.0]})),
    "a long offset of format 1": (2, lambda: edited("format_1", {"source.offset.radius": lambda ends: [*ends, 9]})),
    "an offset for a measured signal": (2, lambda: edited("measured", {"source.offset.radius": [0.1, 0.1]})),
    "a radius without axes": (2, lambda: edited("model", {"design.axis_radius": "wide"})),
    "an unknown precision": (2, lambda: edited("measured", {"design.precision": "half"})),
    "no length of a step": (2, lambda: edited("outputs", {"design.sample_time": 0})),
    "format 1 called 2": (2, lambda: edited("format_1", {"format": 2})),
    "a warning hidden as 0": (1, lambda: edited("outputs", {"source.log.cross_check": 0})),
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


def test_an_offset_that_is_too_long_is_unreadable():
    with pytest.raises(checker.Unreadable, match=r"the offset .* a list of length 2 is needed"):
        checker.check(REFUSED["a long offset"][1]())


def test_keys_of_format_2_mean_nothing_in_format_1():
    later = {"design.input_delay": 3, "design.axes": [[0, 0, 0]], "design.precision": "single", "source.columns": [0]}
    plain, marked = Certificate(valid("format_1")), Certificate(edited("format_1", later))
    assert (marked.design.to_json(), marked.assumptions) == (plain.design.to_json(), plain.assumptions)


@pytest.mark.parametrize("kind", ["outputs", pytest.param("equations", marks=pytest.mark.slow)])
def test_a_field_of_the_wrong_type_is_refused_or_harmless(kind):
    fields = [path for path, _ in places(valid(kind)) if path[:1] in (("design",), ("source",))]
    paths = [".".join(path) for path in fields if all(isinstance(key, str) for key in path)]
    for path, value in itertools.product(paths, (None, "text", {}, [[]], 0)):
        with suppress(CertificateError):
            certificate = Certificate(edited(kind, {path: value}))
            assert (
                certificate.assumptions and len(certificate.to_json()["source"]["bound"]) == certificate.design.modelled
            ), path
            assert Controller(certificate).feasible(certificate.design.operating_state[: certificate.design.signals])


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
    for status, content in ((0, valid("outputs")), REFUSED["false claim"], REFUSED["truncated"]):
        path = written(tmp_path, content() if status else content)
        run = subprocess.run([sys.executable, "-I", "-S", "checker.py", path], cwd=tmp_path, capture_output=True)
        assert run.returncode == status and b"Traceback" not in run.stderr
        assert (b"Proved: model, schur" in run.stdout and b"Assumed:" in run.stdout) == (status == 0)


def test_deep_nesting_under_an_unknown_key_does_not_crash(tmp_path):
    def opens(depth):
        with suppress(CertificateError):
            return bool(
                Controller.load(written(tmp_path, f'{valid_text("model")[:-1]}, "x": {"[" * depth}{"]" * depth}}}'))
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
