"""Changes that are tried on a log of outputs, each by a whole search, until one gives a useful certificate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setarith.controller._failure import Remedy
from setarith.controller._outcome import Outcome, Progress, Rerun
from setarith.controller._runtime._holdable import holdable_range
from setarith.controller._runtime._steady import tracked_signals
from setarith.problem.specification import Limits
from setarith.verify.internal import span

USEFUL = 0.3  # of an output's range: a certificate that holds fewer set points is diagnosed like a failure
_MOST_TRIALS = 3  # each is a whole search
_WORTH_A_CHANGE = 1.5  # times the set points that a weak certificate holds as it is


class Held(NamedTuple):
    """The set points that a certificate can hold."""

    ranges: dict[str, tuple[float, float]]
    share: float  # of the way to the first limit that is met, which may be an input's

    @classmethod
    def of(cls, outcome: Outcome) -> Held:
        if (certificate := outcome.certificate) is None:
            return cls({}, 0.0)
        found = holdable_range(certificate.design, tracked_signals(certificate.design), certificate._wrap)
        return cls({}, 1.0) if found is None else cls(found.ranges, 1.0 if found.share is None else found.share)

    def part_of(self, limits: Limits) -> float:
        """The least share of an output's range. An output without two limits has none."""
        widths = dict(zip(limits.names, limits.upper - limits.lower, strict=True))
        parts = [(high - low) / widths[name] for name, (low, high) in self.ranges.items() if np.isfinite(widths[name])]
        return float(min(parts, default=self.share))

    def __str__(self) -> str:
        return ", ".join(f"{name} from {span(*ends)}" for name, ends in self.ranges.items())


def with_best_trial(
    outcome: Outcome, trials: Iterable[Sequence[Remedy]], limits: Limits, rerun: Rerun, progress: Progress
) -> Outcome:
    """Suggesting the trial that holds the widest set points, if one was proved. Each makes several changes at once."""
    best, needed = outcome, _WORTH_A_CHANGE * Held.of(outcome).part_of(limits)
    for _, remedies in zip(range(_MOST_TRIALS), filter(None, trials), strict=False):
        changes = {name: value for remedy in remedies for name, value in remedy.changes.items()}
        progress(f"Trying other values of {', '.join(changes)}")
        if (tried := rerun(changes)) is None or tried.certificate is None:
            continue
        if (part := (held := Held.of(tried)).part_of(limits)) >= needed:
            proved = "All is proved then" + (f", and set points can be held for {held}." if held.ranges else ".")
            advice = *(remedy.text for remedy in remedies), proved
            best, needed = replace(outcome, advice=advice, suggestion=changes), _WORTH_A_CHANGE * part
        if best is not outcome and held.share >= USEFUL:
            break
    return best
