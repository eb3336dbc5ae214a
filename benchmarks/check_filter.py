"""A million hostile steps through the safety filter, for docs/tracking.md: python benchmarks/check_filter.py [STEPS]"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from measure import problem_files, true_plant

from setarith.controller import Problem, certify

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from hostile_loop import hostile_run

CASES = [
    ("double_integrator", {}),
    ("double_integrator", {"input_rate_max": 1.0}),
    ("double_integrator", {"input_rate_max": 1.5, "input_delay": 1, "input_resolution": 0.05}),
    ("wide_intervals", {}),
    ("one_sided", {"input_resolution": 0.05}),
    ("batch_reactor", {}),
    ("batch_reactor", {"input_rate_max": 1.0, "input_resolution": 0.01}),
    ("quadruple_tank", {"input_rate_max": 0.5, "input_delay": 2}),
]


def plants(path, problem):
    """The plant that made the log, or else corners of the given model."""
    if (plant := true_plant(path)) is not None:
        return [plant]
    model = problem.model.model
    return model.center + model.radius * np.random.default_rng(0).choice([-1, 1], (32, *model.shape)) * (1 - 1e-12)


def main(steps=1_000_000):
    columns = "Steps", "Changed", "Solver failing", "No time", "Not finite, refused", "Limits broken", "With no filter"
    print("| Problem | Actuator |", " | ".join(columns), "|")
    failed = False
    for seed, (name, actuator) in enumerate(CASES):
        (path,) = problem_files(name)
        result = certify(dataclasses.replace(Problem.load(path), **actuator))
        assert result.certificate is not None, result.reason
        seen, broken, unfiltered = hostile_run(result, plants(path, result.problem), int(steps) // len(CASES), seed)
        counts = [f"{seen[key]:,}" for key in ("steps", "changed", "failing solver", "no time")]
        bare = ", ".join(f"{kind} {sum(kind in each for each in unfiltered):,}" for kind in ("state", "input", "rate"))
        row = name, actuator, *counts, f"{seen['refused']:,} of {seen['not finite']:,}", dict(broken) or 0
        print("|", " | ".join(map(str, row)), f"| of {len(unfiltered):,} spells: {bare} |", flush=True)
        failed |= bool(broken or seen["uncertified"] or seen["refused"] < seen["not finite"])
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
