"""The kernel against Fractions, and the same checks against kernels that each lack one term."""

import ctypes.util
import itertools
import math
import platform
import subprocess
import sys
from fractions import Fraction as F

import numpy as np
import pytest
from mutants import mutant

from setarith import RoundingError
from setarith._numerics import _kernel

TINY, HUGE = 2.0**-1074, sys.float_info.max
exact = np.vectorize(F, otypes=[object])


def pairs():
    random = np.random.default_rng(0)
    special = [0.0, TINY, 3 * TINY, 2.0**-1022, 2.0**-600, 2.0**-60, 0.1, 1.0, 1 + 2.0**-52, 3.0, 2.0**600, HUGE]
    special += [-value for value in special]
    drawn = random.normal(size=(200, 2)) * 2.0 ** random.integers(-40, 40, (200, 2))
    return np.vstack([list(itertools.product(special, repeat=2)), drawn]).T


def assert_nearest(lower, upper, values):
    for low, high, value in zip(lower.tolist(), upper.tolist(), values, strict=True):
        assert low <= value < math.nextafter(low, math.inf)
        assert math.nextafter(high, -math.inf) < value <= high


def check_conversion(kernel):
    values = [F(1, 3), F(-1, 3), F(1, 10), F(1, 2), F(1, 2**1100), F(2**53 + 1), F(2**1100), F(-(2**1100))]
    assert_nearest(*(np.array([*map(side, values)]) for side in (kernel.round_down, kernel.round_up)), values)


def check_sums(kernel):
    a, b = pairs()
    assert_nearest(kernel.add_down(a, b), kernel.add_up(a, b), exact(a) + exact(b))
    assert kernel.sum_up(np.array([1.0, 2.0**-60, 0.0])) > 1
    assert kernel.sum_up(np.arange(7.0)) == 21


def check_entrywise(kernel):
    a, b = pairs()
    assert_nearest(*kernel.multiply(a, b), exact(a) * exact(b))
    a, b = a[b > 0], b[b > 0]
    assert_nearest(*kernel.divide(a, b), exact(a) / exact(b))
    for low, high, value in zip(*kernel.root(b), b, strict=True):
        assert F(low) ** 2 <= F(value) <= F(high) ** 2
        assert high <= np.nextafter(low, np.inf)


def check_upper_products(kernel):
    for a, b in [([1.0, 2.0**-60], [1.0, 1.0]), ([2.0**-600] * 2, [2.0**-600] * 2)]:
        assert float(kernel.product_up(np.array(a), np.array(b))) >= exact(a) @ exact(b)
    assert kernel.product_up(np.array([np.inf, 1.0]), np.array([0.0, 1.0])) >= 1
    assert kernel.product_up(np.array([1.0, 0.0]), np.array([0.0, 1.0])) == 0


def check_products(kernel):
    cases = [
        ([1.0, 2.0**-60], None, [1.0, 1.0], None),
        ([2.0**1000 * (1 + 2.0**-52)], None, [7 * TINY], None),
        ([2.0**-600], None, [2.0**-600], None),
        ([1.0], [0.5], [1.0], None),
        ([1.0], None, [1.0], [0.5]),
        ([0.0], [0.5], [0.0], [0.5]),
    ]
    for a, r, b, s in cases:
        center, radius = kernel.product(*(None if part is None else np.array(part) for part in (a, r, b, s)))
        a, r, b, s = (exact(part or [0.0] * len(a)) for part in (a, r, b, s))
        assert abs((a + r) @ (b + s) - F(float(center))) <= float(radius)
    center, radius = kernel.product(np.array([HUGE, HUGE]), None, np.array([1.0, 1.0]), None)
    assert np.isfinite(center)
    assert radius == np.inf


def check_absolute_rows(kernel):
    def hold(z, b, L=0.0, L_radius=0.0, S=0.0, G=0.0, G_radius=0.0):
        L, L_radius, G, G_radius = (np.zeros((1, len(z))) + part for part in (L, L_radius, G, G_radius))
        rows = kernel.AbsoluteRows(L, L_radius, np.array([[S]]), G, G_radius, np.array([b]))
        z = np.array(z)
        x = exact(z)
        worst = (
            exact(L) @ x + exact(L_radius) @ abs(x) + F(S) * abs(exact(G) @ x) + abs(F(S)) * exact(G_radius) @ abs(x)
        )
        with np.errstate(over="ignore"):
            return rows.hold(z), bool(worst[0] <= F(b))

    ones, lossy = [1.0] * 2, [1.0, 2.0**-60]
    false_claims = [
        hold(ones, 1.0, L=lossy),
        hold(ones, 1.0, L_radius=lossy),
        hold(ones, 1.0, L_radius=1.0),
        hold(ones, 1.0, S=1.0, G_radius=1.0),
        *(hold([1.0] * 3, 2.0**-70, S=1.0, G=order) for order in itertools.permutations([1.0, 2.0**-60, -1.0])),
        *(hold([1.0] * 3, 2.0**-70, L=order) for order in itertools.permutations([1.0, 2.0**-60, -1.0])),
        hold([2.0**-600], 0.0, L=2.0**-600),
        hold([2.0**-600], 2.0**-1010, S=2.0**200, G=2.0**-600),
        hold([2.0**500], -HUGE / 2, L=-1.1 * 2.0**524, L_radius=0.99 * 2.0**524),
    ]
    assert false_claims == [(False, False)] * len(false_claims)
    # Whatever order BLAS sums in, some of these weighted sums come out more than one double too low.
    z, *weights = np.random.default_rng(0).integers(2**52, 2**53, (200, 99))
    for row in weights:
        true = row.astype(object) @ z.astype(object)
        nothing, b = np.zeros((1, 99)), np.array([kernel.round_down(F(true - 1))])
        assert not kernel.AbsoluteRows(nothing, 1.0 * row[None], np.zeros((1, 1)), nothing, nothing, b).hold(1.0 * z)
    assert hold([1.0, -2.0], 1 + 1e-13, L=[1.0, 0.5], S=0.5, G=[0.0, 1.0]) == (True, True)


def check_probes(kernel):
    # Each argument makes the probe see what it would see in a process with the fault.
    for fault in ({"one": 2.0**-60}, {"smallest": 0.0}):
        try:
            kernel.require_default_rounding(**fault)
        except RoundingError:
            continue
        raise AssertionError(f"{fault} was not refused")


CHECKS = {
    check_conversion: [("if is_short else", "if False else")],
    check_sums: [("(total - a < b) | ", ""), (" | (total - b < a)", "")],
    check_entrywise: [
        (")) + error)", ")))"),
        ("(a_high * b_high - product) + ", "0 + "),
        (" + a_high * b_low", ""),
        (" + a_low * b_high", ""),
        (" + a_low * b_low", ""),
        ("np.nextafter(nearest, -np.inf)", "nearest"),
        ("np.nextafter(nearest, np.inf)", "nearest"),
    ],
    check_upper_products: [
        ("total *= 1.0 + _gamma", "total *= 1.0 + 0 * _gamma"),
        ("total += UNDERFLOW", "pass"),
        ("total[np.isnan(total)] = np.inf", "pass"),
    ],
    check_products: [
        ("spread = b_size * _gamma", "spread = 0 * b_size * _gamma"),
        ("spread += np.minimum(b_size, SMALLEST)", "pass"),
        ("spread += b_radius", "pass"),
        ("b_size += b_radius", "pass"),
        ("pairs.append((a_radius, b_size))", "pass"),
        ("center[lost], radius[lost] = 0.0, np.inf", "pass"),
    ],
    check_absolute_rows: [
        ("multiply(gamma, np.abs(G))[1]", "0.0"),
        ("multiply(gamma, np.abs(L))[1]", "0.0"),
        ("add_up(G_radius,", "add_up(0.0,"),
        ("add_up(L_radius,", "add_up(0.0,"),
        ("multiply(2 * gamma, np.abs(weights))[1]", "0.0"),
        ("np.hstack([np.abs(S), np.ones", "np.hstack([0 * S, np.ones"),
        ("np.ones((len(S), 1))", "np.zeros((len(S), 1))"),
        ("<= self._largest", "<= math.inf"),
    ],
    check_probes: [("one + 2.0**-60 != one or one - 2.0**-60 != one", "False"), ("* 2.0**1000 == 0.0", "< 0")],
}


@pytest.mark.parametrize("check", CHECKS)
def test_kernel_is_right(check):
    check(_kernel)


@pytest.mark.parametrize(("check", "term", "stand_in"), [(c, *m) for c, mutations in CHECKS.items() for m in mutations])
def test_every_term_is_needed(check, term, stand_in):
    changed = mutant(_kernel, term, stand_in)
    with pytest.raises(AssertionError):
        check(changed)


def test_too_long_a_sum_is_refused():
    with pytest.raises(ValueError, match="split it"):
        _kernel._gamma(_kernel.MAX_TERMS + 1)


DIRECTED = """
import ctypes, sys
from fractions import Fraction as F
import numpy as np
from setarith import *

x, M, Z = IntervalMatrix(0.1), IntervalMatrix([[0.1, 0.7]]), Zonotope([0.0], [[0.1, 0.4]])
P, system = Polytope([[3.0], [-3.0]], [1.0, 1.0]), UncertainSystem([[0.1]], disturbance=0.1)
claims = [
    lambda: F(0.1) + F(0.7) in x + 0.7,
    lambda: F(0.1) * F(0.7) in x * 0.7,
    lambda: F(0.1) / 3 in x / 3,
    lambda: F(float(x.sqrt().lower)) ** 2 <= F(0.1),
    lambda: [[F(0.1) ** 2 + F(0.7) ** 2]] in M @ M.T,
    lambda: F(1, 3) in IntervalMatrix(F(1, 3)),
    lambda: [[F(0.1) * F(0.7), F(0.7) ** 2]] in M * 0.7,
    lambda: F(0.1) in x.exp().log(),
    lambda: F(0.1) in x.tan().arctan(),
    lambda: [F(0.1) + F(0.4) + F(0.7)] in Z + [0.7],
    lambda: Z.contains_points([[0.5], [0.5000000000000001]]).tolist() == [True, False],
    lambda: [F(1, 3)] in solve([[3.0]], [1.0]),
    lambda: Z.support([1]) >= F(0.1) + F(0.4),
    lambda: [F(0.7) * (F(0.1) + F(0.4))] in [[0.7]] @ Z,
    lambda: P.support([1]) >= F(1, 3),
    lambda: [F(1, 3)] in P and not P.is_empty(),
    lambda: [F(0.1) / (1 - F(0.1))] in minimal_invariant_set(system),
]
assert all(claim() for claim in claims)
assert ctypes.CDLL(sys.argv[1]).fesetround(int(sys.argv[2])) == 0
for claim in claims:
    try:
        print("sound" if claim() else "wrong")
    except RoundingError as error:
        print("refused" if "fesetround" in str(error) else "unclear")
"""
MODES = {"x86_64": (0x800, 0x400), "aarch64": (0x400000, 0x800000), "arm64": (0x400000, 0x800000)}


@pytest.mark.parametrize("direction", [0, 1], ids=["upward", "downward"])
def test_directed_rounding_is_sound_or_refused(direction):
    library, modes = ctypes.util.find_library("m"), MODES.get(platform.machine())
    if not (library and modes):
        pytest.skip("the rounding mode cannot be set on this platform")
    command = [sys.executable, "-c", DIRECTED, library, str(modes[direction])]
    outcomes = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert len(outcomes) == 17
    assert {"refused"} <= set(outcomes) <= {"sound", "refused"}


FLUSHING = """
import ctypes, struct, sys
from setarith import *

tiny = 5e-324
point, empty = Polytope([[1.0], [-1.0]], [0.0, 0.0]), Polytope([[1.0], [-1.0]], [-tiny, 0.0])
x, zero = IntervalMatrix(tiny), IntervalMatrix(0.0)
library, state = ctypes.CDLL(sys.argv[1]), ctypes.create_string_buffer(32)
library.fegetenv(state)
struct.pack_into("I", state, 28, struct.unpack_from("I", state, 28)[0] | 0x8040)  # the flush bits of MXCSR
library.fesetenv(state)
for question in (lambda: [tiny] in point, empty.is_empty, lambda: x <= zero, lambda: x + x, lambda: point.support([1])):
    try:
        print(question())
    except RoundingError as error:
        print("refused" if "flushes" in str(error) else "unclear")
"""


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="sets a register of x86-64")
def test_flushed_subnormals_are_refused():
    command = [sys.executable, "-c", FLUSHING, ctypes.util.find_library("m")]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == ["refused"] * 5
