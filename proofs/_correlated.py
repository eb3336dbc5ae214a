"""Correlated uncertainty: the plants are C + E W with |E| <= Δ, for any matrix W of axes.

Each argument about the tubes is that of the paper's case, W = I, with W M in place of M inside the absolute values.
A lemma's parameter ``axes`` is the matrix that its claim uses, while the plant always has W.
"""

# ruff: noqa: B008 (the default arguments are SymPy expressions, which are immutable)

from collections.abc import Callable

import sympy

from ._calculus import Expr, assume, known, matrices, radii, show_at_most, show_equal, size
from ._lemma import lemma
from ._theorems import show_last_step, show_shift_inclusion
from ._tubes import (
    INDUCTION,
    Delta,
    Demand,
    E,
    Weight,
    interval_weight,
    show_error_in_tube,
    step_error,
    w,
    w_bar,
    zonotope_weight,
)

C, W, V, pair, noise, next_noise = matrices("C W V xi eta eta_next")
noise_bar, next_noise_bar = radii("eta_bar eta_next_bar")
F, mu, direction = matrices("F mu s")
t = sympy.Symbol("t", nonnegative=True)


@lemma(
    "correlated step",
    "every plant C + E W with |E| <= Δ lies in C ± Δ |W|, and moves ξ to within Δ |W ξ| + w̄ of C ξ; "
    "errors η in ξ and η+ in the next state add (|C| + Δ |W|) |η| + |η+|",
    "any dimension and any W: the difference expands to non-negative terms",
)
def correlated_step(
    axes: Expr = W, radius: Expr = Delta * size(W), passed_on: Expr = size(C) + Delta * size(W)
) -> None:
    error = assume(E, Delta)
    (error * W).shows((C + E * W) - C, radius)
    # The plant moves the true pair ξ - η, and its result is read with the error η+.
    reading = (C + E * W) * (pair - noise) + w + next_noise
    carried = (known(C) + error * W) * -assume(noise, noise_bar)
    miss = error * known(W * pair) + assume(w, w_bar) + carried + assume(next_noise, next_noise_bar)
    miss.shows(reading - C * pair, Delta * size(axes * pair) + w_bar + passed_on * noise_bar + next_noise_bar)


@lemma(
    "identification along axes",
    "if the rows of |I - W V| sum to less than 1, any plant is C + E W; if it explains samples F -> Y and |E| <= t Δ, "
    "then |E s - (Y - C F) μ| <= (w̄ + |C| η̄) |μ| + t Δ (|W| η̄ |μ| + |s - W F μ|), and the checker's test gives t <= 1",
    "any dimension and number of samples: non-negative terms, and one generic entry for t",
)
def identification(
    fixed: Expr = (w_bar + size(C) * noise_bar) * size(mu),
    growing: Expr = Delta * (size(W) * noise_bar * size(mu) + size(direction - W * F * mu)),
    largest_fixed: Callable[[Expr, Expr], Expr] = lambda radius, growing: radius - growing,
) -> None:
    # A row v with v W = 0 has |v| <= |v| |I - W V|, which row sums below 1 allow only for v = 0. So W is invertible.
    v = matrices("v")
    (known(v) * known(1 - W * V)).shows(v - (v * W) * V, size(v) * size(1 - W * V))

    error, sensor = assume(E, t * Delta), assume(noise, noise_bar)
    residuals = (C + E * W) * (F - noise) + w - C * F
    unexplained = -assume(w, w_bar) + C * sensor + error * W * sensor
    bound = unexplained * mu + error * known(direction - W * F * mu)
    bound.shows(E * direction - residuals * mu, fixed + t * growing)

    # At the entry that sets t, t radius = f + t g - slack, where the checker has shown g < radius and a bound on f.
    g, spare, slack = sympy.symbols("g spare slack", nonnegative=True)
    radius = g + sympy.Symbol("gap", positive=True)
    f = largest_fixed(radius, g) - spare
    solved = (f - slack) / (radius - g)
    show_equal(sympy.simplify(solved * radius - (f + solved * g - slack)), 0)
    show_at_most(solved, 1)


_IN_TUBE = "with d(j) = Δ (|W ξ(j)| + s_WM(j)) + w̄, every error e(j) has |R e(j)| <= s_R(j), even if the plant varies"
_SHIFT = "with W M in place of M, R Φ^j δ + new s_R(j) <= old s_R(j + 1) for every R"


@lemma("correlated interval tube", _IN_TUBE, INDUCTION)
def interval_tube(weight: Weight = interval_weight, demand: Demand = step_error, axes: Expr = W) -> None:
    show_error_in_tube(weight, demand, W, axes)


@lemma("correlated zonotope tube", _IN_TUBE, INDUCTION)
def zonotope_tube(weight: Weight = zonotope_weight, demand: Demand = step_error, axes: Expr = W) -> None:
    show_error_in_tube(weight, demand, W, axes)


@lemma("correlated shift of the interval tube", _SHIFT, INDUCTION)
def interval_shift(weight: Weight = interval_weight, demand: Demand = step_error, axes: Expr = W) -> None:
    show_shift_inclusion(weight, demand, W, axes)


@lemma("correlated shift of the zonotope tube", _SHIFT, INDUCTION)
def zonotope_shift(weight: Weight = zonotope_weight, demand: Demand = step_error, axes: Expr = W) -> None:
    show_shift_inclusion(weight, demand, W, axes)


@lemma(
    "correlated invariance",
    "the largest h x+ under u = K x is h Φ x + |h| (Δ |W M x| + w̄), which is also the terminal row of the plan "
    "N = 1, c = 0 in either tube",
    "any dimension: non-negative terms, and a generic summand in each case of its sign",
)
def invariance(demand: Demand = step_error, axes: Expr = W) -> None:
    show_last_step(demand, W, axes)
