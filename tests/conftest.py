import signal

import pytest
from hypothesis import HealthCheck, settings

from vmo_asktell import MeshOptimizer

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


@pytest.fixture(params=["memory", "file"])
def pair(request, tmp_path):
    """Makes an optimiser and a second view of it: another process's, where there is a file."""
    from searches import optimizer  # only now are its assertions registered for rewriting

    def make(*arguments, **options):
        if request.param == "memory":
            return (optimizer(*arguments, **options),) * 2
        opt = optimizer(*arguments, storage=tmp_path / "s.db", **options)
        return opt, MeshOptimizer.load(tmp_path / "s.db")

    return make
