"""Replays the C controller's calls in Python, and compares the inputs."""

import warnings
from typing import NamedTuple

import numpy as np

from setarith.controller import AssumptionWarning, Controller, Tracker
from setarith.controller._runtime._steady import half_ranges
from setarith.controller._runtime._tracking._lead import paced

from .harness import FILTER, STEP, TRACK, Records

CLOSE = 1e-4  # of an input's range


class Parity(NamedTuple):
    """A gap is a share of the input's range, and infinite where only one side has a plan."""

    compared: int
    largest_gap: float
    ties: int  # calls where the two chose different horizons that are equally good
    apart: list  # the places of the other calls whose gap is beyond CLOSE


def compare(certificate, records):
    """Python gets the same states, memory and requests. After a tie the plans differ, so that run is left."""
    design, controller = certificate.design, Controller(certificate)
    tracker = Tracker(controller) if (records.caller == TRACK).any() else None
    widths, gaps, ties, in_step = 2 * half_ranges(design)[len(design.center) :], {}, 0, False
    for place, call in enumerate(map(Records._make, zip(*records, strict=True))):
        if call.start:
            controller._start_from(call.state)
        if not (in_step := in_step or call.start):
            continue
        step = _replayed(controller, tracker, call)
        gap = (np.abs(step.input - call.input) / widths).max() if step.certified == (call.status >= 0) else np.inf
        if call.status < 0 and gap < np.inf:  # neither has a plan, and each recovers in its own way
            continue
        in_step = gap <= CLOSE
        if CLOSE < gap < np.inf and step.horizon != call.horizon and _tie(design, tracker, call, step):
            ties += 1
        else:
            gaps[place] = gap
    return Parity(len(gaps), max(gaps.values()), ties, [place for place, gap in gaps.items() if gap > CLOSE])


def _replayed(controller, tracker, call):
    design, memory = controller.design, controller._runner.guard.memory
    y, (m, n) = call.state[: design.signals], design.gain.shape
    memory.stages, memory.missing = call.state[design.signals :].copy(), 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)  # the plant got the other side's input
        if call.caller == STEP:
            step = controller.step(y, recover=True)
        elif call.caller == FILTER:
            step = controller.filter(y, call.request[:m], recover=True)
        else:
            step = tracker.step(y, call.request[: len(tracker.tracked)], recover=True)
    memory.last = (*memory.last[:n], *call.input.tolist())
    return step


def _tie(design, tracker, call, step):
    """Whether the two plans cost the same, or their inputs are as near to the wanted one."""
    m, n = design.gain.shape
    if call.caller == STEP:
        plan = call.plan.reshape(-1, m)
        return np.isclose(design.gamma * call.horizon + np.vdot(plan @ design.weight, plan), step.cost, rtol=1e-6)
    wanted, metric = call.request[:m], np.diag(half_ranges(design)[n:] ** -2.0)
    if call.caller == TRACK:
        law, metric = tracker._tables, tracker._tables.metric
        target = tracker.nearest(call.request[: len(law.tracked)]) - design.operating_state[list(law.tracked)]
        target = paced(target, (call.state - design.operating_state)[list(law.tracked)], law.lead)
        wanted = design.operating_input + law.state_gain @ (call.state - design.operating_state)
        wanted += law.load_gain @ tracker.load + law.set_point_gain @ target
    ours, theirs = (np.sqrt((u - wanted) @ metric @ (u - wanted)) for u in (call.input, step.input))
    return abs(ours - theirs) <= 1e-5
