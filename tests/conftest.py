import fcntl
import os
import shutil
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
    "test_upgrade",
)

# A test that needs one of these fixtures is marked `slow`, and `make check` leaves it out.
SLOW_FIXTURES = {"built", "real_data"}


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


@pytest.fixture(scope="session", autouse=True)
def shared_start_up(shared_folder):
    """Let the stages of all tests share one preload helper, and the programs that JAX compiles."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TSRFLOW_PRELOAD_OWNER", str(os.getpid()))
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(shared_folder / "jax"))
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        yield


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("TSRFLOW_TEST_DATA"):
        pytest.skip("TSRFLOW_TEST_DATA is not set")
    return Path(os.environ["TSRFLOW_TEST_DATA"])


@pytest.fixture(scope="session")
def drawn(tmp_path_factory):
    """`drawn(layout)` is a folder of that layout's zips. Copy it before changing it."""
    root = tmp_path_factory.mktemp("drawn")

    def draw(layout):
        if not (root / layout).exists():
            (root / layout).mkdir()
            draw_dataset(layout, root / layout, tracks=2, scenes=9)
        return root / layout

    return draw


@pytest.fixture
def unpacked(drawn, tmp_path):
    def unpack(layout):
        for archive in drawn(layout).glob("*.zip"):
            shutil.unpack_archive(archive, tmp_path / layout)
        return tmp_path / layout

    return unpack


@pytest.fixture(scope="session")
def built(shared_folder):
    """A project after `dvc repro` and a commit. Copy it before changing it."""
    project, log = Project(shared_folder / "built"), shared_folder / "built.log"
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
    copy = built.copy(tmp_path)
    yield copy
    copy.kill_processes()
