"""What checks must also run, at the least allowances that are accepted too."""

import copy
import math
from fractions import Fraction

import pytest
from certificates import LIMITS, accepted, certified, scalar, written

from setarith import UncertainSystem
from setarith.controller import Controller, Problem, certify
from setarith.verify import Certificate, CertificateError


@pytest.mark.filterwarnings("error")
def test_an_extreme_disturbance_is_explained_under_the_least_allowance_that_checks():
    model = UncertainSystem([[0.5, 0], [0, 1]], [[0], [1.0]], [0.25, 0.125])
    document = certified(Problem(model=model, gain=[[0, -0.5]], **LIMITS))
    document["design"]["planning_disturbance"][0] = math.nextafter(0.25, 1)
    controller = Controller(Certificate(document))
    assert controller.step([0.5 + 0.25, 2.5 + controller.step([1.0, 2.5]).input[0]]).explained


def test_an_initial_state_whose_plan_checks_is_feasible_for_the_controller():
    region = {"gain": [[-0.5]], "terminal_H": [[1], [-1]], "terminal_b": [1, 1]}
    document = certified(scalar(1.0, 0.125, max_horizon=1, initial_state=[1.5], **region))

    def claimed(x, u):
        document["initial"] = {"lower": [x], "upper": [x], "settling_steps": 2}
        document["evidence"]["initial"] = [[[x / 2 + u]], [[0]]]
        return document

    with pytest.raises(CertificateError, match="keeps the pair rows"):
        Certificate(claimed(1.5, -1.0))  # an input on its limit leaves the controller's own test no room
    u, inside, outside = -1 + 2**-32, 1.5, 2.0
    while inside < (x := (inside + outside) / 2) < outside:  # down to the last double whose plan checks
        inside, outside = (x, outside) if accepted(claimed(x, u)) else (inside, x)
    assert 1.875 - 1e-9 < inside < 1.875
    controller = Controller(Certificate(claimed(inside, u)))
    assert controller.feasible([inside]) and controller.step([inside]).certified


def test_a_terminal_row_of_zeros_does_not_leave_a_certified_controller_without_plans():
    with pytest.raises(ValueError, match="row 3 of terminal_H is all zero"):
        scalar(gain=[[0]], terminal_H=[[1], [-1], [0]], terminal_b=[1, 1, 0])
    assert certify(scalar(gain=[[0]], terminal_H=[[1], [-1], [0]], terminal_b=[1, 1, 1])).controller().feasible([0.0])


def test_an_input_row_without_room_does_not_leave_a_checked_controller_without_plans():
    document = certified(scalar(gain=[[0]], terminal_H=[[1], [-1]], terminal_b=[1, 1]))
    document["design"]["input_b"][1], document["evidence"]["terminal"]["limits"][3] = 0, [[], [], 1]
    with pytest.raises(CertificateError, match="every row leaves room"):
        Certificate(document)
    document["design"]["input_b"][1] = 1e-6
    assert Controller(Certificate(document)).feasible([0.0])


def test_a_nearly_singular_weight_that_checks_also_loads(tmp_path):
    model = UncertainSystem([[0.5]], [[1.0, 1.0]], 0.01)
    original = certified(scalar(model=model, gain=[[0], [0]], input_min=[-1, -1], input_max=[1, 1]))
    for a in range(2, 20):
        document = copy.deepcopy(original)
        document["design"]["weight"] = [[a, 1], [1, 1 / a if Fraction(1 / a) * a > 1 else math.nextafter(1 / a, 1)]]
        assert Controller.load(written(tmp_path, document)).feasible([0.0])
