"""Clocks, and the problems that the benchmarks share."""

import functools
import json
import os
import time
import timeit
from pathlib import Path

import numpy as np

from setarith.controller import certify
from setarith.problem import Problem

_OWN = Path(__file__).parent.parent / "tests" / "problems"


def timed(call, *arguments):
    """The seconds that a call takes, and its answer."""
    start = time.perf_counter()
    answer = call(*arguments)
    return time.perf_counter() - start, answer


def median_time(call, seconds=0.5):
    """Of as many calls as fit in that time, and at least one."""
    times = [timed(call)[0]]
    while sum(times) < seconds and len(times) < 2000:
        times.append(timed(call)[0])
    return float(np.median(times))


def side_by_side(ours, peer, calls=1, seconds=1.0):
    """The median processor time of a call of each. Their runs alternate, so that both meet the same load."""
    runs = []
    while sum(map(sum, runs)) < seconds and len(runs) < 15:
        runs.append([timeit.timeit(call, number=calls, timer=time.process_time) for call in (ours, peer)])
    return (np.median(runs, axis=0) / calls).tolist()


class Figure(str):
    """A measured number as it is printed. It keeps its value, so that several runs have a median."""

    def __new__(cls, text, value):
        figure = super().__new__(cls, text)
        figure.value = value
        return figure


def shown(seconds):
    unit, size = next((pair for pair in (("s", 1), ("ms", 1e-3)) if seconds >= pair[1]), ("µs", 1e-6))
    return Figure(f"{float(f'{seconds / size:.3g}'):g} {unit}", seconds)


def factor(ratio):
    return Figure(f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.2g}×", ratio)


def median_cell(cells):
    """One cell of a table, from several runs. Of an even number, the lower middle one is taken."""
    if not all(isinstance(cell, Figure) for cell in cells):
        return cells[0]
    return sorted(cells, key=lambda cell: cell.value)[(len(cells) - 1) // 2]


def rotation(rng, n):
    """A random one. A reflection would undo itself in the plane, and so make repeated steps too easy."""
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    turn[:, 0] *= np.sign(np.linalg.det(turn))
    return turn


def problem_files(*names):
    """The named problems, or all. Those that the repository lacks come from SETARITH_REFERENCE_DATA."""
    folders = [Path(os.environ.get("SETARITH_REFERENCE_DATA", _OWN)) / "problems", _OWN]
    found = {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}
    if missing := [name for name in names if name not in found]:
        print(f"Skipped without SETARITH_REFERENCE_DATA: {', '.join(missing)}")
    return [found[name] for name in names or found if name in found]


@functools.cache
def certified(path):
    return certify(Problem.load(path))


def true_plant(path):
    """[A B] of the plant that made a simulated log, or None."""
    file = path.parent / "logs" / f"{path.stem}.true.json"
    return np.hstack([json.loads(file.read_text())[name] for name in "AB"]) if file.exists() else None
