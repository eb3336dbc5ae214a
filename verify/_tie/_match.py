"""The tie as a whole: the settings, the memory, and then the model's source."""

from __future__ import annotations

import numpy as np

from setarith._numerics import _exact
from setarith.problem._problem import Problem
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design
from setarith.verify._source import Source
from setarith.verify.checker import Unproved

from ._equations import require_enclosure
from ._explained import require_explained, require_margin
from ._memory import require_memory
from ._mismatch import require_agreement, require_same
from ._samples import log_samples, require_from_log
from ._settings import require_settings


def require_match(certificate: Certificate, problem: Problem) -> None:
    """Raise `Unproved` unless the certificate is about this problem, and its stored plant explains the whole log."""
    version, design, source = certificate._format, certificate.design, certificate._source
    require_settings(certificate, problem)
    require_memory(design, source.columns, problem)
    if source.off_centre is not None:  # without one, the bound covers the range on both sides of zero
        require_same(source.off_centre, problem._off_centre, "the range of the disturbance")
    if problem.equations is not None or source.equations is not None:
        point = np.concatenate([design.operating_state[: design.modelled], design.operating_input])
        require_enclosure(source, point, problem)
        return
    require_agreement((source.log is not None) == bool(problem.logs), "having a log")
    given = problem.model and (problem.model.model.center, problem.model.model.radius)
    require_same(source.prior, given, "the model")
    if problem.terminal_H is not None and not _gives_a_point(problem):  # that set is about the origin
        stays = not design.operating_state[: design.modelled].any() and not design.operating_input.any()
        require_agreement(stays, "the operating point")
    if source.log is None:
        _require_model_bound(design, source, problem)
        return
    _require_log_settings(design, source, problem, version)
    samples = log_samples(problem.stretches, design, source, one_way=version == 1)
    require_from_log(source, samples)
    require_explained(certificate, samples)
    if source.log.margin is not None:
        require_margin(design, source, samples)


def _gives_a_point(problem: Problem) -> bool:
    return problem.operating_signals is not None or problem.operating_input is not None


def _require_model_bound(design: Design, source: Source, problem: Problem) -> None:
    """The bound must also cover how far any member drifts from a point that the problem does not give."""
    if source.off_centre is not None:  # the checker has shown it, for the stored range and origin
        require_same(source.model_origin, problem._model_origin, "the point from which the model is measured")
        return
    box = problem.model.model
    point = _exact.fractions(np.append(design.operating_state[: design.modelled], design.operating_input))
    if problem.operating_state is not None and problem.operating_input is not None:  # which is an equilibrium
        point = point - _exact.fractions(np.append(problem.operating_state, problem.operating_input))
    drift = np.abs(_exact.fractions(box.center) @ point - point[: design.modelled])
    needed = _exact.fractions(problem.disturbance) + drift + _exact.fractions(box.radius) @ np.abs(point)
    if not (_exact.fractions(source.bound) >= needed).all():
        stored, least = source.bound.tolist(), _exact.above(needed).tolist()
        raise Unproved(f"the certificate's disturbance bound is {stored}, but this problem's is {least}")


def _require_log_settings(design: Design, source: Source, problem: Problem, version: int) -> None:
    log, estimated = source.log, isinstance(problem.disturbance, str)
    assert log is not None
    require_same(log.margin, problem.margin if estimated else None, "the margin of an estimated bound")
    # The middle of a range is part of the offset. Earlier releases took a bound on both sides of zero instead.
    is_ranged = problem._off_centre is not None and not np.array_equal(source.bound, problem.disturbance)
    if not estimated:  # a larger one could explain a log that the problem's does not
        require_same(
            source.bound, problem._centred_bound if is_ranged else problem.disturbance, "the disturbance bound"
        )
    require_agreement(problem.every in (None, log.every), "every")
    require_agreement(problem.every or log.every <= (problem.max_every or log.every), "max_every")
    # A given bound leaves the point's distance from an equilibrium to the log. An estimated one covers it.
    moved = _gives_a_point(problem) or problem.has_outputs or is_ranged
    moved = moved or bool(design.operating_state.any() or design.operating_input.any())
    require_agreement((source.offset is not None) == (moved and not estimated), "having an offset")
    # Leaving steps out would shrink an estimated bound.
    require_agreement(not (log.held_only and estimated), "the steps of the log that count")
    # The tests themselves belong to the search, and are not repeated: the certificate's own record of them counts.
    if version > 1 and (estimated or problem.has_outputs or log.every > 1):
        require_agreement((log.cross_check is True) == problem.cross_check, "cross_check")
