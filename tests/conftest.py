import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does


@pytest.fixture(autouse=True)
def home(tmp_path, tmp_path_factory, monkeypatch):
    """A private ENDLING_HOME. Its compile cache is shared between tests, which saves minutes."""
    folder = tmp_path / "home"
    folder.mkdir()
    shared = tmp_path_factory.getbasetemp()
    cache = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "compiled"
    cache.mkdir(mode=0o700, exist_ok=True)
    monkeypatch.setenv("ENDLING_HOME", str(folder))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache))
    return folder


@pytest.fixture
def outside():
    """Finds a folder of third-party files beside the checkout, or skips the test."""

    def find(name):
        root = Path(os.environ.get("ENDLING_TEST_DATA", Path(__file__).parents[2] / "shared"))
        if not (root / name).exists():
            pytest.skip(f"the third-party '{name}' files are not under ENDLING_TEST_DATA")
        return root / name

    return find


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty current folder."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "work"
