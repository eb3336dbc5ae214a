import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest
from log_steps import transitions
from simulated_logs import anonymous_log, simulate

from setarith.problem import Problem
from setarith.problem._init import init, remarks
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
    return Problem.load(written)


def test_the_example_is_explained_by_the_plant_that_it_states(tmp_path):
    written = init(None, tmp_path / "new")
    assert [path.name for path in written] == ["problem.toml", "log.csv"]
    problem = Problem.load(written[0])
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
    assert transitions(problem.logs).row_time == 2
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
    problem = Problem.load(init(tmp_path / "run.npz", tmp_path)[0])
    assert (problem.state_names, problem.input_names) == (("x(1)", "x(2)"), ("drive",))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([STEPS, SIGNALS[0], [1] * 30], "but there is one"),
        ([STEPS, SIGNALS[0], [*SIGNALS[1, :9], "oops", *SIGNALS[1, 10:]]], "row 11, column 3"),
        ([STEPS, np.where(STEPS % 2, SIGNALS[0], np.nan), SIGNALS[1]], "has a value in only 15 of 30 rows"),
        ([STEPS, *np.where([STEPS < 15, STEPS >= 15], SIGNALS[:2], np.nan)], "no two rows in succession"),
        ([STEPS[::-1], *SIGNALS[:2]], "runs backwards"),
    ],
)
def test_a_log_that_cannot_serve_is_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        guessed(tmp_path, ["time", "x", "u"], columns)
    assert not (tmp_path / "out").exists()


def text_for(tmp_path, **columns):
    return init(write(tmp_path / "run.csv", list(columns), columns.values()), tmp_path)[0].read_text()


def roles_in(text):
    return re.findall(r"(?m)^#   \d+  .*?: (time|state|output|input|not used)", text)


INSTRUMENTS = Path(__file__).parents[1] / "problems" / "instruments"


@pytest.mark.parametrize("file", sorted(os.listdir(INSTRUMENTS)))
def test_each_instrument_s_file_gives_the_clean_table_s_states(tmp_path, file):
    clean = np.loadtxt(INSTRUMENTS / "datalogger.dat", delimiter=",", skiprows=4, usecols=(2, 3, 4))
    (written,) = init(INSTRUMENTS / file, tmp_path)
    problem = Problem.load(written)
    (stretch,) = problem.stretches
    assert stretch.signals.tolist() == clean[:, :2].tolist() and stretch.inputs.tolist() == clean[:-1, 2:].tolist()
    assert not problem.has_outputs and not re.search("Unsure|suggested", written.read_text())
    assert (problem.row_time is None) == (file == "arduino_labels.txt")


@pytest.mark.slow
def test_the_values_alone_tell_the_roles_or_the_file_says_that_they_do_not(tmp_path):
    right = 0
    for seed in range(1000, 1030):
        log, truth = anonymous_log(seed, tmp_path / "log.csv")
        (written,) = init(tmp_path / "log.csv", tmp_path / f"{seed}.toml")
        text = written.read_text()
        is_right = [role.replace("state", "output") for role in roles_in(text)] == truth
        right += is_right and Problem.load(written).has_outputs != log.is_state
        assert is_right or "# Unsure" in text, seed
    assert right >= 27


@pytest.mark.parametrize("anonymous", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        *("batch_reactor", "double_integrator", "emps", "tclab", "tclab_two_heaters", "refuse/hidden_states"),
        *(f"outputs/{name}" for name in ("beam", "buck", "column", "dc_motor", "heater", "inverse", "maglev")),
        *(f"outputs/{name}" for name in ("oven", "qube", "servo", "tclab_steps", "refuse/no_dither")),
    ],
)
def test_the_reference_logs(reference, tmp_path, name, anonymous):
    path = reference / "problems" / f"{name}.toml"
    truth, file = Problem.load(path).logs[0], path.parent / re.search(r'files = \["(.*)"', path.read_text())[1]
    if anonymous:
        table = np.loadtxt(file, delimiter=",", skiprows=int("hidden" not in name))
        np.savetxt(file := tmp_path / "log.csv", table[:, ::-1], "%.17g", ",")
    problem = Problem.load(init(file, tmp_path)[0])
    for found, true in ((problem.logs[0].states, truth.states), (problem.logs[0].inputs, truth.inputs)):
        assert sorted(found.T.tolist()) == sorted(true.T.tolist())
    assert problem.has_outputs == (name not in ("batch_reactor", "double_integrator"))


def test_the_values_overrule_a_name_and_say_so(tmp_path):
    log = simulate(0, rows=600, closed=False, is_state=True, kind="steps")
    text = text_for(tmp_path, speed=log.inputs[:, 0], **{f"voltage {i}": x for i, x in enumerate(log.signals.T)})
    assert roles_in(text)[0] == "input" and "although its name suggests otherwise" in text


def test_a_switched_input_is_no_flag_and_a_lone_set_point_is_the_input(tmp_path):
    u = np.repeat(np.random.default_rng(0).integers(0, 2, 60), 10)
    y = np.convolve(u, [0, *0.9 ** np.arange(99)])[:600] + np.random.default_rng(1).normal(0, 0.05, 600)
    assert roles_in(text_for(tmp_path, a=u, b=y, c=1 * (y > 8))) == ["input", "output", "not used"]
    (tmp_path / "problem.toml").unlink()
    text = text_for(tmp_path, speed_ref=u, speed=y)
    assert roles_in(text) == ["input", "output"] and "has the name of a set point" in text


def test_a_signal_that_only_rises_is_no_clock(tmp_path):
    u = 1 + 0.2 * np.repeat(SIGNALS[0], 10)
    y = np.convolve(u, [0, *(1 - 0.5 ** np.arange(1, 300))])[:300]
    assert roles_in(text_for(tmp_path, a=u, b=y, c=np.arange(300) / 10)) == ["input", "output", "time"]


def test_defects_are_suggested_and_not_applied(tmp_path):
    log = simulate(1, rows=400, closed=False, is_state=True, kind="steps")
    y, u = log.signals[1:].copy(), log.inputs[:-1]
    y[200, -1] += np.ptp(y[:, -1])
    y[:12] = y.min(axis=0) - np.ptp(y, axis=0)
    text = text_for(tmp_path, **{f"y{i}": x for i, x in enumerate(y.T)}, **{f"u{i}": x for i, x in enumerate(u.T)})
    assert len(Problem.load(tmp_path / "problem.toml").stretches[0].rows) == 399
    assert sum(remark.startswith("The file suggests") for remark in remarks(tmp_path / "problem.toml")) == 3
    (tmp_path / "taken.toml").write_text(re.sub(r"# (.*# suggested)", r"\1", text))
    taken = Problem.load(tmp_path / "taken.toml")
    assert 14 <= taken.rows[0] <= 20 and (taken.skip_rows, taken.input_shift) == ((202,), 1)


def test_two_experiments_side_by_side_raise_a_doubt(tmp_path):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=(2, 60)), 10, axis=1)
    y = [np.convolve(row, [0, *0.9 ** np.arange(99)])[:600] + rng.normal(0, 0.05, 600) for row in u]
    text_for(tmp_path, u1=u[0], u2=u[1], y1=y[0], y2=y[1])
    (doubt,) = remarks(tmp_path / "problem.toml")
    assert doubt.endswith("keep one pair, such as column 3 (y1) and column 1 (u1).")


def test_what_gives_no_column_is_named(tmp_path):
    np.savez(tmp_path / "run.npz", u=SIGNALS[0], y=SIGNALS[1], cube=np.ones((3, 3, 3)), notes={"a": 1})
    text = init(tmp_path / "run.npz", tmp_path)[0].read_text()
    assert '"cube": not used, as it is an array of shape (3, 3, 3)' in text and '"notes": not used' in text


def test_numbers_inside_text_raise_a_doubt(tmp_path):
    text = text_for(tmp_path, y=SIGNALS[0], z=[f"about {value:.2f}" for value in SIGNALS[2]], u=SIGNALS[1])
    assert "# Unsure: If column 2 (z) is a signal" in text


def test_files_side_by_side(tmp_path):
    for name, values in (("u", SIGNALS[0]), ("y", SIGNALS[1])):
        np.savetxt(tmp_path / f"{name}.txt", values)
    with pytest.raises(InputError, match="side by side"):
        init(tmp_path / "u.txt", tmp_path)
    problem = Problem.load(init([tmp_path / "u.txt", tmp_path / "y.txt"], tmp_path)[0])
    assert (problem.state_names, problem.input_names) == (("y",), ("u",))


def test_a_rounded_time_is_left_out_with_a_word(tmp_path):
    text = text_for(tmp_path, time=np.round(STEPS / 400, 3), y=SIGNALS[0], u=SIGNALS[1])
    assert roles_in(text) == ["not used", "state", "input"] and "is rounded" in text
    unused, doubt, _ = remarks(tmp_path / "problem.toml")
    assert unused == 'Column 1, "time": not used, as it is a clock or a counter.'
    assert doubt.startswith("Unsure: The time in column 1") and doubt.endswith("if they are not, resample the log.")


@pytest.mark.parametrize("seed", range(600 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 40))
def test_any_table_gives_a_readable_file_or_a_clear_refusal(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rows = rng.choice([2, 3, 5, 12, 40, 250])
    steps, noise = np.arange(rows, dtype=float), rng.normal(size=(4, rows))
    kinds = [
        *(steps, -steps, steps**2, steps % 2, steps // 7, steps == 1, np.ones(rows), np.sin(steps), np.cos(steps)),
        *(*noise, noise[0] + noise[1], noise[0] * 1e-200, noise[1] * 1e140, noise[2] * 1e300, noise[0].cumsum()),
    ]
    table = np.array([kinds[i] for i in rng.integers(len(kinds), size=rng.integers(2, 8))])
    table[rng.random(table.shape) < rng.choice([0, 0, 0.02, 0.4])] = np.nan
    names = rng.choice(["a", "b", "c", "d", "time", "u", "ref", "mode", "error", "id"], len(table)).tolist()
    try:
        (written,) = init(write(tmp_path / "run.csv", names, table), tmp_path)
    except InputError as error:
        assert "run.csv" in str(error)
    else:
        assert Problem.load(written).stretches and len(roles_in(written.read_text())) == len(table)
