"""A log of outputs seen through static maps, and the wrap that ties a certificate for that view to the user's units."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from setarith.controller._identification._map_fit import fit_maps
from setarith.controller._synthesis._actuator import on_the_grid
from setarith.controller._synthesis._candidate import Proposal
from setarith.internal import Array, round_down
from setarith.problem.specification import (
    Actuator,
    LimitRows,
    Limits,
    OperatingPoint,
    OutputLog,
    Specification,
    Stretch,
    Task,
)
from setarith.verify.checker import ROUNDING
from setarith.verify.internal import span
from setarith.verify.maps import MAPPED_UNIT, Curve, Gain, Maps, Wrap

from ._view import View

_SPARE = 1 + 2.0**-10  # on each bound that the checker asks for, which is far more than these floats can be off
_INWARD = 8 * np.finfo(float).eps  # of the sizes in a formula: more than a limit that is mapped in doubles is off
_MOST_EXPONENT = {"single": 39, "double": 299}  # of 2, in a curve's sizes: the checker allows one more
_MOST_BLUR = 2e-4  # of a curve's width, in one rounding; an input's slack is 128 of these

Stored = dict[str, Any]


def obstacle(specification: Specification, maps: Maps) -> str | None:
    """Why a problem cannot have these maps, or None if it can."""
    knowledge, task = specification
    options, gained = task.options, np.array([gain is not None for gain in maps.gains])
    if not isinstance(knowledge, OutputLog) or not knowledge.maps:
        return "maps are only for a log of outputs, unless maps is false"
    if any(given is not None for given in (options.gain, options.terminal, options.initial, options.weight)):
        return "a gain, a terminal set, a weight or initial states are given in the user's units"
    if task.disturbance.bound is not None and any(maps.outputs):
        return "the disturbance bound is given in the outputs' own units"
    if gained.any() and (task.actuator.delay or np.isfinite(task.actuator.rate_max[gained]).any()):
        return "an input with a gain can have no rate limit and no delay"
    if gained.any() and task.point.input is not None and task.point.signals is None:
        return "with a gain, an operating input needs its operating output"
    maps = _completed(maps, knowledge.log.stretches)
    logged = _within_log(task, knowledge.log.stretches)
    for limits, curves in ((logged["output"], maps.outputs), (logged["input"], maps.inputs)):
        for k, curve in enumerate(curves):
            if curve is not None and limits.H is not None and limits.H[:, k].any():
                return f"a limit on several signals involves {limits.names[k]}"
            grid = task.actuator.resolution[k] if limits.kind == "input" else 0.0
            if curve is not None and np.diff(_range(curve, limits, k, grid)) <= 0:
                return f"the limits of {limits.names[k]} lie beyond its curve"
            if curve is not None and not _is_resolved(curve, options.precision):
                return f"{options.precision} precision is too coarse for the curve of {limits.names[k]}"
    for gain in filter(None, maps.gains):
        curve = _curve(maps.outputs, gain.output)
        if (gain.offset + gain.slope * curve.forward(_range(curve, logged["output"], gain.output))).min() <= 0:
            return "a gain is not positive within the limits"
    return None


def fitted_views(specification: Specification) -> list[View]:
    """A view for each set of maps that the log supports and the problem can have; none for a linear plant."""
    knowledge, task = specification
    if not isinstance(knowledge, OutputLog) or not knowledge.maps:
        return []
    found = fit_maps(knowledge.log, task, lambda maps: obstacle(specification, maps) is None)
    return [MappedView(specification, maps) for maps in found]


class MappedView(View):
    """The plant is linear in z = g(y) and v = f(u) h(z). Raises `ValueError` if there is an `obstacle`."""

    def __init__(self, specification: Specification, maps: Maps) -> None:
        if (reason := obstacle(specification, maps)) is not None:
            raise ValueError(f"the problem cannot have these maps: {reason}")
        knowledge, task = specification
        assert isinstance(knowledge, OutputLog)
        self._knowledge, self._task, self._epsilon = knowledge, task, float(ROUNDING[task.options.precision][0])
        self.maps = maps = _completed(maps, knowledge.log.stretches)
        self._logged = _within_log(task, knowledge.log.stretches)
        self._outputs = [None if curve is None else self._output(k, curve) for k, curve in enumerate(maps.outputs)]
        self._inputs = [None if curve is None else self._input(k, curve) for k, curve in enumerate(maps.inputs)]
        log = knowledge.log._replace(stretches=tuple(map(self._stretch, knowledge.log.stretches)))
        super().__init__(Specification(replace(knowledge, log=log), self._mapped_task()))

    def share(self, proposal: Proposal) -> float:
        design = proposal.design
        return proposal.share_behind(Wrap(design, self._stored(design.sample_time or design.every)))

    def wrapped(self, document: dict[str, Any]) -> dict[str, Any]:
        return document | {"maps": self._stored(document["design"]["sample_time"] or document["design"]["every"])}

    def choices(self) -> tuple[str, ...]:
        signals, found = self._task.signals, []
        curves = zip(signals.modelled + signals.inputs, self.maps.outputs + self.maps.inputs, strict=True)
        for (name, curve), each in zip(curves, self._outputs + self._inputs, strict=True):
            if curve is None or each is None:
                continue
            if len(curve.knots) > 2:
                ratio = curve.slopes.max() / curve.slopes.min()
                found.append(f"A curve of {len(curve.slopes)} pieces for {name}, whose slope varies {ratio:.3g}-fold.")
            if gain := each.get("gain"):
                gains = self._gains(Gain(**gain))
                follows = signals.modelled[gain["output"]]
                found.append(f"A gain for {name} that varies {gains.max() / gains.min():.3g}-fold with {follows}.")
            if each["range"] != each["limits"]:
                found.append(f"{name} is kept from {span(*each['range'])}, within what the log shows.")
        return tuple(found)

    def _stored(self, duration: float) -> Stored:
        """The wrap, for a step of this length."""
        rates = self._task.actuator.rate_max.tolist()
        changes = [None if math.isinf(rate) else round_down(Fraction(rate) * Fraction(duration)) for rate in rates]
        inputs = [each and each | {"change_max": most} for each, most in zip(self._inputs, changes, strict=True)]
        return {"outputs": self._outputs, "inputs": inputs}

    def _entry(self, curve: Curve, limits: Limits, k: int, grid: float = 0.0) -> Stored:
        return {
            "knots": curve.knots.tolist(),
            "values": curve.values.tolist(),
            "limits": [None if math.isinf(ends[k]) else float(ends[k]) for ends in limits.box],
            "range": _range(curve, self._logged[limits.kind], k, grid),
            "unit": self._task.signals.units.get(limits.names[k], ""),
        }

    def _output(self, k: int, curve: Curve) -> Stored:
        return self._entry(curve, self._task.limits, k) | {"error": _SPARE * 8 * self._epsilon * _scale(curve)}

    def _input(self, k: int, curve: Curve) -> Stored:
        grid, gain, share = float(self._task.actuator.resolution[k]), self.maps.gains[k], 0.0
        if gain is not None:
            followed = self._followed(gain)
            largest = abs(gain.offset) + abs(gain.slope) * np.abs(followed["values"]).max()
            share = (abs(gain.slope) * followed["error"] + 4 * self._epsilon * largest) / self._gains(gain).min()
        size = np.abs(curve.knots).max() + np.abs(curve.values).max() / curve.slopes.min()
        return self._entry(curve, self._task.input_limits, k, grid) | {
            "resolution": grid,
            "slack": float(_SPARE * (128 * self._epsilon + 16 * share) * size),
            "gain": gain and {"output": int(gain.output), "offset": float(gain.offset), "slope": float(gain.slope)},
        }

    def _followed(self, gain: Gain) -> Stored:
        followed: Stored | None = self._outputs[gain.output]
        assert followed is not None
        return followed

    def _gains(self, gain: Gain | None) -> Array:
        """h at both ends of its output's range."""
        if gain is None:
            return np.ones(1)
        return gain.offset + gain.slope * _curve(self.maps.outputs, gain.output).forward(self._followed(gain)["range"])

    def _stretch(self, stretch: Stretch) -> Stretch:
        signals = self.maps.mapped_signals(stretch.signals)
        return stretch._replace(signals=signals, inputs=self.maps.mapped_inputs(stretch.inputs, signals[:-1]))

    def _mapped_task(self) -> Task:
        task, named, box = self._task, self._task.signals, np.array(self._task.limits.box)
        errors = np.zeros(len(named.modelled + named.measured))
        for k, (curve, each) in enumerate(zip(self.maps.outputs, self._outputs, strict=True)):
            if curve is not None and each is not None:
                errors[k] = each["error"]
                box[:, k] = curve.forward(each["range"]) + np.array([1, -1]) * (errors[k] + _INWARD * _scale(curve))
        input_limits, actuator, input_errors = self._mapped_inputs()
        mapped = zip(named.modelled + named.inputs, self._outputs + self._inputs, strict=True)
        units = named.units | {name: MAPPED_UNIT for name, each in mapped if each}
        return task._replace(
            signals=named._replace(units=units, errors=np.append(errors, input_errors), gains=self.maps.gains),
            limits=replace(task.limits, lower=box[0], upper=box[1]),
            input_limits=input_limits,
            actuator=actuator,
            point=self._mapped_point(),
        )

    def _mapped_inputs(self) -> tuple[Limits, Actuator, Array]:
        """The limits on v, its actuator, and how far the v that acts may be from the one that was planned."""
        limits, actuator, q = self._task.input_limits, self._task.actuator, len(self._outputs)
        box, rates, grids = np.array(limits.box), actuator.rate_max.copy(), actuator.resolution.copy()
        axes, lost, errors = np.eye(q + len(rates)), np.zeros(len(rates)), np.zeros(len(rates))
        H, b, names = [], [], []
        for k, (curve, gain, each) in enumerate(zip(self.maps.inputs, self.maps.gains, self._inputs, strict=True)):
            if curve is None or each is None:
                continue
            gains, flattest, grids[k] = self._gains(gain), curve.slopes.min(), 0.0
            # A sixteenth of the slack covers these floats, and leaves an input on its limit within the slack of this.
            ends = curve.forward(each["range"]) + np.array([1, -1]) * flattest * each["slack"] / 16
            box[:, k] = (ends[0] * gains).min(), (ends[1] * gains).max()
            errors[k] = _SPARE * curve.slopes.max() * gains.max() * (each["resolution"] / 2 + each["slack"])
            rates[k] *= flattest / _SPARE
            lost[k] = flattest * (each["resolution"] + 2 * each["slack"])
            for sign, relation, end, real in zip((-1, 1), (">=", "<="), ends, each["range"], strict=True):
                if gain is not None:  # ±v <= ±f(end) (offset + slope z)
                    H.append(sign * (axes[q + k] - end * gain.slope * axes[gain.output]) + 0.0)
                    b.append(sign * end * gain.offset)
                    names.append(f"{limits.names[k]} {relation} {real:g}")
        joint = LimitRows(np.array(H), np.array(b), names) if names else None
        return replace(limits, lower=box[0], upper=box[1]), Actuator(rates, grids, actuator.delay, lost, joint), errors

    def _mapped_point(self) -> OperatingPoint:
        signals, *inputs = self._task.point
        z = np.zeros(len(self._outputs)) if signals is None else self.maps.mapped_signals(signals)
        held, kept = (None if each is None else self.maps.mapped_inputs(each, z) for each in inputs)
        return OperatingPoint(None if signals is None else z, held, kept)


def _completed(maps: Maps, stretches: tuple[Stretch, ...]) -> Maps:
    """An input with a gain, and the output that it follows, get a straight curve over the log if they have none."""

    def straight(columns: list[Array]) -> Curve:
        ends = np.array([min(map(np.min, columns)), max(map(np.max, columns))])
        return Curve(ends, ends)

    outputs, inputs = list(maps.outputs), list(maps.inputs)
    for k, gain in enumerate(maps.gains):
        if gain is not None:
            inputs[k] = inputs[k] or straight([part.inputs[:, k] for part in stretches])
            outputs[gain.output] = outputs[gain.output] or straight(
                [part.signals[:, gain.output] for part in stretches]
            )
    return Maps(tuple(outputs), tuple(inputs), maps.gains)


def _within_log(task: Task, stretches: tuple[Stretch, ...]) -> dict[str, Limits]:
    """The limits of each kind, cut to what was logged."""
    signals, inputs = np.vstack([part.signals for part in stretches]), np.vstack([part.inputs for part in stretches])
    return {
        each.kind: replace(
            each, lower=each.lower.clip(min=seen.min(axis=0)), upper=each.upper.clip(max=seen.max(axis=0))
        )
        for each, seen in ((task.limits, signals[:, : len(task.limits.names)]), (task.input_limits, inputs))
    }


def _curve(curves: tuple[Curve | None, ...], k: int) -> Curve:
    curve = curves[k]
    assert curve is not None
    return curve


def _range(curve: Curve, limits: Limits, k: int, grid: float = 0.0) -> list[float]:
    """The limits, cut to the curve's ends and moved inward to the grid."""
    ends = np.array([-max(limits.lower[k], curve.knots[0]), min(limits.upper[k], curve.knots[-1])])
    low, high = on_the_grid(np.array([[-1.0], [1.0]]), ends, np.array([grid])).tolist()
    return [0.0 - low, high]


def _is_resolved(curve: Curve, precision: str) -> bool:
    """Whether a curve's sizes suit the checker, and its rounding is small beside its width, both ways."""
    sizes = np.array([np.abs(curve.knots).max(), np.abs(curve.values).max(), curve.slopes.min(), curve.slopes.max()])
    blur = max(_scale(curve) / np.ptp(curve.values), (sizes[0] + sizes[1] / sizes[2]) / np.ptp(curve.knots))
    is_moderate = np.abs(np.log2(sizes)).max() < _MOST_EXPONENT[precision]
    return bool(is_moderate and blur * float(ROUNDING[precision][0]) < _MOST_BLUR)


def _scale(curve: Curve) -> float:
    """The size of the numbers from which a mapped value is computed."""
    return float(np.abs(curve.values).max() + curve.slopes.max() * np.abs(curve.knots).max())
