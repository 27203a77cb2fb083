import pytest
from support.training import STEPS


@pytest.fixture(params=STEPS)
def step(request):
    return request.param


@pytest.fixture(params=["diag", "full"])
def covariance(request):
    return request.param
