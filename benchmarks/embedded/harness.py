"""Builds loop.c around an exported controller, runs it, and judges its records exactly."""

import re
import subprocess
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from setarith.controller import export_c
from setarith.controller._runtime._steady import half_ranges, tracked_signals

HERE = Path(__file__).parent
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
STEP, FILTER, TRACK = range(3)
BAD_REQUESTS, BAD_SIGNALS, MILD_ERRORS, FLUSHING = 1, 2, 4, 8
OK, SUBOPTIMAL, IGNORED, REPLANNED = range(4)
NO_PLAN, GAVE_UP, NOT_READY, OUT_OF_RANGE, BAD_SIGNAL = range(-1, -6, -1)
BOARDS = {
    "m7": ("mps2-an500", ["-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mfloat-abi=hard"]),
    "m4f": ("mps2-an386", ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]),
}

exact = np.vectorize(Fraction, otypes=[object])


class Records(NamedTuple):
    """One entry for each call. ``state`` is the plant's own, in doubles. A start follows a reset."""

    instructions: np.ndarray  # on a board
    ram: np.ndarray  # on a board: the bytes of the state and the stack
    caller: np.ndarray
    start: np.ndarray
    status: np.ndarray
    horizon: np.ndarray
    iterations: np.ndarray
    changed: np.ndarray
    state: np.ndarray
    input: np.ndarray
    request: np.ndarray
    plan: np.ndarray

    def first(self, count):
        return Records(*(part[:count] for part in self))


def command(*words, **options):
    """The output of a command. If it fails, the error shows what it wrote."""
    done = subprocess.run([str(word) for word in words], capture_output=True, timeout=900, check=False, **options)
    if done.returncode:
        raise RuntimeError(f"{words[0]} gave {done.returncode}: {done.stderr.decode()[:3000]}")
    return done.stdout


def prepare(certificate, folder, plant=None):
    """Export as ctl, and write plant.h: for the true [A B] if it is given, and otherwise for the whole model."""
    export_c(certificate, folder, "ctl")
    design = certificate.design
    radius, axes = design.uncertainty
    tables = {
        "center": design.center if plant is None else plant,
        "radius": radius * (plant is None),
        "axes": axes,
        "disturbance": design.disturbance
        if plant is None
        else np.array(certificate.to_json()["source"]["bound"], float),
        "origin": np.concatenate([design.operating_state, design.operating_input]),
        "extent": np.concatenate([design.state_range, design.input_range]),
        "sizes": half_ranges(design),
        "measured": np.vstack([np.column_stack([design.measured_min, design.measured_max]), np.zeros(2)]),
        "poles": np.array([*(stage.pole for stage in design.memory), 0.0]),
        "sources": np.array([*(stage.source for stage in design.memory), 0]),
        "tracked": np.array([*tracked_signals(design), 0]),
    }
    lines = []
    for name, table in tables.items():
        table = np.asarray(table)
        values = str(table.tolist()).replace("[", "{").replace("]", "}")
        shape = "".join(f"[{length}]" for length in table.shape)
        lines.append(f"static const {'int' if table.dtype.kind == 'i' else 'double'} {name}{shape} = {values};")
    (folder / "plant.h").write_text("\n".join(lines) + "\n")


def edited(folder, old, new, name):
    """A copy of the source file with its one ``old`` replaced."""
    text = (folder / "ctl.c").read_text()
    assert text.count(old) == 1, old
    (folder / name).write_text(text.replace(old, new))
    return folder / name


def sabotaged(folder):
    """The source file with a solver that spoils its own work."""
    line = "        ctl_form_candidate(work, program);\n"
    return edited(folder, line, line + "{ void sabotage(ctl_workspace *); sabotage(work); }\n", "sabotaged.c")


def build(folder, flags=("-O2",), source=None, compiler="gcc"):
    """The loop as a program for this computer."""
    sources = HERE / "loop.c", source or folder / "ctl.c"
    command(compiler, "-std=c99", *flags, "-I", folder, *sources, "-lm", "-o", folder / "loop")
    return folder / "loop"


def run(program, design, steps, seed=1, callers=(STEP, FILTER, TRACK), mischief=0):
    """Runs of 25 steps, until at least so many calls are made."""
    return _records(command(program, steps, seed, sum(1 << caller for caller in callers), mischief), program, design)


def _records(output, program, design):
    m, n = design.gain.shape
    tracked = int(re.search(r"define CTL_TRACKED (\d+)", (program.parent / "ctl.h").read_text())[1])
    ends = np.cumsum([n, m, m + tracked, m * design.max_horizon])
    table = np.frombuffer(output).reshape(-1, 8 + ends[-1])
    return Records(*table[:, :8].T.astype(int), *np.split(table[:, 8:], ends[:-1], axis=1))


def run_on_board(folder, design, board, steps, flags=(), mischief=0):
    """The records of runs under QEMU, where -icount makes a timer count instructions, and the bytes of flash."""
    machine, cpu = BOARDS[board]
    compiler, program = ["arm-none-eabi-gcc", *cpu, "-mthumb", "-O2", "-std=c99", *flags], folder / "loop.elf"
    command(*compiler, *STRICT, "-c", folder / "ctl.c", "-o", folder / "ctl.o")
    options = f"-DARGUMENTS={steps},1,7,{mischief}", "-I", folder, "--specs=rdimon.specs", "-nostartfiles"
    sources = HERE / "startup.c", HERE / "loop.c", folder / "ctl.o"
    command(*compiler, *options, "-T", HERE / "mps2.ld", *sources, "-lm", "-o", program)
    quiet = "-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none"
    counting = "-semihosting-config", "enable=on,target=native", "-icount", "shift=7,sleep=off"
    output = command("qemu-system-arm", "-M", machine, *quiet, *counting, "-kernel", program)

    # The controller alone, with what it takes from the C library and the compiler's.
    command(*compiler, "-nostdlib", "-r", folder / "ctl.o", "-lc", "-lgcc", "-o", folder / "alone.o")
    text, data, zeroed = map(int, command("arm-none-eabi-size", folder / "alone.o").splitlines()[1].split()[:3])
    assert data == zeroed == 0, "the controller has memory of its own"
    return _records(output, program, design), text


def breaks(H, b, points):
    """Exact: which points break ``H p <= b``. Floats decide only where they are far from the edge."""
    excess, slack = points @ H.T - b, 1e-12 * (np.abs(points) @ np.abs(H).T + np.abs(b)) + 1e-300
    broken = ~(excess <= slack)
    plain = (np.abs(H).sum(axis=1) == 1) & (np.count_nonzero(H, axis=1) == 1)  # then the sign of the excess is exact
    broken[:, plain] = ~(excess[:, plain] <= 0)
    for k, i in np.argwhere((np.abs(excess) <= slack) & ~plain):
        broken[k, i] = exact(H[i]) @ exact(points[k]) > Fraction(b[i])
    return broken.any(axis=1)


def input_faults(design, records):
    """How many inputs break their limits, their grid or, after a start, their rate."""
    u, step = records.input, design.input_resolution
    faults = breaks(design.input_limits_H, design.input_limits_b, u)
    faults |= breaks(design.joint_limits_H, design.joint_limits_b, np.hstack([records.state, u])) & (records.start == 0)
    counts, spacing = u[:, step > 0] / step[step > 0], 2.0 ** (-21 if design.precision == "single" else -50)
    return int((faults | (np.abs(counts - np.rint(counts)) > spacing * np.abs(counts)).any(axis=1)).sum())


def faults(design, records):
    """How many calls break a limit, or lose the guarantee, after a start that was certified."""
    lost = (records.status < 0) | (records.status == REPLANNED)
    room = design.state_limits_b - np.abs(design.state_limits_H) @ design.measurement_noise
    lost |= breaks(design.state_limits_H, room, records.state)
    return int((lost & (records.start == 0)).sum()) + input_faults(design, records)
