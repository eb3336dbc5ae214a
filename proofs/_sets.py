"""The identities and inclusions of the set algebra, up to Proposition 1 and the iterated operator T.

A member of a matrix zonotope is written ``M + G B``: G holds the generators side by side, and B stacks the
multiples ``beta_i I``. With J the stack of identities, ``|B| <= J`` and ``|G| J`` is the sum of the ``|G_i|``.
So one symbol covers any number of generators.
"""

# ruff: noqa: B008 (the default arguments are SymPy expressions, which are immutable)

from collections.abc import Callable
from itertools import product

import sympy

from ._calculus import Expr, Sequence, assume, j, matrices, radii, sequence, show_at_most, show_equal, size
from ._lemma import StepError, lemma

C, C2, E, E2, M, M2, G, G2, B, B2, K = matrices("C C2 E E2 M M2 G G2 B B2 K")
Delta, Delta2, J = radii("Delta Delta2 J")
p, q, r, s = sympy.symbols("p q r s", nonnegative=True)
positive = sympy.Symbol("a", positive=True)
_SIGN_CASES = (positive, sympy.Integer(0), -positive)

_EXPANSION = "any dimension: an identity in non-commuting symbols"
_TERMS = "any dimension: the difference expands to non-negative terms"


@lemma(
    "entrywise rules",
    "|X| <= P and |Y| <= Q give |X + Y| <= P + Q and |X Y| <= P Q",
    "any dimension: for the generic summand of one entry, the difference expands to non-negative terms",
)
def entrywise_rules(
    of_sum: Callable[[Expr, Expr], Expr] = lambda P, Q: P + Q,
    of_product: Callable[[Expr, Expr], Expr] = lambda P, Q: P * Q,
) -> None:
    # |x| <= P exactly when x = p - q and P = p + q for some p, q >= 0.
    x, P, y, Q = p - q, p + q, r - s, r + s
    for sign in (1, -1):
        show_at_most(sign * (x + y), of_sum(P, Q))
        show_at_most(sign * x * y, of_product(P, Q))


# Each occurrence of a set in a formula picks its own member: a(1) and a(2) are two members of the set a.
a, b, c = sequence("a"), sequence("b"), sequence("c")


def _show_included(inner: Expr, outer: Expr) -> None:
    """Pass if members of the same sets can be chosen in ``outer`` so that it equals ``inner``."""
    given, free = inner.atoms(sympy.Function), list(outer.atoms(sympy.Function))
    for choice in product(*([member for member in given if member.func == slot.func] for slot in free)):
        if sympy.expand(inner - outer.xreplace(dict(zip(free, choice, strict=True)))) == 0:
            return
    raise StepError(f"no choice of members turns {outer} into {inner}")


@lemma("right distributive inclusion", "(A + B) C lies in A C + B C, for any sets of matrices", _EXPANSION)
def right_distributive(inner: Expr = (a(1) + b(1)) * c(1), outer: Expr = a(1) * c(1) + b(1) * c(2)) -> None:
    _show_included(inner, outer)


@lemma("left distributive inclusion", "A (B + C) lies in A B + A C, for any sets of matrices", _EXPANSION)
def left_distributive(inner: Expr = a(1) * (b(1) + c(1)), outer: Expr = a(1) * b(1) + a(2) * c(1)) -> None:
    _show_included(inner, outer)


@lemma("interval times matrix", "(C ± Δ) M lies in C M ± Δ |M|", _TERMS)
def interval_times_matrix(radius: Expr = Delta * size(M)) -> None:
    (assume(E, Delta) * M).shows((C + E) * M - C * M, radius)


@lemma("matrix times interval", "M (C ± Δ) lies in M C ± |M| Δ", _TERMS)
def matrix_times_interval(radius: Expr = size(M) * Delta) -> None:
    (M * assume(E, Delta)).shows(M * (C + E) - M * C, radius)


@lemma("interval product", "(C1 ± Δ1)(C2 ± Δ2) lies in C1 C2 ± (|C1| Δ2 + Δ1 |C2| + Δ1 Δ2)", _TERMS)
def interval_product(radius: Expr = size(C) * Delta2 + Delta * size(C2) + Delta * Delta2) -> None:
    first, second = assume(E, Delta), assume(E2, Delta2)
    (C * second + first * C2 + first * second).shows((C + E) * (C2 + E2) - C * C2, radius)


@lemma(
    "interval as zonotope",
    "0 ± F equals the matrix zonotope with the generators E(F), for F >= 0",
    "any dimension: each entry has its own generator, and one generic entry is shown",
)
def interval_as_zonotope(generator: Sequence = lambda radius: radius) -> None:
    # An entry within a radius above zero is p - q, with p + q the radius. At radius zero both sets are {0}.
    show_equal(generator(0), 0)
    for above, below in ((positive, q), (q, positive)):
        weight = (above - below) / generator(above + below)
        for sign in (1, -1):
            show_at_most(0, sympy.factor(1 - sign * weight))
    for sign in (1, -1):
        show_at_most(0, sympy.factor(r - sign * (positive - q) / (positive + q) * generator(r)))
        show_at_most(sign * generator(r), r)


@lemma(
    "interval sum",
    "(C1 ± Δ1) + (C2 ± Δ2) equals (C1 + C2) ± (Δ1 + Δ2)",
    "any dimension, both inclusions: non-negative terms one way, a split of the generic entry the other",
)
def interval_sum(radius: Callable[[Expr, Expr], Expr] = lambda first, second: first + second) -> None:
    (assume(E, Delta) + assume(E2, Delta2)).shows((C + E) + (C2 + E2) - (C + C2), radius(Delta, Delta2))
    # An entry of the right side is off centre by weight * radius with |weight| <= 1: each operand takes its share.
    interval_as_zonotope.argument()
    weight = sympy.Symbol("beta", real=True)
    show_equal(weight * radius(p, q), weight * p + weight * q)


@lemma(
    "zonotope sum",
    "<M; G...> + <N; H...> equals <M + N; G..., H...>",
    "any dimension and number of generators, both inclusions: an identity in non-commuting symbols",
)
def zonotope_sum(center: Expr = M + M2, generators: tuple[Expr, Expr] = (G, G2)) -> None:
    # The weights of the sum are those of both operands, so the identity reads in either direction.
    show_equal((M + G * B) + (M2 + G2 * B2), center + generators[0] * B + generators[1] * B2)


@lemma(
    "box operator",
    "M ± sum |G_i| is the smallest interval matrix around <M; G...>",
    "any dimension and number of generators: a generic generator's entry, in each case of its sign",
)
def box_operator(share: Sequence = size) -> None:
    weight = assume(sympy.Symbol("beta", real=True), 1)
    (weight * G).shows(weight.value * G, share(G))
    for entry in _SIGN_CASES:  # the weights sign(entry) reach the bound, and their negatives the opposite one
        show_equal(sympy.sign(entry) * entry, _as_number(share(G), entry))


def _as_number(formula: Expr, entry: Expr) -> Expr:
    return formula.xreplace({size(G): abs(entry), G: entry})


@lemma(
    "E(M) identity",
    "the sum of |A M_k| over the M_k in E(M) equals |A| M, for M >= 0",
    "any dimension: sums of Kronecker deltas with symbolic limits, for a generic entry and summand",
)
def entry_split_identity(factor: Sequence = abs) -> None:
    row, inner, column, own_column, k = sympy.symbols("row inner column own_column k", integer=True, positive=True)
    further = sympy.Symbol("further", integer=True, nonnegative=True)
    left, right = sympy.Function("A", real=True), sympy.Function("M", nonnegative=True)
    # Entry (row, column) of A times the matrix that keeps only entry (inner, own_column) of M.
    picked = sympy.summation(left(row, k) * sympy.KroneckerDelta(k, inner), (k, 1, inner + further))
    entry = abs(picked * right(inner, own_column)) * sympy.KroneckerDelta(own_column, column)
    summand = sympy.summation(entry, (own_column, 1, column + further))
    numbers = {left(row, inner): sympy.Symbol("x", real=True), right(inner, column): r}
    # Both sides of the identity now sum over `inner`.
    show_equal(summand.xreplace(numbers), (factor(left(row, inner)) * right(inner, column)).xreplace(numbers))


def _show_in_t(center: Expr, image_center: Expr, image_generators: Expr, added: Expr) -> None:
    """Pass if every ``(C + E)(center + G B)`` is ``image_center + image_generators B``, give or take ``added``."""
    remainder = assume(E, Delta) * (center + G * assume(B, J))
    remainder.shows((C + E) * (center + G * B) - (image_center + image_generators * B), added)
    interval_as_zonotope.argument()


@lemma(
    "Proposition 1",
    "(C ± Δ) <M; G...> lies in T = <C M; C G..., E(F)> with F = Δ (|M| + sum |G_i|)",
    "any dimension and number of generators: the difference expands to non-negative terms",
)
def proposition_1(F: Expr = Delta * (size(M) + size(G) * J), generators: Expr = C * G) -> None:
    _show_in_t(M, C * M, generators, F)


@lemma(
    "iterated T",
    "A_j ... A_1 X lies in T^j(<M; G...>), whose centre is C^j M, for X in <M; G...> and each A_i in C ± Δ",
    "any dimension, any j: induction, with Proposition 1 on generic generators as the step",
)
def iterated_t(center: Sequence = lambda step: C**step * M) -> None:
    show_equal(center(0), M)
    _show_in_t(center(j), center(j + 1), C * G, Delta * (size(center(j)) + size(G) * J))


@lemma("closed-loop enclosure", "A + B K lies in (Â + B̂ K) ± (Δ_A + Δ_B |K|)", _TERMS)
def closed_loop_enclosure(radius: Expr = Delta + Delta2 * size(K)) -> None:
    (assume(E, Delta) + assume(E2, Delta2) * K).shows((C + E) + (C2 + E2) * K - (C + C2 * K), radius)


@lemma(
    "linear form of a constraint",
    "the largest h (z + e) over |e| <= r is h z + |h| r",
    "any dimension: non-negative terms, and a generic summand in each case of its sign",
)
def linear_constraint(share: Sequence = size) -> None:
    (G * assume(E, Delta)).shows(G * (C + E) - G * C, share(G) * Delta)
    for entry in _SIGN_CASES:  # e = sign(h) r reaches the bound
        show_equal(entry * sympy.sign(entry) * r, _as_number(share(G), entry) * r)
