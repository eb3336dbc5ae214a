"""The section on why there is no certificate, or a weak one: the cause, its witness, and what would help."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from setarith.controller import Result
from setarith.internal import exact as _exact
from setarith.problem.internal import as_toml
from setarith.report._html import bullets, matrix, numbers, tag
from setarith.report._origins import origin_of
from setarith.report._signals import PageSignals, labels
from setarith.verify import Escape

_LISTED = 12  # steps of a long witness


def failure_section(result: Result) -> Iterator[str]:
    if result.reason is not None:
        yield tag("h2", "Why there is no certificate")
        yield tag("p", "The stage that failed is ", tag("strong", str(result.stage)), ", for the cause above.")
    elif result.advice:
        yield tag("h2", "Why so few set points can be held")
    if result.advice:
        yield tag("h3", "What would help")
        yield bullets(result.advice)
    if result.suggestion:
        yield tag("p", "Every claim was proved with these changes to the problem file:")
        yield tag("pre", as_toml(result.suggestion))
    shown: list[Any] = []
    for name, claim in result.claims.items():
        if claim.status == "refuted" and claim.witness is not None and not any(claim.witness is w for w in shown):
            shown.append(claim.witness)
            yield tag("h3", "The witness against ", tag("code", name))
            yield from _witness(result, name, claim.witness)


def _transitions(result: Result, witness: Any) -> Iterator[str]:
    signals, rows = PageSignals(result), np.array(witness)
    following = [f"next {name}" for name in labels(signals.modelled)]
    origin = origin_of(result)
    columns = labels(signals.all) + following if origin.shows_state else following
    which = f"these {len(rows)} transitions" if len(rows) > 1 else "this transition"
    yield tag("p", origin.contradiction.format(which))
    yield matrix("Transition", [str(k + 1) for k in range(len(rows))], columns, numbers(rows[:, -len(columns) :], 8))


def _witness(result: Result, claim: str, witness: Any) -> Iterator[str]:
    signals = PageSignals(result)
    states, names = labels(signals.modelled), labels(signals.all)

    def digits(values: Any) -> list[list[str]]:
        return [[repr(value).replace("-", "−") for value in row] for row in _exact.nearest(np.array(values)).tolist()]

    if claim == "model":
        yield from _transitions(result, witness)
    elif claim == "schur":
        yield tag("p", "This plant [A B] is in the model, and the gain does not make it stable.")
        yield matrix("Next", states, names, digits(witness))
    elif isinstance(witness, Escape):
        yield tag("p", "From this state in the terminal set, this disturbance and this plant [A B] lead out of it.")
        columns = ["State, from the operating point", "Disturbance"]
        yield matrix("", states, columns, digits(np.column_stack([witness.state, witness.disturbance])))
        yield matrix("Next", states, names, digits(witness.plant))
    elif isinstance(witness, list):
        yield from _forced_run(result, signals, witness)
    else:
        column = "Initial state" if claim == "initial_feasibility" else "State, from the operating point"
        yield matrix("", states, [column], digits(np.reshape(witness, (-1, 1))[: len(states)]))


def _forced_run(result: Result, signals: PageSignals, run: list[tuple[Any, Any]]) -> Iterator[str]:
    """Measured signals stay at the operating point."""
    assert result._model is not None
    model, gain, names = result._model, result.problem.gain, labels(signals.modelled + signals.inputs)
    state, resting, rows = np.zeros(len(signals.modelled)), np.zeros(len(signals.measured)), []
    for plant, push in run:
        state = _exact.nearest(plant) @ np.concatenate([state, resting, gain @ state]) + _exact.nearest(push)
        rows.append([*push, *(state + model.operating_state[: len(state)]), *(gain @ state + model.operating_input)])
    steps = range(1, len(run) + 1)[-_LISTED:]
    part = f" These are the last {len(steps)} of its {len(run)} steps." if len(run) > _LISTED else ""
    yield tag(
        "p",
        "This run starts at the operating point, under the gain and with plants from the model, and crosses a limit. "
        f"Each row has the disturbance w of a step, and the state and input that follow.{part}",
    )
    columns = [f"w on {name}" for name in names[: len(state)]] + names
    yield matrix("Step", [str(step) for step in steps], columns, numbers(rows[-_LISTED:], 8))
