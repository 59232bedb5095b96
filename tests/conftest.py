import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """The data are small, and test workers run side by side."""
    with threadpool_limits(1):
        yield
