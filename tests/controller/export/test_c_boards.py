"""The C code on emulated boards: doubles on a Cortex-M7, and floats on an M4F."""

import pytest
from c_subjects import certificate, needs
from embedded import harness

from setarith.controller import Problem, certify

pytestmark = needs("arm-none-eabi-gcc", "qemu-system-arm")
BOARDS = pytest.mark.parametrize(("board", "precision"), [("m7", "double"), ("m4f", "single")])


@BOARDS
def test_the_double_integrator_fits_a_small_board(board, precision, tmp_path):
    subject = certificate("double_integrator", precision)
    harness.prepare(subject, tmp_path)
    records, flash = harness.run_on_board(tmp_path, subject.design, board, 1000)
    assert harness.faults(subject.design, records) == 0 and (records.status != harness.SUBOPTIMAL).all()
    assert 10_000 < records.instructions[records.caller == harness.STEP].max() <= 100_000
    assert flash <= 32_000 and records.ram.max() <= 8_000


@BOARDS
def test_a_budget_bounds_the_instructions_of_every_call(board, precision, tmp_path):
    subject = certificate("double_integrator", precision)
    harness.prepare(subject, tmp_path)
    records, _ = harness.run_on_board(tmp_path, subject.design, board, 2000, ["-DCTL_MAX_ITERATIONS=160"])
    assert harness.faults(subject.design, records) == 0 and (records.status != harness.GAVE_UP).all()
    assert records.iterations.max() <= 160 and records.instructions.max() <= 100_000


@pytest.mark.slow
@BOARDS
def test_a_board_that_flushes_to_zero_keeps_the_limits(board, precision, tmp_path):
    subject = certificate("tiny", precision)
    harness.prepare(subject, tmp_path)
    records, _ = harness.run_on_board(tmp_path, subject.design, board, 300, mischief=harness.FLUSHING)
    assert harness.faults(subject.design, records) == 0


@pytest.mark.slow
def test_the_quadrotor_fits_a_large_board(reference, tmp_path):
    subject = certify(Problem.load(reference / "problems" / "quadrotor.toml")).certificate
    harness.prepare(subject, tmp_path)
    records, flash = harness.run_on_board(tmp_path, subject.design, "m7", 30)
    assert harness.faults(subject.design, records) == 0
    assert flash <= 1_000_000 and records.ram.max() <= 256_000
