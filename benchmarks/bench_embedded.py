"""The exported C code: python benchmarks/bench_embedded.py [--certificates DIR] {builds,safety,parity,boards} ...

All figures are counts, so they do not depend on this computer's speed. The exit status is 1 if a check fails.
"""

import argparse
import dataclasses
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from embedded import harness, parity
from measure import true_plant

from setarith.controller import Problem, certify
from setarith.verify import Certificate

PROBLEMS = Path(__file__).parent.parent / "tests" / "problems"
if "SETARITH_REFERENCE_DATA" in os.environ:
    PROBLEMS = Path(os.environ["SETARITH_REFERENCE_DATA"]) / "problems"
FILES = {path.stem: path for part in ("", "equations", "outputs") for path in sorted((PROBLEMS / part).glob("*.toml"))}
HOSTILE = harness.BAD_REQUESTS
failures = []


def certificate_of(name, precision, cache):
    """The certificate of a problem, or None if it is refused. Both answers are kept in the cache."""
    stem = name + ".single" * (precision == "single")
    path, refused = cache / f"{stem}.json", cache / f"{stem}.refused"
    if not path.exists() and not refused.exists():
        result = certify(dataclasses.replace(Problem.load(FILES[name]), precision=precision))
        refused.touch() if result.certificate is None else result.certificate.save(path)
    return Certificate.load(path) if path.exists() else None


def exported(options, precisions=("double", "single"), names=FILES):
    """Each certified problem's name and certificate, and a folder that holds its C code."""
    for name in options.only or [name for name in names if name in FILES]:
        for precision in precisions:
            if (certificate := certificate_of(name, precision, options.certificates)) is not None:
                with tempfile.TemporaryDirectory() as folder:
                    harness.prepare(certificate, Path(folder))
                    yield name, certificate, Path(folder)


def builds(options):
    """Builds with no warning as C99 and as C++, and the example's exit status."""
    yield "Problem", "Precision", "Built by"
    for name, certificate, folder in exported(options):
        source, example = folder / "ctl.c", folder / "example"
        for compiler in ("gcc", "clang"):
            harness.command(compiler, "-std=c99", *harness.STRICT, source, folder / "ctl_example.c", "-o", example)
            harness.command(example)
        for compiler in ("g++", "clang++"):
            harness.command(compiler, "-x", "c++", *harness.STRICT, "-fsyntax-only", source)
        yield name, certificate.design.precision, "gcc, clang, g++, clang++"


def safety(options):
    """Closed loops under extreme errors and hostile callers, judged exactly. The sabotaged build has the sanitizers."""
    yield "Problem", "Precision", "Closed-loop steps", "Of those, sabotaged", "On the true plant", "Faults"
    total = Counter()
    for name, certificate, folder in exported(options):
        design, found = certificate.design, Counter()
        steps = options.steps // (1 if design.max_horizon * len(design.gain) <= 10 else 8)  # long plans are slow

        def judge(kind, program, count, mischief, design=design, found=found):
            records = harness.run(program, design, count, seed=1 + found["steps"], mischief=mischief)
            closed = int((records.start == 0).sum())
            found.update({"steps": closed, kind: closed, "faults": harness.faults(design, records)})

        program = harness.build(folder, ["-O2"])
        judge("plain", program, steps // 4, HOSTILE)
        judge("plain", program, steps // 4, HOSTILE | harness.FLUSHING)
        if not design.outputs and (plant := true_plant(FILES[name])) is not None:
            harness.prepare(certificate, folder, plant)
            judge("true", harness.build(folder, ["-O1"], compiler="clang"), steps // 4, HOSTILE)
            harness.prepare(certificate, folder)
        program = harness.build(folder, ["-O1", *harness.SANITIZERS], harness.sabotaged(folder))
        judge("sabotaged", program, steps // 2, HOSTILE)
        records = harness.run(program, design, steps // 20, mischief=HOSTILE | harness.BAD_SIGNALS)
        found["faults"] += harness.input_faults(design, records)
        total += found
        failures.extend([name] * found["faults"])
        yield name, design.precision, *(f"{found[key]:,}" for key in ("steps", "sabotaged", "true", "faults"))
    yield "All", "", *(f"{total[key]:,}" for key in ("steps", "sabotaged", "true", "faults"))


def compared(options):
    """In doubles, the inputs beside Python's, as shares of their range."""
    yield "Problem", "Calls", "Ties between horizons", "Largest gap of the others", "Beyond 1e-4", "Cut short"
    for name, certificate, folder in exported(options, ["double"]):
        program = harness.build(folder, ["-O1", *options.flags])
        records = harness.run(program, certificate.design, options.steps // 100, mischief=harness.MILD_ERRORS)
        found = parity.compare(certificate, records)
        failures.extend([name] * len(found.apart))
        cut_short = np.isin(records.status, (harness.SUBOPTIMAL, harness.GAVE_UP)).sum()
        yield name, found.compared, found.ties, f"{found.largest_gap:.0e}", len(found.apart), cut_short


def boards(options):
    """Instructions under QEMU, as worst (mean): doubles on a Cortex-M7, and floats on an M4F."""
    yield "Problem", "Board", "Calls", "step", "filter", "track", "Flash", "RAM"
    for name, certificate, folder in exported(options, names=("double_integrator", "batch_reactor", "quadrotor")):
        design = certificate.design
        board, steps = "m4f" if design.precision == "single" else "m7", options.steps // len(design.gain) ** 2 // 8
        records, flash = harness.run_on_board(folder, design, board, steps, options.flags)
        failures.extend([name] * harness.faults(design, records))
        counts = (records.instructions[records.caller == caller] for caller in range(3))
        cells = (f"{each.max():,} ({each.mean():,.0f})" for each in counts)
        yield (
            name,
            board.upper(),
            len(records.status),
            *cells,
            *(f"{x / 1024:.1f} kB" for x in (flash, records.ram.max())),
        )


def main():
    parts = {"builds": builds, "safety": safety, "parity": compared, "boards": boards}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--certificates", type=Path, default=Path("out/certificates"), help="where they are kept")
    parser.add_argument("--only", nargs="+", choices=FILES, metavar="PROBLEM")
    parser.add_argument(
        "--steps", type=int, default=44_000, help="for a small problem's safety; the rest scale with it"
    )
    parser.add_argument("--iterations", type=int, help="the budget of a step, for parity and boards")
    options = parser.parse_args()
    options.flags = [f"-DCTL_MAX_ITERATIONS={options.iterations}"] if options.iterations else []
    options.certificates.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        print(f"\n## {name}: {parts[name].__doc__}\n")
        for row in parts[name](options):
            print("|", " | ".join(map(str, row)), "|", flush=True)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
