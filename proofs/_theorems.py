"""The steps of Theorem 1 (recursive feasibility) for both tubes, and of Theorem 2 (descent and settling)."""

# ruff: noqa: B008 (the default arguments are SymPy expressions, which are immutable)

from collections.abc import Callable

import sympy

from ._calculus import (
    Bound,
    Expr,
    Sequence,
    assume,
    first_and_rest,
    j,
    known,
    matrices,
    radius_sequence,
    sequence,
    show_at_most,
    show_equal,
    size,
    total,
    total_bound,
)
from ._lemma import lemma
from ._sets import linear_constraint
from ._tubes import (
    INDUCTION,
    Delta,
    Demand,
    E,
    M,
    Phi,
    R,
    Weight,
    carried,
    d,
    delta,
    interval_weight,
    spread,
    step_error,
    w,
    w_bar,
    xi,
    zonotope_weight,
)

B, K, x = matrices("B K x")
z, c = sequence("z"), sequence("c")
gamma = sympy.Symbol("gamma", positive=True)
first_cost = sympy.Symbol("J_0", positive=True)


def stage_cost(step: Expr) -> Expr:
    """The cost of c(step): any non-negative function of it."""
    return size(sympy.Function("cost", commutative=False)(c(step)))


@lemma(
    "Theorem 1, shifted plan",
    "from the next state, the corrections c(j + 1) give the nominal states z(j + 1) + Φ^j δ, with δ = x+ - z(1)",
    "any dimension, any j: induction, by an identity in non-commuting symbols",
)
def shifted_plan(
    offset: Sequence = lambda step: Phi**step * delta(0), corrections: Sequence = lambda step: c(step + 1)
) -> None:
    A = Phi - B * K

    def advance(state: Expr, correction: Expr) -> Expr:
        return A * state + B * (K * state + correction)

    show_equal(offset(0), delta(0))
    show_equal(advance(z(j + 1) + offset(j), corrections(j)), advance(z(j + 1), c(j + 1)) + offset(j + 1))


def show_shift_inclusion(weight: Weight, demand: Demand, true_axes: Expr = 1, axes: Expr = 1) -> None:
    """The plant's error is ``E true_axes``, and the claimed tube is built with ``axes``. The paper has neither."""
    shifted_plan.argument()
    # The step just taken left the plan by delta(0), which is within d(0).
    first = true_axes * xi(0)
    (assume(E, Delta) * first + assume(w, w_bar)).shows(E * first + w, demand(size(axes * xi(0)), 0))
    new_d = radius_sequence("new_d")

    def moved(rows: Expr) -> Bound:
        return carried(weight, rows, j) * assume(delta(0), d(0))

    def new_spread(rows: Expr) -> Bound:
        """The new s_R(j), given that new_d(l) <= d(l + 1) for l < j."""
        return total_bound(lambda step: weight(rows, j - 1 - step) * assume(new_d(step), d(step + 1)), j)

    def old_spread(rows: Expr) -> Expr:
        """The old s_R(j + 1)."""
        return first_and_rest(lambda step: weight(rows, j - step) * d(step), j)

    # The induction step, new_d(j) <= d(j + 1). For j = 0 the sums are empty and nothing is assumed.
    old_xi, turned = axes * xi(j + 1), axes * M
    new_xi = axes * (xi(j + 1) + M * Phi**j * delta(0))
    demand(abs(old_xi + moved(turned)), new_spread(turned)).shows(
        demand(size(new_xi), spread(weight, turned, new_d)), demand(size(old_xi), old_spread(turned))
    )
    # Any row, whether it limits the state, the input or the terminal state.
    (moved(R) + new_spread(R)).shows(R * Phi**j * delta(0) + spread(weight, R, new_d), old_spread(R))


_SHIFT = "R Φ^j δ + new s_R(j) <= old s_R(j + 1) for every R, so the shifted plan keeps every constraint row"


@lemma("Theorem 1, shift inclusion of the interval tube", _SHIFT, INDUCTION)
def interval_shift(weight: Weight = interval_weight, demand: Demand = step_error) -> None:
    show_shift_inclusion(weight, demand)


@lemma("Theorem 1, shift inclusion of the zonotope tube", _SHIFT, INDUCTION)
def zonotope_shift(weight: Weight = zonotope_weight, demand: Demand = step_error) -> None:
    show_shift_inclusion(weight, demand)


def show_last_step(demand: Demand, true_axes: Expr = 1, axes: Expr = 1) -> None:
    """The plant's error is ``E true_axes``, and the claimed rows are built with ``axes``."""
    turned = true_axes * M * x
    largest = (R * (assume(E, Delta) * known(turned) + assume(w, w_bar))).shows(
        R * (E * turned + w), size(R) * (Delta * size(turned) + w_bar)
    )
    # Each row of E and each entry of w is free, so the linear form is reached twice over: by E M x + w, then by R.
    linear_constraint.argument()
    for weight in (interval_weight, zonotope_weight):
        show_equal(weight(R, 0) * demand(size(axes * M * x), 0), largest.limit)


@lemma(
    "Theorem 1, last step",
    "for N = 1 and c = 0, each terminal row of either tube is the row's largest value over all successors of x, "
    "so invariance makes that plan feasible",
    "any dimension: non-negative terms, and a generic summand in each case of its sign",
)
def last_step(demand: Demand = step_error) -> None:
    show_last_step(demand)


@lemma(
    "Theorem 2, descent",
    "for N > 1 the shifted plan costs γ + ℓ(c(0)) less, so the optimal cost falls by at least γ",
    "any dimension, any horizon, any ℓ >= 0: the sums agree term by term",
)
def descent(drop: Expr = gamma + stage_cost(0), least: Expr = gamma) -> None:
    shorter = j + 1
    old_cost = gamma * (shorter + 1) + first_and_rest(stage_cost, shorter)
    new_cost = gamma * shorter + total(lambda step: stage_cost(step + 1), shorter)
    show_equal(old_cost - new_cost, drop)
    show_at_most(least, drop)


@lemma(
    "Theorem 2, settling",
    "the state is in the terminal set after at most floor(J_0 / γ) steps",
    "any dimension, any number of steps: induction on the descent; the limit set X_∞ is not covered",
)
def settling(steps: Callable[[Expr], Expr] = lambda cost: cost / gamma) -> None:
    descent.argument()
    lost, extra, above = sympy.symbols("lost extra above", nonnegative=True)
    # While the horizon exceeds 1, J_j = J_0 - j γ - lost, and one more descent keeps that form.
    show_at_most((first_cost - j * gamma - lost) - gamma - extra, first_cost - (j + 1) * gamma)
    # Every plan costs γ or more, so step j is reached in that way only if J_0 = j γ + lost + (γ + above).
    # The first plan with N = 1, at such a step j, puts state j + 1 in the terminal set.
    show_at_most(j + 1, steps(j * gamma + lost + gamma + above))
