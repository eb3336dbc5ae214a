"""The tests that withhold a model which explains its log and is still false. None can prove anything."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from setarith._numerics._kernel import Array
from setarith.controller._check import Check
from setarith.controller._identification._model import Model
from setarith.controller._identification._samples import mean_inputs
from setarith.problem._problem import Problem
from setarith.verify._design import Design

from ._excitation import MOST_DOUBT, doubt, lack
from ._hostile_run import keeps_limits
from ._lags import LaggedLog
from ._long_run import LongRun
from ._rival import Rival, fit_rival
from ._trial import HOPELESS_MISS, Trial, trial

_FEEDBACK_LAGS = 20
_ALL_FEEDBACK = 0.995  # of what an input's own past leaves open: if the outputs explain this much, it is no experiment
_LEAST_RESPONSE = 2.5  # times the model's largest error: a signal that moved less shows little but noise
_OPEN_LOOP = 0.05  # if the outputs explain less of each input than this, no controller held the plant still


class CrossCheck:
    """The tests for one problem's log. They apply where the bound is estimated, or the model's form is our choice."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        chosen = isinstance(problem.disturbance, str) or problem.has_outputs or problem.every != 1
        self.applies = bool(problem.logs) and problem.equations is None and chosen
        self.active = self.applies and problem.cross_check

    def marked(self, model: Model) -> Model:
        """The model, with the record that a certificate from it will have passed the tests, or skipped them."""
        if model.source.log is None or not self.applies:
            return model
        return replace(model, source=replace(model.source, log=replace(model.source.log, cross_check=self.active)))

    @cached_property
    def _log(self) -> LaggedLog:
        return LaggedLog.of(self._problem)

    @cached_property
    def rival(self) -> Rival:
        problem = self._problem
        prior = problem.model.model.center if problem.model is not None and problem.every == 1 else None
        return fit_rival(self._log, len(problem.state_names), prior)

    @cached_property
    def _feedback_shares(self) -> list[float]:
        """For each input: how much the signals explain of what the past of the inputs leaves open."""
        log, names = self._log, self._problem.input_names
        signals, lags = len(log.mean) - len(names), min(log.lags, _FEEDBACK_LAGS)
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
        if not self.active:
            return Check("feedback", None, "The test for a log that holds no experiment is turned off.")
        shares = self._feedback_shares
        share, name = max(0.0, *shares), self._problem.input_names[shares.index(max(shares))]
        detail = f"The logged signals explain {share:.1%} of what the past of the inputs leaves open about {name}"
        if share >= _ALL_FEEDBACK:
            return Check("feedback", False, f"{detail}, so that input is nothing but feedback.")
        return Check("feedback", True, f"{detail}, so the log holds an experiment; {_ALL_FEEDBACK:.1%} would not.")

    def response(self, model: Model) -> Check:
        """Whether each signal moved well beyond the model's error. Noise alone fits any form, and the rival's too."""
        if not self.active or model.residuals is None:
            return Check("response", None, "The test for a log that shows only noise is turned off.")
        problem, errors = self._problem, np.abs(model.residuals).max(axis=0)
        swings = np.ptp(np.vstack([part.signals for part in problem.stretches]), axis=0)[: len(errors)] / 2
        ratios = np.divide(swings, errors, out=np.full(len(errors), np.inf), where=errors > 1e-12 * swings)
        k = int(ratios.argmin())
        size = f"{float(f'{ratios[k]:.2g}'):,g}" if ratios[k] < 1_000 else "more than 1,000"
        detail = f"In the log, {problem.state_names[k]} swings by {size} times the model's largest error"
        if ratios[k] >= _LEAST_RESPONSE:
            return Check("response", True, f"{detail}; below {_LEAST_RESPONSE:g} that would be little but noise.")
        if self._driven_in_open_loop(model.layout.structure.every):
            return Check("response", True, f"{detail}, but the inputs covered their range in open loop.")
        return Check("response", False, f"{detail}, which is little but noise; {_LEAST_RESPONSE:g} times would do.")

    def _driven_in_open_loop(self, every: int) -> bool:
        """Whether, with no feedback, each input's mean over a step covered half its range. Then a still plant is so."""
        problem = self._problem
        means = np.vstack([mean_inputs(part.inputs, every) for part in problem.stretches if len(part.inputs) >= every])
        covered = np.ptp(means, axis=0) >= problem.input_max / 2 - problem.input_min / 2
        return bool(covered.all()) and max(self._feedback_shares) < _OPEN_LOOP

    def trial(self, run: LongRun, reach: float) -> Trial:
        """How the model of a loop predicts the rival, over so much of each way to a limit."""
        return trial(run, self.rival, reach) if self.active else Trial(0.0, 0)

    def excitation(self, run: LongRun, found: Trial, leeway: float = 1.0) -> Check:
        """Whether the log fixes the plant's answer to the inputs of a trial. A prior model says what a log does not."""
        problem, scaled = self._problem, run.scaled
        if found.path is None or problem.model is not None:
            return Check("excitation", None, "The test for inputs that are too plain is not run.")
        ratio = doubt(problem.stretches, scaled, self.rival.order, found.path)
        size = f"{float(f'{ratio:.2g}'):,g}" if ratio < 1_000 else "more than 1,000"
        detail = f"The log leaves the answer to the controller's moves open by {size} times the model's error"
        if ratio <= leeway * MOST_DOUBT:
            return Check("excitation", True, f"{detail}; above {MOST_DOUBT:g} its inputs would be too plain.")
        return Check("excitation", False, f"{detail}, where {MOST_DOUBT:g} would do.")

    @property
    def lack(self) -> str:
        """What the inputs lack, once the test of their excitation has failed."""
        problem = self._problem
        return lack(problem.stretches, problem.input_names, 2 * (problem.input_max / 2 - problem.input_min / 2))

    def of_given_form(self, run: LongRun, design: Design, reach: float, sharp: Trial) -> Check:
        """The rival's test for a design whose step and states are the user's, so that no other candidate can follow.

        The model must predict the rival through set-point steps that move the input more gently than the log did.
        If it misses under sharper inputs, its own controller must still keep the rival within the limits.
        """
        check = self.rival_check(sharp)
        if sharp.passed or sharp.miss > HOPELESS_MISS:
            return check
        slew = self._sharpest_change(design.every) / 2
        gentle = trial(run, self.rival, reach, slew / run.scaled.limits.scale[-len(slew) :])
        if not gentle.passed or not keeps_limits(run.scaled, design, self.rival):
            return check
        caution = (
            f" Under set-point steps half as sharp as the log's it misses by {gentle.miss:.0%}, and under the "
            "sharpest inputs the controller still kept the rival within the limits. CAUTION: such inputs may "
            "break the assumed bound. Limit them with input_rate_max, or write the states as outputs."
        )
        return Check(check.name, True, check.detail + caution)

    def _sharpest_change(self, every: int) -> Array:
        """The most that each input's mean has changed from one step of the log to the next."""
        means = [mean_inputs(part.inputs, every) for part in self._problem.stretches if len(part.inputs) >= 2 * every]
        changes = [np.abs(mean[every:] - mean[:-every]).max(axis=0) for mean in means]
        return np.asarray(
            np.max(changes, axis=0).clip(1e-300) if changes else np.full(len(self._problem.input_names), np.inf)
        )

    def rival_check(self, found: Trial) -> Check:
        if not self.active:
            return Check("rival model", None, "The test against a rival model is turned off.")
        rival = f"a least-squares model of order {self.rival.order} at the log's own rate"
        size = f"up to {found.miss:.0%} of" if found.miss < HOPELESS_MISS else f"more than {HOPELESS_MISS:g} times"
        detail = (
            f"In closed loop on {rival}, through set-point steps and sharp inputs, the prediction of "
            f"{self._problem.state_names[found.signal]} misses by {size} what the model allows."
        )
        return Check("rival model", found.passed, detail)
