import tempfile

import pytest

from tests.harness.sweep.stage import Stage


@pytest.fixture(autouse=True)
def own_cache_and_locks(tmp_path, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture
def stage(tmp_path):
    made = Stage(tmp_path)
    yield made
    made.close()
