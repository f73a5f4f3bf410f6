import shutil

import pytest


@pytest.fixture
def igs(real_results, tmp_path):
    """A copy of the results of igs-2020-303."""
    return shutil.copytree(real_results("igs-2020-303"), tmp_path / "igs")


@pytest.fixture
def three_days(real_results, tmp_path):
    """A copy of the results of igs-2016-001-003, where one day lacks a station."""
    return shutil.copytree(real_results("igs-2016-001-003"), tmp_path / "three")
