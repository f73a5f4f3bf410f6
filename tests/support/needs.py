import os

import pytest


def need(present, reason):
    """Skip a test that lacks data or a program, except under .ci/run, where all must run."""
    if present:
        return
    if os.environ.get("OBSDEN_TEST_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)
