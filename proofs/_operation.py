"""What the running controller adds: joint limits, its memory, the filter and the tracker; and plants from equations."""

# ruff: noqa: B008 (the default arguments are SymPy expressions, which are immutable)

from collections.abc import Callable

import sympy

from ._calculus import (
    Expr,
    Sequence,
    assume,
    j,
    known,
    matrices,
    radii,
    sequence,
    show_at_most,
    show_equal,
    size,
    total,
    total_bound,
)
from ._correlated import C, W, interval_shift, invariance, zonotope_shift
from ._lemma import lemma
from ._theorems import K, c, shifted_plan, z
from ._tubes import INDUCTION, Delta, E, M, Phi, w, w_bar

H_x, H_u, entry, rounding = matrices("H_x H_u entry r")
state_allowance, input_allowance, allowance, offset_bound = radii("a_x a_u a o_bar")
alpha = sympy.Symbol("alpha", positive=True)


@lemma(
    "joint rows",
    "a row H_x x + H_u u on the true state and the applied input exceeds its nominal value by at most "
    "s_R(j) + |H_x| a_x + |H_u| a_u, with R = H_x + H_u K and a the bounds on noise and rounding",
    "any dimension, any j: the difference expands to non-negative terms",
)
def joint_rows(
    rows: Expr = H_x + H_u * K, lost: Expr = size(H_x) * state_allowance + size(H_u) * input_allowance
) -> None:
    error, on_state, on_input = matrices("e r_x r_u")
    (spread,) = radii("s_R")
    true = H_x * (z(j) + error + on_state) + H_u * (K * (z(j) + error) + c(j) + on_input)
    nominal = H_x * z(j) + H_u * (K * z(j) + c(j))
    unseen = H_x * assume(on_state, state_allowance) + H_u * assume(on_input, input_allowance)
    (assume(rows * error, spread) + unseen).shows(true - nominal, spread + lost)


@lemma(
    "drift of a stage",
    "a stage a+ = p a + (1 - p) y with 0 <= p < 1, whose source is off by at most b and which rounds by at most r "
    "at each step, is never off by more than b + r / (1 - p)",
    "any dimension of the memory, any number of steps: induction on one generic stage, whose source is any other",
)
def stage_drift(
    drift: Callable[[Expr, Expr, Expr], Expr] = lambda pole, inherited, own: inherited + own / (1 - pole),
) -> None:
    kept, inherited, own = sympy.symbols("kept b r", nonnegative=True)
    pole = kept / (kept + 1)  # any number from 0 up to 1
    gain = 1 / (kept + 1)
    stage, source, stage_error, source_error, fresh = sympy.symbols("a y e_a e_y rho", real=True)
    computed = pole * (stage + stage_error) + (1 - pole) * (source + source_error) + fresh
    claimed = sympy.simplify(drift(pole, inherited, own))
    after = pole * assume(stage_error, claimed) + gain * assume(source_error, inherited) + assume(fresh, own)
    show_equal(sympy.simplify(after.value - (computed - (pole * stage + (1 - pole) * source))), 0)
    show_at_most(0, sympy.factor(claimed - after.limit))
    show_at_most(inherited, claimed)  # it starts as a copy of its source


@lemma(
    "overrun of a grid",
    "a planned input v that passes a limit b by at most half a step, and whose rounded value is within a >= half a "
    "step of it, is still within a of it once that value is clipped to b",
    "any dimension: each input and each limit is clipped alone, and v lies on one side of b or the other",
)
def overrun(most: Callable[[Expr], Expr] = lambda half_step: half_step) -> None:
    half_step, rounding_error, first, second = sympy.symbols("h r p q", nonnegative=True)
    share, allowed = first / (first + second + 1), half_step + rounding_error  # any share from 0 up to 1
    # Below the limit, b lies between v and its rounded value. Beyond it, b lies within the overrun of v.
    for whole_way in (allowed, most(half_step)):
        for moved in (share * whole_way, whole_way):
            show_at_most(0, sympy.expand(sympy.cancel((allowed - moved) * (first + second + 1))))


@lemma(
    "safety filter",
    "whichever checked plan is taken, for any cost or none, and with its first input applied to within a, its shift "
    "keeps every row at the next state if the plans use w̄ + (|C| + Δ |W|) a; so the limits hold for ever",
    "any dimension, any j, any corrections: induction over the steps, by the shift inclusion and invariance",
)
def safety_filter(
    fallback: Sequence = lambda step: c(step + 1), planning: Expr = w_bar + (size(C) + Delta * size(W)) * allowance
) -> None:
    # The caller's own input is applied, so the plant sees the plan's pair ξ plus the rounding of c(0).
    pair, error = matrices("xi"), assume(E, Delta)
    miss = error * known(W * pair) + (known(C) + error * W) * assume(rounding, allowance) + assume(w, w_bar)
    miss.shows((C + E * W) * (pair + rounding) + w - C * pair, Delta * size(W * pair) + planning)
    # So the next state is within d(0) of z(1). The corrections c are arbitrary in all that follows: no cost appears.
    shifted_plan.argument(corrections=fallback)
    for step in (interval_shift, zonotope_shift, invariance):
        step.argument()


@lemma(
    "small gain of the tracker",
    "on s = (x, load) the loop is s+ = Φ s + [I; α I] e with |e| <= Δ |W M s|; "
    "if v >= Δ (f + sum |W M Φ^k [I; α I]| v) "
    "and f bounds the free response |W M Φ^j s(0)|, then |e(j)| <= v for all j, even if the plant varies",
    INDUCTION,
)
def small_gain(
    response: Sequence = lambda steps: size(W * M * Phi**steps * entry),
    load_entry: Expr = alpha,
    feedback: Expr = Delta,
) -> None:
    errors, (start, load, pair), (v, free, tail, spare) = sequence("e"), matrices("s0 load xi"), radii("v f tail spare")
    # The estimate sees the one-step error x+ - C ξ, so the model's error enters it too.
    show_equal(load + alpha * ((C * pair + errors(j)) - C * pair - load), (1 - alpha) * load + load_entry * errors(j))

    def through(step: Expr) -> Expr:
        return W * M * Phi ** (j - 1 - step) * entry

    forced = total_bound(lambda step: known(through(step)) * assume(errors(step), v), j)
    turned = assume(W * M * Phi**j * start, free) + forced
    state = W * M * Phi**j * start + total(lambda step: through(step) * errors(step), j)
    # The hypothesis on v, with the sum over all lags cut into those below j and a tail.
    hypothesis = feedback * (free + total(lambda step: response(j - 1 - step) * v, j) + tail) + spare
    (assume(E, Delta) * turned).shows(E * state, hypothesis)


_t = sympy.Symbol("t", real=True)


@lemma(
    "slopes about the operating point",
    "F(ξ0 + h) - F(ξ0) = S h, where S is the mean of the Jacobian along the ray; so if S lies in C ± Δ, "
    "the next state is within Δ |h| + |F(ξ0) - x0| of x0 + C h",
    "any dimension, any F that is smooth on the ray: the integral of a generic entry, then non-negative terms",
)
def slopes(
    mean: Callable[[Expr], Expr] = lambda along: sympy.integrate(along, (_t, 0, 1)), added: Expr = offset_bound
) -> None:
    # One entry of F(ξ0 + t h). By the chain rule its derivative is that entry of F'(ξ0 + t h) h.
    on_ray = sympy.Function("F", real=True)
    show_equal(mean(on_ray(_t).diff(_t)), on_ray(1) - on_ray(0))
    h, offset = matrices("h o")
    (assume(E, Delta) * h + assume(offset, offset_bound)).shows((C + E) * h + offset - C * h, Delta * size(h) + added)
