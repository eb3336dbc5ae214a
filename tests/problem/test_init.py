import csv
import os

import numpy as np
import pytest

from setarith.problem._init import init
from setarith.problem._log import transitions
from setarith.problem._problem_file import read_problem
from setarith.problem._readers._files import InputError

SIGNALS = np.random.default_rng(0).uniform(-1, 1, (5, 30))
STEPS = np.arange(30)


def write(path, header, columns):
    path.parent.mkdir(exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([*([header] if header else []), *zip(*columns, strict=True)])
    return path


def guessed(tmp_path, header, columns):
    (written,) = init(write(tmp_path / "my logs" / "run.csv", header, columns), tmp_path / "out")
    return read_problem(written)


def test_the_example_is_explained_by_the_plant_that_it_states(tmp_path):
    written = init(None, tmp_path / "new")
    assert [path.name for path in written] == ["problem.toml", "log.csv"]
    problem = read_problem(written[0])
    found = transitions(problem.logs)
    predicted = found.states @ np.array([[1, 0.475], [0, 0.9]]).T + found.inputs * [0.12, 0.475]
    assert len(found) == 200 and (np.abs(found.successors - predicted) <= problem.disturbance).all()
    assert problem.logs[0].units == {"position": "m", "velocity": "m/s", "force": "N"}


@pytest.mark.parametrize("name", ["problem.toml", "log.csv"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init(None, tmp_path)
    assert os.listdir(tmp_path) == [name] and (tmp_path / name).read_text() == "mine"


def test_out_may_name_the_file_but_not_lie_under_one(tmp_path):
    log = write(tmp_path / "run.csv", ["a", "b"], SIGNALS[:2])
    assert init(log, tmp_path / "rig.toml") == [tmp_path / "rig.toml"]
    assert "guess" in (tmp_path / "rig.toml").read_text()
    with pytest.raises(InputError, match="cannot be written"):
        init(log, log)


def test_roles_are_guessed_from_names_and_values(tmp_path):
    columns = {
        "": STEPS,
        "Date": ["2024-02-01"] * 30,
        "Clock": [f"12:00:{2 * i:02}" for i in STEPS],
        "Heater (%)": 50 + 40 * SIGNALS[0],
        "Heater temperature": 60 + SIGNALS[1],
        "T": 30 + SIGNALS[2],
        "T copy": 30 + SIGNALS[2],
        "Set point": SIGNALS[3],
        "Ambient": [21] * 30,
        "Mode": ["auto"] * 30,
    }
    problem = guessed(tmp_path, list(columns), columns.values())
    assert (problem.state_names, problem.input_names) == (("Heater temperature", "T"), ("Heater (%)",))
    assert transitions(problem.logs).sample_time == 2
    assert problem.input_min < problem.operating_input < problem.input_max


@pytest.mark.parametrize("names", [['a "b" \\c', "é # {x}", "\x7f'''\u200d"], ["a", "a", "7"], ["=1+1", "l\nm", "]"]])
def test_any_names_survive(tmp_path, names):
    problem = guessed(tmp_path, ["t", *names], [STEPS, *SIGNALS[:3]])
    assert np.array_equal(problem.logs[0].states, SIGNALS[:2].T)
    assert np.array_equal(problem.logs[0].inputs, SIGNALS[2:3].T)


def test_without_a_header_a_held_signal_is_the_input(tmp_path):
    problem = guessed(tmp_path, None, [0.1 * STEPS, np.repeat(SIGNALS[0, :6], 5), *SIGNALS[1:3]])
    assert (problem.state_names, problem.input_names) == (("column 3", "column 4"), ("column 2",))
    assert problem.operating_input is None and problem.logs[0].time is not None


def test_arrays(tmp_path):
    np.savez(tmp_path / "run.npz", t=STEPS, drive=SIGNALS[2, :-1], x=SIGNALS[:2].T, gains=[1.0, 5.0, 2.0])
    problem = read_problem(init(tmp_path / "run.npz", tmp_path)[0])
    assert (problem.state_names, problem.input_names) == (("x(1)", "x(2)"), ("drive",))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([STEPS, SIGNALS[0], [1] * 30], "but there is one"),
        ([STEPS, SIGNALS[0], [*SIGNALS[1, :9], "oops", *SIGNALS[1, 10:]]], "row 11, column 3"),
        ([STEPS, np.where(STEPS % 2, SIGNALS[0], np.nan), SIGNALS[1]], "no two rows in succession"),
        ([STEPS[::-1], *SIGNALS[:2]], "runs backwards"),
    ],
)
def test_a_log_that_cannot_serve_is_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        guessed(tmp_path, ["time", "x", "u"], columns)
    assert not (tmp_path / "out").exists()
