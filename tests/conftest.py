import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.needs import need

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real observations and products, with their expected results."""
    folder = os.environ.get("OBSDEN_TEST_DATA", "")
    need(folder and Path(folder).is_dir(), "OBSDEN_TEST_DATA does not name the real test data")
    return Path(folder).resolve()
