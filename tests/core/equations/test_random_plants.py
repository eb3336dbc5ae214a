"""Plants drawn from the whole grammar. Python reads the same text for the oracle, so it shares no parser either."""

import os

import numpy as np
import pytest
from nonlinear_plants import Plant

from setarith._equations import Equations, _enclosure
from setarith._numerics._subdivision import Bounds

COUNT = 120 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 6
NUMPY = vars(np) | {"min": np.minimum, "max": np.maximum}
LEAVES = ["x", "y", "u", "x", "y", "a", "b", "0.7", "pi / 4"]
# Each is regular everywhere, and some tempt SymPy to rewrite them.
FORMS = [
    *["({} + {})", "({} - {})", "{} * {}", "-{} ** 2", "({}) ** 3", "min({}, {})", "max({}, {})", "abs({})"],
    *["sin({})", "cos({})", "tanh({})", "arctan({})", "exp(-({}) ** 2)", "sinh(sin({}))", "cosh(cos({}))"],
    *["tan(sin({}))", "{} / (cos({}) - 2)", "{} / a / b", "log(2 + sin({}))", "(sin({}) - 2) ** -3", "a ** sin({})"],
    *[
        "sqrt((sin({}) - 2) ** 2)",
        "sqrt(-3 * (cos({}) - 2) * a)",
        "((sin({}) - 2) ** 2) ** (1 / 3)",
        "(2 + cos({})) ** b",
    ],
]


def formula(random, depth):
    if not depth:
        return random.choice(LEAVES)
    return random.choice(FORMS).format(*(f"({formula(random, depth - 1)})" for _ in range(2)))


def drawn(seed):
    """Even seeds give flows, and odd ones maps. The operating point is anywhere in the box, at times in a corner."""
    random = np.random.default_rng(seed)
    texts = [f"{formula(random, 2)} - {formula(random, 1)}" for _ in range(2)]
    table = {
        "sample_time": 0.1,
        "inputs": ["u"],
        "next" if seed % 2 else "derivatives": dict(zip("xy", texts, strict=True)),
        "parameters": {"a": [0.9, 1.0], "b": [-1.3, -1.2]},
    }
    lower, width = random.uniform(-1, 0.5, 3), random.choice([0.02, 0.3, 1.0])
    point = lower + width * random.uniform(-0.3, 1.3, 3).clip(0, 1)

    def formulas(*values):
        return [eval(text, NUMPY | dict(zip("xyuab", values, strict=True))) for text in texts]

    return Plant(table, lower, lower + width, point, formulas)


@pytest.mark.parametrize("seed", range(COUNT))
def test_the_enclosure_holds_a_random_plant(seed, monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 1e5)
    monkeypatch.setattr(_enclosure, "_OFFSET_WORK", 3e4)
    plant = drawn(seed)
    found = _enclosure.enclose(Equations(**plant.table), Bounds(plant.lower, plant.upper), plant.point)
    assert 0.9 < plant.usage(found.center, found.radius, found.offset, 96) <= 1
    # The offset could hide a wrong slope, so each step is also compared with that from the operating point.
    signals, parameters = plant.sample(96)
    moved = signals - plant.point[:, None]
    change = plant.step(signals, parameters) - plant.step(signals - moved, parameters)
    assert (np.abs(change - found.center @ moved) <= found.radius @ np.abs(moved) + 1e-9).all()
