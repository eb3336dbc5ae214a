import datetime
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from log_steps import transitions

from setarith.problem import Log

nan = np.nan


def ramp(count, time=None, **options):
    return Log(np.arange(count), 10.0 * np.arange(count), time, **options)


def pairs(found):
    return list(zip(found.states[:, 0].tolist(), found.successors[:, 0].tolist(), strict=True))


def test_a_log_is_an_immutable_copy():
    states = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
    log = Log(states, [7, 8], units={"x1": "m"})
    states[0, 0] = 99
    log.units["x1"] = "ft"
    assert log.states[0, 0] == 1 and log.units == {"x1": "m"}
    assert (log.state_names, log.input_names, log.inputs.shape) == (("x1", "x2"), ("u1",), (2, 1))
    with pytest.raises(ValueError, match="read-only"):
        log.states[0, 0] = 0
    with pytest.raises(AttributeError):
        log.states = states
    assert pickle.loads(pickle.dumps(log)).states.tolist() == log.states.tolist()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.ones((2, 50)), np.ones((1, 50))), {}, "transpose"),
        ((np.ones((2, 50)), np.ones((2, 49))), {}, "transpose"),
        ((np.ones((2, 50)), np.ones(50)), {}, "transpose"),
        ((np.ones((50, 2)), np.ones((1, 49))), {}, "transpose"),
        ((np.ones(5), np.ones(3)), {}, r"shape \(5, 1\) and the inputs \(3, 1\)"),
        (([1, np.inf, 3], [1, 2]), {"rows": [7, 8, 9], "name": "run"}, "run row 8: x1 is inf"),
        (([1, 2, 3], [1, 1e200]), {}, "row 2: u1 is 1e"),
        (([1], [1]), {}, "two rows"),
        (([[1, 2], [3]], [1]), {}, "different lengths"),
        (([1, "high"], [1]), {}, "must hold numbers"),
        ((np.ones((3, 2, 2)), [1, 2]), {}, "a row for each sample"),
        (([1, 2], [1]), {"state_names": ["a", "b"]}, "2 names for 1"),
        (([1, 2], [1]), {"state_names": "a", "input_names": "a"}, "a is used twice"),
        (([1, 2, 3], [1, 2], [0, 1]), {}, "time has shape"),
        (([1, 2, 3], [1, 2], [2, 1, 0]), {}, "runs backwards"),
        (([1, 2, 3, 4, 5], [1, 2, 3, 4], [0, 0, 0, 1, 1]), {}, "does not advance in 3 of 4"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        Log(*arguments, **options)


def test_outputs_and_measured_signals():
    columns = {"t": [0, 2, 4], "y": [1, 2, 3], "d": [4, 5, 6], "u": [7, 8, 9]}
    names = {"output_names": "y", "measured_names": "d", "input_names": "u"}
    for log in (
        Log(outputs=columns["y"], inputs=columns["u"], measured=columns["d"], time=columns["t"], **names),
        Log.from_frame(columns, outputs="y", inputs="u", measured="d", time="t"),
    ):
        assert log.has_outputs and log.states.tolist() == [[1, 4], [2, 5], [3, 6]]
        assert (log.state_names, log.measured_names, log.input_names) == (("y", "d"), ("d",), ("u",))
        assert repr(log) == "<Log 'log': 3 rows of outputs y; measured d; inputs u; time step 2>"
    with pytest.raises(ValueError, match="measured has shape"):
        Log([1, 2, 3], [1, 2], measured=[1, 2])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inputs": [1]}, "either states or outputs"),
        ({"outputs": [1, 2]}, "inputs are missing"),
        ({"states": [1, 2], "outputs": [1, 2], "inputs": [1]}, "not both"),
    ],
)
def test_a_log_has_states_or_outputs_and_inputs(keywords, message):
    with pytest.raises(TypeError, match=message):
        Log(**keywords)


def test_complex_values_are_not_cut_to_their_real_part():
    with pytest.raises(TypeError, match="complex"):
        Log([1j, 2], [1])


@pytest.mark.parametrize("states", [[0, 1, None, 3, 4], np.ma.masked_equal([0, 1, 2, 3, 4], 2), [0, 1, nan, 3, 4]])
def test_a_missing_state_splits(states):
    found = transitions(Log(states, [1, 2, 3, 4]))
    assert pairs(found) == [(0, 1), (3, 4)]
    assert found.notes == ("log: a value is missing in row 3 (x1), so the experiment is split there.",)


def test_a_row_without_input_still_ends_a_transition():
    assert pairs(transitions(Log([0, 1, 2, 3], [1, nan, 1, nan]))) == [(0, 1), (2, 3)]
    assert transitions(Log([0, 1, 2], [1, 1, nan])).notes == ()


def test_gaps_restarts_and_jitter_are_told_apart():
    found = transitions(ramp(9, [0, 1, 2.02, 3.02, 5.02, 6.02, 0, 1, 1.5]))
    assert pairs(found) == [(0, 1), (1, 2), (2, 3), (4, 5), (6, 7)]
    expected = ["gap before row 5", "short step before row 9", "goes back at row 7", "jitter of up to 2.0%"]
    assert all(text in note for text, note in zip(expected, found.notes, strict=True))
    assert found.row_time == 1


@given(st.lists(st.sampled_from("......xutgs"), min_size=2, max_size=40), st.integers(-2, 2), st.integers(0, 5))
def test_stretches_agree_with_a_plain_walk(faults, shift, first):
    """The faults: a missing state, input or time, a gap before the row, and a row that is skipped."""
    faults = [*faults, *"." * (len(faults) + 6)]  # so that the usual step is the regular one
    x = [nan if fault == "x" else float(t) for t, fault in enumerate(faults)]
    u = [nan if fault == "u" else 100.0 + t for t, fault in enumerate(faults)]
    time = np.cumsum([3.0 if fault == "g" else 1.0 for fault in faults])
    time[[fault == "t" for fault in faults]] = nan

    def follows(t):
        return first <= t < len(faults) - 1 and faults[t] not in "ts" and faults[t + 1] not in "tgs"

    expected = [
        t
        for t in range(len(faults))
        if all(map(follows, [t, *range(min(t, t + shift), max(t, t + shift))]))
        and "x" not in faults[t : t + 2]
        and faults[t + shift] != "u"
    ]
    skipped = [t + 1 for t, fault in enumerate(faults) if fault == "s"]
    found = transitions(Log(x, u, time), rows=(first + 1, 1000), skip_rows=skipped, input_shift=shift)
    assert pairs(found) == [(t, t + 1) for t in expected]
    assert found.inputs[:, 0].tolist() == [100 + t + shift for t in expected]
    assert found.places == [f"log row {t + 1}" for t in expected]


def test_the_choice_of_rows_is_reported_and_hides_the_faults_outside_it():
    log = Log([nan, *range(19)], np.ones(20))
    assert transitions(log, rows=[3, 18], skip_rows=[5, [8, 11]], input_shift=1).notes == (
        "log: only rows 3 to 18 are used, as asked: 16 of its 20.",
        "log: skip_rows leaves out row 5, row 8, row 9 and 2 more rows, so the experiment is split there.",
        "log: the input applied from each row is read 1 row later, as input_shift asks.",
    )


@pytest.mark.parametrize(("start", "step"), [(0, 0.1), (1.7e9, 0.01), (-3, 1 / 1024), (0, 1 / 3)])
def test_the_row_time_is_free_of_the_clock_s_rounding(start, step):
    assert transitions(ramp(50, start + step * np.arange(50))).row_time == pytest.approx(step, rel=1e-13)


def test_logs_are_never_joined():
    found = transitions([ramp(3, name="a"), ramp(2, name="b", rows=[5, 6]), ramp(2, name="a")])
    assert pairs(found) == [(0, 1), (1, 2), (0, 1), (0, 1)]
    assert [found.places[t] for t in (1, 2, -1)] == ["a #1 row 2", "b row 5", "a #3 row 1"]
    assert found.row_time is None


def test_logs_of_different_plants_are_refused():
    with pytest.raises(ValueError, match="a has a time step of 1, but b has 2"):
        transitions([ramp(3, [0, 1, 2], name="a"), ramp(3, [0, 2, 4], name="b")])
    with pytest.raises(ValueError, match="make them agree"):
        transitions([Log(np.eye(2), [1], state_names=names) for names in (["p", "v"], ["v", "p"])])


def test_many_splits_make_one_short_note():
    states = np.arange(200_000.0)
    states[5::10] = nan
    found = transitions(Log(states, np.ones(len(states))))
    assert len(found.notes) == 1 and "and 19997 more rows" in found.notes[0]
    assert (found.successors - found.states == 1).all()


def test_frames():
    pd = pytest.importorskip("pandas")
    stamps = pd.Timestamp("2024-03-31 00:59:58", tz="UTC") + pd.to_timedelta([0, 1, 2, 3, 9, 10], "s")
    frame = pd.DataFrame({"level": pd.array([0, 1, 2, 3, 4, None], dtype="Int64"), "valve": [True, False] * 3})
    logs = [
        Log.from_frame(frame.set_index(stamps), "level", "valve"),
        Log.from_frame(frame.set_index(stamps - stamps[0]), ["level"], ["valve"]),
        Log.from_frame(frame.assign(at=stamps.tz_convert("Europe/Rome")), "level", "valve", "at"),
        Log.from_frame(frame.assign(at=stamps.tz_localize(None)), "level", "valve", "at"),
        Log.from_frame(frame.set_index(pd.Index([0, 1, 2, 3, 9, 10], name="t")), "level", "valve", "t"),
    ]
    for log in logs:
        assert log.time.tolist() == [0, 1, 2, 3, 9, 10]
        assert pairs(transitions(log)) == [(0, 1), (1, 2), (2, 3)]
        assert (log.state_names, log.input_names) == (("level",), ("valve",))
    with pytest.raises(ValueError, match="no column 'Level'; the columns are"):
        Log.from_frame(frame, "Level", "valve")
    with pytest.raises(ValueError, match="2 columns are called 'level'"):
        Log.from_frame(pd.concat([frame, frame["level"]], axis=1), "level", "valve")


def test_python_dates_and_mappings():
    stamps = [None] + [datetime.datetime(2024, 1, 1, 0, 0, second) for second in (2, 4, 6)]
    log = Log.from_frame({"p": [0, 1, 2, 3], "f": [1, 1, 1], "at": stamps}, "p", "f", "at")
    assert pairs(transitions(log)) == [(1, 2), (2, 3)]
    assert transitions(log).row_time == 2
