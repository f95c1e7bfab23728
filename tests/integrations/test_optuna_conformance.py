"""Optuna's own tests of a sampler, which its older releases do not ship."""

import pytest

from vmo_asktell.integrations.optuna import MeshSampler

conformance = pytest.importorskip("optuna.testing.pytest_samplers")


class TestConformance(
    conformance.BasicSamplerTestCase,
    conformance.RelativeSamplerTestCase,
    conformance.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: MeshSampler(seed=0)
