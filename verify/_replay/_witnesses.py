"""Replays the witness of each refutation against the problem as given, in Fractions.

A refutation is as serious as a proof. Nothing here sees a design, a working range, an allowance or an enclosure.
"""

from typing import Any

import numpy as np

from setarith import Equations, UndecidedError
from setarith.internal import Array, Program, exact as _exact
from setarith.problem.internal import logged_steps, step_findings
from setarith.problem.specification import GivenEquations, ParsedLog, Specification, StateLog, Task
from setarith.verify._verdict import Escape, Verdict

from ._initial import refutes_initial_states
from ._plants import AdmittedPlants, Assumed, plain_samples


def replayed(specification: Specification, claim: str, verdict: Verdict, assumed: Assumed | None = None) -> Verdict:
    """The verdict, but undecided if it is a refutation whose witness does not refute the user's own problem.

    Every claim but "model" needs ``assumed``.
    """
    if verdict.status != "refuted" or is_refuted(specification, claim, verdict, assumed):
        return verdict
    return Verdict("undecided", f"{verdict.reason}; but that was not confirmed for the problem as given")


def is_refuted(specification: Specification, claim: str, verdict: Verdict, assumed: Assumed | None = None) -> bool:
    """Whether the verdict's witness shows that the claim is false."""
    if verdict.witness is None:
        return False
    if claim == "model":
        return _contradicts_the_model(specification, verdict.witness)
    if assumed is None:
        return False
    plants, task = AdmittedPlants(specification, assumed), specification.task
    if claim == "initial_feasibility":
        return refutes_initial_states(plants, verdict)
    if task.options.gain is None:
        return False
    if claim == "schur":
        return _is_unstable(plants, verdict.witness)
    if claim == "invariance" and not task.actuator.delay:
        is_escape = isinstance(verdict.witness, Escape)
        return _leaves_the_set(plants, verdict.witness) if is_escape else _crosses_a_limit(plants, verdict.witness)
    return False


def _contradicts_the_model(specification: Specification, transitions: Array) -> bool:
    """Whether these are steps of the log, with a held input, that no plant explains together within the given bound."""
    knowledge, task = specification
    if task.disturbance.centred is None or knowledge.log is None:
        return False
    if isinstance(knowledge, GivenEquations):
        return _contradicts_the_equations(knowledge.equations, knowledge.log, task, transitions)
    if not isinstance(knowledge, StateLog):
        return False
    samples = plain_samples(knowledge.log, task.signals, held_only=True)
    alike = samples[np.isin(samples[:, -1], transitions[:, -1])]
    if task.signals.noise.any() or not set(map(tuple, transitions.tolist())) <= set(map(tuple, alike.tolist())):
        return False
    n = len(task.signals.modelled)
    regressors, successors = np.hsplit(_exact.fractions(transitions), [-n])
    # About any point but zero a plant has an offset, and so does not depend on which point that is.
    if (
        task.point.is_given
        or task.disturbance.off_centre is not None
        or (task.signals.measured_min != -task.signals.measured_max).any()
    ):
        regressors = np.column_stack([regressors, np.ones(len(regressors), dtype=int)])
    for i, bound in enumerate(_exact.fractions(task.disturbance.centred)):
        # A row θ of the plant: ±(θ regressors - successor) <= bound, and within the model's ends if there is one.
        H, b = [regressors, -regressors], [successors[:, i] + bound, bound - successors[:, i]]
        if knowledge.prior is not None:
            lower, upper = (_exact.fractions(end[i]) for end in knowledge.prior._given_bounds())
            axes = np.eye(len(lower), regressors.shape[1], dtype=object)
            H, b = [*H, axes, -axes], [*b, upper, -lower]
        try:
            if Program(np.vstack(H), np.concatenate(b)).maximize([0] * regressors.shape[1]).value == -np.inf:
                return True
        except UndecidedError:
            continue
    return False


def _contradicts_the_equations(equations: Equations, parsed: ParsedLog, task: Task, transitions: Array) -> bool:
    """Fractions cannot follow a flow. Here the steps are tested again in intervals, which hold every true successor."""
    assert task.disturbance.centred is not None
    log, n = logged_steps(equations, parsed).transitions, len(task.signals.modelled)
    first = transitions[0]
    chosen = (log.states == first[:n]).all(axis=1) & (log.successors == first[-n:]).all(axis=1)
    steps = log.take(chosen)
    return chosen.any() and bool(step_findings(equations, task, steps, task.disturbance.centred).impossible)


def _is_unstable(plants: AdmittedPlants, plant: Array) -> bool:
    """The loop's state is x, then the inputs that are on their way to the plant, the newest first."""
    if plants.disturbances(plant) is None:
        return False
    n, m, delay = plants.n, plants.m, plants.task.actuator.delay
    A, B, gain = map(_exact.fractions, (plant[:, :n], plant[:, -m:], plants.task.options.gain))
    if not delay:
        return not _exact.is_schur(A + B @ gain)
    loop = np.eye(n + delay * m, k=-m, dtype=object)
    loop[: n + m] = 0
    loop[:n, :n], loop[:n, -m:], loop[n : n + m, :n] = A, B, gain
    return not _exact.is_schur(_exact.fractions(loop))


def _run_end(plants: AdmittedPlants, start: Array, run: list[tuple[Array, Array]]) -> Array | None:
    """The last state under ``u = K x``, with measured signals at rest. None if a step is not one of the problem's."""
    state, gain, known = start, _exact.fractions(plants.task.options.gain), {}
    for plant, push in run:
        if (key := tuple(plant.flat)) not in known:
            exact = _exact.fractions(plant)
            known[key] = plants.disturbances(plant), exact[:, : plants.n] + exact[:, -plants.m :] @ gain
        (allowed, loop), push = known[key], _exact.fractions(push)
        if allowed is None or not ((allowed.lower <= push) & (push <= allowed.upper)).all():
            return None
        state = _exact.product(loop, state) + push
    return state


def _leaves_the_set(plants: AdmittedPlants, escape: Escape) -> bool:
    if plants.task.options.terminal is None:
        return False
    H, b, start = map(_exact.fractions, (*plants.task.options.terminal, escape.state))
    end = _run_end(plants, start, [(escape.plant, escape.disturbance)])
    return end is not None and bool((H @ start <= b).all() and (H @ end > b).any())


def _crosses_a_limit(plants: AdmittedPlants, run: Any) -> bool:
    """An invariant set around the operating point holds all that the point can reach, so none keeps the limits."""
    if plants.task.options.terminal is not None:
        return False
    end = _run_end(plants, _exact.fractions(np.zeros(plants.n)), run)
    if end is None:
        return False
    (state_H, state_b), (input_H, input_b) = plants.limits("state"), plants.limits("input")
    # An input on a grid is rounded, so the gain may ask for up to half a step more than a limit.
    input_b = input_b + np.abs(input_H) @ _exact.fractions(plants.task.actuator.resolution) / 2
    return bool(
        (state_H @ end > state_b).any() or (input_H @ _exact.fractions(plants.task.options.gain) @ end > input_b).any()
    )
