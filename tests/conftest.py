"""The fixtures and settings that all tests share. docs/contributing.md describes them."""

import fcntl
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from harness.project import Project
from tests.support.project import create_project
from tsrflow.datasets.synthetic import draw_dataset

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# The long files go first, so that no worker is left alone with one at the end. The first needs no
# `built` project, and runs while the other worker builds it.
LONGEST = (
    "test_install",
    "test_edits",
    "test_nights",
    "test_retrain",
    "test_server",
    "test_sweep",
    "test_kill",
    "test_pipeline",
    "test_dependencies",
    "test_from_drawings",
    "test_temporary_copies",
    "test_user_pipeline",
    "test_upgrade",
    "test_trained",
)

# A test that needs one of these fixtures is marked `slow`, and `make check` leaves it out.
SLOW_FIXTURES = {"built", "real_data"}


def pytest_configure(config):
    """Set what libraries read as they are imported. The workers and all stages inherit it."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        return
    # Tests and stages compile the same few programs again and again.
    compile_cache = tempfile.TemporaryDirectory(prefix="tsrflow-jax-", ignore_cleanup_errors=True)
    config.add_cleanup(compile_cache.cleanup)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = compile_cache.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    # What commands remember about photos must stay out of the user's home folder.
    user_cache = tempfile.TemporaryDirectory(prefix="tsrflow-cache-", ignore_cleanup_errors=True)
    config.add_cleanup(user_cache.cleanup)
    os.environ["TSRFLOW_CACHE"] = user_cache.name
    # All stages fork from one preload helper, instead of from one per DVC command.
    os.environ["TSRFLOW_PRELOAD_OWNER"] = str(os.getpid())
    # The flows set this, and their stages would otherwise need a helper of their own.
    os.environ["PYTHONUNBUFFERED"] = "1"
    # Idle threads must sleep and not spin, or they take the core from the other worker.
    os.environ["OMP_WAIT_POLICY"] = "PASSIVE"
    os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by marker
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    ranks = {name: rank for rank, name in enumerate(LONGEST)}
    items.sort(key=lambda item: ranks.get(item.path.stem, len(ranks)))


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """One folder for all of a run's test processes."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def real_data():
    """The folder of real samples. Tests that need it are skipped without it."""
    if not os.environ.get("TSRFLOW_TEST_DATA"):
        pytest.skip("TSRFLOW_TEST_DATA is not set")
    return Path(os.environ["TSRFLOW_TEST_DATA"])


@pytest.fixture(scope="session")
def drawn(tmp_path_factory):
    """`drawn(layout)` is a folder of synthetic zips in that layout. Copy it before changing it."""
    root = tmp_path_factory.mktemp("drawn")

    def draw(layout):
        if not (root / layout).exists():
            (root / layout).mkdir()
            draw_dataset(layout, root / layout, tracks=2, scenes=9)
        return root / layout

    return draw


@pytest.fixture
def unpacked(drawn, tmp_path):
    """`unpacked(layout)` is a folder with those zips unpacked, which the test may change."""

    def unpack(layout):
        for archive in drawn(layout).glob("*.zip"):
            shutil.unpack_archive(archive, tmp_path / layout)
        return tmp_path / layout

    return unpack


@pytest.fixture(scope="session")
def built(shared_folder):
    """A project after `dvc repro` and a commit. Copy it before changing it."""
    project = Project(shared_folder / "built")
    log = shared_folder / "built.log"  # written last, so it also says that the build is complete
    with (shared_folder / "built.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not log.exists():
            shutil.rmtree(project.root, ignore_errors=True)
            output = create_project(project.root).run("dvc", "repro")
            project.commit()
            log.write_text(output)
    project.log = log.read_text()
    return project


@pytest.fixture
def project(built, tmp_path):
    """A copy of `built` that the test may change."""
    copy = built.copy(tmp_path)
    yield copy
    copy.kill_processes()
