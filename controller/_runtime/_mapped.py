"""A controller behind static maps. Its policies work in mapped units, and its guard turns them into the user's."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from setarith.controller._guard._gate import Sample
from setarith.controller._guard._maps import MappedGuard, along
from setarith.internal import Array
from setarith.verify import Certificate, Design

from ._input_snapping import InputSnapping
from ._policies._filter import Filter
from ._policies._offer import Offer, Policy
from ._policies._regulator import Regulator
from ._relaxation import SolverError
from ._runner import Runner
from ._step import Step
from ._step_arguments import read_vector

_HALVINGS = 6  # of the way from the planned rate to the real one; the next step makes up for what is left
_BINDS = 0.9  # a change that takes this share of the planned rate may be held back by it


class MappedSnapping(InputSnapping):
    """Moves mapped inputs to what an input of the real actuator gives."""

    def __init__(self, guard: MappedGuard) -> None:
        super().__init__(guard.at_real_rates)
        self._guard = guard

    def snapped(self, measured: Array, wanted: Array) -> tuple[Array, bool]:
        values, clipped = wanted.copy(), False
        for k, each in self._guard.mapped.items():
            free = each.on_grid(each.target(wanted.item(k), measured))
            u, (low, high) = each.nearest(free), each.range
            # The design's limits lie just inside the real ones. A real limit still serves for this target.
            values[k] = each.mapped(min(max(u, low + each.slack / 4), high - each.slack / 4), measured)
            clipped |= abs(u - free) > each.slack / 2
        values, others_clipped = super().snapped(measured, values)
        return values, clipped or others_clipped

    def permits(self, measured: Array, applied: Array) -> bool:
        return self._guard.inputs.permits(measured, applied)


class MappedFilter(Filter):
    """A plan's later inputs keep the rate that is safe where a curve is flattest. Its first may use the real rate."""

    def __init__(self, design: Design, regulator: Regulator, inputs: InputSnapping, metric: Array) -> None:
        super().__init__(design, regulator, inputs, metric)
        self._tightened, on_memory = design.pair_rows, design.joint_H[:, design.signals : len(design.center)]
        self._rates = (design.joint_H / design.joint_b[:, None])[on_memory.any(axis=1)]

    def search(self, sample: Sample, wanted: Array, deadline: float) -> Offer:
        offer, state = super().search(sample, wanted, deadline), sample.state
        if offer.applied is not None or (plan := sample.shift if offer.plan is None else offer.plan) is None:
            return offer
        idle = self._origin + self._gain.dot(state)
        near, far = idle + plan[0], self._inputs.snapped(sample.measured, wanted)[0]
        if not (self._rates.dot(np.concatenate([state, near - self._origin])) > _BINDS).any():
            return offer
        goal, least, longest = far, self._distance(near - far), self._programs[-1]
        with suppress(SolverError):
            for _ in range(_HALVINGS):
                if time.perf_counter() > deadline:
                    return offer._replace(complete=False)
                candidate = self._inputs.snapped(sample.measured, middle := near / 2 + far / 2)[0]
                if (distance := self._distance(candidate - goal)) >= least:  # the grid has no nearer point up to here
                    near = middle
                elif (found := longest.completed(sample, candidate, np.append(state, candidate - idle))) is None:
                    far = middle
                else:
                    near, offer, least = middle, offer._replace(plan=found, applied=candidate), distance
        return offer


class MappedRunner(Runner):
    guard: MappedGuard

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        assert certificate._wrap is not None
        self._inputs, self.typical = MappedSnapping(self.guard), certificate._wrap.typical

    def _guard_for(self, certificate: Certificate) -> MappedGuard:
        return MappedGuard(certificate.design, certificate._document)

    def filter_for(self, metric: Array) -> Filter:
        return MappedFilter(self._design, self._regulator, self._inputs, metric)

    def filtered(self, sample: Sample, wanted: Array, deadline: float) -> Offer:
        self.guard.preferred = wanted.tolist()
        return super().filtered(sample, self.guard.mapped_inputs(wanted, sample.measured), deadline)

    def mapped_signals(self, places: Sequence[int], values: Array) -> Array:
        return self._through(places, values, 1)

    def real_signals(self, places: Sequence[int], values: Array) -> Array:
        return self._through(places, values, -1)

    def _through(self, places: Sequence[int], values: Array, way: int) -> Array:
        curves, entries = self.guard.curves, zip(places, values.tolist(), strict=True)
        return np.array([along(x, *curves[k][::way]) if k in curves else x for k, x in entries])

    def step(self, y: Any, policy: Policy | None, time_budget: float | None = None, recover: bool = False) -> Step:
        guard = self.guard

        def in_user_units(sample: Sample, deadline: float) -> Offer:
            """What the policy wanted is compared with the real input, and is released as it stands if it serves."""
            assert policy is not None
            if (offer := policy(sample, deadline)).wanted is None:
                return offer
            if guard.preferred is None:
                wanted = enumerate(offer.wanted.tolist())
                guard.preferred = [
                    guard.mapped[k].target(v, sample.measured) if k in guard.mapped else v for k, v in wanted
                ]
            return offer._replace(wanted=np.array(guard.preferred))

        with self.lock:
            guard.preferred = None
            return super().step(y, policy and in_user_units, time_budget, recover)

    def _supposed(self, y: Any) -> Sample:
        return super()._supposed(self.guard.mapped_signals(read_vector(y, self._subject, self._names)))

    def _surprise(self, state: Array, distance: Array, allowed: Array) -> str:
        return f"In mapped units: {super()._surprise(state, distance, allowed)}"


def runner_for(certificate: Certificate | Design) -> Runner:
    if isinstance(certificate, Certificate) and certificate._wrap is not None:
        return MappedRunner(certificate)
    return Runner(certificate)
