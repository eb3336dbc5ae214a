"""Counts the certificates that fail on the true plant, over random plants. Usage: false_promises.py [FIRST LAST]

Each log is certified as outputs, and as states at a random step. A suggestion is followed once, unless it is to write
the states as outputs. Each certificate then runs on the true plant: under its own steps, through set-point steps, and
behind a caller that aims at the limits.
"""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from random_plants import random_case
from true_plants import closed_loop

from setarith.controller import Tracker, certify

OWN_STEPS, TRACKED_STEPS, HOSTILE_STEPS = 2_400, 1_600, 1_000  # of each certificate
HOLD = 200  # steps between changes of the set point
USEFUL = 0.5  # holdable share


def runs(result, rng):
    """Each policy's name, controller, number of steps and step function. None stands for the controller's own steps."""
    controller, problem = result.controller(), result.problem
    yield "step", controller, OWN_STEPS, None
    if result.set_point_range:
        tracker = Tracker(controller)
        lowest, highest = np.array(list(result.set_point_range.values())).T
        targets = rng.uniform(lowest, highest, (TRACKED_STEPS // HOLD, len(lowest)))
        targets[::2] = np.where(rng.random(targets[::2].shape) < 0.5, lowest, highest)
        yield "set points", controller, TRACKED_STEPS, lambda k, y: tracker.step(y, targets[k // HOLD])
    chance_to_switch = np.repeat([0.01, 0.1, 0.01, 0.4], HOSTILE_STEPS // 4)[:, None]
    switches = np.cumsum(rng.random((HOSTILE_STEPS, len(problem.input_names))) < chance_to_switch, axis=0)
    wishes = np.where(switches % 2, problem.input_min, problem.input_max)
    yield "hostile caller", controller, HOSTILE_STEPS, lambda k, y: controller.filter(y, wishes[k])


def judge(case, problem, rng):
    """The outcome, and a few words on it."""
    result = certify(problem, diagnose=False)
    if result.certificate is None and result.stage != "cross-check":
        result = certify(problem)
    if result.suggestion and "outputs" not in result.suggestion:
        result = certify(replace(problem, **result.suggestion), diagnose=False)
    if result.certificate is None:
        return "refused", f"{result.stage}: {result.reason[:60]}"
    words = f"share {result.holdable_share or 0:.2f}, every {result.design.every}"
    words += ", with a caution" * any("CAUTION" in check.detail for check in result.checks)
    for name, controller, steps, policy in runs(result, rng):
        loop = closed_loop(case.plant, controller, result.problem, steps, policy)
        words += f", {loop.surprises} unexplained under {name}" * bool(loop.surprises)
        if loop.failure is not None:
            return "false", f"{words}; {name}, {loop.failure[:70]}"
    return "useful" if (result.holdable_share or 0) >= USEFUL else "weak", words


def main(seeds):
    counts = Counter()
    for seed in seeds:
        case, rng = random_case(seed), np.random.default_rng(seed)
        every = int(rng.choice([1, 2, 5, 10, 20, 50]))
        logged = "feedback" if case.feedback else "open loop"
        for role, problem in (("outputs", case.problem()), ("states", case.problem("states", every=every))):
            outcome, words = judge(case, problem, rng)
            counts[role, case.kind, logged, outcome] += 1
            title = f"{seed} {case.kind}, {logged}, excitation {case.excitation:.2f}, {role}"
            print(f"{title}: {outcome} ({words})", flush=True)
    outcomes = ("useful", "weak", "refused", "false")
    print("\n| Written as | Plant | Logged in | " + " | ".join(outcomes) + " |")
    for group in sorted({key[:3] for key in counts}):
        print("| " + " | ".join([*group, *(str(counts[*group, outcome]) for outcome in outcomes)]) + " |")
    return int(any(key[3] == "false" for key in counts))


if __name__ == "__main__":
    sys.exit(main(range(*map(int, sys.argv[1:3])) if sys.argv[1:] else range(100)))
