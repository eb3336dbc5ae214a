"""The paper's experiments and their baseline."""

from ._run import run_study

__all__ = ["run_study"]
