"""The tables of start.c: the states from which a plan may be sought, and the certificate's initial plans."""

from typing import Any

import numpy as np

from setarith.controller._export._c_text import Constant, Section, Table
from setarith.controller._export._rounding import Rounding
from setarith.controller._export._target import ExportError, Target, times
from setarith.controller._guard._admissible_states import is_axis_row, start_limits
from setarith.internal import Array, fractions
from setarith.verify import Certificate, Design

MOST_STEPS = 2**30  # a count of steps that fits a long, with room for a horizon on top


def admissible_section(certificate: Certificate, target: Target, rounding: Rounding) -> Section:
    """Inner: the measurements whose true state keeps `start_limits`, and whose deviation is in the working range."""
    design, (H, b) = certificate.design, start_limits(certificate.design, certificate._document)
    n = len(design.center)
    origin, extent = fractions(design.operating_state), fractions(design.state_range)
    room = fractions(b) - times(np.abs(H), design.measurement_noise)
    lower, upper, plain = origin - extent, origin + extent, is_axis_row(H)
    for row, bound in zip(H[plain], room[plain], strict=True):
        k = int(np.abs(row).argmax())
        lower[k], upper[k] = (lower[k], min(upper[k], bound)) if row[k] > 0 else (max(lower[k], -bound), upper[k])
    entries: list[Table | Constant] = [
        Constant("MIXED_STATE_LIMITS", int((~plain).sum()), "limits on several states at once"),
        Table("state_box", target.inside(lower, upper), "The limits on single states, within the working range."),
    ]
    if not plain.all():
        error = target.dot_error(H[~plain], 2 * rounding.sizes[:n] + np.abs(origin)) + 2 * target.tiny
        entries.append(Table("state_limit_normal", H[~plain], "Those limits, in the log's coordinates."))
        entries.append(Table("state_limit_bound", target.below(room[~plain] - error), "Their bounds, less rounding."))
    return Section("The first state", entries)


class InitialPlans:
    """The tree of boxes that the checker walked, each with its affine plan.

    ``error`` bounds, for each input, how far a correction from ``ctl_load_initial_plan`` is from the proved one.
    """

    def __init__(self, design: Design, target: Target, evidence: tuple[dict[str, Any], Any] | None) -> None:
        self._design, self._target = design, target
        self.error = fractions(np.zeros(len(design.gain)))
        self.section = Section("The initial plans", [Constant("INITIAL_PLANS", 0, "the certificate has none")])
        if evidence is None:
            return
        claim, tree = evidence
        noise, allowance = fractions(design.measurement_noise), fractions(design.state_allowance)
        measured = fractions(claim["lower"]) - noise, fractions(claim["upper"]) + noise
        low = measured[0] - fractions(design.operating_state) - allowance
        high = measured[1] - fractions(design.operating_state) + allowance
        # A reading in single precision is the nearest float, which may be just outside.
        claimed = target.nearest(np.column_stack(measured)) if target.single else target.inside(*measured)

        self._nodes: list[list[int]] = []
        self._splits: list[float] = []
        self._middles: list[Array] = []
        self._plans: list[Array] = []
        depth = self._add(tree, low, high)
        first_rows = np.cumsum([0] + [len(plan) for plan in self._plans[:-1]])
        self.section.entries[:] = [
            Constant("INITIAL_PLANS", len(self._plans), "one for each leaf of a tree of boxes"),
            Constant("INITIAL_DEPTH", depth, "of that tree"),
            Constant("SETTLING_STEPS", min(int(claim["settling_steps"]), MOST_STEPS), "proved for that box"),
            Table("claimed_box", claimed, "The measurements of the claimed initial states."),
            Table("initial_box", target.inside(low, high), "The deviations that the plans are proved for."),
            Table("initial_tree", np.array(self._nodes), "The nodes, with the root first."),
            Table("initial_split", np.array(self._splits), "Where each node splits."),
            Table("initial_middle", np.array(self._middles), "The middle of each leaf."),
            Table("initial_first_row", first_rows, "Where each leaf's plan starts in the next table."),
            Table("initial_plans", np.vstack(self._plans), "Each correction at its leaf's middle, and its slopes."),
        ]

    def _add(self, node: Any, low: Array, high: Array) -> int:
        """Append a node and all below it. Returns its depth."""
        middle, entry = (low + high) / 2, [-1, len(self._plans), 0]
        self._nodes.append(entry)
        if not isinstance(node, dict):
            self._splits.append(0.0)
            entry[2] = len(node[0])
            self._add_plan(fractions(node), middle, high - middle)
            return 0
        k, depths = node["split"], []
        if 0 < abs(middle[k]) < self._target.tiny:
            raise ExportError("the box of initial states is too small for this precision: state it in other units")
        self._splits.append(float(self._target.below(middle[k : k + 1])[0]))  # a float above this is above the middle
        entry[0], along = k, np.arange(len(low)) == k
        halves = (low, np.where(along, middle, high)), (np.where(along, middle, low), high)
        for side, (case, half) in enumerate(zip(node["cases"], halves, strict=True), 1):
            entry[side] = len(self._nodes)
            depths.append(self._add(case, *half))
        return 1 + max(depths)

    def _add_plan(self, plan: Array, middle: Array, half: Array) -> None:
        """Rewrite ``plan[0] + Σ plan[k + 1] (x - middle)[k] / half[k]`` about a middle that can be stored."""
        target, stored_middle = self._target, self._target.nearest(middle)
        inverse = fractions([1 / width if width else 0 for width in half])
        slopes, shift = plan[1:].reshape(len(half), -1).T * inverse, fractions(stored_middle) - middle
        values = plan[0].ravel() + times(slopes, shift)
        reach = half + np.abs(shift)
        offset_error = target.gamma(1) * reach + 3 * target.tiny
        value_error = target.storage_error(values)
        error = target.dot_error(slopes, reach + offset_error, np.abs(values) + value_error)
        error = error + value_error + times(np.abs(slopes), offset_error)
        self.error = np.maximum(self.error, error.reshape(plan[0].shape).max(axis=0))
        self._middles.append(stored_middle)
        self._plans.append(target.nearest(np.column_stack([values, slopes])))
