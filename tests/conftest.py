import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, max_examples=30, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data, which holds other people's logs and so is not in the repository."""
    folder = os.environ.get("SETARITH_REFERENCE_DATA")
    if not folder:
        pytest.skip("set SETARITH_REFERENCE_DATA to the folder of reference data")
    return Path(folder)


def pytest_collection_modifyitems(items):
    if not os.environ.get("SETARITH_SLOW"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="set SETARITH_SLOW=1 to run the slow tests"))
