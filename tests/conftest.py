import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("searches")
# A test runner in the background ignores Ctrl-C, and would pass that on to its programs.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=["paper", "adaptive"])
def strategy(request):
    return request.param
