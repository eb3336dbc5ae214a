"""Reachable sets step by step: which generators of a run are written out, and when the run starts afresh."""

import math
from collections.abc import Iterator

import numpy as np

from setarith._constrained_zonotope import ConstrainedZonotope
from setarith._generators._terms import Terms
from setarith._interval import IntervalMatrix
from setarith._numerics import _exact, _kernel as kernel
from setarith._numerics._kernel import Array
from setarith._numerics._linear_run import LinearRun, StepModel
from setarith._system import UncertainSystem
from setarith._zonotope import Zonotope

from ._disturbance import repeated

_LONGEST_RUN, _RUN_ENTRIES = 500, 2**23  # steps of one run, and entries of its powers
_WORKING_ORDER = 250  # generators a state that the next run starts with, if the results are reduced
_EXACT_LOOP_WORK = 2_000  # multiplications up to which A + B K is rounded once, from its exact value


def steps(
    system: UncertainSystem,
    K: IntervalMatrix,
    start: Zonotope,
    V: Zonotope | None,
    W: Zonotope | ConstrainedZonotope,
    count: int,
    order: float | None,
) -> Iterator[Zonotope | ConstrainedZonotope]:
    """Outer: the sets after each step of ``x⁺ = A x + B (K x + v) + w``, for v in V and w in W plus the system's box.

    Generators whose weights W constrains are called tied. They come first, and only the result's `reduce` boxes them.
    """
    n = start.dimension
    tied, push = (np.zeros((0, n)), W) if isinstance(W, Zonotope) else (W.generators.T, Zonotope(W.center))
    if V is not None:
        push = push + system.B.center @ V
    along_axis = np.count_nonzero(push.generators, axis=0) <= 1
    noise = kernel.add_up(system.disturbance, kernel.sum_up(np.abs(push.generators[:, along_axis])))
    model, fresh = _step_model(system, K, V, push.center, noise), np.vstack([tied, push.generators.T[~along_axis]])
    most = math.inf if order is None or order == math.inf else math.floor(order * n) - n
    needs_ranking = order is not None or (np.count_nonzero(model.closed, axis=0) <= 1).any()
    length = min(_LONGEST_RUN, max(10, _RUN_ENTRIES // (n * (n + len(fresh)))))

    terms, done = np.vstack([start.center, start.generators.T]), 0
    while done < count:
        run = LinearRun(model, terms, fresh, min(length, count - done))
        first, scores = len(terms), _scores(run.sizes)
        ages = first + run.block * np.arange(run.steps)
        all_tied = np.append(1 + np.arange(done * len(tied)), ages[:, None] + np.arange(len(tied)))
        scores[:first] = 1.0
        scores[0] = scores[all_tied] = 0.0
        moving = slice(1 + done * len(tied), first)
        for weights in run:
            done += 1
            if needs_ranking:
                scores[moving] = _scores(run.sizes[moving])
            ranked, held = scores[: len(weights)] * weights, all_tied[: done * len(tied)]
            if isinstance(W, Zonotope):
                yield Zonotope._of(Terms(run.rows[0].copy(), *run.written_out(weights, _best(ranked, most))))
            else:
                whole = repeated(W, _terms(run, weights, np.append(held, _best(ranked, math.inf))), done)
                yield whole if order is None else whole.reduce(order)
        if done < count:
            terms = _terms(run, weights, np.append(held, _best(ranked, max(4 * most, _WORKING_ORDER * n))))


def _scores(sizes: Array) -> Array:
    """How much each generator loses if it is boxed (Girard, 2005). That is zero only along an axis."""
    others = sizes.copy()
    others.sort(axis=1)
    return np.asarray(np.add.reduce(others[:, :-1], axis=1))


def _best(ranked: Array, most: float) -> Array:
    """The places of the largest nonzero scores."""
    kept = ranked.nonzero()[0]
    if len(kept) > most:
        kept = ranked.argpartition(len(ranked) - int(most) - 1)[len(ranked) - int(most) :]
        kept.sort()
    return kept


def _terms(run: LinearRun, weights: Array, kept: Array) -> Array:
    generators, box = run.written_out(weights, kept)
    return np.vstack([run.rows[0], generators, np.diag(box)[box != 0]])


def _step_model(
    system: UncertainSystem, K: IntervalMatrix, V: Zonotope | None, shift: Array, noise: Array
) -> StepModel:
    A, B, (m, n) = system.A, system.B, K.shape
    closed, radius = IntervalMatrix(A.center), A.radius
    if K.center.any() and n * n * m <= _EXACT_LOOP_WORK:
        exact = _exact.fractions(A.center) + _exact.product(B.center, K.center)
        closed = IntervalMatrix.from_bounds(_exact.below(exact), _exact.above(exact))
    elif K.center.any():
        closed = closed + IntervalMatrix(B.center) @ K.center
    if K.radius.any():
        radius = kernel.add_up(radius, kernel.product_up(B.magnitude, K.radius))
    # The radius of B meets |u| itself, which is tighter than the radius of A + B K meeting |x|.
    inputs = IntervalMatrix(np.zeros(m)) if V is None else V.box()
    input_radius = B.radius if K.center.any() or V is not None else np.zeros((n, m))
    state_radius = kernel.add_up(radius, closed.radius)
    return StepModel(closed.center, shift, state_radius, input_radius, noise, K.center, inputs.center, inputs.radius)
