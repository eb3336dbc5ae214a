"""The scales that free the search from units."""

import numpy as np

from setarith._numerics._kernel import Array


def natural_scale(center: Array, disturbance: Array, limited: Array) -> Array:
    """A size for each state and input. ``limited`` gives those that have limits, and is inf for the others.

    Those others take their size from the dynamics, in a way that changes with their units as they do.
    """
    n, p = center.shape
    responses, response = np.zeros((n, p)), center
    for _ in range(n):
        responses, response = np.maximum(responses, np.abs(response)), center[:, :n] @ response
    scale = np.where(np.isfinite(limited), limited, 0.0)
    while not scale.all():
        known = scale > 0
        driven = np.concatenate([(responses * scale).max(axis=1), np.zeros(p - n)])
        with np.errstate(divide="ignore"):
            driving = 1 / (responses[known[:n]] / scale[:n][known[:n], None]).max(axis=0, initial=0.0)
        disturbed = np.concatenate([100 * disturbance, np.zeros(p - n)])
        first = np.arange(p) == known.argmin()
        for guess in (driven, driving, disturbed, first):
            usable = ~known & np.isfinite(guess) & (guess > 0)
            if usable.any():
                scale = np.where(usable, guess, scale)
                break
    return scale
