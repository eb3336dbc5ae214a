"""Identification and the two tubes: Propositions 2 and 3, Lemmas 1 and 2, and the closed form that the code uses.

With M = [I; K] and xi = (z, v), a tube is given by its weights W_R(k) >= |R Φ^k|:

    s_R(j) = sum over l < j of W_R(j - 1 - l) d(l),        d(j) = Δ (|xi(j)| + s_M(j)) + w̄.
"""

# ruff: noqa: B008 (the default arguments are SymPy expressions, which are immutable)

from collections.abc import Callable
from typing import TypeAlias

import sympy

from ._calculus import (
    Bound,
    Expr,
    Sequence,
    assume,
    j,
    known,
    matrices,
    radii,
    radius_sequence,
    sequence,
    show_equal,
    size,
    total,
    total_bound,
)
from ._lemma import StepError, lemma
from ._sets import entry_split_identity

Weight: TypeAlias = Callable[[Expr, Expr], Expr]  # W_R(k), from R and k
Demand: TypeAlias = Callable[[Expr, Expr], Expr]  # d(j), from |xi(j)| and s_M(j); also applied to bounds on them

Phi, M, R, E, E2, w = matrices("Phi M R E E2 w")
Theta, D, W = matrices("Theta D W")
Delta, Delta_K, w_bar, ones = radii("Delta Delta_K w_bar ones")
xi, delta, d, F = sequence("xi"), sequence("delta"), radius_sequence("d"), radius_sequence("F")

# Power series in t with matrix coefficients. The coefficient of t^j in a product is the convolution up to j,
# so one identity between series is an identity for every j.
t = sympy.Symbol("t")
powers, F_series, F_w_series, P_series, xi_series = matrices("powers F F_w P xi")  # powers = sum of |Φ^j| t^j


def interval_weight(rows: Expr, steps: Expr) -> Expr:
    return size(rows) * size(Phi**steps)


def zonotope_weight(rows: Expr, steps: Expr) -> Expr:
    return size(rows * Phi**steps)


def step_error(nominal_size: Expr, spread: Expr) -> Expr:
    """d(j): the bound on what one step adds to the error."""
    return Delta * (nominal_size + spread) + w_bar


def carried(weight: Weight, rows: Expr, steps: Expr) -> Bound:
    """The fact ``|rows Φ^steps| <= weight``, from the product as a whole or from its two factors."""
    claim = rows * Phi**steps, weight(rows, steps)
    try:
        return known(rows * Phi**steps).shows(*claim)
    except StepError:
        return (known(rows) * known(Phi**steps)).shows(*claim)


def spread(weight: Weight, rows: Expr, errors: Sequence) -> Expr:
    """s_R(j) for the bounds ``errors`` on each step."""
    return total(lambda step: weight(rows, j - 1 - step) * errors(step), j)


@lemma(
    "Proposition 2",
    "X+ = Θ D + W with |W| <= w̄ 1' gives |Θ - X+ R| <= w̄ 1' |R| + |Θ| |I - D R| for any R; "
    "the last term is zero for a right inverse",
    "any dimension and length of log: the difference expands to non-negative terms",
)
def proposition_2(radius: Expr = w_bar * ones * size(R) + size(Theta) * size(1 - D * R)) -> None:
    successors = Theta * D + W
    (-assume(W, w_bar * ones) * R + Theta * known(1 - D * R)).shows(Theta - successors * R, radius)


@lemma(
    "Lemma 1",
    "T^j(0 ± F_0) has the generators Φ^(j-i) E(F_i) for i <= j, with F_(j+1) = Δ_K sum |Φ^(j-i)| F_i, "
    "so its box is 0 ± sum |Φ^(j-i)| F_i",
    "any dimension, any j: induction, on a generic block of generators",
)
def lemma_1(
    factor: Sequence = lambda age: Phi**age,
    share: Callable[[Expr, Expr], Expr] = lambda age, block: size(Phi**age) * block,
) -> None:
    # The block factor(age) E(F_i) was added age = j - i steps ago. It starts as E(F_i), and T multiplies it by Φ.
    age = sympy.Symbol("age", integer=True, nonnegative=True)
    show_equal(factor(0), 1)
    show_equal(Phi * factor(age), factor(age + 1))
    # The block's absolute values add up to |factor| F_i. The centre stays zero, so T adds Δ_K times the box's radius.
    entry_split_identity.argument()
    radius = total(lambda i: size(factor(j - i)) * F(i), j + 1)
    show_equal(radius, total(lambda i: share(j - i, F(i)), j + 1))


def _f_residual(series: Expr, start: Expr) -> Expr:
    """Zero for one series alone, since the factor t makes each coefficient follow from earlier ones: Lemma 1's F."""
    return series - start - t * Delta_K * powers * series


@lemma(
    "Lemma 2",
    "F_j = Δ_K P_j Δ_S for j >= 1, where P_1 = I and P_(j+1) = |Φ^j| + sum P_h Δ_K |Φ^(j-h)|",
    "any dimension, any j: an identity between power series with non-commuting coefficients",
)
def lemma_2(claimed: Expr = Delta + t * Delta_K * P_series * Delta) -> None:
    p_residual = P_series - powers - t * P_series * Delta_K * powers  # P_series is the sum of P_(j+1) t^j
    f_residual = _f_residual(F_series, Delta)
    # Both residuals are zero by definition, and the claim's error is a combination of them.
    show_equal(F_series - claimed, (1 + t * Delta_K * P_series) * f_residual - t * Delta_K * p_residual * F_series)


@lemma(
    "closed form of the interval tube",
    "the paper's box B(j) has the radius sum |Φ^(j-1-l)| d(l), with d(j) = Δ (|ξ(j)| + |M| radius(j)) + w̄",
    "any dimension, any j: an identity between power series with non-commuting coefficients",
)
def interval_closed_form(demand: Demand = step_error) -> None:
    # By Lemma 1 the paper's radius is t powers errors. Here w̄ is the constant sequence: its series is w̄ / (1 - t).
    errors = F_series * size(xi_series) + F_w_series
    residuals = _f_residual(F_series, Delta) * size(xi_series) + _f_residual(F_w_series, w_bar)
    # So `errors` obeys the recursion of d, which has one solution.
    recursion = errors - demand(size(xi_series), size(M) * t * powers * errors)
    show_equal(recursion, residuals.xreplace({Delta_K: Delta * size(M)}))


def show_error_in_tube(weight: Weight, demand: Demand, true_axes: Expr = 1, axes: Expr = 1) -> None:
    """The plant's error is ``E true_axes``, and the claimed tube is built with ``axes``. The paper has neither."""

    # e(j + 1) = Φ e(j) + delta(j) and e(0) = 0, so e(j) is the sum of Φ^(j-1-l) delta(l) over l < j.
    def error(rows: Expr) -> Bound:
        """R e(j), given that |delta(l)| <= d(l) for l < j."""
        bound = total_bound(lambda step: carried(weight, rows, j - 1 - step) * assume(delta(step), d(step)), j)
        return bound.shows(total(lambda step: rows * Phi ** (j - 1 - step) * delta(step), j), spread(weight, rows, d))

    error(R)
    # The paper's recursion lets the model's error differ between its two terms, and from step to step.
    nominal, deviation = true_axes * xi(j), error(true_axes * M)
    added = assume(E, Delta) * nominal + assume(E2, Delta) * deviation + assume(w, w_bar)
    added.shows(E * nominal + E2 * deviation.value + w, demand(size(axes * xi(j)), spread(weight, axes * M, d)))


INDUCTION = "any dimension, any j: strong induction, with a generic summand and non-negative terms"


@lemma(
    "Proposition 3",
    "every error e(j) has |R e(j)| <= sum |R| |Φ^(j-1-l)| d(l), so S(j) lies in the box B(j), even if the plant varies",
    INDUCTION,
)
def proposition_3(weight: Weight = interval_weight, demand: Demand = step_error) -> None:
    show_error_in_tube(weight, demand)
    interval_closed_form.argument()


@lemma(
    "Proposition 3, zonotope tube",
    "every error e(j) has |R e(j)| <= sum |R Φ^(j-1-l)| d(l), even if the plant varies",
    INDUCTION,
)
def proposition_3_zonotope(weight: Weight = zonotope_weight, demand: Demand = step_error) -> None:
    show_error_in_tube(weight, demand)


@lemma("zonotope tube within interval tube", "along one plan, s_R(j) of the zonotope tube is never larger", INDUCTION)
def tubes_are_nested(narrow: Weight = zonotope_weight, wide: Weight = interval_weight) -> None:
    narrow_d = radius_sequence("narrow_d")

    def narrow_spread(rows: Expr) -> Bound:
        bound = total_bound(lambda step: abs(carried(wide, rows, j - 1 - step)) * assume(narrow_d(step), d(step)), j)
        return bound.shows(spread(narrow, rows, narrow_d), spread(wide, rows, d))

    narrow_spread(R)
    nominal = size(xi(j))
    step_error(nominal, narrow_spread(M)).shows(
        step_error(nominal, spread(narrow, M, narrow_d)), step_error(nominal, spread(wide, M, d))
    )
