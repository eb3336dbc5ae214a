"""Rechecks a setarith certificate in exact arithmetic. Usage: python checker.py certificate.json

This file uses the standard library alone, and the certificate's claims rest on no other. Each double becomes the
decimal that equals it. Sums and products keep every digit, only fractions are divided, and rounding would raise.
Every obligation is derived from the design. The evidence only supplies multipliers, case splits and plans.

The plant is x+ = center xi + e, where xi = (x, u) and |e| <= Delta |W xi| + w. Without axes, W is the identity and
Delta is the radius of the intervals of [A B]. M is [I; K] and Phi is center M. The state holds the modelled signals,
then the measured signals that cannot be set, then the controller's memory.
"""

from __future__ import annotations

import decimal
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from operator import mul
from typing import Any

FORMAT = 3
MAX_BYTES, MAX_ROWS, MAX_PLAN = 200_000_000, 5_200, 1_000
EXACT = decimal.Context(decimal.MAX_PREC, None, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[decimal.Inexact])
UPWARD = decimal.Context(40, decimal.ROUND_CEILING, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])  # shortens a bound
ZERO, HALF = Decimal(0), Decimal("0.5")
# For each precision: twice the error of one operation, and a bound on what a sum loses to underflow.
ROUNDING = {"double": (Decimal(2.0**-52), Decimal(2.0**-1022)), "single": (Decimal(2.0**-23), Decimal(2.0**-118))}
SPARE = Decimal(1 - 2.0**-32)  # a stored plan leaves room for the controller's own test of it, which rounds outward
WAY_OUT = "Restore the file, or certify again"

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
    except CertificateError:
        raise
    except (LookupError, AttributeError, TypeError, ValueError, ArithmeticError, RecursionError) as cause:
        raise error(f"{part} is incomplete or malformed: {_in_words(cause)}. {WAY_OUT}") from None


def _in_words(cause: Exception) -> str:
    if isinstance(cause, KeyError) and isinstance(cause.args[0], str):
        return f"the key {cause} is missing"
    if isinstance(cause, RecursionError):
        return "it is nested too deeply"
    if isinstance(cause, ValueError) and "to unpack" not in str(cause) and "zip()" not in str(cause):  # Python's own
        return str(cause)
    return "an entry has the wrong type, length or size"


def read(value: Any, *shape: int | None, double: bool = True) -> Any:
    """Nested lists of a shape (None is any length) as decimals. Only evidence may hold integers beyond doubles."""
    if shape:
        if shape[0] is not None and not (isinstance(value, list) and len(value) == shape[0]):
            raise ValueError(f"a list of length {shape[0]} is needed, not {value!r:.40}")
        return [read(entry, *shape[1:], double=double) for entry in listed(value)]
    if type(value) not in (int, float) or not Decimal(value).is_finite() or (double and float(value) != value):
        raise ValueError(f"{value!r:.40} is not a finite double")
    return Decimal(value)


def listed(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"a list is needed, not {value!r:.40}")
    return value


def whole(value: Any, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{value!r:.40} is not a whole number from {least} to {most}")
    return value


def named(design: dict[str, Any], key: str, choices: dict[str, Any]) -> Any:
    if design[key] not in choices:
        raise ValueError(f"{key} must be {' or '.join(map(repr, choices))}, not {design[key]!r:.40}")
    return choices[design[key]]


def one_of(value: Any, *choices: bool | None) -> bool:
    if not any(value is choice for choice in choices):
        raise ValueError(f"{value!r:.40} is not one of {json.dumps(choices)}")
    return bool(value)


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
    H = read(design[f"{name}_H"], whole(len(design[f"{name}_H"]), 0, MAX_ROWS), length)
    return list(zip(H, read(design[f"{name}_b"], len(H)), strict=True))


def upgraded(certificate: Any) -> dict[str, Any]:
    """The certificate in today's format. Each older format is a special case of the next."""
    version = certificate.get("format") if isinstance(certificate, dict) else None
    if type(version) is not int or not 1 <= version <= FORMAT:
        raise Unreadable(f"its format is {version!r:.40}, but this checker reads certificates of format 1 to {FORMAT}")
    for upgrade in (_from_format_1, _from_format_2)[version - 1 :]:
        certificate = upgrade(certificate)
    return {"maps": None} | dict(certificate)


def _from_format_1(certificate: dict[str, Any]) -> dict[str, Any]:
    """It has no axes, memory or actuator, and is in doubles."""
    with exactly("the design", Unreadable):
        design = certificate["design"]
        n, p = len(design["center"]), len(design["center"][0])
        design = design | dict.fromkeys(("axes", "axis_radius", "sample_time"))
        design |= {name: [] for name in ("memory", "measured_min", "measured_max")}
        design |= {f"joint{kind}_{part}": [] for kind in ("", "_limits") for part in "Hb"}
        design |= {"outputs": False, "warm_up": 0, "precision": "double", "units": {}, "tracking": {}}
        design |= {"input_delay": 0, "input_resolution": [0.0] * (p - n)}
    with exactly("the source"):
        log = certificate["source"]["log"]
        design["every"] = 1 if log is None else log["every"]
        source = certificate["source"] | {"columns": list(range(p)), "inverse_axes": None, "equations": None}
        source["log"] = log and log | {"held_only": False, "cross_check": None}
    return dict(certificate, design=design, source=source)


def _from_format_2(certificate: dict[str, Any]) -> dict[str, Any]:
    """Its plans stay within the input's limits, and its disturbance is centred on zero. It has no maps or rates."""
    with exactly("the design", Unreadable):
        design = certificate["design"] | {"input_overrun": [0.0] * len(certificate["design"]["input_resolution"])}
        design |= {"measured_change_max": [], "measured_change_margin": None}
    with exactly("the source"):
        log = certificate["source"]["log"] and certificate["source"]["log"] | {"validated": False, "from_rest": False}
        source = certificate["source"] | {"range": None, "within": None, "miss_rate": None, "log": log}
        return dict(certificate, design=design, source=source, maps=None)


class Box:
    """The model's intervals. Each public method of a checker raises `Unproved` unless its evidence suffices."""

    def __init__(self, design: dict[str, Any]) -> None:
        with exactly("the design", Unreadable):
            self.n = n = whole(len(design["center"]), 1, 1000)
            self.m = m = whole(len(design["center"][0]) - n, 0, 1000)
            self.center, self.radius = read(design["center"], n, n + m), read(design["radius"], n, n + m)
            self.largest = [plus(size(c), r) for c, r in zip(self.center, self.radius, strict=True)]
            self.W: Matrix | None = None
            self.Delta: Matrix = self.radius
            if design.get("axes") is not None:
                self.W = W = read(design["axes"], whole(len(design["axes"]), 1, n + m), n + m)
                self.Delta = read(design["axis_radius"], n, len(W))
                hull = (times(row, [size(axis) for axis in W]) for row in self.Delta)
                spare = (plus(row, needed, -1) for row, needed in zip(self.radius, hull, strict=True))
                require(least(spare) >= 0, "the radius encloses the correlated uncertainty")
            elif design.get("axis_radius") is not None:
                raise ValueError("it has an axis_radius, but no axes")
        require(least(self.radius + self.Delta) >= 0, "no radius is negative")


class ModelChecker(Box):
    """From the log to the model."""

    def __init__(self, design: dict[str, Any]) -> None:
        super().__init__(design)
        n, m = self.n, self.m
        with exactly("the design", Unreadable):
            names = "process_disturbance", "measurement_noise", "disturbance"
            self.process, self.noise, self.disturbance = (read(design[name], n) for name in names)
            self.origin = read(design["operating_state"], n) + read(design["operating_input"], m)
            self.stages = [(whole(source, 0, n + m - 1), read(pole)) for source, pole in listed(design["memory"])]
            lowest = read(design["measured_min"], None)
            self.measured = list(zip(lowest, read(design["measured_max"], len(lowest)), strict=True))
            changes, margin = design["measured_change_max"], design["measured_change_margin"]
            if least([read(changes, len(lowest) if changes else 0)]) < 0 or (margin is not None and read(margin) < 1):
                raise ValueError("a measured signal's largest change is negative, or its margin is below 1")
            self.signals = n - len(self.stages)  # what the controller reads
            self.modelled = whole(self.signals - len(self.measured), 1, n)
            self.delay = whole(design["input_delay"], 0, len(self.stages) // max(m, 1))
            self.outputs, self.warm_up = one_of(design["outputs"], False, True), whole(design["warm_up"], 0, 10**6)
            self.every, self.sample_time = whole(design["every"], 1, 10**9), design["sample_time"]
            if self.sample_time is not None and read(self.sample_time) <= 0:
                raise ValueError("the sample time must be positive")
        require(min(self.noise) >= 0, "the measurement noise is not negative")

    def known_rows(self, columns: list[int]) -> None:
        """The rows that need no log: a measured signal may jump anywhere in its range, and a stage is a filter."""
        n, m = self.n, self.m
        require(not any(self.noise[0 if self.outputs else self.modelled :]), "only a state of the plant has noise")
        require(least([self.process, plus(self.disturbance, self.process, -1)]) >= 0, "no disturbance is negative")
        for i, (lowest, highest) in enumerate(self.measured, self.modelled):
            covered = self.origin[i] - self.process[i] <= lowest <= highest <= self.origin[i] + self.process[i]
            require(covered and not any(self.center[i]), f"state {i + 1} may lie anywhere in its range")
        for i, (source, pole) in enumerate(self.stages, self.signals):
            require(0 <= pole < 1 and pole * 256 % 1 == 0, f"the pole of state {i + 1} is a number of 256ths")
            earlier = source >= n or (source < i and not self.noise[source])
            same = self.center[i] == plus([pole * x for x in unit(i, n + m)], unit(source, n + m), 1 - pole)
            require(earlier and same and self.origin[i] == self.origin[source], f"state {i + 1} filters its source")
        # The first stages hold each input back by `delay` steps, and the plant sees only the last of them.
        held = self.delay * m
        commands = [*range(n, n + m), *range(self.signals, self.signals + held)]  # from the newest to the oldest
        pending, applied = commands[:held], commands[held:]
        used = {*columns, *(source for source, _ in self.stages[held:])}
        require(self.stages[:held] == [(k, 0) for k in pending] and used.isdisjoint(pending), "the inputs are delayed")
        require(not 0 < self.warm_up < self.delay, "the warm-up sees each input that is still on its way")
        require(self.outputs or columns == [*range(self.signals), *applied], "each signal and input is a regressor")

    def _account(self, source: dict[str, Any], bound: Vector) -> None:
        """What `assumptions` prints from the source is what the proof uses."""
        log, equations = source["log"], source["equations"]
        require(min(bound) >= 0, "the disturbance bound is not negative")
        require(self.every == (1 if log is None else log["every"]), "the step is that of the model")
        if log is None:
            require(source["samples"] == [] and source["offset"] is None, "samples and an offset come from a log")
        else:
            for key in ("held_only", "validated", "from_rest"):
                one_of(log[key], False, True)
            one_of(log["cross_check"], False, True, None)
            covered = log["margin"] is not None or source["offset"] is not None or not any(self.origin)
            require(covered, "the operating point's offset is bounded")
        if equations is not None:
            require(log is None and not self.outputs, "a model from equations is about states, and has no log")
            own, same_step = read(equations["bound"], self.modelled), equations["sample_time"] == self.sample_time
            require(least([own, plus(bound, own, -1)]) >= 0 and same_step, "the equations' bound and step are covered")
        require(source.get("miss_rate") is None or 1e-100 < read(source["miss_rate"]) <= 1, "the miss rate is a share")
        require(_margin(source) is None or read(_margin(source)) > 1, "an estimated bound has a margin")
        if source["range"] is not None:
            self._range_is_covered(source, bound)
        if (box := source.get("within")) is not None:
            for ends in (box["min"], box["max"]):
                read([0 if end is None else end for end in listed(ends)], self.modelled + self.m)
            require(self.outputs and log is not None, "only a log of outputs is cut to a box")

    def _range_is_covered(self, source: dict[str, Any], bound: Vector) -> None:
        """The bound holds each w of the range, together with any plant's drift from the operating point."""
        q, ends = self.modelled, source["range"]
        lowest, highest = read(ends["min"], q), read(ends["max"], q)
        is_given = source["log"] is None and _margin(source) is None
        require(is_given and least([plus(highest, lowest, -1)]) >= 0, "a range of disturbances is given, and not empty")
        if source["equations"] is not None:  # their drift under the range's middle is part of their enclosure
            spare = plus([2 * x for x in read(source["equations"]["bound"], q)], plus(highest, lowest, -1), -1)
            require(min(spare) >= 0, "the equations' bound covers half of the range")
            if ends.get("origin") is not None:
                listed(ends["origin"])
            return
        point = plus([self.origin[k] for k in source["columns"]], read(ends["origin"], None), -1)
        for i in range(q):
            center, radius = map(list, zip(*self._prior(source, i), strict=True))
            drift = dot(center, point) - point[i]
            needed = max(drift + highest[i], -drift - lowest[i]) + dot(radius, size(point))
            require(bound[i] >= needed, f"bound[{i}] covers the range of disturbances and the drift")

    def model(self, source: dict[str, Any], evidence: list[Any]) -> None:
        """Every plant that explains the samples, and lies in the prior, is in the model."""
        with exactly("the offset", Unreadable):
            ends = source["offset"]
            offset = None if ends is None else [read(ends[part], self.modelled) for part in ("center", "radius")]
        with exactly("the model's evidence"):
            bound, prior, columns = read(source["bound"], self.modelled), source["prior"], self._columns(source)
            self._account(source, bound)
            samples = [self._transition(row, source) for row in read(source["samples"], None, None)]
            self.known_rows(columns)
            turned = self._along_axes([f for f, _ in samples], source)
            for i in range(self.modelled):
                center = [self.center[i][k] for k in columns]
                radius = [self.radius[i][k] for k in columns] if self.W is None else list(self.Delta[i])
                require(sum(size(center)) == sum(size(self.center[i])), "only the regressors act on the plant")
                needed = bound[i]
                if offset is not None:  # one more entry, whose regressor is 1
                    center, radius = [*center, offset[0][i]], [*radius, offset[1][i]]
                    needed += abs(center[-1]) + abs(radius[-1])
                require(self.process[i] >= needed, f"process_disturbance[{i}] covers the bound and the offset")
                needed = self.process[i] + self.noise[i] + dot(self.largest[i][: self.n], self.noise)
                require(self.disturbance[i] >= needed, f"disturbance[{i}] covers the measurement noise")
                if source["log"] is not None and source["log"]["validated"]:  # the model is assumed, and not derived
                    is_own = read(source["log"]["plant"][i], None) == [*center, 1] and prior is None and offset is None
                    require(is_own and _margin(source) is not None, "a validated model is itself the stored plant")
                    continue
                # The plant's row is center + d W. Each fact (f, y, e, g) says |y - f d| <= e + t g if |d| <= t radius.
                error = bound[i] + self.noise[i] + dot(size(self.center[i][: self.n]), self.noise)
                growth = dot(self.radius[i][: self.n], self.noise)
                facts = [(g, y[i] - dot(f, center), error, growth) for (f, y), g in zip(samples, turned, strict=True)]
                known = [] if prior is None else self._prior(source, i)
                facts += [(unit(k, len(center)), y - center[k], e, ZERO) for k, (y, e) in enumerate(known)]
                for k in range(len(center)):
                    for side, sign in enumerate((1, -1)):
                        if k >= len(known) or sign * (known[k][0] - center[k]) + known[k][1] > radius[k]:
                            indices, weights = evidence[i][k][side][0], read(evidence[i][k][side][1], None)
                            f, y, e, g = zip(*(facts[whole(j, 0, len(facts) - 1)] for j in indices), strict=True)
                            fixed = dot(weights, y) + dot(size(weights), e)
                            rest = plus(unit(k, len(center), sign), times(weights, f), -1)
                            # At the entry that sets t, t radius <= fixed + t growing. The two tests give t <= 1.
                            growing = dot(size(weights), g) + dot(size(rest), radius)
                            holds = fixed + growing <= radius[k] and 0 <= growing < radius[k] and min(radius) >= 0
                            require(holds, f"entry ({i + 1}, {k + 1}) of the plant lies in its interval")

    def explains(self, source: dict[str, Any], rows: Iterable[list[float]]) -> None:
        """The stored plant lies in the prior, and explains each row (regressors, next signals) within the bound."""
        with exactly("the plant that explains the log"):
            bound, plant = read(source["bound"], self.modelled), []
            noise = [(self.noise + [ZERO] * self.m)[k] for k in self._columns(source)]
            for i in range(self.modelled):
                *theta, scale = read(source["log"]["plant"][i], None, double=False)  # the row is theta / scale
                known = [] if source["prior"] is None else self._prior(source, i)
                inside = all(abs(theta[k] - scale * y) <= scale * e for k, (y, e) in enumerate(known))
                require(scale > 0 and inside, "the plant that explains the log lies in the prior")
                plant.append((theta, scale, scale * (bound[i] + self.noise[i]) + dot(size(theta[: len(noise)]), noise)))
            for t, row in enumerate(rows):
                f, y = self._transition(read(row, None), source)
                fits = all(abs(scale * y[i] - dot(theta, f)) <= error for i, (theta, scale, error) in enumerate(plant))
                require(fits, f"the stored plant explains transition {t + 1}")

    def _columns(self, source: dict[str, Any]) -> list[int]:
        """The entries of (x, u) that are regressors."""
        columns = [whole(k, 0, self.n + self.m - 1) for k in source["columns"]]
        require(0 < len(columns) == len(set(columns)), "no regressor is listed twice")
        return columns

    def _along_axes(self, regressors: Matrix, source: dict[str, Any]) -> Matrix:
        """W f for each f. As |I - W V| has row sums below 1, W is invertible, and any row is center + d W."""
        if self.W is None:
            one_of(source["inverse_axes"], None)
            return regressors
        W, r = [[axis[k] for k in source["columns"]] for axis in self.W], len(source["columns"])
        V = read(source["inverse_axes"], r, r)
        require(len(W) == r and source["prior"] is None, "there is an axis for each regressor, and no prior")
        require(sum(map(sum, map(size, W))) == sum(map(sum, map(size, self.W))), "the axes mix only the regressors")
        require(all(sum(size(plus(unit(k, r), times(W[k], V), -1))) < 1 for k in range(r)), "the axes are independent")
        return [[dot(axis, f[:r]) for axis in W] + f[r:] for f in regressors]

    def _transition(self, row: Vector, source: dict[str, Any]) -> tuple[Vector, Vector]:
        origin = [self.origin[k] for k in source["columns"]] + self.origin[: self.modelled]
        values = plus(row, origin, -1)
        return values[: -self.modelled] + [Decimal(1)] * (source["offset"] is not None), values[-self.modelled :]

    def _prior(self, source: dict[str, Any], i: int) -> list[tuple[Decimal, Decimal]]:
        shape = self.modelled, len(source["columns"])
        center, radius = (read(source["prior"][name], *shape)[i] for name in ("center", "radius"))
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
            self.WM = self.M if self.W is None else [times(axis, self.M) for axis in self.W]

    def _excess(self, direction: Vector, bound: Decimal, leaf: list[Any], extent: Vector) -> Decimal:
        """A number that is positive unless ``direction x <= bound`` on the set, where ``|x| <= extent``."""
        indices, weights = leaf[0], read(leaf[1], None, double=False)
        scale: Decimal = read(leaf[2], double=False)
        require(scale > 0 and least([weights]) >= 0, "no multiplier is negative")
        rows = [self.rows["terminal"][whole(i, 0, len(self.rows["terminal"]) - 1)] for i in indices]
        rest = [scale * g - dot(weights, [h[k] for h, _ in rows]) for k, g in enumerate(direction)]
        return dot(weights, [b for _, b in rows]) + dot(size(rest), extent[: self.n]) - scale * bound

    def extent(self, evidence: dict[str, Any]) -> Vector:
        """Proved bounds on ``|M x|``, then with axes on ``|W M x|``, over the terminal set, which holds the origin."""
        with exactly("the evidence that the terminal set is bounded"):
            rows = self.M if self.W is None else self.M + self.WM
            extent: Vector = read(evidence["extent"], len(rows))
            require(all(b >= 0 for _, b in self.rows["terminal"]), "the terminal set holds the operating point")
            require(min(extent) > 0, "each extent is positive")
            for k, row in enumerate(rows):
                for side, direction in enumerate((row, [-x for x in row])):
                    # As this is strict, |x| <= t extent gives t < 1: the bound on |x| proves itself.
                    excess = self._excess(direction, extent[k], evidence["extent_leaves"][k][side], extent)
                    require(excess < 0, f"coordinate {k + 1} of (x, K x) is bounded on the terminal set")
            return extent

    def invariance(self, evidence: dict[str, Any], disturbance: Vector) -> None:
        """Each row obeys h Phi x + |h| (Delta |W M x| + disturbance) <= b on the terminal set."""
        extent = self.extent(evidence)

        def holds(direction: Vector, spread: Vector, room: Decimal, node: Any) -> bool:
            """Whether ``direction x + spread |W M x| <= room``. A node splits on a sign; a leaf uses extents."""
            if not isinstance(node, dict):
                return self._excess(direction, room - dot(spread, extent[-len(spread) :]), node, extent) <= 0
            k = whole(node["split"], 0, len(spread) - 1)
            rest = [*spread[:k], ZERO, *spread[k + 1 :]]
            cases = zip((spread[k], -spread[k]), node["cases"], strict=True)
            return all(holds(plus(direction, self.WM[k], factor), rest, room, case) for factor, case in cases)

        with exactly("the evidence of invariance"):
            for i, (h, b) in enumerate(self.rows["terminal"]):
                room = b - dot(size(h), disturbance)
                shown = holds(times(h, self.Phi), times(size(h), self.Delta), room, evidence["invariance"][i])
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
            self.boxed = named(design, "tube", {"zonotope": False, "interval": True})
            self.max_horizon = whole(design["max_horizon"], 1, min(100, MAX_PLAN // (n + m)))
            for kind, length in (("state", n), ("input", m), ("joint", n + m)):
                self.rows |= {name: read_rows(design, name, length) for name in (kind, f"{kind}_limits")}
            self.rows["pair"] = [([ZERO] * n + h, b) for h, b in self.rows["input"]] + self.rows["joint"]
            self.planning = read(design["planning_disturbance"], n)
            self.range = read(design["state_range"], n) + read(design["input_range"], m)
            self.allowance = read(design["state_allowance"], n) + read(design["input_allowance"], m)
            self.resolution, self.overrun = read(design["input_resolution"], m), read(design["input_overrun"], m)
            self.single = design["precision"] == "single"
            self.epsilon, self.tiny = named(design, "precision", ROUNDING)
        require(least([self.disturbance, self.range, self.resolution, self.overrun]) >= 0, "no bound is negative")

    def admissibility(self, evidence: dict[str, Any]) -> None:
        """Each x in X_f, with the input K x, keeps the limits as the controller tightens them."""
        extent = self.extent(evidence)
        with exactly("the evidence that the terminal set keeps the limits"):
            rows = self.rows["state"] + [(times(h, self.M), b) for h, b in self.rows["pair"]]
            for i, (h, b) in enumerate(rows):
                require(self._excess(h, b, evidence["limits"][i], extent) <= 0, f"the terminal set keeps limit {i + 1}")

    def allowances(self) -> None:
        """The controller's limits and disturbance cover its own rounding, and its cost is positive."""
        n, m = self.n, self.m
        with exactly("the design"):
            noise = self.noise + [ZERO] * m
            # Clipping then moves a planned input by no more than rounding to its grid may, which the allowance covers.
            require(least([plus(self.resolution, self.overrun, -2)]) >= 0, "a plan overruns by at most half a step")
            for kind, part in (("state", slice(n)), ("input", slice(n, None)), ("joint", slice(None))):
                rows = self.rows[kind]
                for i, (h, b) in enumerate(self.rows[f"{kind}_limits"]):
                    clipped = kind == "input" and sum(map(bool, h)) == 1 and max(size(h)) == 1  # exact after clipping
                    lost = dot(h, self.origin[part]) + dot(size(h), plus(noise, self.allowance, 1 - clipped)[part])
                    lost -= dot(size(h), self.overrun) if clipped else ZERO
                    require(rows[i][0] == h and rows[i][1] <= b - lost, f"{kind} limit {i + 1} is tightened enough")
                    if clipped and (step := dot(size(h), self.resolution)):
                        require(abs(b.remainder_near(step)) * 2**48 <= abs(b), f"input limit {i + 1} is on the grid")
                        # With an overrun, room in the plan's rows no longer shows that some input keeps all limits.
                        require(dot(h, self.origin[part]) < b, f"the operating input is inside limit {i + 1}")
            for kind, length, first in (("state", n, 0), ("input", m, n)):
                for k, bound in enumerate(self.range[first : first + length]):
                    sides = unit(k, length), unit(k, length, -1)
                    kept = all(any(g == h and b <= bound for g, b in self.rows[kind]) for h in sides)
                    if kind == "state" and k >= self.modelled:  # it may stay there by its own dynamics
                        kept = kept or dot(self.largest[k], self.range) + self.planning[k] <= bound
                    require(kept, f"{kind} {k + 1} stays in its range")
            self._rounding()
            rooms = [b for name in ("state", "pair", "terminal") for _, b in self.rows[name]]
            require(min(rooms) > 0, "every row leaves room around the operating point")
            require(self.gamma > 0 and _is_positive_definite(self.weight), "the cost is positive")

    def _rounding(self) -> None:
        n, epsilon, tiny, allowance = self.n, self.epsilon, self.tiny, self.allowance
        sizes = plus(self.range, size(self.origin))
        if self.single:  # such a target may flush any small factor to zero, and must stay far from overflow
            factors = sum(sizes) + sum(map(sum, self.largest)) + sum(map(sum, map(size, self.gain)))
            require(factors < 2**50, "the design is within the range of single precision")
            tiny *= 1 + factors
        for k in range(n):
            needed = epsilon * self.range[k] if self.origin[k] else ZERO  # x - x0 rounds once
            needed = 2 * epsilon * sizes[k] + tiny if self.single else needed  # and there x and x0 round too
            if k >= self.signals:  # a stage inherits its source's error, and forgets its own at the rate 1 - pole
                source, pole = self.stages[k - self.signals]
                spare = allowance[k] - needed - (allowance[source] if source < n else 0)
                own = 3 * epsilon * max(sizes[k], sizes[source]) + tiny if pole else ZERO
                require((1 - pole) * spare >= own, f"the allowance covers the drift of state {k + 1}")
            require(allowance[k] >= needed, f"the allowance covers the rounding of state {k + 1}")
        for k, (row, step) in enumerate(zip(self.gain, self.resolution, strict=True), n):
            terms = n + (6 if self.single or step else 3)  # K x + c + u0 has n + 2, and |c| <= range + |K| range
            total = 2 * dot(size(row), self.range[:n]) + sizes[k] + step
            require(total < 2**1023 and not 0 < step * 2**1000 < total, f"input {k - n + 1} cannot overflow")
            needed = terms * epsilon * total + step * HALF
            require(allowance[k] >= needed + tiny, f"the allowance covers the rounding of input {k - n + 1}")
        for i in range(n):
            needed = self.disturbance[i] + allowance[i] + dot(self.largest[i], allowance) + tiny
            if self.single:  # room for the target's own test of each new state, so that a true plant always passes
                reach = self.range[:n] + [2 * dot(size(row), self.range[:n]) for row in self.gain]
                tested = dot(self.largest[i], plus(reach, self.range)) + self.range[i]
                needed += 2 * (n + self.m + 4) * epsilon * tested
            require(self.planning[i] >= needed, f"planning_disturbance[{i}] covers the allowances")

    def initial(self, claim: dict[str, Any], tree: Any) -> None:
        """Each measurement of a state in the box has a plan, whose cost is below ``gamma * settling_steps``."""
        n = self.n
        with exactly("the evidence of initial feasibility"):
            low, high = plus(read(claim["lower"], n), self.noise, -1), plus(read(claim["upper"], n), self.noise)
            require(min(plus(high, low, -1)) >= 0, "the initial box is not empty")
            # The memory starts at rest: each stage equals its source, and the input is that of the operating point.
            lows, highs = low + self.origin[n:], high + self.origin[n:]
            rests = all(low[i] <= lows[k] and highs[k] <= high[i] for i, (k, _) in enumerate(self.stages, self.signals))
            require(rests and not self.warm_up, "the initial box holds the memory with which the controller starts")
            for h, b in self.rows["state_limits"]:
                corner = [high[k] if h[k] > 0 else low[k] for k in range(n)]
                require(dot(h, corner) + dot(size(h), self.noise) <= b, "the initial box keeps the limits")
            low, high = plus(low, self.origin[:n], -1), plus(high, self.origin[:n], -1)
            require(all(max(high[k], -low[k]) <= self.range[k] for k in range(n)), "the initial box is in range")
            pending = [(plus(low, self.allowance[:n], -1), plus(high, self.allowance[:n]), tree)]
            while pending:
                low, high, node = pending.pop()
                middle = [(a + b) * HALF for a, b in zip(low, high, strict=True)]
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
    def _bounded(self) -> dict[str, Matrix]:
        """The rows whose error the tube bounds, acting on the state."""
        rows = {name: [h for h, _ in self.rows[name]] for name in ("state", "terminal")}
        return rows | {"WM": self.WM, "pair": [times(h, self.M) for h, _ in self.rows["pair"]]}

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
            for name, rows in self._bounded.items()
        }

    def _plan(self, states: Matrix, plans: list[Matrix]) -> Decimal:
        """Check the plan ``plans[0] + t plans[1:]`` from ``states[0] + t states[1:]`` for |t| <= 1; bound its cost."""
        errors: Matrix = []
        cost: Decimal = self.gamma * len(plans[0])

        def tube(name: str) -> Vector:
            past = list(zip(self._responses[name], reversed(errors), strict=False))
            return [sum((dot(rows[i], d) for rows, d in past), ZERO) for i in range(len(self._bounded[name]))]

        def keep(name: str, points: Matrix) -> None:
            for (h, b), error in zip(self.rows[name], tube(name), strict=True):
                largest = dot(h, points[0]) + sum(abs(dot(h, point)) for point in points[1:]) + error
                require(largest <= b * SPARE, f"the initial plan keeps the {name} rows at step {len(errors)}")

        for corrections in zip(*plans, strict=True):
            inputs = [plus([dot(row, x) for row in self.gain], c) for x, c in zip(states, corrections, strict=True)]
            if errors:
                keep("state", states)
            pairs = [x + v for x, v in zip(states, inputs, strict=True)]
            keep("pair", pairs)
            turned = pairs if self.W is None else [[dot(axis, pair) for axis in self.W] for pair in pairs]
            reach = plus([sum(map(abs, column), ZERO) for column in zip(*turned, strict=True)], tube("WM"))
            errors.append([UPWARD.plus(dot(row, reach) + w) for row, w in zip(self.Delta, self.planning, strict=True)])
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


class ExactCurve:
    """An increasing function, linear between its knots, on a ``range`` within them and the limits. In fractions."""

    def __init__(self, stored: dict[str, Any], name: str, most: int) -> None:
        self.knots = knots = [Fraction(x) for x in read(stored["knots"], whole(len(stored["knots"]), 2, 1000))]
        self.values = values = [Fraction(x) for x in read(stored["values"], len(knots))]
        rises = [(knots[k + 1] - knots[k], values[k + 1] - values[k]) for k in range(len(knots) - 1)]
        require(min(map(min, rises)) > 0, f"the curve of {name} is strictly increasing")
        self.slopes = [up / along for along, up in rises]
        self.flattest, self.steepest = min(self.slopes), max(self.slopes)
        self.real_size, self.mapped_size = max(-knots[0], knots[-1]), max(-values[0], values[-1])
        sizes = self.flattest, self.steepest, self.real_size, self.mapped_size
        require(all(1 < x * most < most**2 for x in sizes), f"the curve of {name} is far from overflow and underflow")
        self.range = low, high = [Fraction(x) for x in read(stored["range"], 2)]
        lowest, highest = (x if end is None else read(end) for x, end in zip(self.range, stored["limits"], strict=True))
        inside = knots[0] <= low < high <= knots[-1] and lowest <= low and high <= highest
        require(inside, f"the range of {name} lies within its limits and its curve")
        self.ends = [self._at(low), self._at(high)]

    def _at(self, x: Fraction) -> Fraction:
        k = sum(knot <= x for knot in self.knots[1:-1])
        return self.values[k] + (x - self.knots[k]) * self.slopes[k]


class MapChecker:
    """From a design in z = g(y) and v = f(u) h(z) to the user's y and u. See "Static maps" in docs/proofs.md."""

    def __init__(self, design: Checker, maps: dict[str, Any]) -> None:
        self.design, self.epsilon, self.most = design, Fraction(design.epsilon), 2 ** (40 if design.single else 300)
        self.outputs = dict(zip(range(design.modelled), maps["outputs"], strict=True))
        self.inputs = dict(zip(range(design.n, design.n + design.m), maps["inputs"], strict=True))
        self.curves: dict[int, ExactCurve] = {}
        self.errors = [Fraction(0)] * (design.n + design.m)  # of each entry of (x, u), against the exact map's value
        self.rows = [(h + [ZERO] * design.m, b) for h, b in design.rows["state_limits"]] + design.rows["joint_limits"]
        self.rows += [([ZERO] * design.n + h, b) for h, b in design.rows["input_limits"]]

    def check(self, source: dict[str, Any], initial: Any) -> None:
        """The design's limits imply the user's, and its disturbance covers what the maps are off by."""
        design = self.design
        is_plain = design.outputs and source["log"] is not None and not any(design.noise) and initial is None
        is_plain = is_plain and any((self.outputs | self.inputs).values())
        require(is_plain, "some signal is mapped, in a log of outputs without initial states")
        for k, stored in (self.outputs | self.inputs).items():
            if stored is not None:
                name = f"output {k + 1}" if k < design.n else f"input {k - design.n + 1}"
                self.curves[k] = ExactCurve(stored, name, self.most)
                self.errors[k] = (self._output if k < design.n else self._input)(k, stored, name)
        for k, (root, _) in enumerate(design.stages, design.signals):  # a stage is a mean of its source's past
            self.errors[k] = self.errors[root]
        for i, bound in enumerate(read(source["bound"], design.modelled)):
            offset = [] if source["offset"] is None else [source["offset"][part][i] for part in ("center", "radius")]
            spare = Fraction(design.process[i] - bound - sum(size(read(offset, None))))
            needed = self.errors[i] + sum(map(mul, map(Fraction, design.largest[i]), self.errors))
            require(spare >= needed, f"process_disturbance[{i}] covers the rounding and the grid of the maps")

    def _keeps(self, k: int, sign: int, other: int, points: list[tuple[Fraction, Fraction]]) -> bool:
        """Whether one limit gives ``sign * entry k <= most`` at each ``(entry other, most)``, and so between them."""
        return any(
            h[k] == sign and all(Fraction(b) - (other != k) * Fraction(h[other]) * x <= most for x, most in points)
            for h, b in self.rows
            if not any(entry for i, entry in enumerate(h) if i not in (k, other))
        )

    def _output(self, k: int, stored: dict[str, Any], name: str) -> Fraction:
        curve, error = self.curves[k], Fraction(read(stored["error"]))
        rounding = 8 * self.epsilon * (curve.mapped_size + curve.steepest * curve.real_size)
        require(error >= rounding, f"the error of {name} covers the rounding of its curve")
        for sign, end in zip((-1, 1), curve.ends, strict=True):
            require(self._keeps(k, sign, k, [(end, sign * end - error)]), f"the design keeps {name} in its range")
        return error

    def _input(self, k: int, stored: dict[str, Any], name: str) -> Fraction:
        design, curve = self.design, self.curves[k]
        grid, slack = Fraction(read(stored["resolution"])), Fraction(read(stored["slack"]))
        require(grid >= 0 and not design.resolution[k - design.n], f"only the real {name} has a grid")
        off_grid = grid and any(abs(end - round(end / grid) * grid) * 2**48 > abs(end) for end in curve.range)
        require(not off_grid and not 0 < grid * self.most < 1, f"the range of {name} ends on its grid")
        output, gains, share = self._gain(k, stored, name)
        rounding = (128 * self.epsilon + 16 * share) * (curve.real_size + curve.mapped_size / curve.flattest)
        require(slack >= rounding, f"the slack of {name} covers the rounding of its curve")
        for sign, end in zip((-1, 1), curve.ends, strict=True):
            points = [(z, sign * end * h) for z, h in gains]
            require(self._keeps(k, sign, output, points), f"the design keeps {name} in its range")
        if stored["change_max"] is not None:  # each of two inputs may be half a grid step and a slack from its target
            most = curve.flattest * (Fraction(read(stored["change_max"])) - grid - 2 * slack)
            copies = [i for i, stage in enumerate(design.stages, design.signals) if stage == (k, 0)]
            for sign in (-1, 1):
                rows = [plus(unit(k, len(self.errors), sign), unit(i, len(self.errors), -sign)) for i in copies]
                require(any(h in rows and b <= most for h, b in self.rows), f"the design keeps the rate of {name}")
        return curve.steepest * max(h for _, h in gains) * (grid / 2 + slack)

    def _gain(self, k: int, stored: dict[str, Any], name: str) -> tuple[int, list[tuple[Fraction, Fraction]], Fraction]:
        """The output that a gain follows, (z, h) at both ends of its range, and the relative error of a computed h."""
        if (gain := stored["gain"]) is None:
            return k, [(Fraction(0), Fraction(1))], Fraction(0)
        output = whole(gain["output"], 0, self.design.modelled - 1)
        is_prompt = stored["change_max"] is None and not self.design.delay
        require(is_prompt and output in self.curves, f"{name} has no rate limit or delay, and follows a mapped output")
        curve, offset, slope = self.curves[output], Fraction(read(gain["offset"])), Fraction(read(gain["slope"]))
        gains, largest = [(z, offset + slope * z) for z in curve.ends], abs(offset) + abs(slope) * curve.mapped_size
        error, lowest = abs(slope) * self.errors[output] + 4 * self.epsilon * largest, min(h for _, h in gains)
        require(
            8 * error < lowest and 1 < largest * self.most < self.most**2, f"the gain of {name} is clearly positive"
        )
        return output, gains, error / lowest


def check(certificate: Any) -> list[str]:
    """The claims that the certificate proves. Raises `Unreadable` or `Unproved`."""
    certificate = upgraded(certificate)
    with exactly("the certificate", Unreadable):
        checker = Checker(certificate["design"])
    with exactly("the certificate"):
        source, evidence = certificate["source"], certificate["evidence"]
        checker.model(source, listed(evidence["model"]))
        if source["log"] is not None:
            checker.explains(source, source["samples"])
        checker.invariance(evidence["terminal"], checker.planning)
        # This shows that the planning disturbance exceeds the user's, so X_f is invariant for both, and is positive, so
        # each A + B K maps the bounded set X_f - X_f into its own interior: Schur stability, even under switching.
        checker.allowances()
        checker.admissibility(evidence["terminal"])
        if certificate["maps"] is not None:
            MapChecker(checker, certificate["maps"]).check(source, certificate["initial"])
        claims = ["model", "schur", "invariance", "recursive_feasibility"]
        if certificate["initial"] is not None:
            checker.initial(certificate["initial"], evidence["initial"])
            claims.append("initial_feasibility")
        require(certificate["claims"] == claims, "the claims listed are those proved")
        assumptions(certificate["design"], source, certificate["maps"])
    return claims


def _margin(source: dict[str, Any]) -> Any:
    """The factor with which the disturbance bound was estimated from a log, or None if it was given."""
    return (source["equations"] or {}).get("margin") if source["log"] is None else source["log"]["margin"]


def _rounded_down(bounds: list[float]) -> str:
    """Six digits, cut so that a plant which keeps the printed bound keeps the stored one."""
    cut = decimal.Context(6, decimal.ROUND_DOWN)
    return ", ".join(f"{float(cut.create_decimal(repr(bound))):.6g}" for bound in bounds)


def unchecked(source: dict[str, Any]) -> list[str]:
    """What only the problem file and its log can show."""
    found = ["That the limits, the model and the bounds in the certificate are the ones that you mean."]
    if source["log"] is not None:
        found.append("That the stored samples come from the log, and that some plant explains every row of it.")
    if source.get("equations") is not None:
        found.append("That the model's intervals and bound enclose the equations.")
    return found


def assumptions(design: dict[str, Any], source: dict[str, Any], maps: dict[str, Any] | None = None) -> list[str]:
    """What no arithmetic can show, in plain words."""
    return [*(_about_maps(design, maps) if maps else ()), *_about_the_plant(design, source), *_about_operation(design)]


def _about_maps(design: dict[str, Any], maps: dict[str, Any]) -> Iterator[str]:
    names = [*design["state_names"][: len(maps["outputs"])], *design["input_names"]]
    mapped = [(name, each) for name, each in zip(names, maps["outputs"] + maps["inputs"], strict=True) if each]
    listed = ", ".join(repr(name) for name, _ in mapped)
    yield f"The plant is linear behind the stored curves of {listed}. Below, these are in mapped units."
    for name, each in zip(design["input_names"], maps["inputs"], strict=True):
        if each and each["gain"]:
            yield f"The gain of {name!r} follows {names[each['gain']['output']]!r}, as it is at the start of each step."
    ranges = ", ".join(f"{name!r} from {each['range'][0]:.6g} to {each['range'][1]:.6g}" for name, each in mapped)
    yield (
        f"A curve says nothing beyond the log, so the controller keeps {ranges}. "
        "The steps that it observes lie within the ends of the curves."
    )


def _about_the_estimate(source: dict[str, Any]) -> Iterator[str]:
    if (rate := source.get("miss_rate")) is not None:
        steps = float(f"{1 / rate:.2g}")
        yield f"About 1 step in {steps:,.0f} is expected to pass that bound. This is an estimate, and no claim."


def _about_the_plant(design: dict[str, Any], source: dict[str, Any]) -> Iterator[str]:
    log, bounds = source["log"], _rounded_down((source["equations"] or source)["bound"])
    ends = source.get("range") or {}
    lowest, highest, origin = (", ".join(map(repr, ends.get(key) or ())) for key in ("min", "max", "origin"))
    if source["equations"] is not None:
        extent = f"between ({lowest}) and ({highest})" if ends else f"of at most ({bounds})"
        yield f"The plant obeys the equations, and then a disturbance {extent} is added at every step."
        yield "Each parameter is an unknown constant within its interval. The limits are kept at the steps only."
        if _margin(source) is not None:
            yield f"That bound is ESTIMATED, not known: it is {_margin(source):g} times one that explains a log."
            yield from _about_the_estimate(source)
        if design["input_delay"]:
            yield "The inputs that are on their way at the first step keep the limits."
        return
    if log is not None and log["validated"]:
        yield (
            f"ONE FITTED MODEL predicts each next {'output' if design['outputs'] else 'state'} to within ({bounds}) at "
            "every step, and a little more where the log has little data. Other plants may explain the log as well."
        )
        if not any(_is_remembered(design, column, len(source["bound"])) for column in source["columns"]):
            yield "That model is a step response, which never looks at the outputs: the plant settles by itself."
    elif design["outputs"]:
        yield (
            "Each next output is a linear function of the newest signals, the input and the controller's memory of "
            f"them, about the operating point, to within ({bounds}) at every step."
        )
        names = [*design["state_names"], *design["input_names"]]
        if unused := [repr(name) for k, name in enumerate(names) if k not in source["columns"]]:
            yield f"That function has no direct term in {', '.join(unused)}."
    elif ends:
        about = f" about (x, u) = ({origin})" if any(ends["origin"]) else ""
        yield f"The plant is x+ = A x + B u + w{about}, with w between ({lowest}) and ({highest}) at every step."
    else:
        yield f"The plant is x+ = A x + B u + w about the operating point, with |w| <= ({bounds}) at every step."
    if source["offset"] is not None:
        yield "The operating point misses an equilibrium by a constant offset, which is bounded from the log."
    elif log is None and not ends and any(design["operating_state"] + design["operating_input"]):
        yield "That bound covers the operating point's offset from an equilibrium."
    if log is not None:
        same = "function" if design["outputs"] else "A and B"
        yield f"The log comes from this plant, with the same {same} throughout."
        if log["margin"] is not None:
            yield (
                f"The disturbance bound is ESTIMATED, not known: it is at least {log['margin']:g} times the smallest "
                "that explains the log. It must hold in operation too, and cover the operating point's offset."
            )
            yield from _about_the_estimate(source)
        if log["from_rest"]:
            yield "Before the log began, the plant was at rest with the signals and inputs of its first row."
        for k in range(len(source["bound"])) if source.get("within") else ():
            sides = {"below": source["within"]["min"][k], "above": source["within"]["max"][k]}
            if beyond := " or ".join(f"{side} {end:.6g}" for side, end in sides.items() if end is not None):
                name = design["state_names"][k]
                yield f"Rows in which {name!r} is logged {beyond} are LEFT OUT, and may break the bound."
        if log["every"] != 1:
            step = f"One step is {design['every']} samples of the log"
            mean = "Their mean input acts like that input held"
            held = "Only steps with a held input count" if log["held_only"] else mean
            yield f"{step}. {held}, and the limits are kept at those steps only."
        if log["cross_check"] is False:
            yield "cross_check = false: NOTHING has tested whether this model describes the plant or only its log."
    if source["prior"] is not None:
        yield "A and B lie in the intervals of the given model."


def _is_remembered(design: dict[str, Any], column: int, modelled: int) -> bool:
    """Whether an entry of (x, u) is a modelled signal, or a stage that remembers one."""
    first = len(design["center"]) - len(design["memory"])
    while first <= column < len(design["center"]):
        column = design["memory"][column - first][0]
    return column < modelled


def _about_operation(design: dict[str, Any]) -> Iterator[str]:
    signals, delay = len(design["center"]) - len(design["memory"]), design["input_delay"]
    modelled, noise = signals - len(design["measured_min"]), design["measurement_noise"]
    if design["outputs"]:
        yield "The limits are kept on the outputs as they are measured, at the steps."
    elif any(noise):
        yield f"Every state is measured to within ({_rounded_down(noise[:modelled])})."
    else:
        yield "Every state is measured exactly."
    for k, ends in enumerate(zip(design["measured_min"], design["measured_max"], strict=True), modelled):
        yield f"The measured signal {design['state_names'][k]!r} stays between {ends[0]!r} and {ends[1]!r}."
    for k, change in enumerate(design["measured_change_max"]):
        if change < design["measured_max"][k] - design["measured_min"][k]:
            name, margin = design["state_names"][modelled + k], design["measured_change_margin"]
            known = margin and f" That is ESTIMATED, not known: it is {margin:g} times the most in the log."
            yield f"The measured signal {name!r} changes by at most {_rounded_down([change])} in a step.{known or ''}"
    if design["warm_up"]:
        yield f"The controller has observed the plant for {design['warm_up']} steps before its first own step."
    elif design["memory"]:
        yield "The controller has observed the plant until it is ready, or the input rested at the operating point."
    if design["sample_time"] is not None:
        yield f"The controller is called once in every {design['sample_time']!r} units of time."
    if design["precision"] == "single":
        yield "The controller computes in IEEE 754 single precision or better."
    when = f"{delay} step{'s' * (delay > 1)} later" if delay else "at once"
    yield f"The controller has a plan at its first state, and each input is applied as returned, {when}."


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
        stored = load(arguments[0])
        claims, certificate = check(stored), upgraded(stored)
    except (OSError, CertificateError) as error:
        print(f"Not accepted: {error}", file=sys.stderr)
        return 1 if isinstance(error, Unproved) else 2
    print("Proved:", ", ".join(claims))
    print("Assumed:", *assumptions(certificate["design"], certificate["source"], certificate["maps"]), sep="\n- ")
    print("Unchecked without `setarith check --problem`:", *unchecked(certificate["source"]), sep="\n- ")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
