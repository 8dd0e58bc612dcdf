import numpy as np
import pytest

from mixedscore.structures import register_structure, registry


@pytest.fixture
def user_structures(monkeypatch):
    """One of each form, as lambdas, which plain pickle cannot send to a worker."""
    monkeypatch.setattr(registry, "_structures", dict(registry._BUILT_IN))
    register_structure(
        "band",
        covariance=lambda q, rho: np.eye(q) + rho * (np.eye(q, k=1) + np.eye(q, k=-1)),
        bounds={"rho": (-0.5, 0.5)},
    )
    register_structure(
        "cauchy", kernel=lambda distance, s: 1 / (1 + (distance / s) ** 2), bounds={"s": (0.5, 5)}
    )
    register_structure(
        "growth", loadings=lambda z, rate: np.exp(rate * z[:, 0]), bounds={"rate": (-0.5, 0.5)}
    )
