"""Exact numbers, and matrices known to within a radius. Every bound on rounding comes from the kernel."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from setarith.internal import Array, kernel

_WIDTH = 1e-11  # of an entry's largest size: powers that are wider than this would cost plans their room

exact: Callable[[Array], Array] = np.frompyfunc(Fraction, 1, 1)
below = np.vectorize(kernel.round_down, otypes=[float])
above = np.vectorize(kernel.round_up, otypes=[float])


def ball(matrix: Array) -> Array:
    """A matrix as a ball, which is a centre and a radius along the first axis."""
    return np.array([matrix, np.zeros(matrix.shape)])


def times(a: Array, b: Array) -> Array:
    """Outer: the product of two balls."""
    return np.array(kernel.product(a[0], a[1] if a[1].any() else None, b[0], b[1] if b[1].any() else None))


def magnitude(a: Array) -> Array:
    """Outer: the size of each entry of a ball."""
    return kernel.add_up(np.abs(a[0]), a[1])


def loop_powers(left: Array, right: Array, count: int) -> Array:
    """Outer: a ball of the powers 0 to ``count - 1`` of ``left @ right``, side by side."""
    powers = [ball(np.eye(len(left))), times(ball(left), ball(right))][:count]
    for j in range(2, count):
        powers.append(times(powers[j // 2], powers[j - j // 2]))  # by halves, so that widths do not grow like |A|ʲ
    centers, radii = np.stack(powers, axis=1)
    if not (radii <= _WIDTH * np.abs(centers).max(axis=0) + 1e-250).all():  # cancellation, so work in integers
        step, power = exact(left) @ exact(right), np.eye(len(left), dtype=object)
        scale = max(entry.denominator for entry in step.flat)  # a power of 2, so a multiple of all the others
        for j in range(1, count):
            power = power @ (step * scale // 1)
            lower, upper = below(power * Fraction(1, scale**j)), above(power * Fraction(1, scale**j))
            powers[j] = np.array([lower, kernel.add_up(upper, -lower)])
    return np.concatenate(powers, axis=2)
