"""The tie as a whole: the settings, the memory, and then the model's source."""

from __future__ import annotations

import numpy as np

from setarith._numerics import _exact
from setarith.problem.specification import GivenEquations, GivenMatrices, Knowledge, OutputLog, Task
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


def require_match(certificate: Certificate, knowledge: Knowledge, task: Task) -> None:
    """Raise `Unproved` unless the certificate is about this problem, and its stored plant explains the whole log."""
    version, design, source = certificate._format, certificate.design, certificate._source
    require_settings(certificate, knowledge, task)
    require_memory(design, source.columns, knowledge)
    if source.off_centre is not None:  # without one, the bound covers the range on both sides of zero
        require_same(source.off_centre, task.disturbance.off_centre, "the range of the disturbance")
    require_agreement((source.equations is not None) == isinstance(knowledge, GivenEquations), "having equations")
    if isinstance(knowledge, GivenEquations):
        point = np.concatenate([design.operating_state[: design.modelled], design.operating_input])
        require_enclosure(source, point, knowledge, task)
        return
    require_agreement((source.log is not None) == (knowledge.log is not None), "having a log")
    given = knowledge.prior and (knowledge.prior.model.center, knowledge.prior.model.radius)
    require_same(source.prior, given, "the model")
    if task.options.terminal is not None and not task.point.is_given:  # that set is about the origin
        stays = not design.operating_state[: design.modelled].any() and not design.operating_input.any()
        require_agreement(stays, "the operating point")
    if isinstance(knowledge, GivenMatrices):
        _require_model_bound(design, source, knowledge, task)
        return
    assert knowledge.log is not None and source.log is not None
    _require_log_settings(design, source, knowledge, task, version)
    samples = log_samples(knowledge.log.stretches, design, source, one_way=version == 1)
    require_from_log(source, samples)
    require_explained(certificate, samples)
    if source.log.margin is not None:
        require_margin(design, source, samples)


def _require_model_bound(design: Design, source: Source, given: GivenMatrices, task: Task) -> None:
    """The bound must also cover how far any member drifts from a point that the problem does not give."""
    if source.off_centre is not None:  # the checker has shown it, for the stored range and origin
        require_same(source.model_origin, given.origin, "the point from which the model is measured")
        return
    box = given.prior.model
    point = _exact.fractions(np.append(design.operating_state[: design.modelled], design.operating_input))
    if task.point.signals is not None and task.point.input is not None:  # which is an equilibrium
        point = point - _exact.fractions(np.append(task.point.signals, task.point.input))
    drift = np.abs(_exact.fractions(box.center) @ point - point[: design.modelled])
    needed = _exact.fractions(task.disturbance.bound) + drift + _exact.fractions(box.radius) @ np.abs(point)
    if not (_exact.fractions(source.bound) >= needed).all():
        stored, least = source.bound.tolist(), _exact.above(needed).tolist()
        raise Unproved(f"the certificate's disturbance bound is {stored}, but this problem's is {least}")


def _require_log_settings(design: Design, source: Source, knowledge: Knowledge, task: Task, version: int) -> None:
    log, estimated = source.log, task.disturbance.bound is None
    assert log is not None and knowledge.log is not None
    require_same(log.margin, task.disturbance.margin, "the margin of an estimated bound")
    # The middle of a range is part of the offset. Earlier releases took a bound on both sides of zero instead.
    is_ranged = task.disturbance.off_centre is not None and bool((source.bound != task.disturbance.bound).any())
    if not estimated:  # a larger one could explain a log that the problem's does not
        require_same(
            source.bound, task.disturbance.centred if is_ranged else task.disturbance.bound, "the disturbance bound"
        )
    require_agreement(knowledge.log.every in (None, log.every), "every")
    if isinstance(knowledge, OutputLog) and knowledge.log.every is None:
        require_agreement(log.every <= (knowledge.max_every or log.every), "max_every")
    # A given bound leaves the point's distance from an equilibrium to the log. An estimated one covers it.
    moved = task.point.is_given or task.signals.are_outputs or is_ranged
    moved = moved or bool(design.operating_state.any() or design.operating_input.any())
    require_agreement((source.offset is not None) == (moved and not estimated), "having an offset")
    # Leaving steps out would shrink an estimated bound.
    require_agreement(not (log.held_only and estimated), "the steps of the log that count")
    # The tests themselves belong to the search, and are not repeated: the certificate's own record of them counts.
    if version > 1 and (estimated or task.signals.are_outputs or log.every > 1):
        require_agreement((log.cross_check is True) == knowledge.log.cross_check, "cross_check")
