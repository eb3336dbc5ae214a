"""A log seen with the assumption that its measured signals move hardly faster than they did in it."""

from __future__ import annotations

from setarith.controller._identification._measured_rate import estimated_rate
from setarith.problem.specification import Specification

from ._view import View


class RateView(View):
    """A model need then not answer for jumps that no log shows. Try it if the plain view gives nothing useful."""

    handicap = 0.1  # as it rests on one more estimate

    @classmethod
    def of(cls, specification: Specification) -> RateView | None:
        """None unless there are measured signals, their rate is left open, and the bound is estimated too."""
        log, task = specification.knowledge.log, specification.task
        signals, margin = task.signals, task.disturbance.margin
        if log is None or margin is None or not signals.measured or signals.measured_rate is not None:
            return None
        signals = signals._replace(measured_rate=estimated_rate(log, signals, margin))
        return cls(specification._replace(task=task._replace(signals=signals)))

    def choices(self) -> tuple[str, ...]:
        task = self.specification.task
        return (
            f"The log does not show what a jump of {' or '.join(task.signals.measured)} would do, so the certificate "
            f"assumes changes at most {task.disturbance.margin:g} times as fast as the log's fastest. A faster one "
            "makes a step uncertified. Give measured_rate_max to state the rate yourself, or inf to allow any.",
        )
