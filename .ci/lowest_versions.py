"""Prints pip constraints that pin what a user installs to the lowest versions that pyproject.toml declares."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["testing"], *extras["parquet"]]:
    print(requirement.replace(">=", "=="))
