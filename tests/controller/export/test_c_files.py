"""The exported files: their names and text, the builds that they allow, and those that they refuse."""

import dataclasses
import graphlib
import hashlib
import json
import platform
import re
import subprocess

import pytest
from c_subjects import PRECISIONS, certificate, needs
from embedded.harness import STRICT, command
from plants import PROBLEMS

from setarith.cli import main
from setarith.controller import export_c
from setarith.controller._export import ExportError
from setarith.verify import Certificate, CertificateError

FORMAT_1 = PROBLEMS / "format_1" / "certificate.json"
SELF_TEST = '#include <fenv.h>\n#include "ctl.h"\nint main(void) { BEFORE; return ctl_self_test(); }\n'
x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="the flag is for x86")


def exported(capsys, *words):
    status = main(["export", *map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_the_command_writes_what_the_function_does(tmp_path, capsys):
    status, answer = exported(capsys, FORMAT_1, "--out", tmp_path / "a" / "b", "--name", "cart")
    assert (status, answer["sha256"]) == (0, hashlib.sha256(FORMAT_1.read_bytes()).hexdigest())
    files = export_c(FORMAT_1, tmp_path, "cart")
    assert answer["files"] == [str(tmp_path / "a" / "b" / file.name) for file in files]
    assert all(file.read_text() == (tmp_path / "a" / "b" / file.name).read_text() for file in files)


def test_the_header_gives_the_signals_the_time_the_assumptions_and_the_hash(tmp_path):
    document = certificate("outputs").to_json()
    document["design"]["units"] = {"level": "cm"}
    subject = Certificate(document)
    subject.save(tmp_path / "certificate.json")
    header = " ".join(export_c(subject, tmp_path, "tank")[0].read_text().replace("\n *", " ").split())
    assert hashlib.sha256((tmp_path / "certificate.json").read_bytes()).hexdigest() in header
    assert "y[0]: level [cm], from 6 up to 14" in header and "TANK_U_VALVE = 0" in header
    assert f"TANK_SAMPLE_TIME {subject.design.sample_time}" in header
    assert all(assumption in header for assumption in subject.assumptions)


@pytest.mark.parametrize("name", ["", "2a", "a-b", "_a", "a__b", "a_", "é", "a\n", "../a", "x" * 33, "math", "String"])
def test_a_name_that_c_cannot_take_is_refused(name, tmp_path, capsys):
    status, answer = exported(capsys, FORMAT_1, "--out", tmp_path / "c", f"--name={name}")
    assert status == 2 and repr(name) in answer["error"]
    with pytest.raises(ValueError, match="the name"):
        export_c(FORMAT_1, tmp_path / "c", name)
    assert not (tmp_path / "c").exists()


def test_a_certificate_that_fails_the_check_is_not_exported(tmp_path, capsys):
    document = json.loads(FORMAT_1.read_text())
    document["design"]["gain"][0][0] *= -1
    (tmp_path / "bad.json").write_text(json.dumps(document))
    assert exported(capsys, tmp_path / "bad.json", "--out", tmp_path / "c")[0] == 1
    assert exported(capsys, tmp_path / "none.json", "--out", tmp_path / "c")[0] == 2
    assert exported(capsys, FORMAT_1, "--out", tmp_path / "bad.json")[0] == 2
    with pytest.raises(CertificateError):
        export_c(tmp_path / "bad.json", tmp_path / "c", "ctl")
    assert not (tmp_path / "c").exists()


def test_a_proof_for_doubles_does_not_pass_for_floats(tmp_path):
    document = certificate("brisk").to_json()
    document["design"]["precision"] = "single"
    with pytest.raises(CertificateError, match="allowance"):
        Certificate(document)
    relabelled = Certificate(certificate("brisk").to_json())
    relabelled.design = dataclasses.replace(relabelled.design, precision="single")
    with pytest.raises(ExportError, match="does not cover the C code"):
        export_c(relabelled, tmp_path, "ctl")
    assert not list(tmp_path.iterdir())


@needs("gcc", "clang", "g++")
@pytest.mark.parametrize(
    ("name", "precision"),
    [("actuator", "double"), ("mixed", "single"), ("measured", "single"), ("outputs", "double")],
)
def test_it_builds_with_no_warning_and_its_example_runs(name, precision, tmp_path):
    _, source, example = export_c(certificate(name, precision), tmp_path, "Plant_1")
    picky = [*STRICT, "-Wshadow", "-Wconversion", "-Wdouble-promotion", "-Wvla", "-Wundef", "-Wmissing-prototypes"]
    command("gcc", "-std=c99", *picky, source, example, "-o", tmp_path / "example")
    assert command(tmp_path / "example").count(b"status  0") == 30
    command("clang", "-std=c99", *picky, "-fsyntax-only", source, example)
    command("g++", "-x", "c++", *STRICT, "-fsyntax-only", source, example)


@needs("gcc", "g++")
def test_two_controllers_link_into_one_cpp_program(tmp_path):
    for name, subject in (("a", certificate("brisk")), ("b", certificate("measured", "single"))):
        command("gcc", "-std=c99", "-c", export_c(subject, tmp_path, name)[1], "-o", tmp_path / f"{name}.o")
    (tmp_path / "both.cpp").write_text(
        '#include "a.h"\n#include "b.h"\n#include "a.h"\n'
        "int main() { a_state a; b_state b; double x[] = {9, 0}, u[1]; float y[] = {21, 10}, v[1]; a_init(&a);\n"
        "b_init(&b); return a_self_test() || b_self_test() || a_step(&a, x, u) || b_step(&b, y, v) || !(u[0] < 0); }\n"
    )
    command("g++", *STRICT, "both.cpp", "a.o", "b.o", "-o", "both", cwd=tmp_path)
    command(tmp_path / "both")
    (tmp_path / "unity.c").write_text('#include "a.c"\n#include "b.c"\n')  # so the private names differ too
    command("gcc", "-std=c99", *STRICT, "-fsyntax-only", tmp_path / "unity.c")


@needs("gcc", "nm")
@pytest.mark.skipif(platform.system() != "Linux", reason="it reads GNU's tools")
@pytest.mark.parametrize("name", ["actuator", "mixed"])
def test_it_has_no_mutable_global_no_allocation_no_recursion_and_no_name_without_the_prefix(name, tmp_path):
    header, source, _ = export_c(certificate(name), tmp_path, "oven")
    flags = "-std=c99", "-fno-pie", "-fno-stack-protector", "-fcallgraph-info=su"
    command("gcc", *flags, "-c", source, cwd=tmp_path)
    for kind, symbol in (line.split()[-2:] for line in command("nm", tmp_path / "oven.o").decode().splitlines()):
        assert symbol in ("memset", "memcpy") if kind == "U" else kind in "Ttr" and symbol.startswith("oven_")
    text, graph = header.read_text() + source.read_text(), (tmp_path / "oven.ci").read_text()
    assert all(macro.startswith("OVEN_") for macro in re.findall(r"#define (\w+)", text))
    assert set(re.findall(r"#include <(\w+)", text)) == {"float", "math", "stdint", "string"}
    assert not re.search(r"\b(while \(|goto |for \([^;]*;\s*;)", text) and "dynamic" not in graph
    calls = graphlib.TopologicalSorter()
    for caller, called in re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph):
        calls.add(caller, called)
    assert len(list(calls.static_order())) > 40  # this raises if a call runs in a circle


@needs("gcc")
def test_users_names_stay_text(tmp_path):
    document = certificate("mixed").to_json()
    names = ["*/ int injected; /*", "ctl_x ??/\n#error \\"]
    document["design"] |= {"state_names": names, "input_names": ["θ", "θ "], "units": {names[0]: "*\\\n/ °C \u202e"}}
    files = export_c(Certificate(document), tmp_path, "oven")
    assert all(file.read_text().isascii() for file in files) and "ctl_x" in files[0].read_text()
    assert b"int injected" not in command("gcc", "-std=c99", "-E", files[1])
    command("gcc", "-std=c99", *STRICT, "-fsyntax-only", *files[1:])


@needs("gcc")
def test_a_header_from_another_certificate_does_not_compile(tmp_path):
    header = export_c(certificate("brisk"), tmp_path, "ctl")[0].read_text()
    export_c(certificate("double_integrator"), tmp_path, "ctl")[0].write_text(header)
    with pytest.raises(RuntimeError, match="different certificates"):
        command("gcc", "-fsyntax-only", tmp_path / "ctl.c")


def self_test(folder, compiler, *flags, before=""):
    (folder / "main.c").write_text(SELF_TEST.replace("BEFORE", before))
    command(compiler, *flags, "-Wl,--gc-sections", "main.c", "ctl.c", "-lm", "-o", "main", cwd=folder)
    return subprocess.run([folder / "main"], check=False).returncode


@needs("gcc")
@pytest.mark.parametrize(
    ("flag", "precision"),
    [
        *((flag, "single") for flag in ("-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations")),
        ("-fsingle-precision-constant", "double"),
        *(pytest.param("-mfpmath=387", precision, marks=x86) for precision in PRECISIONS),
    ],
)
def test_arithmetic_that_would_void_the_proof_does_not_compile(flag, precision, tmp_path):
    source = export_c(certificate("brisk", precision), tmp_path, "ctl")[1]
    with pytest.raises(RuntimeError, match=r"The proof needs|The check must|must_be_doubles"):
        command("gcc", flag, "-fsyntax-only", source)


@needs("clang")
@pytest.mark.parametrize(
    ("flags", "precision"),
    [
        ("-O1 -fassociative-math -fno-signed-zeros -fno-trapping-math", "double"),
        ("-O1 -fno-honor-nans", "single"),
        *(
            pytest.param(f"-O2 {flag}", precision, marks=pytest.mark.slow)
            for flag in ("-funsafe-math-optimizations", "-freciprocal-math", "-fno-honor-nans")
            for precision in PRECISIONS
        ),
    ],
)
def test_what_no_macro_shows_fails_the_self_test(flags, precision, tmp_path):
    export_c(certificate("brisk", precision), tmp_path, "ctl")
    try:
        assert self_test(tmp_path, "clang", *flags.split()) != 0
    except RuntimeError as error:  # a later clang has a macro for some
        assert re.search("The proof needs|The check must", str(error))


@needs("gcc")
@pytest.mark.parametrize("precision", PRECISIONS)
def test_another_rounding_mode_or_an_edited_table_fails_the_self_test(precision, tmp_path):
    source = export_c(certificate("brisk", precision), tmp_path, "ctl")[1]
    modes = "FE_UPWARD", "FE_DOWNWARD", "FE_TOWARDZERO"
    each = "".join(f"fesetround({mode}); if (!(ctl_self_test() & CTL_FAULT_ROUNDING)) return 99;" for mode in modes)
    assert self_test(tmp_path, "gcc", before=f"{each} fesetround(FE_TONEAREST)") == 0
    source.write_text(re.sub(r"(ctl_row_bounds\[\d+\]\[2\] = \{\s*\{)", r"\g<1>1", source.read_text()))
    assert self_test(tmp_path, "gcc") == 8
