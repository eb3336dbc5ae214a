"""The figures of docs/equations.md: certified problems against flows that SciPy integrates from other formulas.

python benchmarks/check_equations.py [NAME ...]
"""

import sys
from pathlib import Path

import numpy as np

from setarith.controller import InfeasibleError, certify
from setarith.problem import Problem

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from nonlinear_plants import FILES, FROM_FILES

STEPS, SLOPES, STATES = 100_000, 3_000, 5_000
LOOPS, LOOP_STEPS, AT_ONCE = 1_000, 40, 200


def starts(problem, controller, random):
    """Feasible states. Every other one is moved out along its ray, to the edge of the feasible states."""
    origin, found = controller.design.operating_state, []
    while len(found) < LOOPS:
        state = random.uniform(problem.state_min, problem.state_max)
        if controller.feasible(state):
            for stride in 0.5 ** np.arange(8) if len(found) % 2 else ():
                further = np.clip(state + stride * (state - origin), problem.state_min, problem.state_max)
                state = further if controller.feasible(further) else state
            found.append(state)
    return np.array(found)


def failed_loops(plant, problem, result, random):
    """How many loops break a limit or lose their plan. Each has its own parameters, and a disturbance at its bound."""
    controllers, failed = [result.controller() for _ in range(AT_ONCE)], 0
    first, parameters = starts(problem, controllers[0], random), plant.sample(LOOPS)[1]
    for batch in np.split(np.arange(LOOPS), LOOPS // AT_ONCE):
        states, bad = first[batch], np.zeros(AT_ONCE, dtype=bool)
        inputs, signs = np.zeros((AT_ONCE, len(problem.input_names))), random.choice([-1, 1], states.shape)
        for controller in controllers:
            controller.reset()
        for _ in range(LOOP_STEPS):
            for k, controller in enumerate(controllers):
                try:
                    inputs[k] = controller.step(states[k]).input
                except InfeasibleError:
                    bad[k] = True
            # A third of the loops keep their disturbance, a third push outward, and a third draw it anew.
            signs[1::3] = np.where(states[1::3] < plant.point[: plant.n], -1, 1)
            signs[2::3] = random.choice([-1, 1], signs[2::3].shape)
            states = plant.step(np.hstack([states, inputs]).T, parameters[:, batch]).T + signs * problem.disturbance
            signals = np.hstack([states, inputs])
            bad |= ~((plant.lower <= signals) & (signals <= plant.upper)).all(axis=1)
        failed += int(bad.sum())
    return failed


def main():
    print("| Problem | Feasible states | Room used | Widest entry | Failed loops |\n|---|---|---|---|---|")
    is_sound = True
    for name in sys.argv[1:] or FROM_FILES:
        plant, problem, random = FROM_FILES[name], Problem.load(FILES / f"{name}.toml"), np.random.default_rng(0)
        result = certify(problem)
        controller, design = result.controller(), result.certificate.design
        states = random.uniform(problem.state_min, problem.state_max, (STATES, plant.n))
        share = np.mean([controller.feasible(state) for state in states])
        used = plant.usage(design.center, design.radius, design.process_disturbance - problem.disturbance, STEPS)
        ratio, failed = plant.width_ratio(design.radius, SLOPES), failed_loops(plant, problem, result, random)
        print(f"| {name} | {share:.1%} | {used:.4f} | {ratio:.2f} | {failed} of {LOOPS} |", flush=True)
        is_sound &= bool(used <= 1 and not failed)
    return 0 if is_sound else 1


if __name__ == "__main__":
    sys.exit(main())
