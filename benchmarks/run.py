"""Runs the benchmarks, or those named: python benchmarks/run.py [--runs N] [steps products ...]

Each peer is measured in the same run, on one thread, and its answers are compared with ours.
With several runs, each time and each ratio is the median of its own values.
"""

import argparse
import os
import platform
import sys
from importlib.metadata import version

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))


def main(names, runs):
    import bench_control
    import bench_filter
    import bench_logs
    import bench_polytopes
    import bench_products
    import bench_scalars
    from measure import median_cell

    parts = (
        bench_control.steps,
        bench_filter.filter_steps,
        bench_products.products,
        bench_scalars.scalars,
        bench_scalars.zonotope_steps,
        bench_scalars.reachability,
        bench_polytopes.polytope_sums,
        bench_polytopes.polytope_rows,
        bench_logs.identification,
        bench_control.loops,
        bench_logs.jobs,
        bench_logs.scaling,
        bench_logs.outputs,
        bench_control.safety,
    )
    known = {part.__name__: part for part in parts}
    if unknown := set(names) - set(known):
        sys.exit(f"there is no benchmark {unknown.pop()!r}: choose from {', '.join(known)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "daqp", "cvxpy", "clarabel"))
    print(f"Python {platform.python_version()} on {platform.machine()}; {libraries}")
    for name in names or known:
        print(f"\n## {name}: {known[name].__doc__}\n")
        tables = [list(known[name]()) for _ in range(runs)]
        for rows in zip(*tables, strict=True):
            print("|", " | ".join(str(median_cell(cells)) for cells in zip(*rows, strict=True)), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--runs", type=int, default=1)
    main(**vars(parser.parse_args()))
