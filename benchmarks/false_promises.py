"""Counts the certificates that fail on the true plant, over random plants.

Usage: false_promises.py [FIRST LAST] [--poor] [--only outputs|states]

With --poor, the experiments are poor ones: a few sines, one step, a slow ramp, small inputs, or two that move together.
Each log is certified as outputs, and as states at a random step. A suggestion is followed once, unless it is to write
the states as outputs. Each certificate then runs on the true plant: under its own steps, through set-point steps, and
behind a caller that aims at the limits.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from random_plants import poor_case, random_case
from true_plants import closed_loop

from setarith.controller import Tracker, certify

OWN_STEPS, TRACKED_STEPS, HOSTILE_STEPS = 2_400, 1_600, 1_000  # of each certificate
HOLD = 200  # steps between changes of the set point
USEFUL = 0.5  # holdable share
ROLES = ("outputs", "states")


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


def main(seeds, draw, roles):
    counts = Counter()
    for seed in seeds:
        case, rng = draw(seed), np.random.default_rng(seed)
        every = int(rng.choice([1, 2, 5, 10, 20, 50]))
        logged = case.experiment + ", under feedback" * case.feedback
        for role in roles:
            problem = case.problem() if role == "outputs" else case.problem("states", every=every)
            outcome, words = judge(case, problem, rng)
            counts[role, case.kind, logged, outcome] += 1
            title = f"{seed} {case.kind}, {logged}, excitation {case.excitation:.2f}, {role}"
            print(f"{title}: {outcome} ({words})", flush=True)
    outcomes = ("useful", "weak", "refused", "false")
    print("\n| Written as | Plant | Experiment | " + " | ".join(outcomes) + " |")
    for group in sorted({key[:3] for key in counts}):
        print("| " + " | ".join([*group, *(str(counts[*group, outcome]) for outcome in outcomes)]) + " |")
    return int(any(key[3] == "false" for key in counts))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[0, 100])
    parser.add_argument("--poor", action="store_true")
    parser.add_argument("--only", choices=ROLES)
    asked = parser.parse_args()
    sys.exit(main(range(*asked.seeds), poor_case if asked.poor else random_case, [asked.only] if asked.only else ROLES))
