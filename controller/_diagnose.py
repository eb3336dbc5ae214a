"""What would help when there is no certificate: the likeliest cause first, and then changes that were proved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from setarith._dynamics._small_gain import spectral_radius
from setarith._dynamics._terminal_set import FEW_STATES
from setarith._numerics._kernel import Array
from setarith.problem._problem import Problem

from . import _remedies as remedies
from ._attempt import INITIAL_STATES, Progress
from ._design._limits import Limits
from ._design._terminal import small_gain, terminal_set
from ._failure import listed
from ._identification._from_equations import width_advice
from ._identification._model import Model
from ._remedies import Remedy
from ._result import Result
from ._runtime._plant import Plant
from ._singularities import clear_limits
from ._withheld import STAGE as CROSS_CHECK

# The whole job on a changed problem, with its model if the change leaves that as it is.
Run = Callable[[Problem, Model | None], Result]

_MODEL_FIELDS = {"every", "method", "disturbance", "outputs", "input_delay", "operating_state"}
_STILL = 0.25  # a log that moves a signal by less than this share of its range could well move it more
_SHORT_LOG = 50  # steps for each entry of a row of the model


def with_diagnosis(result: Result, progress: Progress, run: Run) -> Result:
    """The failed result with advice. A change to the problem is offered only if ``run`` gave it a certificate."""
    problem, model, gain = result.problem, result._model, result._gain
    if result.claims["model"].status == "refuted" and problem.equations is None:
        return _with_another_bound(result, progress, run)
    if result.claims["model"].status == "undecided" and (offer := clear_limits(problem, progress)) is not None:
        return replace(result, advice=(offer.text, *result.advice), suggestion=offer.changes)
    if model is None or result.stage == "limits":
        return result
    progress("Looking for what would help")

    def proved(*kinds: Iterator[Remedy]) -> list[Remedy]:
        firsts = (next((remedy for remedy in kind if _helps(remedy, model, run)), None) for kind in kinds)
        return [remedy for remedy in firsts if remedy is not None]

    causes, facts = [], []
    if result.stage == INITIAL_STATES:
        kinds = [
            remedies.longer_horizon(problem, model),
            remedies.own_gain(problem),
            remedies.nearer_start(problem, model),
        ]
        found = proved(*kinds)
        facts = [] if found else ["Start nearer to the operating point, or widen the limits."]
    elif problem.has_outputs or gain is None:  # each try is a whole search, so the first that helps is enough
        found = proved(chain(remedies.better_actuators(problem), remedies.searched_structure(problem)))
    elif problem.terminal_H is not None:
        found = proved(remedies.nearby_sets(problem, Limits(problem, model)), remedies.own_gain(problem))
    else:
        failed = _FailedDesign(model, Limits(problem, model), gain)
        # A remedy that leaves the plant and its log as they are shows by itself what the cause is.
        direct, hidden = proved(remedies.own_gain(problem), remedies.better_actuators(problem)), failed.hidden_state()
        kinds = [remedies.other_method(problem), remedies.other_steps(problem)]
        kinds += [] if hidden is None else [remedies.as_outputs(problem)]
        kinds += [remedies.narrower_limits(problem, model), remedies.wider_limits(problem, model, failed.usage)]
        found = direct + proved(*kinds, remedies.deeper_point(problem, model))
        causes = [remedy.text for remedy in direct] + ([] if hidden is None else [hidden]) + list(failed.obstacles())
        facts = list(failed.room())
    advice = dict.fromkeys([*result.advice, *causes, *(remedy.text for remedy in found), *facts])
    return replace(result, advice=tuple(advice), suggestion=found[0].changes if found else {})


def _helps(remedy: Remedy, model: Model, run: Run) -> bool:
    follows_limits = model.origin.any() and model.problem.operating_signals is None  # our own point moves with them
    is_known = model.problem.equations is None and not follows_limits and not _MODEL_FIELDS & set(remedy.changes)
    try:
        return run(replace(model.problem, **remedy.changes), model if is_known else None).certificate is not None
    except ValueError:  # the change does not go with the rest of the problem, or reaches a singularity of its equations
        return False


def _with_another_bound(result: Result, progress: Progress, run: Run) -> Result:
    """Some larger bound explains any log. That is no advice where the cross-check distrusts the model that follows."""
    progress("Trying an estimated bound")
    remedy = remedies.estimated_bound()
    estimated = run(replace(result.problem, **remedy.changes), None)
    if estimated.certificate is not None:
        return replace(result, advice=(*result.advice, remedy.text), suggestion=remedy.changes)
    if estimated.stage != CROSS_CHECK:
        return result
    outliers, warning = result.advice[0], f"A larger bound would not make the model sound: {estimated.reason}."
    return replace(result, advice=(warning, *estimated.advice, outliers))


class _FailedDesign:
    """Estimates in floats of why a gain left no terminal set."""

    def __init__(self, model: Model, limits: Limits, gain: Array) -> None:
        self._model, self._problem, self._scale = model, model.problem, limits.scale
        self._plant, self._gain = limits.scaled(gain)
        self._view = small_gain(self._plant, self._gain)
        shares = () if self._view.usage is None else zip(limits.names, self._view.usage.tolist(), strict=True)
        # In rising order, so that a name which stands for several rows keeps its largest share.
        self.usage: dict[str, float] = dict(sorted(shares, key=lambda pair: pair[1]))

    def hidden_state(self) -> str | None:
        """A sentence, if the residuals of a log are far from independent."""
        residuals, every = self._model.residuals, self._model.layout.structure.every
        if residuals is None or len(residuals) < 20 * every:
            return None
        errors = (residuals - residuals.mean(axis=0))[::every]
        correlation = (errors[1:] * errors[:-1]).sum(axis=0) / np.maximum((errors**2).sum(axis=0), 1e-300)
        k = int(np.abs(correlation).argmax())
        if abs(correlation[k]) <= max(0.4, 3 / math.sqrt(len(errors))):
            return None
        cause = "noise in its sensor: give its size as measurement_noise"
        if correlation[k] > 0:
            cause = "a state that is not logged, or to a nonlinearity: log the missing states if you can"
        return (
            f"The residuals of {self._problem.state_names[k]} are not independent: each has a correlation of "
            f"{correlation[k]:.2f} with the one before. That points to {cause}."
        )

    def obstacles(self) -> Iterator[str]:
        """Instability, then uncertainty that multiplies the error, then the limit that the error fills."""
        which, growth = "the best gain found" if self._problem.gain is None else "this gain", self._view.growth
        if math.isinf(growth):
            pole = spectral_radius(self._plant.loop(self._gain).closed)
            check = "that the inputs reach every state that does not settle by itself"
            if self._problem.gain is not None:
                delay = ", and that it allows for input_delay" if self._problem.input_delay else ""
                check = f"the gain's sign, u = K x{delay}"
            found = f"With {which}, even the model's centre has a pole of size {pole:.4g}, too slow or unstable."
            yield f"{found} Check {check}."
            return
        sentences = [self._uncertainty(growth)] if growth > 0.3 else []
        if self.usage:
            name = max(self.usage, key=self.usage.__getitem__)
            share = f"{self.usage[name]:.0%} of" if self.usage[name] < 10 else f"{self.usage[name]:.3g} times"
            binding = f"The limit that binds is {name}: with {which}, the error may take {share} its room."
            sentences.insert(int(growth > 0.6), binding)
        yield from sentences
        if self._problem.equations is not None:
            yield from width_advice(self._problem, self._model)

    def _uncertainty(self, growth: float) -> str:
        factor = f"The model's uncertainty feeds back on itself by a factor of {growth:.3g}; well below 1 is needed."
        if self._problem.equations is not None:
            return factor
        plant, loop = self._plant, self._plant.loop(self._gain)
        # An entry's share of the spectral radius is its size times the Perron vectors on either side.
        sums = np.abs(loop.stack @ loop.powers).sum(axis=0)
        left, right = (
            np.abs(modes[:, np.abs(values).argmax()])
            for values, modes in map(np.linalg.eig, ((plant.radius @ sums).T, sums @ plant.radius))
        )
        shares = left[:, None] * plant.radius * right
        shares = shares if plant.axes is None else shares @ (plant.axes**2 / (plant.axes**2).sum(axis=1)[:, None])
        names = self._model.layout.names + self._problem.input_names
        rows, columns = np.unravel_index(np.argsort(-shares, axis=None)[:3], shares.shape)
        parts = [
            f"{names[k]} on {names[i]} ({shares[i, k] / shares.sum():.0%})"
            for i, k in zip(rows, columns, strict=True)
            if shares[i, k] > 0.05 * shares.sum()
        ]
        most = f"Most comes from the effect of {', of '.join(parts)}." if parts else "No single entry dominates."
        return f"{factor} {most} {self._narrowing(int(columns[0]))}"

    def _narrowing(self, column: int) -> str:
        """What would narrow the entries of this column of (x, u), given what the log holds already."""
        problem, layout = self._problem, self._model.layout
        if not problem.logs:
            return "Narrow those intervals, for instance with a log of the plant."
        root, every = layout.roots[column], layout.structure.every
        name = (problem.state_names + problem.measured_names + problem.input_names)[root]
        values = np.concatenate([np.hstack([part.signals[:-1], part.inputs])[:, root] for part in problem.stretches])
        moved = np.ptp(values) / (2 * self._scale[column])
        if moved < _STILL:
            return f"The log moves {name} over only {100 * moved:.2g}% of its range: record one that moves it further."
        if len(values) // every < _SHORT_LOG * len(layout.columns):
            return f"The log has only {len(values) // every} steps: record a longer one."
        return (
            "More of the same log would not narrow them: the disturbance bound is large beside what the plant does in "
            "one step. Reduce the noise, or if a few faulty rows set the bound, leave them out with skip_rows."
        )

    def room(self) -> Iterator[str]:
        """How much smaller the disturbance, or else the uncertainty too, would have to be."""
        if (factor := _largest_factor(self._plant, self._gain, with_model=False)) is not None:
            smaller = listed(factor * self._model.disturbance[: self._model.layout.modelled], 5)
            found = f"a terminal set exists up to {factor:.4g} times the disturbance"
            yield f"By an estimate in floats, {found}, which is {smaller}."
        elif (factor := _largest_factor(self._plant, self._gain, with_model=True)) is not None:
            yield (
                "Wider limits would not help. A terminal set exists once the disturbance and the model's intervals are "
                f"both about {factor:.2g} times their size."
            )


def _largest_factor(plant: Plant, gain: Array, with_model: bool) -> float | None:
    """By bisection in floats: the factor on the disturbance, and perhaps the radius, that leaves a terminal set."""

    def works(factor: float) -> bool:
        smaller = replace(
            plant, disturbance=factor * plant.disturbance, radius=plant.radius * (factor if with_model else 1)
        )
        if plant.n > FEW_STATES:
            return small_gain(smaller, gain).cap is not None
        return terminal_set(smaller, gain, quick=True) is not None

    usage = small_gain(plant, gain).usage
    low, high = 1e-3 if usage is None or with_model else min(1 / usage.max(), 1.0), 1.0
    if low == 1e-3 and not works(low):
        return None
    for _ in range(8 if plant.radius.any() else 0):  # for an exact model, the first estimate is the answer
        middle = math.sqrt(low * high)
        low, high = (middle, high) if works(middle) else (low, middle)
    return low
