"""One small log, saved in many ways: each gives the same numbers, or a message with the place."""

import contextlib
import datetime
import io
import random
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
from log_steps import transitions

from setarith.problem import Log
from setarith.problem._readers import _files
from setarith.problem._readers._files import InputError

COUNT = 12
NAMES = ["time", "level", "flow", "valve"]
DATA = np.column_stack([0.5 * np.arange(COUNT), np.random.default_rng(1).normal(0, 20, (COUNT, 3)).round(4)])
ROWS = [[repr(value) for value in row] for row in DATA.tolist()]
BY_NAME, BY_NUMBER = (["level", "flow"], ["valve"], "time"), ([2, 3], [4], 1)
UNTIMED = BY_NAME[:2]
START = datetime.datetime(2024, 2, 1, 23, 59, 57)


def text(rows=ROWS, separator=",", above=(NAMES,), below=()):
    return "".join((row if isinstance(row, str) else separator.join(row)) + "\n" for row in (*above, *rows, *below))


def with_cell(row, column, cell):
    rows = [list(row) for row in ROWS]
    rows[row][column] = cell
    return rows


def with_column(column, cells):
    return [[*row[:column], cell, *row[column + 1 :]] for row, cell in zip(ROWS, cells, strict=True)]


def with_line(index, line):
    return [*ROWS[:index], line, *ROWS[index:]]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=BY_NAME, name="log.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Log.read(tmp_path / name, *columns)

    return read


def assert_clean(log):
    found = transitions(log)
    assert found.states.tolist() == DATA[:-1, 1:3].tolist()
    assert found.successors.tolist() == DATA[1:, 1:3].tolist()
    assert found.inputs.tolist() == DATA[:-1, 3:].tolist()


CLEAN = text()
ORDINARY = {
    **{code: CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", " \n")},
    **{f"separator {s!r}": text(separator=s) for s in (";", "\t", "|", " ", "    ", ", ", " , ", ",\t", "\t\t", " \t")},
    **{f"decimal comma with {s!r}": text(separator=s).replace(".", ",") for s in (";", "\t", " ")},
    "quoted": text([[f'"{cell}"' for cell in row] for row in [NAMES, *ROWS]], above=()),
    "quoted decimal comma": text([[f'"{cell.replace(".", ",")}"' for cell in row] for row in ROWS]),
    "no final line end": CLEAN.rstrip(),
    "padding": CLEAN + "\0" * 500,
    "indented": "".join(f"  {line}\n" for line in text(separator="  ").splitlines()),
    "title": text(above=["Rig 3, run 5", "", NAMES]),
    "export details": text(above=["Exported,2024-02-01", "Rate,2,Hz", "Gain,1.0,2.0,4.0", "", NAMES]),
    "details that list the names": text(above=["Channels,valve,level,flow,time", "Rate,2", NAMES]),
    "long preamble": text(above=[*(f"setting {i},{i}" for i in range(200)), NAMES]),
    "group names": text(above=[",tank,,actuator", NAMES]),
    "separator line": text(separator=";", above=["sep=;", NAMES]),
    "code fence": text(above=["```csv", NAMES], below=["```"]),
    "ruled": text(separator=" ", above=[NAMES, "---- ----- ---- -----"]),
    "units": text(above=[NAMES, "s,m,l/s,%"]),
    "units that are mostly ones": text(above=[NAMES, "s,1,1,1"]),
    "units in words": text(above=[NAMES, "seconds,metres,litres per second,percent"]),
    "units with a one": text(above=[NAMES, "s,m,1,-"]),
    "comment header": text(above=["# time,level,flow,valve"]),
    "comment header with blanks": text(above=["# made by the rig", "# time level flow valve"]),
    "comment header above blanks": text(separator=" ", above=["# time level flow valve"]),
    "comment header with commas": text(separator=" ", above=["% time, level, flow, valve"]),
    "comment header without a blank": text(separator=" ", above=["#time level flow valve"]),
    "comment below the header": text(above=[NAMES, "# pump on"]),
    "comment between rows": text(with_line(4, "# pump on, at last")),
    "empty rows": text(with_line(3, ",,,"), below=["   ", ",,,"]),
    "case and spaces": text(above=[" Time , LEVEL,Flow ,valve\u00a0"]),
    "text column": text([[*row, '"a, ""b""\nc"'] for row in ROWS], above=[[*NAMES, "note"]]),
    "sparse last column": text([*ROWS[:5], [*ROWS[5], "pump on"], *ROWS[6:]], above=[[*NAMES, "note"]]),
    "last input empty": text(with_cell(-1, 3, "")),
    "last input absent": text([*ROWS[:-1], ROWS[-1][:3]]),
    "last input absent, with blanks": text([*ROWS[:-1], ROWS[-1][:3]], " "),
    "exponents": text([[f"{value:.17E}" for value in row] for row in DATA]),
    "Fortran exponents": text([[f"{value:.17E}".replace("E", "D") for value in row] for row in DATA], " "),
    "typographic minus": CLEAN.replace("-", "−"),
    "closing line": text(below=["End of log"]),
    "title in angle brackets": text(above=["<rig 3>", NAMES]),
}


@pytest.mark.parametrize("columns", [BY_NAME, BY_NUMBER], ids=["names", "numbers"])
@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_files_read_as_the_clean_one(read, kind, columns):
    if kind == "separator '\\t\\t'" and columns is BY_NUMBER:
        columns = [3, 5], [7], 1  # each tab starts a column
    log = read(ORDINARY[kind], columns)
    assert_clean(log)
    assert log.time.tolist() == DATA[:, 0].tolist()
    assert [name.lower() for name in log.state_names + log.input_names] == NAMES[1:]
    assert transitions(log).notes == ()


@pytest.mark.parametrize("above", [[], ["Rig three"], ["0,1,2,3"], ["t,1,2,3"]])
def test_files_without_names(read, above):
    assert_clean(read(text(above=above), BY_NUMBER))


def test_names_units_and_rows(read):
    content = text(above=["Rig three", "", NAMES, "[s],[m],(l/s),-"])
    for columns in (BY_NAME, BY_NUMBER):
        log = read(content, columns)
        assert log.units == {"level": "m", "flow": "l/s"}
        assert transitions(log).places[2] == "log.csv row 7"
    assert read(text(above=()), BY_NUMBER).state_names == ("column 2", "column 3")
    assert read(text(above=["t,T,T,u"]), BY_NUMBER).state_names == ("T (column 2)", "T (column 3)")
    assert_clean(read(text(above=["t,T,v,V"]), (["T", "v"], ["V"], "t")))


@pytest.mark.parametrize("header", ["t [s] level [m] flow valve (%)", "t [s]  level [m]   flow  valve (%)"])
def test_blank_separated_names_with_units(read, header):
    assert_clean(read(text(separator=" ", above=[header]), (["level [m]", "flow"], ["valve (%)"])))


def test_aligned_names_with_spaces(read):
    content = text(separator="  ", above=["time  tank level  out flow  valve"])
    assert_clean(read(content, (["tank level", "out flow"], ["valve"])))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Höhe °C", "cp1252"), ("Уровень", "cp1251"), ("液位", "gbk"), ("水位", "cp932"), ("Höhe", "cp850")],
)
def test_the_names_asked_for_settle_the_code_page(read, name, encoding):
    assert_clean(read(CLEAN.replace("level", name).encode(encoding), ([name, "flow"], ["valve"])))


def test_western_names_and_units_need_no_hint(read):
    log = read(text(above=["time,Höhe,Größe,valve", "s,°C,m³,µA"]).encode("cp1252"), BY_NUMBER)
    assert log.units == {"Höhe": "°C", "Größe": "m³", "valve": "µA"}


@pytest.mark.parametrize("separator", [";", " "])
@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S+01:00"),
        *("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S,%f", "%d-%b-%Y %H:%M:%S"),
        *("%Y/%m/%d %H:%M:%S", "%H:%M:%S", "%H:%M:%S:000", "%M:%S.0", '"%a %b %d %H:%M:%S %Y"', '"%I:%M:%S %p"'),
    ],
)
def test_stamps_across_midnight(read, form, separator):
    seconds = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 20, 21]
    stamps = [(START + datetime.timedelta(seconds=s)).strftime(form) for s in seconds]
    log = read(text(with_column(0, stamps), separator))
    assert log.time.tolist() == seconds
    assert log.states.tolist() == DATA[:, 1:3].tolist()
    assert len(transitions(log)) == COUNT - 2


@pytest.mark.parametrize(
    ("stamps", "step"),
    [
        (
            [f"2024-10-27T02:59:{54 + i}+02:00" for i in range(6)] + [f"2024-10-27T02:00:0{i}+01:00" for i in range(6)],
            1,
        ),
        ([f"{i / 4} sec" for i in range(COUNT)], 0.25),
        ([f"0 days 00:00:{i:02}" for i in range(COUNT)], 1),
        ([f"{i + 1:02}/03/2024" for i in range(COUNT)], 86400),
        ([f"13:{5 * i:02}" for i in range(COUNT)], 300),
        ([f"00:{i // 2:02}{'.5' * (i % 2)}" for i in range(COUNT)], 0.5),
    ],
)
def test_other_times(read, stamps, step):
    assert read(text(with_column(0, stamps))).time.tolist() == [step * i for i in range(COUNT)]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "999.25", "2,000"], [1234.5, 999.25, 2000]),
        (["1.234,5", "999,25", "2.000"], [1234.5, 999.25, 2000]),
        (["1\u00a0234,5", "1,250", "3"], [1234.5, 1.25, 3]),
        (["1'234.5", "1.250", "3"], [1234.5, 1.25, 3]),
        (["1.000.000", "2.500", "3"], [1e6, 2500, 3]),
        (["0,5", "1.25", "1e-3"], [0.5, 1.25, 0.001]),
        (["TRUE", "false", "True"], [1, 0, 1]),
    ],
)
def test_number_formats(read, cells, values):
    assert read(text(with_column(3, cells * 4), ";")).inputs[:, 0].tolist() == values * 4


def test_other_columns_settle_a_decimal_comma(read):
    content = text(with_column(3, ["1.250"] * COUNT), ";").replace(".", ",")
    assert read(content).inputs[0, 0] == 1.25


HOLES = {
    **{f"cell {cell!r}": with_cell(4, 1, cell) for cell in ("", " ", "NaN", "n/a", "#DIV/0!", "-", "null")},
    "row that is too short": [*ROWS[:4], ROWS[4][1:], *ROWS[5:]],
    "row commented out": [*ROWS[:4], "# " + ",".join(ROWS[4]), *ROWS[5:]],
    "second header": [*ROWS[:4], NAMES, *ROWS[5:]],
    "subtotal": with_cell(4, 0, "Subtotal"),
    "message": [*ROWS[:4], "sensor timeout", *ROWS[5:]],
}


@pytest.mark.parametrize("kind", HOLES)
def test_no_transition_crosses_a_hole(read, kind):
    found = transitions(read(text(HOLES[kind]), UNTIMED))
    kept = [t for t in range(COUNT - 1) if t not in (3, 4)]
    assert found.states.tolist() == DATA[kept, 1:3].tolist()
    assert found.successors.tolist() == DATA[np.add(kept, 1), 1:3].tolist()
    assert found.notes[-1] == "log.csv: a value is missing in row 6 (level), so the experiment is split there."
    assert len(found.notes) == 1 or (len(found.notes) == 2 and "'#DIV/0!' in 1 of its 12 rows" in found.notes[0])


def test_a_labelled_first_row_is_not_a_sample(read):
    log = read(text(above=[NAMES, "gain,1.0,2.0,1.0"]), UNTIMED)
    assert_clean(log)
    assert "row 2" in transitions(log).notes[0]


def test_a_short_last_row_that_may_have_slipped_is_not_used(read):
    rows = [[u, x1, x2, "7.5"] for _, x1, x2, u in ROWS]
    log = read(text([*rows[:-1], rows[-1][1:]], " ", above=["valve level flow other"]), UNTIMED)
    assert np.isnan(log.states[-1]).all()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (text(below=["Total,1.5,2.5,3.5"]), "row 14 is taken for a summary"),
        (text(below=["", "Mean,1.5,2.5,3.5"]), "row 15 is taken for a summary"),
        (text(with_line(3, ",,,")), "row 5 is empty, and skipped"),
    ],
)
def test_skipped_rows_are_reported(read, content, note):
    log = read(content, UNTIMED)
    assert_clean(log)
    assert note in transitions(log).notes[0]


TOTALS = ["", *map(repr, DATA[:, 1:].sum(axis=0).tolist())]
UNCLEAR = {
    **{
        f"row 6, column 3 (flow): {cell!r} is not a plain number": text(with_cell(4, 2, cell))
        for cell in ("about 3", "(1.5)", "1.5-", "1_0", "50%", "1.2.3")
    },
    "row 2, column 2 (level): 'high' is not": text(with_cell(0, 1, "high")),
    "row 13, column 2 (level): '1.5e' is not": text(with_cell(-1, 1, "1.5e")),
    "row 6, column 3 (flow): '1\ufffd5' is not": text(with_cell(4, 2, "1\0\0\0005")),
    "row 6, column 3 (flow): '1e999' is not finite": text(with_cell(4, 2, "1e999")),
    "row 2, column 4 (valve): '1,250' could have a decimal mark": text(with_column(3, ["1,250"] * COUNT), ";"),
    "row 6, column 3 (flow): '1,250' could have a decimal mark": text(with_cell(4, 2, "1,250"), ";"),
    "row 2, column 4 (valve): '1.250' could have": text(with_column(3, ["1#250"] * COUNT), ";")
    .replace(".", ",")
    .replace("#", "."),
    "row 3, column 4 (valve): '1,5' has a ','": text(with_column(3, ["1,234.5", "1,5"] * 6), ";"),
    "row 6: there are 5 cells, but 4": text(with_cell(4, 2, "1,5")),
    "Row 1 has 4 names, but the rows below have 8": CLEAN.replace(".", ","),
    "Row 1 has 5 names, but the rows below have 4": text(above=["time,level,flow, l/s,valve"]),
    "row 6: a quote": text(with_cell(4, 2, '"1.5')),
    "row 14: each value is the total": text(below=[TOTALS]),
    "row 14, column 1 (time): 'Yhteensä' is not": text(below=["Yhteensä,1.5,2.5,3.5"]),
    "row 13, column 1 (time): '25 to 6' is not a time": text(with_column(0, ["12:00:00"] * 11 + ["25 to 6"])),
    "row 3, column 1 (time): '01/13/2024' has its day": text(with_column(0, ["13/01/2024", "01/13/2024"] * 6)),
    "the time runs backwards": text(ROWS[::-1]),
    "the time does not advance": text(with_column(0, [f"12:00:0{i // 4}" for i in range(COUNT)])),
    "no column 'level'. Did you mean 'level (m)'?": text(above=["time,level (m),flow,valve"]),
    "no column 'level'. The file has no header": text(above=()),
    "columns 2 and 5 are all called 'level'": text([[*row, "1"] for row in ROWS], above=[[*NAMES, "level"]]),
    "valve has no value in any of its 12 rows": text(with_column(3, [""] * COUNT)),
    "no rows of data": text([]),
    "a transition takes two rows": text(ROWS[:1]),
    "transpose the table": text([[repr(0.5 * i) for i in range(50)]] * 4, above=()),
    "a line has over": "1.5," * 50_000,
    "the file is empty": "",
    "not a text file": random.Random(0).randbytes(3000),
    "text breaks off": CLEAN.encode("utf-16")[:-1],
    "JSON, XML or HTML": '{"level": [1, 2, 3]}',
    "old or password-protected Excel": b"\xd0\xcf\x11\xe0" + bytes(100),
    "cannot be read as a workbook or": b"PK\x03\x04 cut off",
    "format 7.3": b"MATLAB 7.3 MAT-file".ljust(126) + b"IM",
}


@pytest.mark.parametrize("message", UNCLEAR)
def test_unclear_files_are_refused_with_the_place(read, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{re.escape(message)}"):
        read(UNCLEAR[message])


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (CLEAN, ([2, 9], [4]), "no column 9; the last is column 4"),
        (CLEAN, ([2, "level"], [4]), "level is given twice"),
        (CLEAN, (["2"], [4]), "without quotes"),
        (CLEAN.replace(".", ","), BY_NUMBER, "4 names"),
    ],
)
def test_wrong_columns(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, columns)


def saved(save, *arguments, **variables):
    stream = io.BytesIO()
    save(stream, *arguments, **variables)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


VECTORS = dict(zip(NAMES, DATA.T, strict=True))
SHEET = [NAMES, *DATA.tolist()]
BINARY = {
    "vectors.npz": (saved(np.savez, **VECTORS, settings={"rate": 2}), BY_NAME),
    "matrices.npz": (saved(np.savez_compressed, x=DATA[:, 1:3], u=DATA[:-1, 3:]), (["x"], ["u"])),
    "wide.npz": (saved(np.savez, X=DATA[:, 1:3].T, U=DATA[:-1, 3:].T), (["X(1)", "X(2)"], ["u"])),
    "one.npy": (saved(np.save, DATA), BY_NUMBER),
    "records.npy": (saved(np.save, np.rec.fromarrays(DATA.T, names=NAMES)), BY_NAME),
    "vectors.mat": (saved(scipy.io.savemat, VECTORS | {"rate": 2, "who": "rig"}, oned_as="column"), BY_NAME),
    "old.mat": (saved(scipy.io.savemat, {"data": DATA}, format="4"), BY_NUMBER),
    "structure.mat": (saved(scipy.io.savemat, {"r": VECTORS}), (["r.level", "r.flow"], ["r.valve"], "r.time")),
    "ascii.mat": (saved(np.savetxt, DATA), BY_NUMBER),
    "plain.xlsx": (workbook(log=SHEET), BY_NUMBER),
    "misnamed.csv": (workbook(other=[["a", "b"], [1, 2], [3, 4]], log=SHEET), BY_NAME),
    "offset.xlsx": (workbook(log=[["Rig three"], [], *([None, None, *row] for row in SHEET)]), BY_NAME),
    "remarks.xlsx": (workbook(log=[*SHEET[:4], [*SHEET[4], None, "pump on"], *SHEET[5:-1], SHEET[-1][:3]]), BY_NAME),
}


@pytest.mark.parametrize("name", BINARY)
def test_binary_formats(read, name):
    assert_clean(read(*BINARY[name], name))


@pytest.mark.parametrize("kind", [lambda at: at, lambda at: at.time(), lambda at: at - START])
def test_a_workbook_s_own_times(read, kind):
    rows = [[kind(START + datetime.timedelta(seconds=row[0])), *row[1:]] for row in SHEET[1:]]
    assert read(workbook(log=[NAMES, *rows])).time.tolist() == DATA[:, 0].tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(one=SHEET, two=SHEET), "sheets 'one' and 'two'"),
        (workbook(log=[*SHEET[:4], [1.5, "high", 1, 1], *SHEET[5:]]), r"row 5, column 2 \(level\): 'high'"),
        (saved(np.savez, **VECTORS | {"flow": DATA[:5, 2]}), "flow has 5 samples, but level has 12"),
        (saved(np.savez, **VECTORS | {"flow": DATA[:, 2] * 1j}), "flow holds complex128"),
        (saved(np.savez, **VECTORS | {"flow": DATA[:, 2].astype(object)}), "allow_pickle"),
        (saved(scipy.io.savemat, {"rate": 2}), "no vector or matrix"),
        (saved(scipy.io.savemat, VECTORS)[:300], "cannot be read as a MATLAB file"),
    ],
    ids=range(7),
)
def test_unclear_binary_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_size_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "MAX_LOG_BYTES", 2 * 10**6)
    with pytest.raises(InputError, match="3 MB are past the limit of 2 MB"):
        read(bytes(3 * 10**6))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", bytes(3 * 10**6))
    with pytest.raises(InputError, match="unpacked, it is past the limit of 2 MB"):
        read(stream.getvalue())


def test_a_long_file_keeps_its_values_and_row_numbers(read):
    data = np.column_stack([np.arange(30_000), np.random.default_rng(2).normal(size=(30_000, 3))])
    rows = [list(map(repr, row)) for row in data.tolist()]
    assert np.array_equal(read(text(rows)).states, data[:, 1:3])
    rows[25_000].append("1")
    with pytest.raises(InputError, match="row 25002: there are 5 cells"):
        read(text(rows))


def test_damage_never_crashes_nor_moves_a_value(read):
    """Whatever is done to one line, each transition between the other lines is a true one."""
    rng, readable = random.Random(3), 0
    true = {(*a[1:], *b[1:3]) for a, b in zip(DATA.tolist(), DATA[1:].tolist(), strict=False)}
    for _ in range(300):
        lines = text(separator=rng.choice(",; \t")).splitlines()
        row = rng.randrange(1, len(lines))
        at = rng.randrange(len(lines[row]))
        lines[row] = lines[row][:at] + rng.choice(',;"\t #x\0\n:') + lines[row][at + rng.randrange(9) :]
        with contextlib.suppress(InputError):
            found = transitions(read("\n".join(lines), rng.choice([BY_NAME, BY_NUMBER, UNTIMED])))
            samples = np.hstack([found.states, found.inputs, found.successors]).tolist()
            assert sum(tuple(sample) not in true for sample in samples) <= 2, lines
            readable += len(samples) > 2
    assert readable > 150  # refusing every file would move no value either
