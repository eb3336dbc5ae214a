"""Signals that were logged on change keep their last value, but not past a bad sample."""

import dataclasses
import pickle

import numpy as np
import pytest

from setarith.cli import main
from setarith.problem import Log, Problem

NAN = np.nan
LIMITS = {"disturbance": "estimate", "state_min": [-9], "state_max": [9], "input_min": [-9], "input_max": [9]}


@pytest.fixture
def read(tmp_path):
    def read(text, hold="u", time="time", **roles):
        (tmp_path / "log.csv").write_text(text)
        return Log.read(tmp_path / "log.csv", "x", "u", time, hold=hold, **roles)

    return read


def long(**tags):
    rows = [f"{time},{tag},{value}\n" for tag, samples in tags.items() for time, value in samples]
    return "time,tag,value\n" + "".join(rows)


def same(found, expected):
    np.testing.assert_array_equal(np.ravel(found), expected)


X = [(t, t + 0.5) for t in range(8)]


@pytest.mark.parametrize("time", ["time", None])
def test_empty_cells_are_filled_but_not_before_the_first_sample_nor_after_a_bad_one(read, time):
    cells = ["", "1", "", "unavailable", "", "2", "", ""]
    log = read("time,x,u\n" + "".join(f"{t},{x},{u}\n" for (t, x), u in zip(X, cells, strict=True)), time=time)
    same(log.inputs, [NAN, 1, 1, NAN, NAN, 2, 2, 2])


@pytest.mark.parametrize("bad", ["unavailable", "", "NaN"])
def test_a_tag_is_not_held_through_a_bad_sample(read, bad):
    same(read(long(x=X, u=[(-50, 1), (2, bad), (5, 3)])).inputs, [1, 1, NAN, NAN, NAN, 3, 3, 3])


def test_a_short_outage_between_two_rows_is_not_passed_over(read):
    same(read(long(x=X, u=[(0, 1), (2.7, "Bad"), (2.9, 1)])).inputs, [1, 1, 1, NAN, 1, 1, 1, 1])


def test_an_input_counts_for_the_step_that_it_mostly_fills_and_a_reading_never_comes_from_the_future(read):
    changes = [(0, 1), (2.4, 2), (4.6, 3)]
    log = read(long(x=X, u=changes, d=changes), hold=["u", "d"], measured="d")
    same(log.inputs, [1, 1, 2, 2, 2, 3, 3, 3])
    same(log.states[:, 1], [1, 1, 1, 2, 2, 3, 3, 3])


def test_rows_written_only_for_a_change_are_no_steps(read):
    rows = sorted([(t, f"{t},{x},\n") for t, x in X] + [(t, f"{t},,{u}\n") for t, u in [(0, 1), (2.4, 2), (4.6, 3)]])
    log = read("time,x,u\n" + "".join(row for _, row in rows))
    same(log.time, range(8))
    same(log.states, [x for _, x in X])
    same(log.inputs, [1, 1, 2, 2, 2, 3, 3, 3])


@pytest.mark.parametrize(
    "text",
    [
        long(x=[(0, 5), (1, 6), (2, 7), (5, 8), (6, 9)], u=[(0, 1), (3, 2), (7, 3)]),
        "time,x,u\n0,5,1\n1,6,\n2,7,\n3,,2\n5,8,\n6,9,\n7,,3\n",
    ],
)
def test_with_every_signal_held_the_rows_are_made_even(read, text):
    log = read(text, hold=["x", "u"])
    same(log.time, range(8))
    same(log.states, [5, 6, 7, 7, 7, 8, 9, 9])
    same(log.inputs, [1, 1, 1, 2, 2, 2, 2, 3])


def test_a_problem_holds_arrays_and_its_copies_agree():
    log = Log([0, 1, NAN, 3, 4], [1, NAN, NAN, 2])
    problem = Problem(data=log, hold="u1", **LIMITS)
    for copy in (problem, dataclasses.replace(problem, margin=2), pickle.loads(pickle.dumps(problem))):
        assert copy.hold == ("u1",)
        same(copy.logs[0].inputs[:4], [1, 1, 1, 2])
        same(copy.logs[0].states, [0, 1, NAN, 3, 4])
        assert sum("keeps its last value" in note for note in copy.log_notes) == 1
    same(dataclasses.replace(problem, hold=()).logs[0].inputs, [1, NAN, NAN, 2])


def test_a_problem_does_not_hold_through_what_the_file_flagged(read):
    text = "time,x,u,u_quality\n0,1,1,Good\n1,2,,\n2,3,0,Bad\n3,4,,\n4,5,2,Good\n5,6,,\n"
    same(Problem(data=read(text, hold=None), hold=["u"], **LIMITS).logs[0].inputs, [1, 1, NAN, NAN, 2, 2])


def test_hold_must_name_a_signal(read):
    for hold in ("v", "time"):
        with pytest.raises(ValueError, match=f"hold names '{hold}', which is not among the signals: 'x', 'u'"):
            read(long(x=X, u=X), hold=hold)
    with pytest.raises(ValueError, match="hold names 'v'"):
        Problem(data=Log([0, 1, 2], [1, 2]), hold=["v"], **LIMITS)
    with pytest.raises(ValueError, match=r'add hold = \["u"\] to \[data\]'):
        read(long(x=X, u=[(0, 1), (5, 2)]), hold=None)


def test_a_certificate_is_checked_against_the_held_log(tmp_path):
    rng = np.random.default_rng(0)
    u, x = np.repeat(rng.uniform(-1, 1, 30), 4), [0.0]
    for value in u[:-1]:
        x.append(0.8 * x[-1] + 0.5 * value + rng.uniform(-0.01, 0.01))
    changes = list(enumerate(u))[::4]
    (tmp_path / "log.csv").write_text(long(x=enumerate(x), u=changes))
    problem = tmp_path / "problem.toml"
    problem.write_text(
        '[data]\nfiles = ["log.csv"]\nstates = ["x"]\ninputs = ["u"]\ntime = "time"\nhold = ["u"]\n'
        "[disturbance]\nbound = [0.011]\n"
        "[constraints]\nstate_min = [-2]\nstate_max = [2]\ninput_min = [-1]\ninput_max = [1]\n"
    )
    same(Problem.load(problem).logs[0].inputs, u)
    assert main(["certify", str(problem), "--out", str(tmp_path)]) == 0
    check = ["check", str(tmp_path / "certificate.json"), "--problem", str(problem)]
    assert main(check) == 0
    (tmp_path / "log.csv").write_text(long(x=enumerate(x), u=changes[:9] + changes[10:]))
    assert main(check) != 0
