"""The tie as a whole: the settings, the memory, and then the model's source."""

import numpy as np

from setarith.internal import round_up
from setarith.problem.specification import GivenEquations, GivenMatrices, Knowledge, OutputLog, Task
from setarith.verify._design import Design
from setarith.verify.checker import Unproved

from ._explained import exact, require_explained
from ._memory import require_memory
from ._mismatch import Table, require_agreement, require_same
from ._samples import log_samples, require_from_log
from ._settings import require_settings


def require_match(document: Table, design: Design, knowledge: Knowledge, task: Task, prior: object) -> None:
    """Raise `Unproved` unless the certificate is about this problem, and its stored plant explains the whole log.

    ``prior`` holds the centre and the radius of the problem's own model.
    """
    source = document["source"]
    require_settings(document, design, knowledge, task)
    require_memory(design, source, knowledge)
    if ends := source.get("range"):  # without one, the bound covers the range on both sides of zero
        require_same([ends["min"], ends["max"]], task.disturbance.off_centre, "the range of the disturbance")
    require_agreement((source["equations"] is not None) == isinstance(knowledge, GivenEquations), "having equations")
    if isinstance(knowledge, GivenEquations):
        from ._equations import require_enclosure  # a further level of trust

        point = np.concatenate([design.operating_state[: design.modelled], design.operating_input])
        require_enclosure(source, point, knowledge, task)
        return
    require_agreement((source["log"] is not None) == (knowledge.log is not None), "having a log")
    stored = source["prior"] and (source["prior"]["center"], source["prior"]["radius"])
    require_same(stored, prior, "the model")
    if task.options.terminal is not None and not task.point.is_given:  # that set is about the origin
        stays = not design.operating_state[: design.modelled].any() and not design.operating_input.any()
        require_agreement(stays, "the operating point")
    if isinstance(knowledge, GivenMatrices):
        _require_model_bound(design, source, knowledge, task)
        return
    assert knowledge.log is not None
    _require_log_settings(design, source, knowledge, task)
    # The tests themselves belong to the search, and are not repeated: the certificate's own record of them counts.
    if document["format"] > 1 and needs_cross_check(design, task):
        require_agreement((source["log"]["cross_check"] is True) == knowledge.log.cross_check, "cross_check")
    stretches, one_way = list(knowledge.log.stretches), document["format"] == 1
    if source["log"]["from_rest"]:
        from setarith.problem.internal import rested  # a further level of trust

        stretches = rested(stretches, design.every * max(design.warm_up - design.input_delay, 0))
    samples = log_samples(stretches, design, source, one_way, task.signals.gains)
    require_from_log(source, samples)
    require_explained(document, design, samples)
    if source["log"]["margin"] is not None:
        from ._estimate import require_margin, require_rate_margin  # a further level of trust

        require_margin(design, source, samples)
        require_rate_margin(design, knowledge.log.stretches)


def needs_cross_check(design: Design, task: Task) -> bool:
    """Whether a model from a log rests on more than a given bound, so that ``cross_check`` applies."""
    return task.disturbance.bound is None or task.signals.are_outputs or design.every > 1


def _require_model_bound(design: Design, source: Table, given: GivenMatrices, task: Task) -> None:
    """The bound must also cover how far any member drifts from a point that the problem does not give."""
    if source.get("range"):  # the checker has shown it, for the stored range and origin
        require_same(source["range"]["origin"], given.origin, "the point from which the model is measured")
        return
    center, radius = exact(source["prior"]["center"]), exact(source["prior"]["radius"])
    point = exact(np.append(design.operating_state[: design.modelled], design.operating_input))
    if task.point.signals is not None and task.point.input is not None:  # which is an equilibrium
        point = point - exact(np.append(task.point.signals, task.point.input))
    drift = np.abs(center @ point - point[: design.modelled])
    needed = exact(task.disturbance.bound) + drift + radius @ np.abs(point)
    if not (exact(source["bound"]) >= needed).all():
        stored, least = source["bound"], [round_up(value) for value in needed]
        raise Unproved(f"the certificate's disturbance bound is {stored}, but this problem's is {least}")


def _require_log_settings(design: Design, source: Table, knowledge: Knowledge, task: Task) -> None:
    log, bound, estimated = source["log"], source["bound"], task.disturbance.bound is None
    assert knowledge.log is not None
    require_same(log["margin"], task.disturbance.margin, "the margin of an estimated bound")
    # The middle of a range is part of the offset. Earlier releases took a bound on both sides of zero instead.
    is_ranged = task.disturbance.off_centre is not None and bool(np.any(task.disturbance.bound != bound))
    if not estimated:  # a larger one could explain a log that the problem's does not
        require_same(bound, task.disturbance.centred if is_ranged else task.disturbance.bound, "the disturbance bound")
    require_agreement(knowledge.log.every in (None, design.every), "every")
    if isinstance(knowledge, OutputLog) and knowledge.log.every is None:
        require_agreement(design.every <= (knowledge.max_every or design.every), "max_every")
    # A given bound leaves the point's distance from an equilibrium to the log. An estimated one covers it.
    moved = task.point.is_given or task.signals.are_outputs or is_ranged
    moved = moved or bool(design.operating_state.any() or design.operating_input.any())
    require_agreement((source["offset"] is not None) == (moved and not estimated), "having an offset")
    require_agreement(knowledge.log.starts_at_rest in (None, log["from_rest"]), "starts_at_rest")
    is_asked = knowledge.log.method == "validated"
    require_agreement(log["validated"] == is_asked or not knowledge.log.gives_method, "method")
    # Leaving steps out would shrink an estimated bound.
    require_agreement(not (log["held_only"] and estimated), "the steps of the log that count")
