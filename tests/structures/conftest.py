import pytest

from mixedscore.structures import registry


@pytest.fixture(autouse=True)
def forget_registered_structures(monkeypatch):
    monkeypatch.setattr(registry, "_structures", dict(registry._BUILT_IN))
