"""Counts the certificates that fail on the true plant, over random plants.

Ordinary and poor plants are linear. A poor one's experiment is a few sines, one step, a slow ramp, small inputs, or two
that move together. Their logs are certified as outputs, and as states at a random step. Curved plants and those with
many inputs are certified as outputs. A suggestion is followed once, unless it is to write the states as outputs.

Each certificate then runs on the true plant: under its own steps, through set-point steps, and behind a caller that
aims at the limits. A failure is "beyond the log" if the result warned of reaching far past the log, and all runs pass
once the plant is made linear there. Any other is "false". Ctrl-C or SIGTERM ends the run with the table so far.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import argparse
import multiprocessing
import signal
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from certificate_facts import held_share, model_kind, percent, stated_rate, table_head, table_row
from random_plants import curved_case, many_case, poor_case, random_case
from true_plants import HammersteinWiener, closed_loop

from setarith.controller import Tracker, certify

OWN_STEPS, TRACKED_STEPS, HOSTILE_STEPS = 2_400, 1_600, 1_000  # of each certificate
HOLD = 200  # steps between changes of the set point
USEFUL = 0.5  # holdable share
ROLES = ("outputs", "states")
DRAWS = {"ordinary": random_case, "poor": poor_case, "curved": curved_case, "many": many_case}
OUTCOMES = ("useful", "weak", "refused", "beyond the log", "false", "error")


@dataclass
class Finding:
    outcome: str
    words: str
    model: str | None = None
    warned: bool = False  # of reaching far past the log
    stated: float | None = None  # share of steps outside the bound
    outside: int = 0
    steps: int = 0
    group: tuple[str, ...] = ()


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


def loops(plant, result, policies):
    """Each policy's name and run, up to the first that fails."""
    for name, controller, steps, policy in policies:
        yield name, (loop := closed_loop(plant, controller, result.problem, steps, policy))
        if loop.failure is not None:
            return


def certified(problem, follow):
    """The result at the first run, or else the one with its suggestion."""
    # The diagnosis of states that fail the cross-check is a whole search as outputs, whose suggestion is not followed.
    result = certify(problem, diagnose=follow and problem.has_outputs)
    if follow and not problem.has_outputs and result.certificate is None and result.stage != "cross-check":
        result = certify(problem)
    if follow and result.certificate is None and result.suggestion and "outputs" not in result.suggestion:
        return certify(replace(problem, **result.suggestion), diagnose=False)
    return result


def judge(case, problem, rng, follow=True):
    result = certified(problem, follow)
    if result.certificate is None:
        return Finding("refused", f"{result.stage}: {result.reason[:60]}")
    document, share = result.certificate.to_json(), result.holdable_share or 0
    if not np.array_equal(result.problem.signal_box, problem.signal_box):  # narrower limits must not flatter it
        share = min(share, held_share(result, problem))
    cautions = [check.name for check in result.checks if "CAUTION" in check.detail]
    model, warned = model_kind(document), "reach beyond the log" in cautions
    words = f"{model}, share {share:.2f}, every {result.design.every}"
    words += ", as suggested" * (result.problem is not problem) + "".join(f", caution on {name}" for name in cautions)
    found = Finding("useful" if share >= USEFUL else "weak", words, model, warned, stated_rate(document))
    policies = list(runs(result, rng))
    for name, loop in loops(case.plant, result, policies):
        found.outside += loop.surprises
        found.steps += len(loop.inputs)
        found.words += f", {loop.surprises} unexplained under {name}" * bool(loop.surprises)
    found.words += f", {percent(found.outside / max(found.steps, 1))} outside, {percent(found.stated)} stated"
    if loop.failure is not None:
        found.outcome = "beyond the log" if warned and passes_if_linear_beyond(case, result, policies) else "false"
        found.words += f"; {name}, {loop.failure[:70]}"
    return found


def passes_if_linear_beyond(case, result, policies):
    if not isinstance(case.plant, HammersteinWiener):
        return False
    plant = case.plant.linear_beyond(case.outputs, case.inputs)
    return all(loop.failure is None for _, loop in loops(plant, result, policies))


def findings_of(draw, seed, roles, follow):
    """A line and a finding for each role."""
    case, rng, findings = DRAWS[draw](seed), np.random.default_rng(seed), []
    every = int(rng.choice([1, 2, 5, 10, 20, 50]))
    logged = case.experiment + ", under feedback" * case.feedback
    for role in roles:
        start = time.process_time()
        try:
            found = judge(case, case.problem() if role == "outputs" else case.problem(role, every=every), rng, follow)
        except Exception:  # one crash must not cost the whole run
            found = Finding("error", traceback.format_exc(limit=-3))
        found.group = role, case.kind, logged
        title = f"{seed} {case.kind}, {logged}, excitation {case.excitation:.2f}, {role}"
        findings.append((f"{title}: {found.outcome} ({found.words}) {time.process_time() - start:.0f} s", found))
    return findings


def summary(findings):
    """The count of each outcome, then the observed and the stated share of all steps that are outside the bound."""
    counts = [sum(each.outcome == outcome for each in findings) for outcome in OUTCOMES]
    ran = [each for each in findings if each.steps]
    stating = [each for each in ran if each.stated is not None]
    observed = sum(each.outside for each in ran) / sum(each.steps for each in ran) if ran else None
    stated = (
        np.average([each.stated for each in stating], weights=[each.steps for each in stating]) if stating else None
    )
    return *counts, percent(observed), percent(stated)


def print_tables(findings):
    titles = *(outcome.capitalize() for outcome in OUTCOMES), "Steps outside", "Stated"
    print("\n" + table_head("Written as", "Plant", "Experiment", *titles))
    for group in sorted({each.group for each in findings}):
        print(table_row(*group, *summary([each for each in findings if each.group == group])))
    for role in sorted({each.group[0] for each in findings}):
        print(table_row(role, "all", "", *summary([each for each in findings if each.group[0] == role])))
    print(table_row("all", "all", "", *summary(findings)))
    print(table_row("all", "no caution on reach", "", *summary([each for each in findings if not each.warned])))
    print("\n" + table_head("Model", *titles))
    for model in sorted({each.model for each in findings if each.model}):
        print(table_row(model, *summary([each for each in findings if each.model == model])))
    sys.stdout.flush()


def main(seeds, draw, roles, follow, jobs):
    """The exit status: 1 after a false certificate or an error, and else 130 if the run was cut short."""
    findings, status = [], 0
    pool = ProcessPoolExecutor(jobs, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for done in as_completed([pool.submit(findings_of, draw, seed, roles, follow) for seed in seeds]):
            for line, found in done.result():
                findings.append(found)
                print(line, flush=True)
    except KeyboardInterrupt:
        status = 130
        print(f"\nStopped after {len(findings) // len(roles)} of {len(seeds)} plants.")
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # a second one must not cut the table short
            signal.signal(number, signal.SIG_IGN)
        print_tables(findings)
        for worker in multiprocessing.active_children():
            worker.kill()
        pool.shutdown()
    return int(any(each.outcome in ("false", "error") for each in findings)) or status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", type=int, nargs="*", default=[0, 100], help="the first, and the one after the last")
    parser.add_argument("--draw", choices=DRAWS, default="ordinary")
    parser.add_argument("--only", choices=ROLES)
    parser.add_argument("--first-run", action="store_true", help="make no diagnosis, and follow no suggestion")
    parser.add_argument("--jobs", type=int, default=1, help="how many plants are judged at a time")
    asked = parser.parse_args()
    roles = [asked.only] if asked.only else ROLES if asked.draw in ("ordinary", "poor") else ROLES[:1]
    sys.exit(main(range(*asked.seeds), asked.draw, roles, not asked.first_run, asked.jobs))
