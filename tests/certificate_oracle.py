"""Whether a certificate's claims are true, decided at the vertices of its sets in Fractions.

It imports nothing from setarith and never looks at a multiplier. It serves designs with two states and one input.
"""

import itertools
from fractions import Fraction
from functools import cache

FAR = 10**9
CLAIMS = ("model", "disturbance", "rounding", "schur", "invariance", "limits", "ranges", "initial")
# What format 1 leaves unsaid.
PLAIN_DESIGN = {"axes": None, "outputs": False, "input_delay": 0, "warm_up": 0, "precision": "double"}
PLAIN_DESIGN |= {"input_resolution": [0], "memory": [], "measured_min": [], "measured_max": []}
PLAIN_DESIGN |= {"joint_H": [], "joint_b": [], "joint_limits_H": [], "joint_limits_b": []}
PLAIN_SOURCE = {"columns": [0, 1, 2], "equations": None}


def exact(value):
    if isinstance(value, list):
        return tuple(map(exact, value))
    return Fraction(value) if type(value) in (int, float) else value


def dot(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True))


def add(a, b, factor=1):
    return tuple(x + factor * y for x, y in zip(a, b, strict=True))


def axis(k, length, sign=1):
    return tuple(sign * (i == k) for i in range(length))


def corners(center, radius):
    return set(itertools.product(*((c - r, c + r) for c, r in zip(center, radius, strict=True))))


def keeps(rows, points):
    return all(dot(h, x) <= b for x in points for h, b in rows)


def weights_of(target, rows):
    """The d with ``d rows = target``, or None if there is none or the rows are dependent."""
    table = [list(map(Fraction, column)) for column in zip(*rows, target, strict=True)]
    for k in range(len(rows)):
        if (found := next((i for i in range(k, len(table)) if table[i][k]), None)) is None:
            return None
        table[k], table[found] = table[found], table[k]
        pivot = [x / table[k][k] for x in table[k]]
        table = [pivot if i == k else add(row, pivot, -row[k]) for i, row in enumerate(table)]
    return None if any(row[-1] for row in table[len(rows) :]) else [row[-1] for row in table[: len(rows)]]


@cache
def vertices(rows, length):
    """Those of the rows ``h x <= b`` within a huge cube, which is cut by one row at a time."""
    points = {x: frozenset((k, v) for k, v in enumerate(x)) for x in corners([0] * length, [FAR] * length)}
    for index, (h, b) in enumerate(rows):
        excess = {x: dot(h, x) - b for x in points}
        faces = list(points.values())
        kept = {x: face | {index} if excess[x] == 0 else face for x, face in points.items() if excess[x] <= 0}
        inner, outer = ([item for item in points.items() if sign * excess[item[0]] > 0] for sign in (-1, 1))
        for (x, first), (y, second) in itertools.product(inner, outer):
            edge = first & second
            if len(edge) >= length - 1 and sum(edge <= face for face in faces) == 2:
                kept[add(x, add(y, x, -1), excess[x] / (excess[x] - excess[y]))] = edge | {index}
        points = kept
    return list(points)


class Oracle:
    """Each name in `CLAIMS` is a method that says whether that part of a certificate is true."""

    def __init__(self, document):
        design, self.source, self.document = document["design"], document["source"], document
        if document["format"] == 1:
            design, self.source = design | PLAIN_DESIGN, self.source | PLAIN_SOURCE
        self.d = d = {key: exact(value) for key, value in design.items()}
        self.noise, self.gain, (self.grid,) = d["measurement_noise"], d["gain"][0], d["input_resolution"]
        self.origin, self.range = d["operating_state"] + d["operating_input"], d["state_range"] + d["input_range"]
        self.signals = 2 - len(design["memory"])
        self.modelled, self.stages = self.signals - len(d["measured_min"]), dict(enumerate(d["memory"], self.signals))
        self.axes = d["axes"] or [axis(k, 3) for k in range(3)]
        self.widths = d["axis_radius"] if d["axes"] else d["radius"]
        self.plant_rows = [
            {add(center, [dot(t, column) for column in zip(*self.axes, strict=True)]) for t in corners([0] * len(r), r)}
            for center, r in zip(d["center"], self.widths, strict=True)
        ]
        self.terminal = self.rows("terminal")
        self.tips = vertices(self.terminal, 2)

    def false_claims(self):
        return [name for name in CLAIMS if not getattr(self, name)()]

    def rows(self, name):
        return tuple(zip(self.d[f"{name}_H"], self.d[f"{name}_b"], strict=True))

    def on_pairs(self, suffix):
        """The limits of the state, of the input and of both, all as rows on (x, u)."""
        on_state = [((*h, 0), b) for h, b in self.rows(f"state{suffix}")]
        return (*on_state, *(((0, 0, *h), b) for h, b in self.rows(f"input{suffix}")), *self.rows(f"joint{suffix}"))

    def explaining(self, i):
        """Row i of the extreme plants that fit the prior and the samples: its entries on (x, u), then its offset."""
        source, offset, columns = self.source, self.source["offset"] is not None, self.source["columns"]
        count, noise = len(columns), [(*self.noise, 0)[k] for k in columns]
        origin, length = (*(self.origin[k] for k in columns), *self.origin[: self.modelled]), count + offset
        samples, allowed = [add(exact(row), origin, -1) for row in source["samples"]], exact(source["bound"][i])
        for signs in itertools.product(*((1, -1) if eta else (0,) for eta in noise)):
            rows = [(axis(k, length, -sign), Fraction(0)) for k, sign in enumerate(signs) if sign]
            absorbed = [sign * eta for sign, eta in zip(signs, noise, strict=True)] + [0] * offset
            for sample, side in itertools.product(samples, (1, -1)):
                normal = add([side * x for x in sample[:count] + (1,) * offset], absorbed, -1)
                rows.append((normal, side * sample[count + i] + allowed + self.noise[i]))
            for k, side in itertools.product(range(count) if source["prior"] else (), (1, -1)):
                center, radius = (exact(source["prior"][part][i][k]) for part in ("center", "radius"))
                rows.append((axis(k, length, side), side * center + radius))
            for theta in vertices(tuple(rows), length):
                yield tuple(theta[columns.index(k)] if k in columns else 0 for k in range(3)), sum(theta[count:])

    def truths(self, i):
        """The same for any state: a stage is a filter, and a measured signal jumps to either end of its range."""
        if i < self.modelled:
            return list(self.explaining(i))
        if i < self.signals:
            ends = (self.d[name][i - self.modelled] for name in ("measured_min", "measured_max"))
            return [((0, 0, 0), end - self.origin[i]) for end in ends]
        source, pole = self.stages[i]
        offset = (1 - pole) * (self.origin[int(source)] - self.origin[i])
        return [(add(axis(i, 3, pole), axis(source, 3), 1 - pole), offset)]

    def model(self):
        delay = int(self.d["input_delay"])
        if delay and (self.stages.get(self.signals) != (2, 0) or 2 in self.source["columns"]):
            return False
        # Nothing bounds the effect of a state that the samples leave out.
        if not self.d["outputs"] and set(self.source["columns"]) != {*range(self.signals), 1 if delay else 2}:
            return False
        for i, (center, radius) in enumerate(zip(self.d["center"], self.d["radius"], strict=True)):
            found = [weights_of(add(theta, center, -1), self.axes) for theta, _ in self.truths(i)]
            if not found or None in found or not within(found, self.widths[i]):
                return False
            if not within([add(theta, center, -1) for theta in self.plant_rows[i]], radius):
                return False
        return True

    def disturbance(self):
        """Both bounds of the design cover what the true and the measured state can meet under the printed bound."""
        printed = exact((self.source["equations"] or self.source)["bound"])
        for i in range(2):
            offset = max((abs(offset) for _, offset in self.truths(i)), default=0)
            process = (printed[i] if i < self.modelled else 0) + offset
            sensed = max(dot(row[:2], eta) for row in self.plant_rows[i] for eta in corners((0, 0), self.noise))
            if (
                process > self.d["process_disturbance"][i]
                or process + self.noise[i] + sensed > self.d["disturbance"][i]
            ):
                return False
        return True

    def rounding(self):
        """The disturbance that is planned for covers the grid, and what one rounding of each value can lose."""
        single = self.d["precision"] == "single"
        least = Fraction(1, 2**25 if single else 2**54)  # half the spacing of floats, beside a value, is no less
        errors = [
            least * (r + single * abs(o)) * (single or o != 0) for r, o in zip(self.range, self.origin, strict=True)
        ]
        for i, (_, pole) in self.stages.items():
            errors[i] += least * (self.range[i] + abs(self.origin[i])) / (1 - pole) * (pole != 0)
        errors[2] += self.grid / 2
        moved = [max(dot(map(abs, row), errors) for row in rows) for rows in self.plant_rows]
        needed = add(add(self.d["disturbance"], errors[:2]), moved)
        allowances = self.d["state_allowance"] + self.d["input_allowance"]
        return within([needed], self.d["planning_disturbance"]) and within([errors], allowances)

    def successors(self, x, u, bound):
        reach = [[dot(row, (*x, u)) for row in rows] for rows in self.plant_rows]
        return itertools.product(*((min(ends) - w, max(ends) + w) for ends, w in zip(reach, bound, strict=True)))

    def invariance(self):
        bound = tuple(map(max, self.d["disturbance"], self.d["planning_disturbance"]))
        images = [y for x in self.tips for y in self.successors(x, dot(self.gain, x), bound)]
        return bool(self.tips) and within(self.tips, [FAR - 1] * 2) and keeps(self.terminal, images)

    def schur(self):
        """Jury's test. The trace and the determinant are affine in each row, so the vertices decide it."""
        loops = [[add(row[:2], self.gain, row[2]) for row in rows] for rows in self.plant_rows]
        return all(abs(a + d) - 1 < a * d - b * c < 1 for (a, b), (c, d) in itertools.product(*loops))

    def applied(self, u):
        """The extremes of what the actuator gets for a planned input: a point of the grid, clipped to the limits."""
        for value in {u - self.grid / 2, u + self.grid / 2}:
            for (h,), b in self.rows("input_limits"):
                if abs(h) == 1 and h * (u + self.origin[2]) <= b < h * (value + self.origin[2]):
                    value = h * b - self.origin[2]
            yield value

    def keeps_limits(self, x, u):
        pairs = [add((*true, value), self.origin) for true in corners(x, self.noise) for value in self.applied(u)]
        return keeps(self.on_pairs("_limits"), pairs)

    def limits(self):
        """The terminal set keeps the rows that are planned with, and whatever keeps those keeps the user's limits."""
        planned, at_rest = self.on_pairs(""), [(*x, dot(self.gain, x)) for x in self.tips]
        return keeps(planned, at_rest) and all(self.keeps_limits(pair[:2], pair[2]) for pair in vertices(planned, 3))

    def ranges(self):
        """Each entry of (x, u) stays in the range for which the rounding is bounded, by the plan or by its dynamics."""
        planned, bound = vertices(self.on_pairs(""), 3), self.d["planning_disturbance"]
        reached = [y for *x, u in corners((0, 0, 0), self.range) for y in self.successors(x, u, bound)]
        return all(
            any(all(abs(point[k]) <= size for point in points) for points in (planned, reached)[: 1 + (k < 2)])
            for k, size in enumerate(self.range)
        )

    def initial(self):
        """Run the stored plans from each corner, on every extreme plant and disturbance."""
        if (claim := self.document["initial"]) is None:
            return True
        lower, upper = (add(exact(claim[end]), self.origin[:2], -1) for end in ("lower", "upper"))
        middle, half = [x / 2 for x in add(upper, lower)], [x / 2 for x in add(upper, lower, -1)]
        if not keeps(self.rows("state_limits"), corners(add(middle, self.origin[:2]), half)):
            return False
        for x, (i, (source, _)) in itertools.product(corners(middle, half), self.stages.items()):
            if self.d["warm_up"] or not lower[i] <= (*x, 0)[int(source)] <= upper[i]:  # the memory at the first step
                return False
        half = add(half, add(self.noise, self.d["state_allowance"]))
        return self._covers(middle, half, self.document["evidence"]["initial"], claim["settling_steps"])

    def _covers(self, middle, half, node, steps):
        if isinstance(node, dict):
            step = axis(node["split"], 2, half[node["split"]] / 2)
            sides = zip((-1, 1), node["cases"], strict=True)
            return all(self._covers(add(middle, step, s), add(half, step, -1), case, steps) for s, case in sides)
        for t in corners((0, 0), (1, 1)):
            plan = [dot((1, *t), [c for (c,) in terms]) for terms in zip(*exact(node), strict=True)]
            states = {add(middle, (t[0] * half[0], t[1] * half[1]))}
            for j, c in enumerate(plan):
                pairs = [(*x, dot(self.gain, x) + c) for x in states]
                if not keeps(self.on_pairs("")[0 if j else len(self.d["state_b"]) :], pairs):
                    return False
                pairs = [(x, value) for *x, u in pairs for value in self.applied(u)]
                states = {y for x, u in pairs for y in self.successors(x, u, self.d["disturbance"])}
            cost = len(plan) + self.d["weight"][0][0] * dot(plan, plan) / self.d["gamma"]
            if cost >= steps or not keeps(self.terminal, states):
                return False
        return True


def within(points, sizes):
    return all(abs(x) <= size for point in points for x, size in zip(point, sizes, strict=True))
