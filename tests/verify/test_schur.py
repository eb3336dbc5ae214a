import functools
import itertools
import json
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from setarith import IntervalMatrix
from setarith.verify._stability import _lyapunov
from setarith.verify._stability._branch import by_polynomials, by_resolvents
from setarith.verify._stability._family import Family, is_schur
from setarith.verify._stability._schur import schur

exact = np.vectorize(Fraction, otypes=[object])
PLANT = IntervalMatrix([[1, 1, 0], [0, 1, 1]], [[0.1, 0.05, 0.05], [0.01, 0.03, 0.02]])


def radius(matrix):
    """The spectral radius of an exact matrix, to many more digits than a double has."""
    with mpmath.workdps(60):
        entries = mpmath.matrix([[mpmath.mpf(v.numerator) / v.denominator for v in row] for row in exact(matrix)])
        return max(map(abs, mpmath.eig(entries)[0])) + mpmath.mpf(10) ** -40


def confirm(verdict, lower, upper, gain=None):
    """The members in a refutation lie between the bounds, and their product is unstable."""
    outputs = exact(np.vstack([np.eye(len(lower))] + ([] if gain is None else [gain])))
    assert all((np.array(lower) <= member).all() and (member <= np.array(upper)).all() for member in verdict.cycle)
    assert radius(functools.reduce(np.matmul, [exact(member) @ outputs for member in verdict.cycle[::-1]])) >= 1
    assert (verdict.status == "refuted") == (verdict.witness is not None) == (len(verdict.cycle) == 1)


def companion(reach):
    """Its worst members lie inside an edge: both vertices are Schur at a reach of 2.125, but the centre is not."""
    center = np.vstack([np.eye(3, 4, 1), [1 / 3, 0, -1.5, 0]])
    return IntervalMatrix(center, np.diag([0, 0, 0, reach]))


def hertz(factor):
    """Its largest spectral radius is the factor times (0.9 + sqrt(9.21)) / 2 = 1.96740."""
    center, spread = np.diag([-1, -1, 0.1]), np.array([[0, 0, 1], [0, 0, 1], [1, 1, 0]])
    return IntervalMatrix(factor * center, factor * spread)


@pytest.mark.parametrize("decades", [0, 60])
def test_reference_cases_in_any_units(reference, decades):
    for line in (reference / "cases" / "schur.jsonl").read_text().splitlines():
        case = json.loads(line)
        units = 8.0 ** np.random.default_rng(1).integers(-decades, decades + 1, len(case["lower"]))
        lower, upper = (np.array(case[end]) * units[:, None] / units for end in ("lower", "upper"))
        verdict = schur(IntervalMatrix.from_bounds(lower, upper))
        assert verdict.status == ("proved" if case["every_member_is_schur"] else "refuted"), case["name"]
        if case.get("stable_under_switching") is False:
            assert verdict.switching == "refuted"
        if verdict.cycle and not decades:
            confirm(verdict, lower, upper)


def test_stable_vertices_do_not_hide_an_unstable_member():
    matrix = companion(2.125)
    assert radius(matrix.lower) < 1 and radius(matrix.upper) < 1
    verdict = schur(matrix)
    assert verdict.status == verdict.switching == "refuted" and verdict.witness.dtype == float
    confirm(verdict, matrix.lower, matrix.upper)


@pytest.mark.parametrize(("factor", "status"), [(0.508285, "proved"), (0.508286, "refuted")])
def test_a_known_bound_is_met_from_both_sides(factor, status):
    assert (factor * (0.9 + 9.21**0.5) / 2 < 1) == (status == "proved")
    units = np.array([1e-7, 3.0, 7e11])
    matrix = hertz(factor) * (units[:, None] / units)
    verdict = schur(matrix)
    assert (verdict.status, verdict.switching) == (status, "refuted")
    confirm(verdict, matrix.lower, matrix.upper)


def test_a_spent_budget_is_undecided():
    verdict = schur(hertz(0.508), budget=1)
    assert verdict.status == "undecided" and "budget of 1" in verdict.reason


@pytest.mark.parametrize("method", [by_polynomials, by_resolvents])
def test_each_branch_and_bound_agrees_with_a_grid(method):
    rng = np.random.default_rng(2)
    for _ in range(3):
        center, spread, gain = rng.normal(size=(3, 4)), np.zeros((3, 4)), rng.normal(size=(1, 3))
        spread[[0, 1, 2], rng.integers(4, size=3)] = 0.4
        grid = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=3)))[:, :, None]
        worst = np.abs(np.linalg.eigvals((center + grid * spread) @ np.vstack([np.eye(3), gain]))).max()
        for size in (0.95, 1.02):
            family = Family.of(IntervalMatrix(center * size / worst, spread * size / worst), gain)
            outcome = method(family, 1000)
            assert (outcome is True) == (size < 1)
            if size > 1:
                assert radius(family.loop(family.member(outcome))) >= 1


def test_two_states_agree_with_all_vertices():
    rng, seen = np.random.default_rng(3), set()
    for _ in range(25):
        center, spread = rng.integers(-6, 7, (2, 3)) / 8, rng.integers(0, 3, (2, 3)) / 8
        gain = rng.integers(-2, 3, (1, 2)) / 2
        signs = np.array(list(itertools.product((-1, 1), repeat=6))).reshape(-1, 2, 3)
        (a, b), (c, d) = ((center + signs * spread) @ np.vstack([np.eye(2), gain])).transpose(1, 2, 0)
        stable = ((a * d - b * c < 1) & (abs(a + d) < 1 + a * d - b * c)).all()  # exact: all are short binary fractions
        verdict = schur(IntervalMatrix(center, spread), gain, budget=0)
        assert verdict.status == ("proved" if stable else "refuted")
        if verdict.cycle:
            confirm(verdict, center - spread, center + spread, gain)
        seen.add(verdict.status)
    assert seen == {"proved", "refuted"}


def test_a_gain_keeps_the_structure_that_the_interval_product_loses():
    # The loop is [[b, -b], [1/2, -1/2]], with eigenvalues 0 and b - 1/2. The product lets the two b's differ.
    plant, gain = IntervalMatrix([[0, 0, 0.5], [0, 0, 0.5]], [[0, 0, 0.875], [0, 0, 0]]), [[1.0, -1.0]]
    assert schur(plant, gain).status == "proved"
    assert schur(plant[:, :2] + plant[:, 2:] @ gain).status == "refuted"


def test_a_fragile_gain_is_refuted_without_loading_a_solver():
    confirm(schur(PLANT, [[-0.05, -0.15]]), PLANT.lower, PLANT.upper, [[-0.05, -0.15]])
    code = (
        "import sys; from setarith import IntervalMatrix; from setarith.verify._stability._schur import schur; "
        f"print(schur({PLANT!r}, [[-0.05, -0.15]]).status, 'cvxpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["refuted", "False"]


def test_switching_is_told_apart():
    matrix = IntervalMatrix([[0, 1], [-0.8, 0]], [[0, 0], [0, 1]])
    verdict = schur(matrix)
    assert (verdict.status, verdict.switching) == ("proved", "refuted")
    confirm(verdict, matrix.lower, matrix.upper)
    plant = IntervalMatrix([[1, 0.15, 0.1], [0.1, 1, 1.1]], [[0.4, 0, 0], [0, 0, 0.1]])
    assert schur(plant, [[-2, -0.6]]).switching == "proved"


def test_products_of_stable_matrices_are_not_taken_to_contract():
    shear = np.array([[0.5, 1.0], [0.0, 0.5]])
    assert not _lyapunov.products_contract([IntervalMatrix(shear), IntervalMatrix(shear.T)], 200)
    assert _lyapunov.products_contract([IntervalMatrix(0.8 * shear), IntervalMatrix(0.8 * shear.T)], 200)


@pytest.mark.parametrize(("share", "holds"), [(0.98, True), (1.001, False)])
def test_the_lyapunov_test_is_tight_where_the_worst_member_is_known(share, holds):
    spread = np.random.default_rng(4).random((6, 6))
    spread *= share / 2 / np.abs(np.linalg.eigvals(spread)).max()
    assert _lyapunov.has_common_function(IntervalMatrix(spread, spread), IntervalMatrix(np.eye(6))) == holds


def test_the_lyapunov_proof_does_not_trust_its_search(monkeypatch):
    monkeypatch.setattr(_lyapunov, "_scalings", lambda *_: (np.full(1, 0.1), np.ones(1), 0.5))
    assert not _lyapunov.has_common_function(IntervalMatrix([[0.5]], 0.5), IntervalMatrix([[1.0]]))
    assert _lyapunov.has_common_function(IntervalMatrix([[0.5]], 0.1), IntervalMatrix([[1.0]]))


def test_twenty_dense_states():
    rotation = np.linalg.qr(np.random.default_rng(5).normal(size=(20, 20)))[0]
    verdict = schur(IntervalMatrix(0.9 * rotation, 0.0049))  # no member has a 2-norm above 0.998
    assert verdict.switching == "proved" and "Lyapunov" in verdict.reason
    verdict = schur(IntervalMatrix(0.9 * rotation, 0.02))
    assert verdict.status == "refuted" and np.abs(np.linalg.eigvals(verdict.witness)).max() > 1


@pytest.mark.parametrize(("corner", "status"), [(2.0**-60 - 2.0**-110, "proved"), (2.0**-60, "refuted")])
def test_a_long_cycle_on_the_boundary(corner, status):
    center, spread = np.eye(21) / 2 + 4 * np.eye(21, k=-1), np.zeros((21, 21))
    spread[0, -1] = corner / 2  # (z - 1/2)^21 = 4^20 times the entry
    assert schur(IntervalMatrix(center, spread)).status == status


def test_points_are_decided_exactly():
    assert schur([[1.0]]).status == schur([[0, -1], [1, 0]]).status == "refuted"
    assert schur([[1 - 2.0**-53]]).switching == schur([[0.0]]).switching == "proved"
    assert schur([["0.6", "0.8"], ["-0.8", "0.6"]]).status == "refuted"
    assert schur([["0.6", "0.8"], ["-0.8", "0.599999999999999999999999"]]).switching == "proved"
    repeated = np.vstack([-np.poly([63 / 64] * 8)[1:], np.eye(7, 8)])  # exact in doubles, yet eigvals is far off
    assert schur(repeated).status == "proved"


def test_the_short_cut_for_large_matrices_never_calls_a_stable_one_unstable():
    repeated = exact(np.vstack([-np.poly([15 / 16] * 13)[1:], np.eye(12, 13)]))
    assert np.abs(np.linalg.eigvals(repeated.astype(float))).max() > 1
    assert is_schur(repeated) and not is_schur(repeated * Fraction(16, 15)) and not is_schur(2 * repeated)


def test_the_set_is_the_one_given_and_not_its_enclosure():
    third = Fraction(1, 3)
    assert schur(IntervalMatrix.from_bounds([[0]], [[1 - Fraction(1, 10**30)]])).status == "proved"
    assert schur(IntervalMatrix([[1 - 2.0**-53]], 2.0**-54)).status == "proved"
    verdict = schur(IntervalMatrix.from_bounds(np.zeros((3, 3)), [[third] * 3] * 3))
    assert verdict.status == "refuted" and (verdict.witness == third).all()


def test_unbounded_entries():
    harmless = schur(IntervalMatrix(np.eye(2) / 2, [[0, np.inf], [0, 0]]))
    assert (harmless.status, harmless.switching) == ("proved", "undecided")
    lower, upper = [[0.5, 0], [1e-20, 0.5]], [[0.5, np.inf], [1e-20, 0.5]]
    confirm(schur(IntervalMatrix.from_bounds(lower, upper)), lower, upper)
    assert schur(IntervalMatrix([[0.5, 0]], [[0, np.inf]]), [[0.0]]).status == "proved"


def test_huge_and_tiny_entries():
    assert schur(IntervalMatrix(np.full((3, 3), 1e308), 1e308)).status == "refuted"
    assert schur(IntervalMatrix(np.full((3, 3), 5e-324), 5e-324)).status == "proved"
    assert schur(IntervalMatrix([[0.5, 1e308], [1e-309, 0.5]], [[0.1, 0], [0, 0.1]])).status == "proved"


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (([1.0],), {}, "square"),
        ((PLANT,), {}, "give the gain"),
        ((PLANT, [[1.0]]), {}, "gain has shape"),
        ((PLANT, [[1.0, np.nan]]), {}, "gain"),
        (([[np.nan]],), {}, "not a real number"),
        (([[0.5]],), {"budget": -1}, "budget"),
    ],
)
def test_bad_input(arguments, options, words):
    with pytest.raises(ValueError, match=words):
        schur(*arguments, **options)
