import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("TRELLIS_PUBLIC_DATA")
    if not folder:
        pytest.skip("set TRELLIS_PUBLIC_DATA to the folder that holds the public corpora")
    return Path(folder).resolve()


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
