"""Exports of historians, PLCs and dashboards. Each holds the data of clean.csv, and flagged samples are missing."""

import datetime
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from setarith.problem import Log, Problem
from setarith.problem._init import init

FILES = Path(__file__).parents[2] / "problems" / "exports"
CLEAN = np.loadtxt(FILES / "clean.csv", delimiter=",", skiprows=1)[:, 1:]
PLAIN, HOME = ("temp", "heater"), ("sensor.temp", "number.heater")
# For each file: the names, the time, its step, and the samples of the temperature that are missing.
EXPORTS = {
    "wincc_validity0.csv": (PLAIN, "TimeString", 1, [50, 51]),
    "pi_webapi_good_false.csv": (PLAIN, "Timestamp", 1, [50, 51]),
    "opcua_statuscode.csv": (PLAIN, "SourceTimestamp", 1, [50, 51]),
    "long_quality_in_parquet.parquet": (PLAIN, "DateTime", 1, [50, 51]),
    "wide_with_quality.csv": (PLAIN, "time", 1, [50, 51]),
    "long_status_NoError.csv": (PLAIN, "time", 1, []),
    "ha_unavailable.csv": (HOME, "last_changed", 1, [50, 90]),
    "grafana_formatted.csv": (PLAIN, "Time", 1, []),
    "ha_onchange.csv": (HOME, "last_changed", 1, []),
    "long_lag.csv": (PLAIN, "time", 1, []),
    "twincat.csv": (PLAIN, "time", 10, []),
    "java_date.csv": (PLAIN, "t_stamp", 1, []),
    "ignition_joined.csv": (PLAIN, "t_stamp", 1000, [50, 51]),
    "influx2_by_measurement.csv": (PLAIN, "_time", 1, []),
    "ardupilot_text.log": (("R", "ROut"), "TimeUS", 100_000, []),
}
HELD = ("ha_onchange.csv", "long_lag.csv")
SHORT = CLEAN[:40]
BAD = [7, 8]


def assert_clean(log, missing=(), data=SHORT):
    expected = data.copy()
    expected[list(missing), 0] = np.nan
    np.testing.assert_array_equal(np.hstack([log.states, log.inputs]), expected)


def notes(log):
    return "\n".join(
        Problem(data=log, disturbance="estimate", input_min=[0], input_max=[100], state_max=[99]).log_notes
    )


def guessed(path, folder):
    return Problem.load(init(path, folder)[0])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


@pytest.fixture
def read(path):
    def read(text, names=PLAIN, time="time"):
        path.write_text(text, encoding="utf-8")
        return Log.read(path, *names, time)

    return read


def table(header, row, data=SHORT):
    return header + "\n" + "".join(row(t, x, u) + "\n" for t, (x, u) in enumerate(data.tolist()))


@pytest.mark.parametrize("file", EXPORTS)
def test_an_export_gives_the_clean_log_by_name_and_through_init(file, tmp_path):
    if file.endswith(".parquet"):
        pytest.importorskip("pyarrow")
    (output, input_), time, step, missing = EXPORTS[file]
    hold = (input_,) * (file in HELD)
    problem = guessed(FILES / file, tmp_path)
    assert (problem.state_names, problem.input_names, problem.hold) == ((output,), (input_,), hold)
    for log in (Log.read(FILES / file, output, input_, time, hold=hold), problem.logs[0]):
        assert_clean(log, missing, CLEAN)
        np.testing.assert_allclose(np.diff(log.time), step)
        assert ("2 of " in notes(log)) == bool(missing)


@pytest.mark.parametrize("file", HELD)
def test_without_hold_the_error_offers_it(file):
    names, time, *_ = EXPORTS[file]
    with pytest.raises(ValueError, match=rf'add hold = \["{names[1]}"\]'):
        Log.read(FILES / file, *names, time)


def test_init_holds_a_mostly_empty_column(path, tmp_path):
    path.write_text(table("time,temp,heater", lambda t, x, u: f"{t},{x},{'' if t % 8 else u}", CLEAN))
    problem = guessed(path, tmp_path)
    assert problem.hold == ("heater",)
    assert_clean(problem.logs[0], data=CLEAN)


def test_init_holds_a_sensor_that_leaves_out_its_repeats(path, tmp_path):
    data = np.round(CLEAN * 2) / 2
    changed = np.diff(data, axis=0, prepend=0) != 0
    changed[-1, 1] = True
    rows = [f"{t},{tag},{data[t, i]}\n" for i, tag in enumerate(PLAIN) for t in np.flatnonzero(changed[:, i])]
    path.write_text("time,tag,value\n" + "".join(rows))
    problem = guessed(path, tmp_path)
    assert problem.hold == PLAIN
    assert_clean(problem.logs[0], data=data)


def test_on_and_off_are_one_and_zero(read, tmp_path):
    switch = [line.split(",")[1] == "on" for line in (FILES / "ha_switch.csv").read_text().splitlines()[401:]]
    data = np.column_stack([CLEAN[:, 0], switch])
    assert_clean(guessed(FILES / "ha_switch.csv", tmp_path).logs[0], data=data)
    assert_clean(read(table("heater,temp", lambda t, x, u: f"{'ON' if u else 'Off'},{x}", data), time=None), data=data)


QUALITIES = [
    ("Quality", "192", "0"),
    ("Quality", "216", "64"),
    ("Quality", "192.0", "24.0"),
    ("OPC Quality", "0xC0", "0x18"),
    ("QualityCode", "128", "76"),
    ("quality", "192", "516"),
    ("quality", "Good_Provisional", "Bad_Stale"),
    ("quality", "Good", "Uncertain_LastKnownValue"),
    ("quality", "Good (192)", "Error_Configuration"),
    ("quality", "", "Bad"),
    ("quality", "true", "false"),
    ("StatusCode", "0", "2150694912"),
    ("StatusCode", "0", "-2144272384"),
    ("StatusCode", "0x00960000", "0x40900000"),
    ("status", "No Error", "Comm Failure"),
    ("status", "OK", "Not OK"),
    ("IsGood", "TRUE", "FALSE"),
    ("Valid", "1", "0"),
    ("Questionable", "False", "True"),
]


def marked(shape, name, good, bad):
    def cells(t, x):
        return f"0,{bad}" if t in BAD else f"{x},{good}"

    if shape == "long":
        return table(f"time,tag,value,{name}", lambda t, x, u: f"{t},temp,{cells(t, x)}\n{t},heater,{u},{good}")
    header = {"suffix": f"temp,temp.{name},heater,heater.{name}", "repeated": f"temp,{name},heater,{name}"}[shape]
    return table(f"time,{header}", lambda t, x, u: f"{t},{cells(t, x)},{u},{good}")


@pytest.mark.parametrize("shape", ["long", "suffix", "repeated"])
@pytest.mark.parametrize(("name", "good", "bad"), QUALITIES)
def test_a_flagged_sample_is_missing_and_counted(read, shape, name, good, bad):
    log = read(marked(shape, name, good, bad))
    assert_clean(log, BAD)
    assert "which is bad, for 2 of the 40 samples of temp" in notes(log)
    assert "not understood" not in notes(log)


@pytest.mark.parametrize("shape", ["long", "suffix"])
@pytest.mark.parametrize(("good", "bad"), [("Good", "Q7"), ("A", "Q7"), ("3", "7")])
def test_a_quality_that_is_not_understood_is_named(read, shape, good, bad):
    log = read(marked(shape, "quality", good, bad))
    assert_clean(log, BAD)
    assert f"is '{bad}', which is not understood, for 2 of the 40" in notes(log)
    assert (f"is '{good}', which is not understood" in notes(log)) == (good != "Good")


@pytest.mark.parametrize(
    "case",
    [("long", "q", 192, 0), ("long", "state", "Good", "Bad"), ("long", "Güte", 192, 24), ("suffix", "Q", 192, 0)],
)
def test_a_quality_under_a_less_usual_name(read, case):
    assert_clean(read(marked(*case)), BAD)


def test_a_signal_s_status_in_unknown_codes_is_named(read):
    assert "temp.status is '7', which is not understood" in notes(read(marked("suffix", "status", 0, 7)))


def test_one_quality_column_describes_its_whole_row(read):
    log = read(table("time,temp,heater,quality", lambda t, x, u: f"{t},{x},{u},{0 if t in BAD else 192}"))
    assert np.argwhere(np.isnan(np.hstack([log.states, log.inputs]))).tolist() == [[7, 0], [7, 1], [8, 0], [8, 1]]
    assert log.time.tolist() == list(range(40))


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("heater status", lambda t: "off" if t in BAD else "on"),
        ("status", lambda t: int(t in BAD)),
        ("quality", lambda t: 0.9 + t % 3 / 100),
        ("air quality", lambda t: "Bad" if t in BAD else "Good"),
    ],
)
def test_a_column_that_only_has_the_name_of_a_quality_flags_nothing(read, name, cell):
    log = read(table(f"time,temp,heater,{name}", lambda t, x, u: f"{t},{x},{u},{cell(t)}"))
    assert_clean(log)
    assert not notes(log)


def test_init_takes_no_quality_for_a_signal(path, tmp_path):
    row = lambda t, x, u: f"{t},{0 if t % 50 == 7 else x},{0 if t % 50 == 7 else 192},{u}"  # noqa: E731
    path.write_text(table("time,temp,temp_quality,heater", row, CLEAN))
    assert_clean(guessed(path, tmp_path).logs[0], range(7, 400, 50), CLEAN)


@pytest.mark.parametrize("word", ["unavailable", "undefined", "I/O Timeout", "Bad Input", "No Data", "Bad_Stale"])
def test_a_word_in_place_of_a_value_is_missing(read, word):
    wide = table("time,temp,heater", lambda t, x, u: f"{t},{word if t in BAD else x},{u}")
    long = table("time,tag,value", lambda t, x, u: f"{t},temp,{word if t in BAD else x}\n{t},heater,{u}")
    for text in (wide, long):
        assert_clean(log := read(text), BAD)
        assert "a value is missing in row" in notes(log)


def test_a_unit_in_every_cell_is_the_column_s(read):
    log = read(table("time;temp;heater", lambda t, x, u: f"{500 * t} ms;{x} Brix;{u}kW".replace(".", ",")))
    assert_clean(log)
    assert (log.units, log.time[1]) == ({"temp": "Brix", "heater": "kW"}, 0.5)
    with pytest.raises(ValueError, match=r"row 9, column 3 \(heater\): '48.0 kW' has another unit"):
        read(table("time,temp,heater", lambda t, x, u: f"{t},{x},{u} {'kW' if t in BAD else 'W'}"))


@pytest.mark.parametrize(
    "units", ["barg,% open", "lux,0-255", "psig,4-20 mA", "degC,on/off", "furlongs,%", "%RH,0..100 %", "Brix,rpm"]
)
def test_a_row_of_units_is_not_taken_for_the_names(path, tmp_path, units):
    path.write_text(table(f"temp,heater\n{units}", lambda t, x, u: f"{x},{u}", CLEAN))
    problem = guessed(path, tmp_path)
    assert problem.units == dict(zip(PLAIN, units.split(","), strict=True))
    assert_clean(problem.logs[0], data=CLEAN)


@pytest.mark.parametrize(
    "form",
    [
        "%a\u00a0%b %d %H:%M:%S UTC %Y",
        "%a %b %d %H:%M:%S CEST %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)",
    ],
)
def test_dates_with_a_named_zone(read, form):
    start = datetime.datetime(2026, 10, 31, 23, 59, 50)
    log = read(table("time,temp,heater", lambda t, x, u: f"{start + datetime.timedelta(seconds=t):{form}},{x},{u}"))
    assert log.time.tolist() == list(range(40))


def test_ignition_has_a_column_for_each_type_of_value(read):
    rows = lambda t, x, u: f"temp,,{x},,192,{t}\nheater,{u:.0f},,,192,{t}"  # noqa: E731
    assert_clean(read(table("tagpath,intvalue,floatvalue,stringvalue,dataintegrity,t_stamp", rows), time="t_stamp"))


def test_one_field_of_two_measurements_is_two_signals(read):
    rows = lambda t, x, u: f"{t},{x},temp,oven\n{t},{x / 2},temp,room\n{t},{u},power,oven"  # noqa: E731
    assert_clean(read(table("_time,_value,_field,_measurement", rows), ("oven.temp", "power"), "_time"))


@pytest.mark.parametrize("slip", ["NUMBER.HEATER", "number.heater.", "ｎumber.heater"])
def test_a_change_under_another_spelling_of_its_tag_is_not_lost(path, slip):
    text = (FILES / "ha_onchange.csv").read_text().replace("number.heater,65.0", f"{slip},65.0", 1)
    path.write_text(text, encoding="utf-8")
    assert_clean(Log.read(path, *HOME, "last_changed", hold=HOME[1]), data=CLEAN)


def test_a_stray_spelling_does_not_make_a_column_that_of_the_tags(path, tmp_path):
    path.write_text((FILES / "influx2_by_measurement.csv").read_text().replace(",value,temp", ",Value,temp", 1))
    assert_clean(guessed(path, tmp_path).logs[0], data=CLEAN)


def test_influx_columns_in_another_order(path, tmp_path):
    lines = (FILES / "influx2_by_measurement.csv").read_text().splitlines()
    path.write_text("".join(",".join(line.split(",")[::-1]) + "\n" for line in lines))
    assert_clean(guessed(path, tmp_path).logs[0], data=CLEAN)


def test_init_says_why_a_column_of_dates_gives_no_time(path, tmp_path):
    path.write_text((FILES / "java_date.csv").read_text().replace("Wed Mar 04 10:00:03", "**Wed** 10h"))
    assert "gaps will not show. log.csv row 5, column 1 (t_stamp)" in init(path, tmp_path)[0].read_text()


def test_twincat_channels_at_different_rates_are_refused(read):
    with pytest.raises(ValueError, match="row 23: 'heater' is sampled at other times than 'temp'"):
        read((FILES / "twincat.csv").read_text().replace("\n10\t49.82\t10\t", "\n10\t49.82\t20\t"))


def test_ardupilot_fields_go_by_their_message_too(path):
    path.write_text((FILES / "ardupilot_text.log").read_text().replace(" ", "\u00a0"), encoding="utf-8")
    assert_clean(Log.read(path, "RATE.R", "RATE.ROut", "TimeUS"), data=CLEAN)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.title = "cover"
    for title, (state, names, data) in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = state
        for row in [names, *data.tolist()]:
            sheet.append(row)
    book.save(path)
    return book


def test_visible_sheets_come_first_and_a_hidden_one_is_named(path, tmp_path):
    workbook(path, old=("hidden", PLAIN, 2 * CLEAN), new=("visible", PLAIN, CLEAN))
    assert_clean(Log.read(path, *PLAIN), data=CLEAN)
    assert_clean(guessed(path, tmp_path).logs[0], data=CLEAN)
    workbook(path, old=("veryHidden", PLAIN, SHORT), new=("visible", ("a", "b"), 2 * SHORT))
    assert_clean(log := Log.read(path, *PLAIN))
    assert "hidden sheet 'old'" in notes(log)


@pytest.mark.parametrize(
    ("form", "step"), [("0.0 s", 1), ("0 h", 1), ("#,##0.00 m", 1), ("General s", 1), ("[h]:mm:ss.000", 86400)]
)
def test_a_unit_in_a_cell_s_format_makes_no_time_of_it(path, form, step):
    book = workbook(path, log=("visible", ("time", *PLAIN), np.column_stack([range(40), SHORT])))
    for cell in book["log"]["A"]:
        cell.number_format = form
    book.save(path)
    assert Log.read(path, *PLAIN, "time").time[1] == step


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_in_a_delta_encoding(path, encoding):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    marks = ["Bad" if t in BAD else None if t % 2 else "Good" for t in range(40)]
    columns = {"temp": SHORT[:, 0], "heater": SHORT[:, 1], "remark": ["x"] * 40, "temp_quality": marks}
    encodings = {"remark": encoding, "temp_quality": encoding}
    parquet.write_table(pyarrow.table(columns), path, use_dictionary=False, column_encoding=encodings)
    assert_clean(Log.read(path, *PLAIN), BAD)


def test_parquet_nanoseconds_need_no_pandas(path):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    nanoseconds = [t * 10**9 + 1 for t in range(40)]
    kinds = {"a": pyarrow.time64("ns"), "b": pyarrow.timestamp("ns", "UTC"), "c": pyarrow.duration("ns")}
    columns = {name: pyarrow.array(nanoseconds, kind) for name, kind in kinds.items()}
    parquet.write_table(pyarrow.table(columns | {"temp": SHORT[:, 0], "heater": SHORT[:, 1]}), path)
    script = (
        "import sys\n"
        "class NoPandas:\n"
        "    def find_spec(self, name, *rest):\n"
        "        if name == 'pandas': raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, NoPandas())\n"
        "from setarith.problem import Log\n"
        "print([float(Log.read(sys.argv[1], 'temp', 'heater', time).time[-1]) for time in 'abc'])"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "[39.0, 39.0, 39.0]", done.stderr
