"""One log, as instruments and their programs export it. Each form gives the clean table's numbers."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from setarith.problem import Log, Problem
from setarith.problem._readers._files import InputError
from setarith.problem._stretches import split

FILES = Path(__file__).parents[2] / "problems" / "instruments"
DATA = np.loadtxt(FILES / "datalogger.dat", delimiter=",", skiprows=4, usecols=(2, 3, 4))
NAMES = ["position", "velocity", "force"]
ROWS = [[repr(value) for value in row] for row in DATA.tolist()]
DATES = [datetime.datetime(2024, 3, 5, 23, 59, 40) + datetime.timedelta(seconds=k / 2) for k in range(len(DATA))]
CLOCKS = [f"{date:%H:%M:%S.%f}"[:-3] for date in DATES]
CLEAN = "time,position,velocity,force\n" + "".join(f"{k / 2},{','.join(row)}\n" for k, row in enumerate(ROWS))


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, time="time", name="log.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Log.read(tmp_path / name, names[:-1], names[-1:], time)

    return read


def assert_clean(log, step=0.5):
    (stretch,), notes = split([log])
    assert stretch.signals.tolist() == DATA[:, :2].tolist() and stretch.inputs.tolist() == DATA[:-1, 2:].tolist()
    assert notes == ()
    assert Problem(data=log, disturbance=0.1).row_time == (step and pytest.approx(step, rel=1e-9))


def lines(form, above=()):
    """A line for each sample, from a format with the sample's values as x, v, u, its number k and its times."""
    body = (
        form.format(x=x, v=v, u=u, k=k, t=k / 2, clock=CLOCKS[k], date=DATES[k].isoformat(" ", "milliseconds"))
        for k, (x, v, u) in enumerate(ROWS)
    )
    return "\n".join([*above, *body]) + "\n"


def saved(save, *arguments, **keywords):
    stream = io.BytesIO()
    save(stream, *arguments, **keywords)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("file", "names", "time", "step"),
    [
        ("labview.lvm", NAMES, "X_Value", 0.5),
        ("labview_segments.lvm", NAMES, "X_Value", 0.5),
        ("labview_segments.lvm", NAMES, None, None),
        ("oscilloscope.csv", ["CH1", "CH2", "CH3"], "X", 0.5),
        ("arduino_stamps.txt", NAMES, "time", 0.5),
        ("arduino_tabs.txt", [2, 3, 4], 1, 0.5),
        ("arduino_labels.txt", NAMES, None, None),
        ("ros.csv", ["field.position0", "field.velocity0", "field.effort0"], "%time", 5e8),
        ("datalogger.dat", NAMES, "TIMESTAMP", 0.5),
        ("historian.csv", NAMES, "time", 0.5),
        ("historian.csv", NAMES, None, None),
        ("simulink_scope.mat", ["x", "u"], "ScopeData.time", 0.5),
        ("simulink_scope.mat", ["ScopeData.signals(1).values", "ScopeData.signals(2).values"], None, None),
        ("400_hz.xlsx", NAMES, "time", 0.0025),
        ("past_24_hours.xlsx", NAMES, "time", 1800),
    ],
)
def test_the_sample_files(file, names, time, step):
    assert_clean(Log.read(FILES / file, names[:-1], names[-1:], time), step)


MONITORS = {
    "blanks": lines("{clock} -> {x} {v} {u}", ["12:00:00.000 -> position velocity force"]),
    "a banner": lines("{clock} -> {x}, {v}, {u}", ["Booting v1.2", "23:59:39.000 -> position, velocity, force"]),
    "a header without a stamp": lines("{clock} > {x};{v};{u}", ["position;velocity;force"]),
    "brackets": lines("[{date}] {x},{v},{u}", [f"[{DATES[0]}] position,velocity,force"]),
    "stamps and labels": lines("{clock} -> position:{x}\tvelocity:{v}\tforce:{u}"),
    "a time of its own": lines("12:00:00.000 -> {t},{x},{v},{u}", ["12:00:00.000 -> time,position,velocity,force"]),
    "labels with blanks": lines("time: {t} position: {x} velocity: {v} force: {u}", ["ready"]),
    "labels and units": lines("time={t}s, position={x}m, velocity={v} m/s, force = {u} N"),
    "labels and decimal commas": lines("time={t}; position={x}; velocity={v}; force={u}").replace(".", ","),
    "a label on each line": lines(">time:{t}\n>position:{x}\n>velocity:{v}\n>force:{u}"),
    "Python's logging": lines("{date} INFO position={x} velocity={v} force={u}"),
    "JSON lines": lines('{{"time": "{date}", "position": {x}, "velocity": {v}, "force": {u}, "ok": true}}'),
    "colours": lines("\x1b[0;32m{t},{x},{v},{u}\x1b[0m", ["time,position,velocity,force"]),
    "stamps in a quoted cell": lines('"{clock} -> {x}","{v}","{u}"', ['"12:00:00.000 -> position","velocity","force"']),
    "whole lines in quotes": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "an empty column for remarks": CLEAN.replace("force", "force,Comment"),
}


@pytest.mark.parametrize("kind", MONITORS)
def test_serial_monitors_and_loggers(read, kind):
    assert_clean(read(MONITORS[kind]))


@pytest.mark.parametrize(
    "damage",
    ["sensor timeout", "position:1,velo", "position:1,velocity:2,force:3position:1,velocity:2,force:3", "1:2,3"],
)
def test_a_damaged_line_of_labels_splits_the_log(read, damage):
    content = lines("position:{x},velocity:{v},force:{u}").splitlines()
    content[10] = damage
    stretches, notes = split([read("\n".join(content), time=None)])
    assert [stretch.rows[[0, -1]].tolist() for stretch in stretches] == [[1, 10], [12, 100]] and "row 11" in notes[0]


def test_a_lost_line_does_not_mix_two_samples(read):
    content = lines("position:{x}\nvelocity:{v}\nforce:{u}").splitlines()
    del content[30]
    log = read("\n".join(content), time=None)
    assert (
        np.isnan(log.states[10, 0]) and np.delete(log.states, 10, 0).tolist() == np.delete(DATA, 10, 0)[:, :2].tolist()
    )


def test_a_change_of_unit_is_refused(read):
    with pytest.raises(InputError, match=r"row 2, column 1 \(position\): '0.0758mm'"):
        read(lines("position={x}m velocity={v} force={u}").replace("0.0758m", "0.0758mm"), time=None)


def labview(change):
    return "\n".join(change(line) for line in (FILES / "labview_segments.lvm").read_text().splitlines())


def for_samples(change):
    return lambda line: change(line.split("\t")) if re.match(r"\d|X_Value", line) else line


SPECIAL = "***Start_Special***\nPacket_Notes\nhello\t1\t2\n***End_Special***\n"
LABVIEW = {
    "commas": labview(lambda line: line.replace("\t", ",").replace("Separator,Tab", "Separator,Comma")),
    "decimal commas": labview(lambda line: line.replace(".", ",")),
    "no time column": labview(lambda line: re.sub(r"^[\d.]+\t", "\t", line)),
    "no time column, and decimal commas": labview(lambda line: re.sub(r"^[\d.]+\t", "\t", line).replace(".", ",")),
    "a time for each channel": labview(for_samples(lambda c: "\t".join([c[0], c[1], c[0], c[2], c[0], *c[3:]]))),
    "comments": labview(lambda line: line + "\tpump on" * line.startswith(("0.0", "3.5"))),
    "special blocks": labview(lambda line: SPECIAL * line.startswith(("Samples", "3.5", "Channels")) + line),
}


@pytest.mark.parametrize("kind", LABVIEW)
def test_labview(read, kind):
    log = read(LABVIEW[kind], time="X_Value")
    assert_clean(log)
    assert log.units["position"] == "Volts"


def test_labview_segments_must_have_the_same_channels(read):
    content = (FILES / "labview_segments.lvm").read_text().replace("\tforce", "\tother").replace("other", "force", 1)
    with pytest.raises(InputError, match="row 59: this segment has other channels"):
        read(content, time=None)
    with pytest.raises(InputError, match="row 59: a segment's names must follow"):
        read(content.replace("X_Value", "Y").replace("\nY\t", "\nX_Value\t", 1), time=None)


CHANNELS = ["CH1", "CH2", "CH3"]
SCOPES = {
    "Tektronix": (
        [
            "Model,MSO2024",
            "Sample Interval,0.5",
            "Record Length,100",
            "Vertical Scale,1,1,2",
            ",,,",
            "TIME,CH1,CH2,CH3",
        ],
        CHANNELS,
        "TIME",
    ),
    "Keysight": (["x-axis,1,2,3", "second,Volt,Volt,Volt"], [2, 3, 4], "x-axis"),
    "Siglent": (
        [
            "Record Length,Analog:100",
            "Vertical Scale,CH1:1.0,CH2:1.0,CH3:1.0",
            "Source,CH1,CH2,CH3",
            "Second,Value,Value,Value",
        ],
        CHANNELS,
        1,
    ),
    "PicoScope": (
        ["Time,Channel A,Channel B,Channel C", "(s),(V),(V),(V)", ""],
        [f"Channel {c}" for c in "ABC"],
        "Time",
    ),
    "older Rigol": (["X,CH1,CH2,CH3,", "Second,Volt,Volt,Volt,"], CHANNELS, "X"),
}


@pytest.mark.parametrize("maker", SCOPES)
def test_oscilloscopes(read, maker):
    above, names, time = SCOPES[maker]
    assert_clean(read(lines("{t},{x},{v},{u}", above), names, time))


@pytest.mark.parametrize(
    "change",
    [
        str.lower,
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "Rig 3\n\n" + text.replace(",", "\t"),
    ],
    ids=range(3),
)
def test_a_count_of_samples_becomes_a_time_in_a_file_saved_again(read, change):
    assert_clean(read(change((FILES / "oscilloscope.csv").read_text()), CHANNELS, "X"))


def tags(form, header, order=lambda rows: rows):
    rows = [(k, name, row[i]) for k, row in enumerate(ROWS) for i, name in enumerate(NAMES)]
    body = [form.format(date=DATES[k], t=k / 2, late=k / 2 + len(n) / 500, tag=n, value=v) for k, n, v in order(rows)]
    return "\n".join([*([header] if header else []), *body]) + "\n"


BY_TIME = tags("{date},{tag},{value}", "time,tag,value")
HISTORIANS = {
    "sorted by tag": tags("{tag},{date},{value}", "TagName,Time,Value", lambda rows: sorted(rows, key=lambda r: r[1])),
    "newest first": tags("{date},{tag},{value}", "time,tag,value", reversed),
    "quality and units": tags("{date};{tag};{value};Good;m", "time;Point;Value;Quality;Units").replace(".", ","),
    "quality codes": tags("{t},{tag},{value},192", "time,name,value,quality"),
    "other words": tags("{t},{tag},{value}", "time,Messstelle,Messwert"),
    "no header": tags("{date},{tag},{value}", ""),
    "date and clock": tags("{date:%d/%m/%Y},{date:%H:%M:%S.%f},{tag},{value}", "Date,Time,Tag,Value"),
    "InfluxDB": tags(
        ",_result,0,{date:%Y-%m-%dT%H:%M:%S.%fZ},{value},{tag},rig", ",result,table,time,_value,_field,_measurement"
    ),
    "other tags at other times": BY_TIME + "2024-03-05 23:59:41.250,door,open\n2024-03-05 23:59:43.250,door,shut\n",
    "a row exported twice": BY_TIME + BY_TIME.splitlines()[5],
}


@pytest.mark.parametrize("kind", HISTORIANS)
def test_a_row_for_each_tag(read, kind):
    assert_clean(read(HISTORIANS[kind]))


def test_a_tag_s_accent_may_be_stored_in_two_ways(read):
    content = BY_TIME.replace("force", "pousse\u0301e", 3).replace("force", "poussée")
    assert_clean(read(content, ["position", "velocity", "poussée"]))


def test_tags_may_be_read_one_after_the_other(read):
    assert_clean(read(tags("{late},{tag},{value}", "time,tag,value")))


def test_a_tag_s_missing_or_bad_value_is_never_filled_in(read):
    content = tags("{t},{tag},{value},Good", "time,tag,value,quality").splitlines()
    content[31] = content[31].replace("Good", "Bad")
    del content[62]
    assert np.argwhere(np.isnan(read("\n".join(content)).states)).tolist() == [[10, 0], [20, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tags("{t},{tag},{value}", "time,tag,value", lambda rows: rows[::4]), "not logged at the same times"),
        (BY_TIME + f"{DATES[3]},force,7\n", "row 13: force has two values"),
        (BY_TIME.replace("0.2485", "about 3"), r"row 6, column 3 \(velocity\): 'about 3'"),
        (BY_TIME.replace("0.0758", "about 3"), r"row 5, column 3 \(position\): 'about 3'"),
    ],
    ids=range(4),
)
def test_unclear_tags(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_column_of_text_does_not_make_a_table_one_of_tags(read):
    content = "time,name,value,position,velocity,force\n" + lines("{t},NAME,{k},{x},{v},{u}")
    assert_clean(read(content.replace("NAME", "auto", 50).replace("NAME", "hand")))


def signal(values, **fields):
    return {"values": values, **fields}


TIME = np.arange(100) / 2
COLUMNS = dict(zip(NAMES, DATA.T, strict=True))
MATLAB = {
    "no labels": (
        {"s": {"time": TIME, "signals": [signal(column, label="") for column in DATA.T]}},
        [f"s.signals({i}).values" for i in (1, 2, 3)],
        "s.time",
    ),
    "time along the third axis": (
        {"s": {"signals": [signal(DATA[:, :2].T[:, None], label="x"), signal(DATA[:, 2], label="<u>")]}},
        ["x", "u"],
        None,
    ),
    "one signal each": (
        {name: {"signals": signal(column, label="same")} for name, column in COLUMNS.items()},
        [f"{name}.signals.values" for name in NAMES],
        None,
    ),
    "dSPACE": (
        {"rec": {"X": {"Data": TIME}, "Y": [{"Name": name, "Data": column} for name, column in COLUMNS.items()]}},
        NAMES,
        "rec.X.Data",
    ),
    "a structure for each sample": ({"log": [{"x": row[:2], "u": row[2]} for row in DATA]}, ["log.x", "log.u"], None),
    "cells": ({"c": np.array([DATA[:, :2], DATA[:, 2], "note"], dtype=object)}, ["c(1)", "c(2)"], None),
}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", MATLAB)
def test_matlab_structures(read, kind, compressed):
    variables, names, time = MATLAB[kind]
    assert_clean(read(saved(scipy.io.savemat, variables, do_compression=compressed), names, time), time and 0.5)


@pytest.mark.parametrize(
    ("value", "what"), [(np.ones((3, 4, 5)), "an array of shape"), (scipy.sparse.csc_matrix(DATA), "a sparse matrix")]
)
def test_a_variable_that_cannot_be_read_is_named(read, value, what):
    with pytest.raises(InputError, match=f"force cannot be read, as it is {what}"):
        read(saved(scipy.io.savemat, COLUMNS | {"force": value}), time=None)


def workbook(rows, time_format=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
        if time_format:
            book.active.cell(book.active.max_row, 1).number_format = time_format
    return saved(book.save)


@pytest.mark.parametrize(
    ("start", "step", "form"),
    [(45000.5, 0.0005, "yyyy-mm-dd hh:mm:ss"), (0.5, 1 / 3200, "mm:ss.0"), (0, 86400, "[h]:mm"), (-0.01, 60, "[h]:mm")],
)
def test_a_workbook_s_times_keep_their_digits(read, start, step, form):
    rows = [[start + k * step / 86400, *row] for k, row in enumerate(DATA.tolist())]
    log = read(workbook([["time", *NAMES], *rows], form))
    assert np.allclose(log.time, step * np.arange(100), rtol=0, atol=1e-6) and len(split([log]).stretches) == 1


def test_text_that_a_spreadsheet_left_in_one_column(read):
    assert_clean(read(workbook([line] for line in CLEAN.splitlines())))


def test_times_that_text_has_rounded_are_named_as_the_cause(read):
    content = "time,position,velocity,force\n" + "".join(f"{k / 400:.3f},{','.join(r)}\n" for k, r in enumerate(ROWS))
    assert "the time seems rounded" in split([read(content)]).notes[-1]


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        *(gzip.compress, bz2.compress, lzma.compress),
        lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
        lambda data: zipped(**{"runs/log.csv": data, "__MACOSX/runs/._log.csv": "x"}),
    ],
    ids=range(5),
)
def test_packed_logs(read, pack):
    assert_clean(read(pack(CLEAN.encode())))
    assert_clean(read(pack(saved(np.savez, time=TIME, **COLUMNS))))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode())[:-30], "cannot be read as a packed file"),
        (gzip.compress(gzip.compress(b"1,2")), "packed twice"),
        (gzip.compress(b""), "the file is empty"),
        (zipped(a=CLEAN, b=CLEAN), "holds 'a', 'b', and not one log"),
        (zipped(mimetype="", content=""), "an office document"),
        (json.dumps([{"a": 1, "b": 2}] * 9, indent=1), "this is JSON"),
        (lines("at {t} we have {x}/{v}/{u}"), "'at 49.5 we have .*' is not such a line"),
    ],
    ids=range(7),
)
def test_the_true_cause_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_parquet(read):
    pyarrow, pandas = pytest.importorskip("pyarrow"), pytest.importorskip("pandas")
    from pyarrow import parquet

    def written(**columns):
        return saved(lambda stream: parquet.write_table(pyarrow.table(columns), stream, row_group_size=30))

    frame = pandas.DataFrame(COLUMNS | {"mode": "auto"}, index=pandas.DatetimeIndex(DATES, tz="UTC", name="time"))
    assert_clean(read(frame.to_parquet()))
    assert_clean(read(frame.reset_index().melt("time", NAMES).to_parquet()))
    assert_clean(read(written(time=[date.time() for date in DATES], **COLUMNS)))
    assert_clean(read(written(time=CLOCKS, x=DATA[:, :2].tolist(), m=[{"u": u} for u in DATA[:, 2]]), ["x", "m.u"]))
    log = read(written(a=[1, None, 3], b=[True, False, None]), ["a", "b"], None)
    assert np.array_equal(np.hstack([log.states, log.inputs]), [[1, 1], [np.nan, 0], [3, np.nan]], equal_nan=True)
    with pytest.raises(InputError, match="a cannot be read, as it is of type list"):
        read(written(a=[[1], [1, 2]], b=[1, 2]), ["a", "b"], None)


def test_parquet_without_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read(b"PAR1\x15 PAR1")


def one_column(i, above=(), end="\n"):
    return end.join([*above, *(row[i] for row in ROWS)]) + end


SIDE_BY_SIDE = {
    "bare": one_column,
    "named": lambda i: one_column(i, [NAMES[i]]),
    "all with one name": lambda i: one_column(i, ["value", "[m]"]),
    "export details": lambda i: one_column(i, ["Rate,2,Hz", "Range,-5,5", "", NAMES[i]]),
    "decimal commas": lambda i: one_column(i).replace(".", ","),
    "named, with decimal commas": lambda i: one_column(i, [NAMES[i]]).replace(".", ","),
    "doubled line ends": lambda i: one_column(i, end="\n\n"),
    "arrays": lambda i: saved(np.save, DATA[: 100 - (i == 2), i]),
    "workbooks": lambda i: workbook([[NAMES[i]], *DATA[:, [i]].tolist()]),
    "each with the time": lambda i: lines("{t},{" + "xvu"[i] + "}", ["time,value"]),
    "stamped": lambda i: lines("{clock} -> {" + "xvu"[i] + "}"),
}


def side_by_side(folder, content):
    for i, name in enumerate(NAMES):
        data = content(i)
        (folder / f"{name}.dat").write_bytes(data.encode() if isinstance(data, str) else data)
    return [folder / f"{name}.dat" for name in NAMES]


@pytest.mark.parametrize("kind", SIDE_BY_SIDE)
def test_a_file_for_each_signal(tmp_path, kind):
    timed = kind in ("each with the time", "stamped")
    paths = side_by_side(tmp_path, SIDE_BY_SIDE[kind])
    assert_clean(Log.read(paths, NAMES[:2], "force", "time" if timed else None), 0.5 if timed else None)
    assert_clean(Log.read(paths, [2, 4] if timed else [1, 2], 6 if timed else 3), None)


def test_an_empty_line_in_one_column_keeps_the_files_in_step(tmp_path):
    log = Log.read(side_by_side(tmp_path, lambda i: one_column(i).replace("\n0.2485\n", "\n\n")), [1, 2], 3)
    assert np.isnan(log.states[1, 1]) and log.states[2:].tolist() == DATA[2:, :2].tolist()


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (lambda i: one_column(i) + "1\n" * i, ([1, 2], 3), "velocity has 101 samples, but position has 100"),
        (lambda i: one_column(i, ["value"]), ("value", 3), "position.dat and velocity.dat both have a column 'value'"),
        (one_column, ("speed", 3), "no column 'speed'. The columns are 'position', 'velocity', 'force'"),
        (lambda i: "t,a\n" + "".join(f"{k + i},1\n" for k in range(9)), (2, 4, "t"), "row 2: the time differs"),
    ],
    ids=range(4),
)
def test_files_that_do_not_lie_side_by_side(tmp_path, content, columns, message):
    with pytest.raises(InputError, match=message):
        Log.read(side_by_side(tmp_path, content), *columns)


@pytest.mark.parametrize("above", ["", "Ready\n", "a,b\n"])
def test_pairs_of_whole_numbers_are_no_decimals(read, above):
    log = read(above + "512,300\n498,7\n" * 10 + "5\n" * 3 + "512,300\n", [1, 2], None)
    assert log.states[:2].tolist() == [[512], [498]]
