"""Nonlinear plants written twice: as a problem's tables, and as plain NumPy that shares no code with the product."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

FILES = Path(__file__).parent / "problems" / "equations"


@dataclass
class Plant:
    table: dict  # [equations]
    lower: np.ndarray  # states, then inputs
    upper: np.ndarray
    point: np.ndarray
    formulas: object  # takes the states, inputs and parameters, in the table's order

    def __post_init__(self):
        self.lower, self.upper, self.point = (np.array(part, float) for part in (self.lower, self.upper, self.point))
        self.n = len(self.table.get("derivatives") or self.table["next"])
        ranges = [np.broadcast_to(ends, 2) for ends in self.table.get("parameters", {}).values()]
        self.ranges = np.array(ranges, float).reshape(-1, 2)

    def sample(self, count, seed=0):
        """Signals and parameters, one column each. A third are corners, and a third lie on faces."""
        random = np.random.default_rng(seed)
        lower = np.r_[np.nan_to_num(self.lower, neginf=-5), self.ranges[:, 0]]
        upper = np.r_[np.nan_to_num(self.upper, posinf=5), self.ranges[:, 1]]
        shares = random.random((len(lower), count))
        on_edge = random.random(shares.shape) < np.resize([1.0, 0.7, 0.0], count)
        shares = np.where(on_edge, shares.round(), shares)
        values = np.clip(lower[:, None] * (1 - shares) + upper[:, None] * shares, lower[:, None], upper[:, None])
        return values[: len(self.point)], values[len(self.point) :]

    def step(self, signals, parameters):
        """The next states, one column each. Complex numbers pass through, which gives derivatives."""
        x, held = signals[: self.n], [*signals[self.n :], *parameters]
        if "next" in self.table:
            return np.array(np.broadcast_arrays(*self.formulas(*x, *held)))

        def rate(_, moved):
            return np.array(np.broadcast_arrays(*self.formulas(*(x + moved.reshape(x.shape)), *held))).ravel()

        span = (0, self.table["sample_time"])
        solution = solve_ivp(rate, span, 0 * x.ravel(), "DOP853", t_eval=span[1:], rtol=1e-11, atol=1e-13)
        return x + solution.y[:, -1].reshape(x.shape)

    def slopes(self, signals, parameters, nodes=8):
        """The Jacobian's mean along each ray, by Gauss's rule and central differences: (states, signals, samples)."""
        along, weights = np.polynomial.legendre.leggauss(nodes)
        size = 1e-5 * np.minimum(self.upper - self.lower, 10.0)
        mean = np.zeros((self.n, len(size), signals.shape[1]))
        for t, weight in zip((along + 1) / 2, weights / 2, strict=True):
            at = self.point[:, None] + t * (signals - self.point[:, None])
            moved = np.hstack([at + shift[:, None] for shift in np.vstack([np.diag(size), -np.diag(size)])])
            ends = self.step(moved, np.tile(parameters, 2 * len(size))).reshape(self.n, 2, len(size), -1)
            mean += weight * (ends[:, 0] - ends[:, 1]) / (2 * size[:, None])
        return mean

    def usage(self, center, radius, offset, count):
        """The largest share of its room in an enclosure that a sampled step takes. Above 1, one lies outside."""
        signals, parameters = self.sample(count)
        signals[:, 2::12] = self.point[:, None]  # the offset alone must cover these
        after = np.hstack([self.step(signals[:, k::8], parameters[:, k::8]) for k in range(8)])
        moved = np.hstack([signals[:, k::8] for k in range(8)]) - self.point[:, None]
        error = np.abs(after - self.point[: self.n, None] - center @ moved)
        return (error / (radius @ np.abs(moved) + offset[:, None] + 1e-10 * (np.abs(after) + 1))).max()

    def width_ratio(self, radius, count):
        """The largest ratio of an entry's width to that of the sampled slopes, which are good to about 1e-8."""
        return (2 * radius / (np.ptp(self.slopes(*self.sample(count)), axis=2) + 1e-8)).max()


def from_file(name, formulas):
    tables = tomllib.loads((FILES / f"{name}.toml").read_text())
    limits, point = tables["constraints"], tables.get("operating_point")
    lower, upper = limits["state_min"] + limits["input_min"], limits["state_max"] + limits["input_max"]
    return Plant(
        tables["equations"], lower, upper, point["state"] + point["input"] if point else [0] * len(lower), formulas
    )


def about_origin(limits, formulas, **table):
    return Plant(table, -np.array(limits), limits, [0] * len(limits), formulas)


def _reactor(c, T, coolant, k0, h):
    reaction = k0 * np.exp(-8750 / T) * c
    return 1 - c - reaction, 350 - T + 209.2 * reaction + h * (coolant - T)


def _cart_pole(x, v, a, w, force, M, m, length):
    acceleration = (force + m * np.sin(a) * (length * w**2 - 9.81 * np.cos(a))) / (M + m * np.sin(a) ** 2)
    return v, acceleration, w, (9.81 * np.sin(a) - np.cos(a) * acceleration) / length


_CART = "(force + m * sin(a) * (l * w^2 - 9.81 * cos(a))) / (M + m * sin(a)^2)"
FROM_FILES = {
    "pendulum": from_file("pendulum", lambda a, w, u, g, r, m, b: (w, g / r * np.sin(a) - b * w + u / (m * r * r))),
    "tanks": from_file("tanks", lambda x, y, u, k, a, c: (k * u - a * x**0.5, a * x**0.5 - c * y**0.5)),
    "reactor": from_file("reactor", _reactor),
    "motor": from_file("motor", lambda _, w, i, u, R, L, k, J, b: (w, (k * i - b * w) / J, (u - R * i - k * w) / L)),
}
OTHERS = {
    "van der pol": about_origin(
        [1, 1, 3],
        lambda x, v, u, mu: (v, mu * (1 - x * x) * v - x + u),
        sample_time=0.1,
        inputs=["u"],
        derivatives={"x": "v", "v": "mu * (1 - x^2) * v - x + u"},
        parameters={"mu": [0.9, 1.1]},
    ),
    "cart and pole": about_origin(
        [np.inf, 2, 0.3, 1.5, 10],
        _cart_pole,
        sample_time=0.04,
        inputs=["force"],
        derivatives={"x": "v", "v": _CART, "a": "w", "w": f"(9.81 * sin(a) - cos(a) * {_CART}) / l"},
        parameters={"M": [0.95, 1.05], "m": [0.09, 0.11], "l": [0.48, 0.52]},
    ),
    "stiff arm": about_origin(
        [1, 5, 2, 10],
        lambda a, w, i, u, R, L: (w, 20 * i - 15 * np.sin(a) - 0.1 * w * np.abs(w), (u - R * i - 0.3 * w) / L),
        sample_time=0.02,
        inputs=["u"],
        derivatives={"a": "w", "w": "20 * i - 15 * sin(a) - 0.1 * w * abs(w)", "i": "(u - R * i - 0.3 * w) / L"},
        parameters={"R": [4.5, 5.5], "L": [0.0009, 0.0011]},
    ),
    "vehicle": Plant(
        {
            "sample_time": 0.1,
            "inputs": ["steer", "push"],
            "derivatives": {"y": "v * sin(h)", "h": "v * tan(steer) / L", "v": "push - c * v^2"},
            "parameters": {"L": [2.6, 2.8], "c": [0.009, 0.011]},
        },
        [-np.inf, -0.4, 7, -0.4, -3],
        [np.inf, 0.4, 13, 0.4, 4],
        [0, 0, 10, 0, 1],
        lambda y, h, v, steer, push, L, c: (v * np.sin(h), v * np.tan(steer) / L, push - c * v * v),
    ),
    "boost converter": Plant(
        {
            "sample_time": 2e-5,
            "inputs": ["duty"],
            "derivatives": {"i": "(12 - (1 - duty) * v) / L", "v": "((1 - duty) * i - v / R) / C"},
            "parameters": {"L": [4.5e-4, 5.5e-4], "C": [0.95e-4, 1.05e-4], "R": [23, 25]},
        },
        [1, 22, 0.1],
        [3, 26, 0.9],
        [2, 24, 0.5],
        lambda i, v, duty, L, C, R: ((12 - (1 - duty) * v) / L, ((1 - duty) * i - v / R) / C),
    ),
    "map": Plant(
        {
            "inputs": ["u"],
            "next": {
                "x": "x^p * exp(r * (1 - x)) + tanh(u) - log(y)",
                "y": "y + atan(u) / cosh(x) + sinh(min(u, 0))",
            },
            "parameters": {"r": [0.5, 0.7], "p": [1.1, 1.3]},
        },
        [0.3, 0.5, -0.5],
        [2, 3, 0.5],
        [1, 1, 0],
        lambda x, y, u, r, p: (
            x**p * np.exp(r * (1 - x)) + np.tanh(u) - np.log(y),
            y + np.arctan(u) / np.cosh(x) + np.sinh(np.minimum(u, 0)),
        ),
    ),
    "free pendulum": about_origin(
        [np.inf, np.inf, 1],
        lambda a, w, u, k: (w, u - k * np.sin(a)),
        sample_time=0.01,
        inputs=["u"],
        derivatives={"a": "w", "w": "u - k * sin(a)"},
        parameters={"k": [9, 10]},
    ),
}
