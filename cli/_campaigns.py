"""The runs of ``setarith simulate``, one campaign for each way to call a controller."""

from argparse import Namespace
from collections import Counter
from typing import Any

from setarith.controller import Controller, Tracker
from setarith.verify import Certificate, Simulation, simulate

from ._output import Answer, progress, section

_EVERY_KIND = 27  # runs that hold each kind of request, plant and disturbance together
_TITLES = {"step": "Controller.step", "filter": "Hostile callers, through the filter", "track": "Moving set points"}


def campaigns(certificate: Certificate, options: Namespace) -> Answer:
    """Keys of the first campaign are at the top of the JSON, beside the violations and first failure of all."""
    settings = {name: getattr(options, name) for name in ("steps", "seed", "jobs", "scheduler")}
    controller, lines = Controller(certificate), list[str]()
    found: dict[str, Simulation] = {}
    for mode in [options.only] if options.only else _TITLES:
        try:
            policy = Tracker(controller) if mode == "track" else controller
        except ValueError as error:
            if options.only:
                return Answer.error(f"{options.certificate}: {error}")
            lines.append(f"{_TITLES[mode]}: not run, as {error}")
            continue
        wanted, set_points = "hostile" if mode == "filter" else None, "moving" if mode == "track" else None
        fewer = min(options.runs, max(options.runs // 4, _EVERY_KIND))  # a filter that acts is slower than a step
        settings["runs"] = fewer if found else options.runs
        with progress(f"{_TITLES[mode]}: run") as tell:
            found[mode] = simulate(certificate, policy, wanted=wanted, set_points=set_points, progress=tell, **settings)
        lines.append(f"{_TITLES[mode]}: {found[mode]}")

    checks, violations = Counter[str](), Counter[str]()
    for simulation in found.values():
        checks.update(simulation.checks)
        violations.update(simulation.violations)
    lines += section("Checked, with the number of steps:", (f"{name}: {count:,}" for name, count in checks.items()))
    failed = next((simulation for simulation in found.values() if simulation.failure), None)
    first = next(iter(found.values()))
    data = _totals(first) | {"summary": str(failed or first), "seed": first.seed, "violations": dict(violations)}
    data |= {"failure": failed and failed.failure, "modes": {mode: _totals(each) for mode, each in found.items()}}
    return Answer(int(failed is not None), lines, data)


def _totals(simulation: Simulation) -> dict[str, Any]:
    counts = {"runs": len(simulation.runs), "steps": simulation.steps, "checks": simulation.checks}
    return {"summary": str(simulation), **counts, "violations": simulation.violations}
