"""A certificate that checks is accepted for its own problem only."""

from contextlib import suppress
from dataclasses import replace

import pytest
from certificates import FRESH, certified, edited, noisy_log, problem_of, scalar, valid

from setarith.controller import Log, certify
from setarith.verify import Certificate, CertificateError, check_problem


def tied(document, problem):
    with suppress(CertificateError):
        check_problem(Certificate(document), problem)
        return True
    return False


@pytest.mark.parametrize("kind", FRESH)
def test_a_certificate_is_tied_to_its_own_problem_only(kind):
    problem = problem_of(kind)
    assert tied(valid(kind), problem)
    for change in ({"state_max": [4, 2.9]}, {"disturbance": 0.06}, {"measurement_noise": 0.003}, {"gamma": 2}):
        assert not tied(valid(kind), replace(problem, **change))


def test_an_edited_margin_does_not_tie_a_small_bound_to_a_cautious_problem():
    problem = replace(problem_of("log"), disturbance="estimate", margin=1.01)
    document = certified(problem)
    assert tied(document, problem)
    document["source"]["log"]["margin"] = 3.0
    assert not tied(document, replace(problem, margin=3.0))


def test_the_fitted_half_of_an_operating_point_is_tied():
    problem = scalar(a=0.9, operating_state=[2.0])
    assert tied(certified(problem), problem)
    assert not tied(certified(replace(problem, operating_input=[-0.7])), problem)


def test_an_offset_that_the_problem_lacks_is_not_tied():
    log = noisy_log()
    problem = replace(
        problem_of("log"), data=Log(log.states + 0.3, log.inputs), operating_state=None, operating_input=None
    )
    assert certify(problem, diagnose=False).claims["model"].status != "proved"
    assert not tied(certified(replace(problem, operating_state=[0, 0], operating_input=[0])), problem)


def test_a_ragged_prior_is_a_mismatch_and_no_crash():
    assert not tied(edited("model", {"source.prior.center": lambda rows: [*rows, [1]]}), problem_of("model"))
