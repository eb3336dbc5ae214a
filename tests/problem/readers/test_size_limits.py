"""A small file that stands for a huge one is refused before the memory is taken."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import struct
import threading
import tracemalloc
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io

from setarith.problem import Log, Problem
from setarith.problem._readers import _files
from setarith.problem._readers._files import InputError

LIMIT = 2 * 10**6
HUGE = 15 * LIMIT


def saved(save, *arguments, **keywords):
    stream = io.BytesIO()
    save(stream, *arguments, **keywords)
    return stream.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def understated(name):
    """An archive that claims 100 bytes, with their checksum."""
    data = bytearray(zipped({name: bytes(HUGE)}))
    entry = data.rindex(b"PK\x01\x02")
    struct.pack_into("<I", data, entry + 16, zlib.crc32(bytes(100)))
    struct.pack_into("<I", data, entry + 24, 100)
    return bytes(data)


def sheet(rows):
    with zipfile.ZipFile(io.BytesIO(saved(openpyxl.Workbook().save))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    first = "".join(f'<row r="{r}"><c r="A{r}"><v>1</v></c><c r="B{r}"><v>2</v></c></row>' for r in (1, 2))
    text = f'<worksheet xmlns="{space}"><sheetData>{first}{rows}</sheetData></worksheet>'
    return zipped(members | {"xl/worksheets/sheet1.xml": text})


def mat(array):
    packed = zlib.compress(array, 1)
    return saved(scipy.io.savemat, {})[:128] + struct.pack("<II", 15, len(packed)) + packed


def cell_array(rows, columns):
    parts = struct.pack("<4I4I2I", 6, 8, 1, 0, 5, 8, rows, columns, 0x10001, ord("c"))
    return struct.pack("<II", 14, len(parts)) + parts


def parquet(column):
    pyarrow, module = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    return saved(lambda stream: module.write_table(pyarrow.table({"a": column(pyarrow)}), stream))


BOMBS = {
    "gzip": lambda: gzip.compress(bytes(HUGE), 1),
    "bzip2": lambda: bz2.compress(bytes(LIMIT), 1) * 15,
    "xz": lambda: lzma.compress(bytes(LIMIT), preset=0) * 15,
    "zip": lambda: zipped({"log.csv": bytes(HUGE)}),
    "zip that understates": lambda: understated("log.csv"),
    "zip by another method": lambda: zipped({"x.npy": bytes(100)}, zipfile.ZIP_BZIP2),
    "npz that understates": lambda: understated("x.npy"),
    "npz of bytes": lambda: saved(np.savez_compressed, x=np.zeros(LIMIT // 2, dtype=np.int8)),
    "mat": lambda: saved(scipy.io.savemat, {"x": np.zeros(HUGE // 8)}, do_compression=True),
    "mat that understates": lambda: mat(struct.pack("<II", 14, 100) + bytes(HUGE)),
    "mat of many variables": lambda: saved(
        scipy.io.savemat, {f"x{i}": np.zeros(10**5) for i in range(30)}, do_compression=True
    ),
    "mat of a huge cell array": lambda: mat(cell_array(30_000, 1000)),
    "sheet with a far row": lambda: sheet('<row r="900000000"><c r="A900000000"><v>1</v></c></row>'),
    "sheet with a far column": lambda: sheet(
        "".join(f'<row r="{r}"><c r="XFD{r}"><v>1</v></c></row>' for r in range(3, 999))
    ),
    "text of empty lines": lambda: b"1,2\n3,4\n" + b"\n" * (LIMIT // 2),
    "text of short rows under long ones": lambda: (b"1," * 999 + b"1\n") * 210 + b"1,1\n" * 30_000,
    "parquet of zeros": lambda: parquet(lambda pyarrow: np.zeros(HUGE // 8)),
    "parquet of one long text": lambda: parquet(
        lambda pyarrow: pyarrow.DictionaryArray.from_arrays(np.zeros(10**5, dtype=np.int8), ["x" * 9999])
    ),
}


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(_files, "MAX_LOG_BYTES", LIMIT)
    monkeypatch.setattr(_files, "MAX_LOG_LINES", LIMIT // 50)


def peak_memory_of_refusal(action, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * ("short rows" in kind)) for kind in BOMBS]
)
def test_what_unpacks_past_the_limit_is_refused(tmp_path, small_limits, kind):
    (tmp_path / "log").write_bytes(BOMBS[kind]())
    message = "past the limit|unusual method|Bad CRC|larger than the archive states"
    assert peak_memory_of_refusal(lambda: Log.read(tmp_path / "log", 1, 2), message) < HUGE / 2


def test_a_mat_file_that_states_1600_mb_is_refused_from_its_first_bytes(tmp_path):
    (tmp_path / "log.mat").write_bytes(mat(struct.pack("<II", 14, 1600 * 10**6) + bytes(1000)))
    with pytest.raises(InputError, match="past the limit of 1,000 MB"):
        Log.read(tmp_path / "log.mat", 1, 2)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_up_to_the_limit(tmp_path, small_limits):
    def through_pipe(content):
        def write():
            with contextlib.suppress(BrokenPipeError), open(tmp_path / "pipe", "wb", buffering=0) as pipe:
                pipe.write(content)

        writer = threading.Thread(target=write, daemon=True)
        writer.start()
        try:
            return Log.read(tmp_path / "pipe", 1, 2)
        finally:
            writer.join()

    os.mkfifo(tmp_path / "pipe")
    assert through_pipe(gzip.compress(b"1,2\n3,4\n")).states.tolist() == [[1], [3]]
    endless = b"1,2\n" * (HUGE // 4)
    assert peak_memory_of_refusal(lambda: through_pipe(endless), "runs past the limit of 2 MB") < 3 * LIMIT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n" + "a." * 40_000 + "a = 1", "line 2: a key has too many dots"),
        ("[" + '"a" . ' * 40_000 + "a]", "too many dots"),
        ("a = {" + "'#'.1." * 40_000 + "a = 1}", "too many dots"),
        ("[model]\nA = [" + "1," * 2_100_000 + "]", "more keys or values"),
        ("[a]\n" * 200_000, "more keys or values"),
        ("[tracking]\ntracked = " + str([f"y{i}" for i in range(2000)]), "tracked has 2,000 names, past the limit"),
        ("[data]\nstates = 1\ninputs = 2\nfiles = " + str(["a.csv"] * 10_001), "lists 10,001, past the limit"),
    ],
    ids=range(7),
)
def test_a_problem_file_that_would_stall_the_parser(tmp_path, content, message):
    (tmp_path / "p.toml").write_text(content)
    with pytest.raises(InputError, match=message):
        Problem.load(tmp_path / "p.toml")


@pytest.mark.parametrize("side_by_side", [False, True])
def test_many_files_share_one_limit(tmp_path, small_limits, side_by_side):
    np.save(tmp_path / "a.npy", np.arange(LIMIT // 20.0).reshape(-1, 2))
    files = ["a.npy"] * 500
    (tmp_path / "p.toml").write_text(f"[data]\nstates = 1\ninputs = 2\nfiles = {[files] if side_by_side else files}")
    message = "a.npy: together with the files before it, this is past the limit of 2 MB"
    assert peak_memory_of_refusal(lambda: Problem.load(tmp_path / "p.toml"), message) < HUGE / 2


def test_dots_in_texts_and_comments_are_no_keys(tmp_path):
    dots = "a." * 50
    (tmp_path / f"{dots}csv").write_text("1,2\n3,4\n")
    text = f'# {dots}\n[data]\nfiles = ["{dots}csv", \'{dots}csv\', """{dots}csv"""]\nstates = 1\ninputs = 2\n'
    (tmp_path / "p.toml").write_text(text + "[disturbance]\nbound = 1")
    assert len(Problem.load(tmp_path / "p.toml").logs) == 3
