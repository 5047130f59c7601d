import os
import tempfile
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does


def pytest_configure(config):
    """One compile cache serves every test and every process, which saves minutes."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="endling-compiled-")
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
        os.environ["ENDLING_HOME"] = f"{cache.name}/home"  # for fixtures that outlast `home`


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """A private ENDLING_HOME."""
    folder = tmp_path / "home"
    folder.mkdir()
    monkeypatch.setenv("ENDLING_HOME", str(folder))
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
