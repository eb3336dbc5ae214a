"""Certifies the measured reference logs, and prints a Markdown table. SETARITH_REFERENCE_DATA names their folder.

Each problem is certified as it stands, in a process of its own. The time is the processor's, with any diagnosis.
It is then certified from the first two thirds of its log, and that certificate is replayed on the last third.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from certificate_facts import held_share, model_kind, percent, stated_rate, table_head, table_row
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from setarith.controller import Problem, certify

ENOUGH = 0.3  # of the range that was asked for
FIRST_RUN = "Verdict", "Model", "Range held", "Time", "Memory"
LAST_THIRD = "Model from two thirds", "Steps outside on the last third", "Stated", "Largest error over its bound"


def mapped(maps, signals, inputs):
    """The signals and inputs in the design's units."""
    signals, inputs = signals.copy(), inputs.copy()
    for values, curves in ((signals, maps["outputs"]), (inputs, maps["inputs"])):
        for k, curve in enumerate(curves):
            if curve:
                values[:, k] = make_interp_spline(curve["knots"], curve["values"], k=1)(values[:, k])
    for k, curve in enumerate(maps["inputs"]):
        if gain := curve and curve["gain"]:
            inputs[:, k] *= gain["offset"] + gain["slope"] * signals[: len(inputs), gain["output"]]
    return signals, inputs


def error_ratios(document, stretch, first_row):
    """For each step from that row on, its largest error over what the certificate allows. One starts at every row."""
    design, signals, inputs = document["design"], stretch.signals, stretch.inputs[: len(stretch.signals) - 1]
    every, modelled = design["every"], signals.shape[1] - len(design["measured_min"])
    if len(inputs) < every:
        return np.zeros(0)
    if document.get("maps"):
        signals, inputs = mapped(document["maps"], signals, inputs)
    windows = sliding_window_view(inputs, every, axis=0)
    memory = np.zeros((len(windows), len(design["memory"])))
    pairs = np.hstack([signals[:-every], memory, windows.mean(axis=2)])
    for k, (source, pole) in enumerate(design["memory"], signals.shape[1]):
        pairs[:every, k] = pairs[:every, source]
        for row in range(every, len(pairs)):
            pairs[row, k] = pole * pairs[row - every, k] + (1 - pole) * pairs[row - every, source]
    origin = np.array(design["operating_state"] + design["operating_input"])
    pairs -= origin
    errors = signals[every:, :modelled] - origin[:modelled] - pairs @ np.transpose(design["center"][:modelled])
    along, radius = (pairs @ np.transpose(design["axes"]), "axis_radius") if design["axes"] else (pairs, "radius")
    allowed = np.abs(along) @ np.transpose(design[radius][:modelled]) + design["planning_disturbance"][:modelled]
    counted = (stretch.rows[: len(pairs)] >= first_row) & (np.arange(len(pairs)) >= design["warm_up"] * every)
    if document["source"]["log"]["held_only"]:
        counted &= ~np.ptp(windows, axis=2).any(axis=1)
    return (np.abs(errors) / allowed).max(axis=1)[counted]


def last_third(problem):
    rows = np.concatenate([stretch.rows for stretch in problem.stretches])
    cut = int(rows[2 * len(rows) // 3])
    result = certify(replace(problem, rows=(int(rows[0]), cut - 1)), diagnose=False)
    if result.certificate is None:
        return "none", "", "", ""
    document = result.certificate.to_json()
    ratios = np.concatenate([error_ratios(document, stretch, cut) for stretch in problem.stretches])
    outside = f"{percent((ratios > 1).mean())} ({(ratios > 1).sum()} of {len(ratios)})" if len(ratios) else "no steps"
    return model_kind(document), outside, percent(stated_rate(document)), f"{ratios.max(initial=0):.2f}"


def cause(result):
    if result.certificate is not None:
        return ""
    changes = ", ".join(f"{key} = {np.array(value, dtype=object).tolist()}" for key, value in result.suggestion.items())
    return f"{result.reason}. {' '.join(result.advice[:1])} " + (f"Proved with `{changes}`." if changes else "")


def judged(path):
    """The share of the range that is held, and the table's row."""
    problem, start = Problem.load(path), time.process_time()
    result = certify(problem)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    cost = f"{seconds:.0f} s", f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB"
    share = held_share(result, problem)
    held = ("", "") if result.certificate is None else (model_kind(result.certificate.to_json()), f"{share:.2f}")
    return share, table_row(f"`{path.stem}`", result.verdict, *held, *cost, *last_third(problem), cause(result))


def main(paths, jobs):
    print(table_head("Log", *FIRST_RUN, *LAST_THIRD, "Cause and suggestion"), flush=True)
    enough = 0
    with ProcessPoolExecutor(jobs, max_tasks_per_child=1) as pool:
        for share, row in pool.map(judged, paths):
            enough += share >= ENOUGH
            print(row, flush=True)
    print(f"\n{enough} of {len(paths)} hold set points over {ENOUGH} of the range that was asked for.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all")
    parser.add_argument("--jobs", type=int, default=1, help="how many logs are certified at a time")
    asked = parser.parse_args()
    folder = Path(os.environ.get("SETARITH_REFERENCE_DATA", ""), "problems", "measured")
    if not (known := {path.stem: path for path in sorted(folder.glob("*.toml"))}):
        parser.error(f"{folder} holds no problems: set SETARITH_REFERENCE_DATA to the folder of reference data")
    if unknown := set(asked.names) - set(known):
        parser.error(f"there is no log {unknown.pop()!r}: choose from {', '.join(known)}")
    main([known[name] for name in asked.names or known], asked.jobs)
