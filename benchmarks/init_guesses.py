"""How often `setarith init` guesses the roles of a log's columns wrongly, with no names to help it.

Usage: python benchmarks/init_guesses.py [COUNT]
"""

import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from simulated_logs import anonymous_log

from setarith.problem._init import init

FIRST_SEED = 1_000_000  # far from the logs on which the guesses were tuned


def guess(seed, folder):
    """The log, each column's true and guessed role, and the file that init wrote."""
    log, truth = anonymous_log(seed, folder / "log.csv")
    text = init(folder / "log.csv", folder / f"{seed}.toml")[0].read_text()
    return log, truth, re.findall(r"(?m)^#   \d+  .*?: (time|state|output|input|measured|not used)", text), text


def main(count):
    tally = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            log, truth, roles, text = guess(seed, Path(folder))
            right = np.array_equal([role.replace("state", "output") for role in roles], truth)
            kind = "under feedback" if log.closed else "open loop"
            tally[kind, "right" if right else "wrong", "unsure" if "# Unsure" in text else "sure"] += 1
            if right:
                tally[
                    "states" if log.is_state else "outputs", "written as", "states" if "state" in roles else "outputs"
                ] += 1
    for key, number in sorted(tally.items()):
        print(f"{number:5}", *key)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
