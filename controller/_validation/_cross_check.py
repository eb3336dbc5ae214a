"""The tests that withhold a model which explains its log and is still false. None can prove anything."""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from setarith import UncertainSystem
from setarith.controller import _thresholds as thresholds
from setarith.controller._check import Check
from setarith.controller._failure import StageFailure
from setarith.controller._identification._model import Model
from setarith.controller._identification._samples import mean_inputs
from setarith.controller._synthesis._asymptotic_tube import AsymptoticTube, ScaledModel
from setarith.controller._synthesis._candidate import Proposal
from setarith.internal import Array
from setarith.problem.internal import rested
from setarith.problem.specification import ParsedLog, Task
from setarith.verify import Design, Verdict

from ._arx import ArxModel, fit_arx
from ._closed_loop import ValidationRun, validation_run
from ._excitation import is_plain, lack, standard_error
from ._hostile_run import keeps_limits
from ._lags import LaggedLog

_TURNED_OFF = (
    Check("feedback", None, "The test for a log that holds no experiment is turned off."),
    Check("response", None, "The test for a log that shows only noise is turned off."),
    Check("rival model", None, "The test against a rival model is turned off."),
)


class Withheld(StageFailure):
    """The log speaks against the assumptions that a proof would rest on. The lowest ``rank`` nearly passed."""

    def __init__(self, reason: str, advice: str, checks: tuple[Check, ...], model: Model | None, rank: float) -> None:
        super().__init__(Verdict("undecided", reason), advice)
        self.checks, self.model, self.rank = checks, model, rank


class CrossCheck:
    """The tests for one log. Each method that tests something raises `Withheld` if it fails."""

    def __init__(
        self, log: ParsedLog, task: Task, prior: UncertainSystem | None, has_one_candidate: bool = False
    ) -> None:
        self._log, self._task, self._signals = log, task, task.signals
        self._prior, self._has_one_candidate = prior, has_one_candidate
        self._passed: WeakKeyDictionary[Proposal, tuple[Check, ...]] = WeakKeyDictionary()

    def checks(self, proposal: Proposal | None = None) -> tuple[Check, ...]:
        """The test of the log alone, and then those of a design."""
        if not self._log.cross_check:
            return _TURNED_OFF[: 1 if proposal is None else None]
        self._require_experiment()
        if proposal is None:
            return (self.feedback,)
        if proposal not in self._passed:
            scaled = ScaledModel.of(proposal.model, self._task)
            tube, reach = AsymptoticTube(scaled, proposal.design.gain / scaled.limits.gain_unit), proposal.share or 1.0
            run = validation_run(tube, self.arx, reach)
            caution = None if run.miss <= 1 else self._caution(tube, proposal.design, reach, run)
            rival = self._prediction(scaled.model, run, 1.0 if caution is None else np.inf, caution or "")
            self._passed[proposal] = self.feedback, self._response(scaled.model), rival, *self._excitation(scaled, run)
        return self._passed[proposal]

    def screen(self, tube: AsymptoticTube, reach: float) -> None:
        """For a rough fit, which only a clear failure rules out. That saves identifying it."""
        if self._log.cross_check:
            run = validation_run(tube, self.arx, reach)
            self._prediction(tube.scaled.model, run, thresholds.ROUGH_LEEWAY)
            self._excitation(tube.scaled, run, thresholds.ROUGH_LEEWAY)

    @cached_property
    def _lagged(self) -> LaggedLog:
        return LaggedLog.of(rested(self._log.stretches, thresholds.ARX_LAGS if self._log.starts_at_rest else 0))

    @cached_property
    def arx(self) -> ArxModel:
        """The rival model."""
        prior = self._prior.model.center if self._prior is not None and self._log.every == 1 else None
        return fit_arx(self._lagged, len(self._signals.modelled), prior)

    @cached_property
    def _feedback_shares(self) -> list[float]:
        """For each input: how much the signals explain of what the past of the inputs leaves open."""
        log = self._lagged
        signals, lags = len(log.mean) - len(self._signals.inputs), min(log.lags, thresholds.FEEDBACK_LAGS)
        past = [log.column(lag, k) for lag in range(1, lags) for k in range(signals, len(log.mean))]
        outputs = [log.column(lag, k) for lag in range(lags) for k in range(signals)]
        shares = []
        for k in range(signals, len(log.mean)):
            left = log.unexplained(log.column(0, k), past)
            shares.append(1 - log.unexplained(log.column(0, k), past + outputs) / left if left > 1e-18 else 0.0)
        return shares

    @cached_property
    def feedback(self) -> Check:
        """Whether each input holds something that neither its own past nor the outputs explain."""
        if not self._log.cross_check:
            return _TURNED_OFF[0]
        shares, most = self._feedback_shares, thresholds.ALL_FEEDBACK
        share, name = max(0.0, *shares), self._signals.inputs[shares.index(max(shares))]
        detail = f"The logged signals explain {share:.1%} of what the past of the inputs leaves open about {name}"
        if share >= most:
            return Check("feedback", False, f"{detail}, so that input is nothing but feedback.")
        return Check("feedback", True, f"{detail}, so the log holds an experiment; {most:.1%} would not.")

    def _require_experiment(self) -> None:
        if self.feedback.passed is False:
            reason = (
                f"{self._log.name} holds no experiment: an input is nothing but feedback, with no excitation of its "
                "own, so the log describes the controller that ran and not the plant"
            )
            late = (
                "If the plant ran without feedback, the input is probably logged one row late, beside the output that "
                f"it caused: set input_shift = {self._log.input_shift + 1}."
            )
            raise Withheld(reason, late, (self.feedback,), None, np.inf)

    def _prediction(self, model: Model, run: ValidationRun, most: float, caution: str = "") -> Check:
        """Whether the model predicted the rival."""
        hopeless = thresholds.HOPELESS_MISS
        size = f"up to {run.miss:.0%} of" if run.miss < hopeless else f"more than {hopeless:g} times"
        detail = (
            f"In closed loop on a least-squares model of order {self.arx.order} at the log's own rate, through "
            f"set-point steps and sharp inputs, the prediction of {self._signals.modelled[run.signal]} misses by "
            f"{size} what the model allows.{caution}"
        )
        if (check := Check("rival model", run.miss <= most, detail)).passed:
            return check
        subject = "the model" if self._has_one_candidate else "each model that gave a design"
        reason = (
            f"{subject} explains the log, but a rival model of higher order contradicts it in closed loop, "
            "so the true plant could break its certificate"
        )
        causes = "The log may have too little excitation beside its noise or its feedback"
        if self.arx.pole > 1.001:
            causes = (
                "The rival model is unstable, and under feedback such a plant looks stable unless it is well excited"
            )
        hidden = ", or the columns may not be the whole state" * self._has_one_candidate
        raise Withheld(reason, f"{causes}{hidden}.", (self.feedback, check), model, run.miss)

    def _caution(self, tube: AsymptoticTube, design: Design, reach: float, sharp: ValidationRun) -> str | None:
        """A sentence, if a miss is forgiven because no other candidate can follow.

        The model must predict the rival through set-point steps that move the input more gently than the log did,
        and under the sharpest inputs its own controller must still keep the rival within the limits. No caller can
        hold a measured signal still, so those move in both runs.
        """
        if not self._has_one_candidate or sharp.miss > thresholds.HOPELESS_MISS:
            return None
        slew = self._sharpest_change(design.every) / 2
        gentle = validation_run(tube, self.arx, reach, slew / tube.scaled.limits.scale[-len(slew) :])
        if gentle.miss > 1 or not keeps_limits(tube.scaled, design, self.arx):
            return None
        return (
            f" Under set-point steps half as sharp as the log's it misses by {gentle.miss:.0%}, and under the "
            "sharpest inputs the controller still kept the rival within the limits. CAUTION: such inputs may "
            "break the assumed bound. Limit them with input_rate_max, or write the states as outputs."
        )

    def _sharpest_change(self, every: int) -> Array:
        """The most that each input's mean has changed from one step of the log to the next."""
        means = [mean_inputs(part.inputs, every) for part in self._log.stretches if len(part.inputs) >= 2 * every]
        changes = [np.abs(mean[every:] - mean[:-every]).max(axis=0) for mean in means]
        return np.asarray(np.max(changes or [np.full(len(self._signals.inputs), np.inf)], axis=0).clip(1e-300))

    def _response(self, model: Model) -> Check:
        """Whether each signal moved well beyond the model's error. Noise alone fits any form, and the rival's too."""
        assert model.residuals is not None
        errors, least = np.abs(model.residuals).max(axis=0), thresholds.LEAST_SIGNAL_TO_NOISE
        swings = np.ptp(np.vstack([part.signals for part in self._log.stretches]), axis=0)[: len(errors)] / 2
        ratios = np.divide(swings, errors, out=np.full(len(errors), np.inf), where=errors > 1e-12 * swings)
        name, ratio = self._signals.modelled[int(ratios.argmin())], ratios.min()
        detail = f"In the log, {name} swings by {_factor(ratio)} times the model's largest error"
        if ratio >= least:
            return Check("response", True, f"{detail}; below {least:g} that would be little but noise.")
        if self._is_open_loop and self._coverage(model.layout.structure.every) >= thresholds.WIDE_INPUTS:
            return Check("response", True, f"{detail}, but the inputs covered their range in open loop.")
        check = Check("response", False, f"{detail}, which is little but noise; {least:g} times would do.")
        reason = (
            "a signal in the log moves hardly more than the model's error, so the log does not show how the plant "
            "responds, and the true plant could break a certificate"
        )
        advice = "The inputs moved too little beside the noise, or the model's step is too long to follow the plant."
        raise Withheld(reason, advice, (self.feedback, check), model, 0.5)

    def _coverage(self, every: int) -> float:
        """The least share of its range that an input's mean over a step covered."""
        means = [mean_inputs(part.inputs, every) for part in self._log.stretches if len(part.inputs) >= every]
        return float((np.ptp(np.vstack(means), axis=0) / 2 / self._half_ranges).min())

    @cached_property
    def supports_one_model(self) -> bool:
        """Whether the inputs were wide and rich enough for a model with hardly any radius."""
        coverage = self._coverage(1)
        return not 0 < coverage < thresholds.NARROW_INPUTS and not self._is_plain

    @cached_property
    def _is_plain(self) -> bool:
        return is_plain(self._log.stretches)

    @property
    def _is_open_loop(self) -> bool:
        return max(self._feedback_shares) < thresholds.OPEN_LOOP

    @property
    def _half_ranges(self) -> Array:
        return np.asarray(self._task.input_limits.upper / 2 - self._task.input_limits.lower / 2)

    def _excitation(self, scaled: ScaledModel, run: ValidationRun, leeway: float = 1.0) -> tuple[Check, ...]:
        """Whether the log fixes the plant's answer to the inputs of a run. A prior model says what a log does not."""
        if self._prior is not None:
            return ()
        every, (most, for_wide_inputs) = scaled.model.layout.structure.every, thresholds.MOST_STANDARD_ERROR
        coverage, steps = self._coverage(every), self._log.row_count // every
        if coverage >= thresholds.WIDE_INPUTS and self._is_open_loop:
            most = for_wide_inputs
        # With narrow or plain inputs the rival extrapolates too: for each, half its own error counts toward its miss.
        counted = 0.5 * (0 < coverage < thresholds.NARROW_INPUTS) + 0.5 * self._is_plain
        if counted and run.miss <= leeway == 1:
            most = min(most, (1 - run.miss) / counted)
        ratio = standard_error(self._log.stretches, scaled, self.arx.order, run)
        if self._task.disturbance.bound is None and every > 1 and steps < thresholds.FEWEST_STEPS:
            reason = f"the log holds only {steps} whole steps, which say little about the bound at the next"
            check = Check("excitation", False, f"The log holds {steps} steps; {thresholds.FEWEST_STEPS} would do.")
            raise Withheld(reason, "Log for longer, or lower every.", (self.feedback, check), scaled.model, 0.0)
        detail = f"The log leaves the answer to the controller's moves open by {_factor(ratio)} times the model's error"
        if ratio <= leeway * most:
            return (Check("excitation", True, f"{detail}; above {most:.2g} its inputs would be too plain."),)
        lacking = lack(self._log.stretches, self._signals.inputs, self._half_ranges)
        reason = (
            f"the inputs in the log lack excitation: {lacking}, so other plants explain it as well, "
            "and the true plant could break a certificate"
        )
        advice = "A controller moves its inputs sharply and at many speeds, and the log must show the answer to that."
        check = Check("excitation", False, f"{detail}, where {most:.2g} would do.")
        raise Withheld(reason, advice, (self.feedback, check), scaled.model, 0.0)


def _factor(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}" if ratio < 1_000 else "more than 1,000"
