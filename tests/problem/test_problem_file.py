import dataclasses
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from log_steps import transitions

from setarith.problem._problem import Problem
from setarith.problem._readers._files import InputError
from setarith.problem._schema import PLACES, TABLES

PROBLEMS = Path(__file__).parents[1] / "problems"
DATA = '[data]\nfiles = ["log.csv"]\nstates = ["x1", "x2"]\ninputs = ["u1"]\n'
BOUND = "[disturbance]\nbound = [0.1, 0.05]\n"
MODEL = "[model]\nA = [[1, 1], [0, 1]]\nB = [[0], [1]]\n"
FULL = f"""# Größe
{DATA}time = 1
every = 2
method = "data-driven"
{MODEL}A_radius = [[0.1, 0], [0, 0.2]]
B_radius = 0.3
{BOUND}margin = 1.5
measurement_noise = [0.01, 0.02]
[operating_point]
state = [1, 0]
input = [0.25]
[constraints]
state_min = [-inf, -4]
state_max = [12, 4.5]
input_min = [-2]
input_max = [3]
state_H = [[1, 1]]
state_b = [9]
input_H = [[2]]
input_b = [5]
[controller]
gain = [[-0.47, -1.48]]
terminal_H = [[1, 0], [-1, 0]]
terminal_b = [1, 2]
tube = "interval"
max_horizon = 7
gamma = 2
weight = [[3]]
[initial]
state_min = [-1, -0.5]
state_max = [1, 0.5]
"""
EXPECTED = {
    "every": 2,
    "method": "data-driven",
    "disturbance": [0.1, 0.05],
    "margin": 1.5,
    "measurement_noise": [0.01, 0.02],
    "operating_state": [1, 0],
    "operating_input": [0.25],
    "state_min": [-np.inf, -4],
    "state_max": [12, 4.5],
    "input_min": [-2],
    "input_max": [3],
    "state_H": [[1, 1]],
    "state_b": [9],
    "input_H": [[2]],
    "input_b": [5],
    "gain": [[-0.47, -1.48]],
    "terminal_H": [[1, 0], [-1, 0]],
    "terminal_b": [1, 2],
    "tube": "interval",
    "max_horizon": 7,
    "gamma": 2,
    "weight": [[3]],
    "initial_state": None,
    "initial_min": [-1, -0.5],
    "initial_max": [1, 0.5],
}


@pytest.fixture
def read(tmp_path):
    shutil.copy(PROBLEMS / "logs" / "double_integrator.csv", tmp_path / "log.csv")

    def read(content):
        (tmp_path / "p.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return Problem.load(tmp_path / "p.toml")

    return read


def test_every_field_of_a_problem_has_a_key():
    assert {field.name for field in dataclasses.fields(Problem)} == {*PLACES, "data", "model"}


@pytest.mark.parametrize(
    "content",
    [
        *(FULL.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        *(FULL.replace("\n", end) for end in ("\r\n", "\r", "  # a remark\n")),
        FULL.replace(" =", "\u00a0="),
        f"```toml\n{FULL}```\n",
        FULL.replace('["log.csv"]', r"'.\log.csv'").replace('["u1"]', "4").replace("[[3]]", "3"),
        FULL.replace("[[-0.47, -1.48]]", "[-0.47, -1.48]").replace("[-2]", "-2"),
    ],
    ids=range(11),
)
def test_every_key_arrives(read, content):
    problem = read(content)
    assert {key: np.asarray(getattr(problem, key)).tolist() for key in EXPECTED} == EXPECTED
    assert problem.model.model.center.tolist() == [[1, 1, 0], [0, 1, 1]]
    assert problem.model.A.radius.tolist() == [[0.1, 0], [0, 0.2]]
    assert problem.model.B.radius.tolist() == [[0.3], [0.3]]
    assert problem.logs[0].time.tolist() == list(range(51)) and problem.input_names == ("u1",)


def test_one_initial_state_and_an_estimate(read):
    problem = read(DATA + '[disturbance]\nbound = "estimate"\n[initial]\nstate = [1, 2]')
    assert problem.initial_state.tolist() == [1, 2] and problem.disturbance == "estimate"


FAULTS = {
    "[data] has no key evry. Did you mean every?": DATA + "evry = 2\n" + BOUND,
    "[data] has no key gamma. gamma belongs under [controller].": DATA + "gamma = 2\n" + BOUND,
    "[model] has no key a_radius. Did you mean A_radius?": MODEL + "a_radius = 0.1",
    "[model] has no key zzz. Its keys are A, B": MODEL + "zzz = 1",
    "no table [constraint]. Did you mean [constraints]?": MODEL + "[constraint]",
    "gamma stands before any table. Move it under [controller]": "gamma = 1\n" + MODEL,
    "data must be a table": DATA.replace("[data]", "[[data]]"),
    "nothing describes the plant": BOUND,
    "[data] inputs is missing": DATA.replace('inputs = ["u1"]', ""),
    "[disturbance] bound is missing: give": DATA,
    "[disturbance] bound is missing. It must": MODEL + "[disturbance]",
    "[disturbance] bound is [0.1, -0.1]. It must": MODEL + "[disturbance]\nbound = [0.1, -0.1]",
    "[disturbance] bound has shape (3,)": MODEL + "[disturbance]\nbound = [1, 1, 1]",
    '[disturbance] bound is "estimate", but there is no log': MODEL + '[disturbance]\nbound = "estimate"',
    "[data] states is [0, 1]. It must be a list of column names, or": DATA.replace('"x1", "x2"', "0, 1"),
    "[data] every is true": DATA + "every = true",
    "[data] every must be a whole number from 1": DATA + "every = 0\n" + BOUND,
    "[model] A is 1 by 2, but must be square": "[model]\nA = [[1, 1]]\nB = [[1]]",
    "[model] B is 1 by 2, but needs a row": MODEL.replace("[[0], [1]]", "[0, 1]"),
    "[model] A is [[1, 1], [0]]. It must": MODEL.replace("[0, 1]", "[0]"),
    "[model] A_radius has shape (1, 2), but A has (2, 2)": MODEL + "A_radius = [0.1, 0.2]",
    "[constraints] state_max is [nan, 1]": MODEL + "[constraints]\nstate_max = [nan, 1]",
    "[constraints] input_min is 2.0 and [constraints] input_max is 1.0 for u1": (
        MODEL + "[constraints]\ninput_min = [2]\ninput_max = [1]"
    ),
    "[operating_point] state has shape (1,)": MODEL + "[operating_point]\nstate = [1]",
    "[initial] state_min is above [initial] state_max": MODEL + "[initial]\nstate_min = [1, 1]\nstate_max = [0, 2]",
    "[controller] max_horizon is '10'": MODEL + '[controller]\nmax_horizon = "10"',
    '[controller] tube must be "zonotope" or': MODEL + '[controller]\ntube = "box"',
    "line 4, column 12: 'A_radius = .5' is not valid TOML: Invalid value. A decimal point": MODEL + "A_radius = .5",
    "Put commas between numbers": "[model]\nA = [1 1; 0 1]",
    "Put quotes around names": "[data]\nstates = [x1, x2]\n",
    "Write a path with /": '[data]\nfiles = ["C:\\logs\\a.csv"]',
    "[data] files has 'runs\\test.csv'": DATA.replace("log.csv", "runs\\test.csv"),
    "If this is a log": "k,x1,x2,u1\n0,1,2,3",
    "not closed": "[model]\nA = [[1, 1]",
    "nested too deeply": "a = " + "[" * 5000,
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named_in_the_file_s_terms(read, message):
    with pytest.raises(InputError, match=rf"p\.toml.*{re.escape(message)}"):
        read(FAULTS[message])


def test_absent_files(read, tmp_path):
    with pytest.raises(InputError, match=r"logs\.csv: there is no such file\. Did you mean log\.csv\?"):
        read(DATA.replace("log.csv", "logs.csv") + BOUND)
    with pytest.raises(InputError, match="this is a folder"):
        Problem.load(tmp_path)


def test_several_logs(read, tmp_path):
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "log.csv").write_text("U1;X2;X1;k\n1;2;3;0\n4;5;6;2\n7;8;9;4\n")
    content = DATA.replace('"log.csv"', '"log.csv", "b/log.csv"')
    found = transitions(read(content + BOUND).logs)
    assert found.places[50] == "b/log.csv row 2" and found.states[50].tolist() == [3, 2]
    with pytest.raises(InputError, match=r"\[data\] files: log\.csv has a time step of 1, but b/log\.csv has 2"):
        read(content + 'time = "k"\n' + BOUND)
    with pytest.raises(InputError, match="make them agree"):
        (tmp_path / "b" / "log.csv").write_text("k,x2,x1,u1\n0,2,3,0\n1,5,6,2\n")
        read(content.replace('"x1", "x2"', "2, 3") + BOUND)


@pytest.mark.parametrize(
    ("name", "count"), [("emps", 1241), ("tclab", 45), ("tclab_two_heaters", 19), ("refuse/hidden_states", 233)]
)
def test_jitter_does_not_split_the_measured_logs(reference, name, count):
    problem = Problem.load(reference / "problems" / f"{name}.toml")
    (stretch,) = problem.stretches
    assert len(stretch.inputs) // problem.every == count and not any("split" in note for note in problem.log_notes)


def test_the_manual_names_every_key_under_its_table():
    page = (Path(__file__).parents[2] / "docs" / "problem-file.md").read_text("utf-8")
    for table, schema in TABLES.items():
        section = page.partition(f"\n## `[{table}]`")[2].partition("\n## ")[0]
        assert [key for key in schema.model_fields if f"`{key}`" not in section] == [], table
