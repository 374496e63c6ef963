"""A small workspace whose nightly runs go wrong on demand, and the checks after each night."""

import os
import re
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from harness.project import Project, check_out, free_port, wait_for
from tsrflow import Recognizer
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.storage import read_table
from tsrflow.datasets.synthetic.gtsrb import training_track
from tsrflow.datasets.synthetic.randomness import generator_for
from tsrflow.datasets.synthetic.tracks import close_up, photograph

MODEL = "lenet_gabor"
# How the paths of the outputs start that git holds, and not DVC.
_UNCACHED_OUTPUTS = (f"metrics/{MODEL}.json", "metrics/review/", "data/linked/", "ledger/")
_FIRST_CLASS = 12
_TRACKS_OF_A_NEW_CLASS = 10


def megabytes(folder: Path) -> float:
    """Return the size of a folder, counting each file once however many hard links it has."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                facts = Path(parent, name).lstat()
                sizes[facts.st_ino] = facts.st_size
    return round(sum(sizes.values()) / 1e6, 2)


class Nights:
    """A workspace with one classifier on a folder of synthetic crops.

    Each method without a result is an event that can happen before a night. `run` runs the night.

    Attributes:
        project: The workspace.
        settings: Environment variables for the nightly runs.
        trained: The hashes of all crops that any model has trained on so far.
        tested: The hashes of all images that have been in the test split so far.
        pushed: The files in the DVC remote after the last night.
        log: The output of the last night.
    """

    def __init__(self, folder: Path, keep_nights: int, seed: int = 0) -> None:
        self.data = folder / "signs"
        self.remote = folder / "tsrflow-storage"
        self.rng = np.random.default_rng(seed)
        self.tracks: dict[int, int] = {}  # how many each class has had
        self.trained: set[str] = set()
        self.tested: set[str] = set()
        self.pushed: set[Path] = set()
        self.log = ""
        self.settings: dict[str, str] = {}
        for _ in range(4):
            self.add_a_class()
        self.project = project = check_out(folder / "project")
        project.run("git", "rm", "-rq", "tests", "docs", "benchmarks", "metrics")
        project.narrow({}, [MODEL])
        model = {"dataset": "own", "train.epochs": 3, "train.batch_size": 32, "balance": {}}
        project.set({f"classifiers.{MODEL}.{key}": value for key, value in model.items()})
        project.set({"datasets": {"own": {"path": str(self.data)}}, "split.validation": 0.2})
        project.set({"retrain.keep_nights": keep_nights, "retrain.retries": 0})
        project.commit()
        self.private = project.root / ".tsrflow/workspaces/full"

    def stay_the_same(self) -> None:
        """Change nothing."""

    def grow(self, class_id: int | None = None) -> None:
        """Add a track to a class, by default to a random one."""
        if class_id is None:
            class_id = int(self.rng.choice([c for c in self.tracks if self._folder(c).exists()]))
        track = self.tracks[class_id] = self.tracks.get(class_id, 0) + 1
        for frame, shot in enumerate(training_track(0, class_id, track)):
            pixels = photograph(
                generator_for(class_id, track, frame), close_up(shot, shot.border)[0]
            )
            write_image(self._folder(class_id) / f"{class_id:02}{track:03}_{frame:05}.png", pixels)

    def renew(self) -> None:
        """Replace the oldest track of a random class with a new one."""
        class_id = int(self.rng.choice(list(self.tracks)))
        self.grow(class_id)
        oldest = min(self._folder(class_id).iterdir(), key=lambda path: path.stat().st_mtime)
        for path in self._folder(class_id).glob(f"{oldest.name[:5]}_*"):
            path.unlink()

    def add_a_class(self) -> None:
        class_id = _FIRST_CLASS + len(self.tracks)
        for _ in range(_TRACKS_OF_A_NEW_CLASS):
            self.grow(class_id)

    def relabel(self) -> None:
        """Move a track into another class."""
        first, second = self.rng.permutation(np.array(sorted(self.data.iterdir())))[:2]
        track = self.rng.choice(sorted({path.name[:5] for path in first.iterdir()}))
        for path in first.glob(f"{track}_*"):
            path.rename(second / path.name)

    def lose_a_class(self) -> None:
        self._folder(_FIRST_CLASS).rename(self.data.with_name("lost"))

    def regain_the_class(self) -> None:
        self.data.with_name("lost").rename(self._folder(_FIRST_CLASS))

    def unmount(self) -> None:
        """Leave an empty folder in place of the data, as a disk that is not mounted does."""
        self.data.rename(self.data.with_name("unmounted"))
        self.data.mkdir()

    def mount(self) -> None:
        self.data.with_name("unmounted").replace(self.data)

    def cut_off_the_remote(self) -> None:
        """Put a file in place of the remote's folder, so that every push fails."""
        self.remote.rename(self.remote.with_name("unreachable"))
        self.remote.touch()

    def restore_the_remote(self) -> None:
        self.remote.unlink()
        self.remote.with_name("unreachable").rename(self.remote)

    def _folder(self, class_id: int) -> Path:
        return self.data / f"sign {class_id}"

    @contextmanager
    def server(self, **settings: str) -> Iterator[str]:
        """Start a Prefect server for the runs, with its database in the workspace."""
        port = free_port()
        url = f"http://127.0.0.1:{port}/api"
        home = {"PREFECT_HOME": str(self.project.root / ".tsrflow/prefect")}
        self.settings |= home | {"PREFECT_API_URL": url, "no_proxy": "127.0.0.1"}
        start = f"import flows.ui, time; server = flows.ui.start_server({port}); time.sleep(86400)"
        log = self.data.with_name("server.log")
        server = self.project.start("python", "-c", start, log=log, **home, **settings)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def answers() -> bool:
            with suppress(OSError), direct.open(f"{url}/health", timeout=5):
                return True
            return False

        try:
            wait_for(answers, pause=0.5)
            yield url
        finally:
            server.kill()
            self.project.kill_processes()

    def run(self, kill_after: float = 900) -> dict[str, Any]:
        """Run one night and check its result. Its `status` is -9 if the run was killed."""
        log = self.data.with_name("night.log")
        started = time.monotonic()
        flow = self.project.start("python", "-m", "flows.retrain", log=log, **self.settings)
        try:
            flow.wait(kill_after)
        except subprocess.TimeoutExpired:
            flow.kill()
        status = flow.wait()
        seconds = time.monotonic() - started
        wait_for(lambda: not Project(self.private).processes(), 60)
        self.log = log.read_text()
        self._check_splits()
        self._check_remote()
        return {
            "status": status,
            "seconds": round(seconds),
            "version": self._check_production(),
            "workspace_mb": megabytes(self.project.root),
            "prefect_mb": megabytes(self.project.root / ".tsrflow/prefect"),
            "data_mb": megabytes(self.data),
            "remote_mb": megabytes(self._storage()),
        }

    def _storage(self) -> Path:
        return self.remote if self.remote.is_dir() else self.remote.with_name("unreachable")

    def _check_splits(self) -> None:
        """No image may ever have been both trained on and tested on."""
        for root in (self.private, self.project.root):
            for path in (*root.glob("models/*/seen.parquet"), *root.glob("production/*/v*/seen*")):
                self.trained.update(read_table(path)["crop_hash"])
            for path in root.glob("data/split/own/split.parquet"):
                self.tested.update(read_table(path).filter(side="test")["content_hash"])
        assert self.trained and self.tested and not self.trained & self.tested

    def _check_remote(self) -> None:
        """Nothing may ever be removed from the remote."""
        files = self._storage().glob("files/md5/*/*")
        present = {path.relative_to(self._storage()) for path in files if path.suffix != ".tmp"}
        assert present >= self.pushed
        self.pushed = present

    def _check_production(self) -> str:
        """The production model must run, and its experiment must be whole. Return its version."""
        current = self.project.root / "production" / MODEL / "current"
        recognizer = Recognizer(current)
        assert (current / "network.onnx").exists()
        assert recognizer.classify(np.zeros((32, 32, 3), np.uint8)).name in recognizer.names
        lineage = self.project.json(f"production/{MODEL}/current/lineage.json")
        baseline = lineage["baseline"]
        ref = f"refs/exps/{baseline[:2]}/{baseline[2:]}/{lineage['experiment']}"
        lock = self.project.run("git", "show", f"{ref}:dvc.lock")
        for outputs in re.findall(r"    outs:\n((?:    [- ].*\n)*)", lock):
            for path, name in re.findall(r"path: (.*)\n.*\n *md5: (\S+)", outputs):
                is_cached = not path.startswith(_UNCACHED_OUTPUTS)
                for store in (self._storage(), self.project.root / ".dvc/cache"):
                    assert not is_cached or _holds(store, name), (store, path)
        return lineage["version"]


def _holds(store: Path, name: str) -> bool:
    path = store / "files/md5" / name[:2] / name[2:]
    if not path.is_file():
        return False
    inner = re.findall(r'"md5": "(\w+)"', path.read_text()) if name.endswith(".dir") else []
    return all(_holds(store, one) for one in inner)
