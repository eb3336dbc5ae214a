"""The default horizon follows the delay, and a memory past the limit on states is an error."""

from dataclasses import replace

import numpy as np
import pytest

from setarith import UncertainSystem
from setarith.cli import main
from setarith.controller import Log, Problem, certify
from setarith.verify import CertificateError, check_problem

LIFT = {
    "model": UncertainSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]], 1e-3),
    "state_min": [-10, -2], "state_max": [10, 2], "input_min": [-1], "input_max": [1],
}  # fmt: skip
LOG = Log(outputs=np.arange(9.0), inputs=np.arange(8.0))


def test_a_lift_with_a_delay_holds_all_of_its_travel():
    problem = Problem(**LIFT, input_delay=10)
    result = certify(problem)
    assert result.design.max_horizon == 40 and result.holdable_share > 0.95 and not result.notes


def test_a_copy_follows_its_own_delay_and_a_certificate_with_the_old_default_still_matches():
    problem = Problem(**LIFT, input_delay=1)
    assert [replace(problem, input_delay=delay).max_horizon for delay in (0, 1, 20, 30)] == [10, 13, 43, 30]
    assert replace(Problem(**LIFT, max_horizon=10), input_delay=5).max_horizon == 10
    check_problem(certificate := certify(replace(problem, max_horizon=10)).certificate, problem)
    with pytest.raises(CertificateError, match="max_horizon"):
        check_problem(certificate, Problem(**LIFT, input_delay=1, max_horizon=13))


def test_a_note_says_when_the_size_limit_caps_the_horizon():
    model = UncertainSystem([[0.5]], [[0.1]], 0.01)
    result = certify(Problem(model=model, state_min=[-1], state_max=[1], gain=[[0.0]], input_delay=16))
    assert result.design.max_horizon == 55 and "calls for a max_horizon of 58" in result.notes[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"every": 1, "delay": 100}, "delay gives the controller 101 states"),
        ({"order": 20}, "order gives the controller 41 states"),
        ({"order": [2, 3], "delay": 10, "input_delay": 25}, "input_delay gives the controller 41 states"),
    ],
)
def test_too_much_memory_is_named(fields, cause):
    with pytest.raises(ValueError, match=f"{cause}, past the limit of 40 states"):
        Problem(data=LOG, disturbance="estimate", **fields)


def test_the_limit_itself_is_allowed_and_the_command_ends_with_status_2(tmp_path, capsys):
    assert Problem(**LIFT, input_delay=38, input_rate_max=1.0).input_delay == 38
    (tmp_path / "p.toml").write_text("[model]\nA = [[0.5]]\nB = [[1.0]]\n[controller]\ninput_delay = 40\n")
    assert main(["certify", str(tmp_path / "p.toml"), "--out", str(tmp_path / "out")]) == 2
    assert "limit of 40 states" in " ".join(capsys.readouterr().err.split())
