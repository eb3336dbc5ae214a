import dataclasses
import pickle
import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from setarith import UncertainSystem
from setarith.problem import Log, Problem
from setarith.problem._problem_file import as_toml

COLUMNS = {name: np.random.default_rng(i).normal(size=20) for i, name in enumerate(["a", "b", "d", "u", "v"])}
COLUMNS["t"] = np.arange(20) / 10
LOG = Log.from_frame(COLUMNS, ["a", "b", "d"], ["u", "v"], "t")
STATES = {"data": LOG, "disturbance": 0.1}
OUTPUTS = STATES | {"outputs": ["b", "a"]}
MEASURED = {"measured": ["d"], "measured_min": [-3], "measured_max": [3]}
MODEL = UncertainSystem(np.eye(3), np.ones((3, 2)))
EQUATIONS = {
    "sample_time": 0.1,
    "inputs": ["v", "u"],
    "derivatives": {"d": "u", "a": "k * v", "b": "a"},
    "parameters": {"k": [1, 2]},
}
FULL = OUTPUTS | MEASURED | {
    "rows": [2, 19], "skip_rows": [5, [8, 9]], "input_shift": 1, "every": 2, "max_every": 4, "order": [2, 3],
    "delay": [0, 4], "method": "correlated", "cross_check": False, "maps": False, "operating_output": [0.5, 0.0],
    "output_min": [-1.0, -np.inf], "output_max": [2.0, 3.0], "input_rate_max": [0.5, np.inf], "input_delay": 1,
    "input_resolution": [0.25, 0.0], "precision": "single", "tracked": ["a"], "output_weight": [2.0],
    "input_weight": 0.5, "load_steps": 8.0, "max_horizon": 12,
}  # fmt: skip


def plain(value):
    return [plain(item) for item in value] if isinstance(value, list | tuple | np.ndarray) else value


def summary(problem):
    fields = {field.name: plain(getattr(problem, field.name)) for field in dataclasses.fields(problem)}
    del fields["data"], fields["model"]
    return fields, plain(problem.stretches), problem.row_time, problem.gives_horizon, repr(problem)


def test_the_defaults_depend_on_the_kind():
    states, outputs = Problem(**STATES), Problem(**OUTPUTS)
    assert (states.every, states.method, states.max_horizon, states.has_outputs) == (1, "set-membership", 10, False)
    assert (outputs.every, outputs.method, outputs.max_horizon, outputs.has_outputs) == (None, "correlated", None, True)
    assert not states.gives_horizon and not outputs.gives_horizon and replace(states, max_horizon=11).gives_horizon
    assert Problem(**STATES, max_horizon=10).gives_horizon and type(states.max_horizon) is int
    assert Problem(data=Log(outputs=[1, 2], inputs=[1]), disturbance="estimate").outputs == ("y1",)
    assert Problem(**OUTPUTS, output=[1, 2]).operating_signals.tolist() == [1, 2]


def test_roles_are_picked_among_the_log_s_columns():
    problem = Problem(**OUTPUTS | MEASURED | {"measured": ["v"]})
    assert (problem.state_names, problem.measured_names, problem.input_names) == (("b", "a"), ("v",), ("u",))
    assert problem.stretches[0].signals.T.tolist() == [COLUMNS[name].tolist() for name in "bav"]
    problem = Problem(**STATES | MEASURED)
    assert problem.state_names == ("a", "b") and problem.disturbance.shape == (2,) and not problem.has_outputs


@pytest.mark.parametrize(
    "keywords", [FULL, STATES, STATES | MEASURED, STATES | EQUATIONS, {"model": MODEL}], ids=range(5)
)
def test_a_copy_is_the_same_problem(keywords):
    problem = Problem(**keywords)
    assert summary(replace(replace(problem))) == summary(pickle.loads(pickle.dumps(problem))) == summary(problem)


def test_a_changed_copy_starts_from_the_whole_log():
    problem = Problem(**FULL)
    assert summary(replace(problem, every=5, rows=None, input_shift=0)) == summary(
        Problem(**FULL | {"every": 5, "rows": None, "input_shift": 0})
    )
    assert replace(problem, outputs=["a", "b"]).stretches[0].signals[0, 0] == COLUMNS["a"][1]


def test_every_new_key_passes_through_the_file(tmp_path):
    np.savez(tmp_path / "log.npz", **COLUMNS)
    changes = {key: value for key, value in FULL.items() if key != "data"}
    text = as_toml(changes).replace("[data]", '[data]\nfiles = "log.npz"\ninputs = ["u", "v"]\ntime = "t"')
    (tmp_path / "p.toml").write_text(text)
    loaded, built = summary(Problem.load(tmp_path / "p.toml")), summary(Problem(**FULL))
    assert loaded[0] == built[0] and [part[1:] for part in loaded[1]] == [part[1:] for part in built[1]]
    assert all(loaded[0][key] == value for key, value in changes.items() if key != "disturbance")
    assert tomllib.loads(as_toml(EQUATIONS)) == {"equations": EQUATIONS}


def test_files_side_by_side_and_equations_in_a_file(tmp_path):
    for name in "abduv":
        np.savetxt(tmp_path / f"{name}.txt", COLUMNS[name])
    files = [[f"{name}.txt" for name in "abduv"]] * 2
    data = f'[data]\nfiles = {files}\nstates = ["a", "b", "d"]\ninputs = ["u", "v"]\n'
    (tmp_path / "p.toml").write_text(data + as_toml(EQUATIONS))
    problem = Problem.load(tmp_path / "p.toml")
    assert (problem.state_names, problem.input_names, problem.row_time) == (("d", "a", "b"), ("v", "u"), 0.1)
    assert problem.disturbance.tolist() == [0, 0, 0] and len(problem.stretches) == 2
    assert problem.stretches[0].inputs[:, 0].tolist() == COLUMNS["v"][:-1].tolist()
    (tmp_path / "p.toml").write_text(as_toml(EQUATIONS).replace("k * v", "input_max * v"))
    with pytest.raises(ValueError, match=r"p\.toml: \[equations\] derivatives\.a: unknown name 'input_max'"):
        Problem.load(tmp_path / "p.toml")


def test_a_sampled_system_keeps_its_time():
    problem = Problem(model=scipy.signal.dlti([[0.5]], [[1]], [[1]], [[0]], dt=0.25))
    assert (
        problem.row_time == replace(problem, gamma=2).row_time == pickle.loads(pickle.dumps(problem)).row_time == 0.25
    )
    assert replace(problem, model=UncertainSystem([[0.5]], [[1]])).row_time is None
    assert Problem(model=scipy.signal.dlti([[0.5]], [[1]], [[1]], [[0]])).row_time is None


def test_limit_rows():
    H, b, names = Problem(**FULL).limit_rows("state")
    assert (H.tolist(), b.tolist(), names) == ([[1, 0], [0, 1], [-1, 0]], [2, 3, 1], ["b <= 2", "a <= 3", "b >= -1"])
    H, b, names = Problem(**STATES, input_H=[[0, 0], [1, 2]], input_b=[1, 3]).limit_rows("input")
    assert (H.tolist(), b.tolist(), names) == ([[1, 2]], [3], ["row 2 of input_H"])
    assert Problem(**STATES).limit_rows("state").H.shape == (0, 3)


TERMINAL = {"gain": np.zeros((2, 3)), "terminal_H": np.eye(3), "terminal_b": np.ones(3)}
REFUSED = {
    **{
        f"{key} cannot be given with outputs": OUTPUTS | {key: [1, 1]}
        for key in (
            "state_max",
            "state_H",
            "gain",
            "terminal_b",
            "initial_state",
            "measurement_noise",
            "operating_state",
        )
    },
    **{f"{key} cannot be given with states": STATES | {key: 1} for key in ("output_max", "order", "delay")},
    "outputs cannot be combined with a model": OUTPUTS | {"model": MODEL},
    "outputs cannot be combined with equations": OUTPUTS | EQUATIONS,
    "measured cannot be combined with a model": STATES | MEASURED | {"model": UncertainSystem(np.eye(2), np.eye(2))},
    "both by a model and by equations": EQUATIONS | {"model": MODEL},
    "give them the same names": STATES | EQUATIONS | {"derivatives": {"a": "u + k * v"}},
    "sample_time is 0.1, but a step of the log takes 0.2": STATES | EQUATIONS | {"every": 2},
    "sample_time is part of the equations": STATES | {"sample_time": 1},
    'method "correlated" starts from a log alone': STATES | {"model": MODEL, "method": "correlated"},
    "outputs names columns of a log": {"model": MODEL, "outputs": "a"},
    "outputs names 'z', but log has only": STATES | {"outputs": "z"},
    "a is named both": OUTPUTS | {"measured": "a"},
    "no column of log is left for the inputs": STATES | {"outputs": ["u", "v"]},
    "measured_max needs a finite value for d": STATES | MEASURED | {"measured_max": [np.inf]},
    "no signal is listed as measured": STATES | {"measured_min": [0]},
    "order has 3 entries": OUTPUTS | {"order": [1, 2, 3]},
    "delay must be a whole number from 0": OUTPUTS | {"delay": [0, -1]},
    "a range is": STATES | {"rows": [9, 3]},
    "leaves no step: the log has rows 1 to 20": STATES | {"rows": [20, 30]},
    "skip_rows names row 21": STATES | {"skip_rows": 21},
    "input_shift is about a log": {"model": MODEL, "input_shift": 1},
    "cross_check must be true or false": STATES | {"cross_check": "no"},
    "input_rate_max must be above 0": STATES | {"input_rate_max": [1, 0]},
    "input_rate_max has shape": STATES | {"input_rate_max": [1]},
    "input_resolution of v is wider": STATES | {"input_resolution": 2, "input_min": [0, 0], "input_max": [2, 1]},
    'precision must be "double" or "single"': STATES | {"precision": "half"},
    "terminal_H cannot be given with input_delay": STATES | TERMINAL | {"input_delay": 1},
    "terminal_H cannot be given with input_rate_max": STATES | TERMINAL | {"input_rate_max": 1},
    "must name some of the outputs": OUTPUTS | {"tracked": "d"},
    "output_weight must be one number above 0, or one for each of a": OUTPUTS
    | {"tracked": "a", "output_weight": [1, 1]},
    "load_steps must be": STATES | {"load_steps": 0.5},
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_does_not_fit_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        Problem(**REFUSED[message])


def test_the_package_loads_no_heavy_library():
    code = (
        "import sys, setarith.problem; print({'pydantic', 'openpyxl', 'scipy', 'pyarrow', 'sympy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
