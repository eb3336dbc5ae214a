"""Rechecks a setarith certificate in exact arithmetic. Usage: python checker.py certificate.json

This file uses the standard library alone, and is all that a reviewer has to trust. Each double is turned into the
decimal that equals it. Sums and products keep every digit, nothing is divided, and any rounding would raise.
Every obligation is derived from the design. The evidence only supplies multipliers, case splits and plans.

The plant is x+ = A x + B u + w, with [A B] in center ± radius. M is [I; K] and Phi is center M.
"""

from __future__ import annotations

import decimal
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from operator import mul
from typing import Any

FORMAT = 1
MAX_BYTES = 200_000_000
EXACT = decimal.Context(decimal.MAX_PREC, None, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[decimal.Inexact])
UPWARD = decimal.Context(40, decimal.ROUND_CEILING, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])  # shortens a bound
EPSILON, TINY, ZERO = Decimal(2.0**-52), Decimal(2.0**-1022), Decimal(0)
SPARE = Decimal(1 - 2.0**-32)  # a stored plan leaves room for the controller's own test of it, which rounds outward

Vector = list[Decimal]
Matrix = list[Vector]


class CertificateError(ValueError):
    """A certificate is not accepted."""


class Unreadable(CertificateError):
    """The text is not a certificate of a known format."""


class Unproved(CertificateError):
    """An obligation is false, or its evidence is missing."""


def require(condition: bool, obligation: str) -> None:
    if not condition:
        raise Unproved(f"not shown: {obligation}")


@contextmanager
def exactly(part: str, error: type[ValueError] = Unproved) -> Iterator[None]:
    """Compute without rounding, and blame ``part`` for anything that is missing or malformed."""
    try:
        with decimal.localcontext(EXACT):
            yield
    except Unproved:
        raise
    except (LookupError, TypeError, ValueError, ArithmeticError, RecursionError) as cause:
        raise error(f"{part} is incomplete or malformed ({type(cause).__name__}: {cause})") from None


def read(value: Any, *shape: int | None, double: bool = True) -> Any:
    """Nested lists of a shape (None is any length) as decimals. Only evidence may hold integers beyond doubles."""
    if shape:
        if not isinstance(value, list) or shape[0] not in (None, len(value)):
            raise ValueError(f"a list of length {shape[0] or 'any'} is needed, not {value!r:.40}")
        return [read(entry, *shape[1:], double=double) for entry in value]
    if type(value) not in (int, float) or not Decimal(value).is_finite() or (double and float(value) != value):
        raise ValueError(f"{value!r:.40} is not a finite double")
    return Decimal(value)


def whole(value: Any, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{value!r:.40} is not a whole number from {least} to {most}")
    return value


def dot(a: Sequence[Any], b: Sequence[Any]) -> Decimal:
    if len(a) != len(b):
        raise ValueError("two vectors differ in length")
    return sum(map(mul, a, b), ZERO)


def size(a: Vector) -> Vector:
    return [abs(x) for x in a]


def plus(a: Vector, b: Vector, factor: Decimal | int = 1) -> Vector:
    return [x + factor * y for x, y in zip(a, b, strict=True)]


def times(weights: Vector, rows: Sequence[Vector]) -> Vector:
    """The row vector ``weights`` times a matrix."""
    return [dot(weights, column) for column in zip(*rows, strict=True)]


def unit(k: int, length: int, sign: int = 1) -> Vector:
    return [Decimal(sign * (i == k)) for i in range(length)]


def least(vectors: Iterable[Vector]) -> Decimal:
    return min((x for vector in vectors for x in vector), default=ZERO)


def read_rows(design: dict[str, Any], name: str, length: int) -> list[tuple[Vector, Decimal]]:
    H = read(design[f"{name}_H"], None, length)
    return list(zip(H, read(design[f"{name}_b"], len(H)), strict=True))


class Box:
    """The model's intervals. Each public method of a checker raises `Unproved` unless its evidence suffices."""

    def __init__(self, design: dict[str, Any]) -> None:
        with exactly("the design", Unreadable):
            self.n = n = whole(len(design["center"]), 1, 1000)
            self.m = m = whole(len(design["center"][0]) - n, 0, 1000)
            self.center, self.radius = read(design["center"], n, n + m), read(design["radius"], n, n + m)
            self.largest = [plus(size(c), r) for c, r in zip(self.center, self.radius, strict=True)]
        require(least(self.radius) >= 0, "no radius is negative")


class ModelChecker(Box):
    """From the log to the model."""

    def __init__(self, design: dict[str, Any]) -> None:
        super().__init__(design)
        with exactly("the design", Unreadable):
            names = "process_disturbance", "measurement_noise", "disturbance"
            self.process, self.noise, self.disturbance = (read(design[name], self.n) for name in names)
            self.origin = read(design["operating_state"], self.n) + read(design["operating_input"], self.m)
        require(min(self.noise) >= 0, "the measurement noise is not negative")

    def model(self, source: dict[str, Any], evidence: list[Any]) -> None:
        """Every plant that explains the samples, and lies in the prior, is in the box."""
        n, p = self.n, self.n + self.m
        with exactly("the model's evidence"):
            bound, offset, prior = read(source["bound"], n), source["offset"], source["prior"]
            samples = [self._transition(row, offset is not None) for row in source["samples"]]
            require(min(bound) >= 0, "the disturbance bound is not negative")
            if (log := source["log"]) is None:
                require(not samples and offset is None, "samples and an offset come from a log")
            elif log["margin"] is not None:
                require(read(log["margin"]) > 1, "an estimated bound has a margin")
            elif offset is None:
                require(not any(self.origin), "the operating point's offset is bounded")
            for i in range(n):
                center, radius = list(self.center[i]), list(self.radius[i])
                if offset is not None:  # one more entry, whose regressor is 1
                    center, radius = [*center, read(offset["center"][i])], [*radius, read(offset["radius"][i])]
                needed = bound[i] + sum(size(center[p:] + radius[p:]))
                require(self.process[i] >= needed, f"process_disturbance[{i}] covers the bound and the offset")
                needed = self.process[i] + self.noise[i] + dot(self.largest[i][:n], self.noise)
                require(self.disturbance[i] >= needed, f"disturbance[{i}] covers the measurement noise")
                # Each fact (f, y, e, g) says |y - f theta| <= e + t g, if |theta - center| <= t radius.
                error = bound[i] + self.noise[i] + dot(size(center[:n]), self.noise)
                facts = [(f, y[i], error, dot(radius[:n], self.noise)) for f, y in samples]
                known = [] if prior is None else self._prior(prior, i)
                facts += [(unit(k, len(center)), y, e, ZERO) for k, (y, e) in enumerate(known)]
                for k in range(len(center)):
                    for side, sign in enumerate((1, -1)):
                        if k >= len(known) or sign * (known[k][0] - center[k]) + known[k][1] > radius[k]:
                            indices, weights = evidence[i][k][side][0], read(evidence[i][k][side][1], None)
                            f, y, e, g = zip(*(facts[whole(j, 0, len(facts) - 1)] for j in indices), strict=True)
                            combined = times(weights, f)
                            fixed = dot(weights, y) - dot(combined, center) + dot(size(weights), e)
                            rest = plus(unit(k, len(center), sign), combined, -1)
                            # At the entry that sets t, t radius <= fixed + t growing. The two tests give t <= 1.
                            growing = dot(size(weights), g) + dot(size(rest), radius)
                            holds = fixed + growing <= radius[k] and 0 <= growing < radius[k] and min(radius) >= 0
                            require(holds, f"entry ({i + 1}, {k + 1}) of the plant lies in its interval")

    def explains(self, source: dict[str, Any], rows: Iterable[list[float]]) -> None:
        """The stored plant lies in the prior, and explains each row (state, input, next state) within the bound."""
        n = self.n
        with exactly("the plant that explains the log"):
            bound, plant = read(source["bound"], n), []
            for i in range(n):
                *theta, scale = read(source["log"]["plant"][i], None, double=False)  # the row is theta / scale
                known = [] if source["prior"] is None else self._prior(source["prior"], i)
                inside = all(abs(theta[k] - scale * y) <= scale * e for k, (y, e) in enumerate(known))
                require(scale > 0 and inside, "the plant that explains the log lies in the prior")
                plant.append((theta, scale, scale * (bound[i] + self.noise[i]) + dot(size(theta[:n]), self.noise)))
            for t, row in enumerate(rows):
                f, y = self._transition(row, source["offset"] is not None)
                fits = all(abs(scale * y[i] - dot(theta, f)) <= error for i, (theta, scale, error) in enumerate(plant))
                require(fits, f"the stored plant explains transition {t + 1}")

    def _transition(self, row: list[float], offset: bool) -> tuple[Vector, Vector]:
        values = plus(read(row, 2 * self.n + self.m), self.origin + self.origin[: self.n], -1)
        return values[: -self.n] + [Decimal(1)] * offset, values[-self.n :]

    def _prior(self, prior: dict[str, Any], i: int) -> list[tuple[Decimal, Decimal]]:
        center, radius = (read(prior[name], self.n, self.n + self.m)[i] for name in ("center", "radius"))
        require(min(radius) >= 0, "the prior is not empty")
        return list(zip(center, radius, strict=True))


class LoopChecker(Box):
    """From the model and the gain to the terminal set."""

    def __init__(self, design: dict[str, Any]) -> None:
        super().__init__(design)
        with exactly("the design", Unreadable):
            self.gain: Matrix = read(design["gain"], self.m, self.n)
            self.rows = {"terminal": read_rows(design, "terminal", self.n)}
            self.M = [unit(k, self.n) for k in range(self.n)] + self.gain
            self.Phi = [times(row, self.M) for row in self.center]

    def _excess(self, direction: Vector, bound: Decimal, leaf: list[Any], extent: Vector) -> Decimal:
        """A number that is positive unless ``direction x <= bound`` on the set, where ``|x| <= extent``."""
        indices, weights = leaf[0], read(leaf[1], None, double=False)
        scale: Decimal = read(leaf[2], double=False)
        require(scale > 0 and least([weights]) >= 0, "no multiplier is negative")
        rows = [self.rows["terminal"][whole(i, 0, len(self.rows["terminal"]) - 1)] for i in indices]
        rest = [scale * g - dot(weights, [h[k] for h, _ in rows]) for k, g in enumerate(direction)]
        return dot(weights, [b for _, b in rows]) + dot(size(rest), extent[: self.n]) - scale * bound

    def extent(self, evidence: dict[str, Any]) -> Vector:
        """Proved bounds on ``|M x|`` over the terminal set, which holds the origin."""
        with exactly("the evidence that the terminal set is bounded"):
            extent: Vector = read(evidence["extent"], self.n + self.m)
            require(all(b >= 0 for _, b in self.rows["terminal"]), "the terminal set holds the operating point")
            require(min(extent) > 0, "each extent is positive")
            for k, row in enumerate(self.M):
                for side, direction in enumerate((row, [-x for x in row])):
                    # As this is strict, |x| <= t extent gives t < 1: the bound on |x| proves itself.
                    excess = self._excess(direction, extent[k], evidence["extent_leaves"][k][side], extent)
                    require(excess < 0, f"coordinate {k + 1} of (x, K x) is bounded on the terminal set")
            return extent

    def invariance(self, evidence: dict[str, Any], disturbance: Vector) -> None:
        """Each row obeys h Phi x + |h| (radius |M x| + disturbance) <= b on the terminal set."""
        extent = self.extent(evidence)

        def holds(direction: Vector, spread: Vector, room: Decimal, node: Any) -> bool:
            """Whether ``direction x + spread |M x| <= room``. A node splits on a sign; a leaf uses the extents."""
            if not isinstance(node, dict):
                return self._excess(direction, room - dot(spread, extent), node, extent) <= 0
            k = whole(node["split"], 0, len(spread) - 1)
            rest = [*spread[:k], ZERO, *spread[k + 1 :]]
            cases = zip((spread[k], -spread[k]), node["cases"], strict=True)
            return all(holds(plus(direction, self.M[k], factor), rest, room, case) for factor, case in cases)

        with exactly("the evidence of invariance"):
            for i, (h, b) in enumerate(self.rows["terminal"]):
                room = b - dot(size(h), disturbance)
                shown = holds(times(h, self.Phi), times(size(h), self.radius), room, evidence["invariance"][i])
                require(shown, f"row {i + 1} of the terminal set is kept by every plant and disturbance")


class Checker(ModelChecker, LoopChecker):
    """From there to the controller."""

    def __init__(self, design: dict[str, Any]) -> None:
        super().__init__(design)
        n, m = self.n, self.m
        with exactly("the design", Unreadable):
            names = design["state_names"], design["input_names"]
            if not 1 <= m <= 20 or n > 40:
                raise ValueError("1 to 20 inputs and up to 40 states are allowed")
            if [type(part) is list and list(map(type, part)) for part in names] != [[str] * n, [str] * m]:
                raise ValueError("it needs a name for each state and input")
            self.weight, self.gamma = read(design["weight"], m, m), read(design["gamma"])
            self.boxed = {"zonotope": False, "interval": True}[design["tube"]]
            self.max_horizon = whole(design["max_horizon"], 1, 100)
            for name in ("state", "state_limits", "input", "input_limits"):
                self.rows[name] = read_rows(design, name, m if "input" in name else n)
            self.planning = read(design["planning_disturbance"], n)
            self.range = read(design["state_range"], n) + read(design["input_range"], m)
            self.allowance = read(design["state_allowance"], n) + read(design["input_allowance"], m)
        require(least([self.disturbance, self.range]) >= 0, "no bound is negative")

    def admissibility(self, evidence: dict[str, Any]) -> None:
        """X_f lies within X, and K X_f within U, both as the controller tightens them."""
        extent = self.extent(evidence)
        with exactly("the evidence that the terminal set keeps the limits"):
            rows = self.rows["state"] + [(times(h, self.gain), b) for h, b in self.rows["input"]]
            for i, (h, b) in enumerate(rows):
                require(self._excess(h, b, evidence["limits"][i], extent) <= 0, f"the terminal set keeps limit {i + 1}")

    def allowances(self) -> None:
        """The controller's limits and disturbance cover its own rounding, and its cost is positive."""
        n, m = self.n, self.m
        with exactly("the design"):
            for kind, part, noise in (("state", slice(n), self.noise), ("input", slice(n, None), [ZERO] * m)):
                rows = self.rows[kind]
                for i, (h, b) in enumerate(self.rows[f"{kind}_limits"]):
                    clipped = kind == "input" and sum(map(bool, h)) == 1 and max(size(h)) == 1  # exact after clipping
                    lost = dot(h, self.origin[part]) + dot(size(h), plus(noise, self.allowance[part], 1 - clipped))
                    require(rows[i][0] == h and rows[i][1] <= b - lost, f"{kind} limit {i + 1} is tightened enough")
                for k, bound in enumerate(self.range[part]):
                    for h in (unit(k, len(noise)), unit(k, len(noise), -1)):
                        require(any(g == h and b <= bound for g, b in rows), f"{kind} {k + 1} stays in its range")
            for k in range(n):  # x - x0 rounds once
                needed = EPSILON * self.range[k] if self.origin[k] else ZERO
                require(self.allowance[k] >= needed, f"the allowance covers the rounding of state {k + 1}")
            for k, row in enumerate(self.gain, n):  # K x + c + u0 has n + 2 terms, and |c| <= range + |K| range
                needed = (n + 3) * EPSILON * (2 * dot(size(row), self.range[:n]) + self.range[k] + abs(self.origin[k]))
                require(self.allowance[k] >= needed + TINY, f"the allowance covers the rounding of input {k - n + 1}")
            for i in range(n):
                needed = self.disturbance[i] + self.allowance[i] + dot(self.largest[i], self.allowance)
                require(self.planning[i] >= needed + TINY, f"planning_disturbance[{i}] covers the allowances")
            rooms = [b for name in ("state", "input", "terminal") for _, b in self.rows[name]]
            require(min(rooms) > 0, "every row leaves room around the operating point")
            require(self.gamma > 0 and _is_positive_definite(self.weight), "the cost is positive")

    def initial(self, claim: dict[str, Any], tree: Any) -> None:
        """Each measurement of a state in the box has a plan, whose cost is below ``gamma * settling_steps``."""
        n = self.n
        with exactly("the evidence of initial feasibility"):
            low, high = plus(read(claim["lower"], n), self.noise, -1), plus(read(claim["upper"], n), self.noise)
            require(min(plus(high, low, -1)) >= 0, "the initial box is not empty")
            for h, b in self.rows["state_limits"]:
                corner = [high[k] if h[k] > 0 else low[k] for k in range(n)]
                require(dot(h, corner) + dot(size(h), self.noise) <= b, "the initial box keeps the limits")
            low, high = plus(low, self.origin[:n], -1), plus(high, self.origin[:n], -1)
            require(all(max(high[k], -low[k]) <= self.range[k] for k in range(n)), "the initial box is in range")
            pending = [(plus(low, self.allowance[:n], -1), plus(high, self.allowance[:n]), tree)]
            while pending:
                low, high, node = pending.pop()
                middle = [(a + b) * Decimal("0.5") for a, b in zip(low, high, strict=True)]
                if isinstance(node, dict):
                    k, (below, above) = whole(node["split"], 0, n - 1), node["cases"]
                    pending.append((low, [*high[:k], middle[k], *high[k + 1 :]], below))
                    pending.append(([*low[:k], middle[k], *low[k + 1 :]], high, above))
                else:
                    starts = [middle] + [[x * (high[k] - middle[k]) for x in unit(k, n)] for k in range(n)]
                    horizon = whole(len(node[0]), 1, self.max_horizon)
                    cost = self._plan(starts, read(node, n + 1, horizon, self.m))
                    require(cost < self.gamma * whole(claim["settling_steps"], 1, 2**1100), "the settling bound")

    @cached_property
    def _stages(self) -> dict[str, Matrix]:
        """The rows whose error the tube bounds, acting on the state."""
        rows = {name: [h for h, _ in self.rows[name]] for name in ("state", "terminal")}
        return rows | {"M": self.M, "input": [times(h, self.gain) for h, _ in self.rows["input"]]}

    @cached_property
    def _responses(self) -> dict[str, list[Matrix]]:
        """For rows R and each j, upper bounds on |R Phi^j|, or on |R| |Phi^j| for the interval tube."""
        powers = [self.M[: self.n]]
        while len(powers) < self.max_horizon:
            powers.append([times(row, self.Phi) for row in powers[-1]])
        first = size if self.boxed else list
        powers = [[first(row) for row in power] for power in powers]
        return {
            name: [[[UPWARD.abs(x) for x in times(first(h), power)] for h in rows] for power in powers]
            for name, rows in self._stages.items()
        }

    def _plan(self, states: Matrix, plans: list[Matrix]) -> Decimal:
        """Check the plan ``plans[0] + t plans[1:]`` from ``states[0] + t states[1:]`` for |t| <= 1; bound its cost."""
        errors: Matrix = []
        cost: Decimal = self.gamma * len(plans[0])

        def tube(name: str) -> Vector:
            past = list(zip(self._responses[name], reversed(errors), strict=False))
            return [sum((dot(rows[i], d) for rows, d in past), ZERO) for i in range(len(self._stages[name]))]

        def keep(name: str, points: Matrix) -> None:
            for (h, b), error in zip(self.rows[name], tube(name), strict=True):
                largest = dot(h, points[0]) + sum(abs(dot(h, point)) for point in points[1:]) + error
                require(largest <= b * SPARE, f"the initial plan keeps the {name} rows at step {len(errors)}")

        for corrections in zip(*plans, strict=True):
            inputs = [plus([dot(row, x) for row in self.gain], c) for x, c in zip(states, corrections, strict=True)]
            if errors:
                keep("state", states)
            keep("input", inputs)
            pairs = [x + v for x, v in zip(states, inputs, strict=True)]
            reach = plus([sum(map(abs, column), ZERO) for column in zip(*pairs, strict=True)], tube("M"))
            errors.append([UPWARD.plus(dot(row, reach) + w) for row, w in zip(self.radius, self.planning, strict=True)])
            states = [[dot(row, pair) for row in self.center] for pair in pairs]
            cost += sum(abs(dot(times(a, self.weight), b)) for a in corrections for b in corrections)
        keep("terminal", states)
        return cost


def _is_positive_definite(matrix: Matrix) -> bool:
    """Elimination on integers, where Bareiss' division leaves no remainder and each pivot is a leading minor."""
    rows, previous = [[int(x * 2**1074) for x in row] for row in matrix], 1
    if rows != [list(column) for column in zip(*rows, strict=True)]:
        return False
    while rows and rows[0][0] > 0:
        (pivot, *top), *rest = rows
        rows = [[(pivot * x - row[0] * y) // previous for x, y in zip(row[1:], top, strict=True)] for row in rest]
        previous = pivot
    return not rows


def check(certificate: Any) -> list[str]:
    """The claims that the certificate proves. Raises `Unreadable` or `Unproved`."""
    version = certificate.get("format") if isinstance(certificate, dict) else None
    if type(version) is not int or version != FORMAT:
        raise Unreadable(f"its format is {version!r:.40}, but this checker reads certificates of format {FORMAT}")
    checker = Checker(certificate.get("design"))
    with exactly("the evidence"):
        source, evidence = certificate["source"], certificate["evidence"]
        checker.model(source, evidence["model"])
        if source["log"] is not None:
            checker.explains(source, source["samples"])
        checker.invariance(evidence["terminal"], checker.planning)
        # This shows that the planning disturbance exceeds the user's, so X_f is invariant for both, and is positive, so
        # each A + B K maps the bounded set X_f - X_f into its own interior: Schur stability, even under switching.
        checker.allowances()
        checker.admissibility(evidence["terminal"])
        claims = ["model", "schur", "invariance", "recursive_feasibility"]
        if certificate["initial"] is not None:
            checker.initial(certificate["initial"], evidence["initial"])
            claims.append("initial_feasibility")
        require(certificate["claims"] == claims, "the claims listed are those proved")
        assumptions(certificate["design"], source)
    return claims


def _rounded_down(bounds: list[float]) -> str:
    """Six digits, cut so that a plant which keeps the printed bound keeps the stored one."""
    cut = decimal.Context(6, decimal.ROUND_DOWN)
    return ", ".join(f"{float(cut.create_decimal(repr(bound))):.6g}" for bound in bounds)


def unchecked(source: dict[str, Any]) -> list[str]:
    """What only the problem file and its log can show."""
    found = ["That the limits, the model and the bounds in the certificate are the ones that you mean."]
    if source["log"] is not None:
        found.append("That the stored samples come from the log, and that some plant explains every row of it.")
    return found


def assumptions(design: dict[str, Any], source: dict[str, Any]) -> list[str]:
    """What no arithmetic can show, in plain words."""
    log, bounds = source["log"], _rounded_down(source["bound"])
    found = [f"The plant is x+ = A x + B u + w about the operating point, with |w| <= ({bounds}) at every step."]
    if source["offset"] is not None:
        found.append("The operating point misses an equilibrium by a constant offset, which is bounded from the log.")
    elif log is None and any(design["operating_state"] + design["operating_input"]):
        found.append("That bound covers the operating point's offset from an equilibrium.")
    if log is not None:
        found.append("The log comes from this plant, with the same A and B throughout.")
        if log["margin"] is not None:
            found.append(
                f"The disturbance bound is ESTIMATED, not known: it is {log['margin']:g} times the smallest that "
                "explains the log. It must hold in operation too, and cover the operating point's offset."
            )
        if log["every"] != 1:
            found.append(
                f"One step is {whole(log['every'], 2, 10**9)} samples of the log. Their mean input acts like that "
                "input held, and the limits are kept at those steps only."
            )
    if source["prior"] is not None:
        found.append("A and B lie in the intervals of the given model.")
    noise = design["measurement_noise"]
    found.append("Every state is measured " + (f"to within ({_rounded_down(noise)})." if any(noise) else "exactly."))
    return [*found, "The controller has a plan at its first state, and each input is applied as returned, at once."]


def load(path: Any) -> Any:
    """The JSON in a file. A repeated key is refused, as other readers might take the other value."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a key is repeated")
        return dict(pairs)

    with open(path, "rb") as file:
        text = file.read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise Unreadable(f"it is larger than the limit of {MAX_BYTES} bytes")
    with exactly("its JSON", Unreadable):
        return json.loads(text, object_pairs_hook=without_repeats)


def main(arguments: list[str]) -> int:
    try:
        if len(arguments) != 1:
            raise Unreadable("usage: python checker.py certificate.json")
        certificate = load(arguments[0])
        claims = check(certificate)
    except (OSError, CertificateError) as error:
        print(f"Not accepted: {error}", file=sys.stderr)
        return 1 if isinstance(error, Unproved) else 2
    print("Proved:", ", ".join(claims))
    print("Assumed:", *assumptions(certificate["design"], certificate["source"]), sep="\n- ")
    print("Unchecked without `setarith check --problem`:", *unchecked(certificate["source"]), sep="\n- ")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
