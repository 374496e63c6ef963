"""A small workspace whose nights go wrong on demand, and what must hold after each of them."""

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
_FIRST_TRACKS = 10


def megabytes(folder: Path) -> float:
    """Each file once, however many names it has."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                facts = Path(parent, name).lstat()
                sizes[facts.st_ino] = facts.st_size
    return round(sum(sizes.values()) / 1e6, 2)


class Nights:
    def __init__(self, folder: Path, keep_nights: int, seed: int = 0) -> None:
        self.data, self.remote = folder / "signs", folder / "tsrflow-storage"
        self.rng, self.tracks = np.random.default_rng(seed), dict[int, int]()
        self.trained, self.tested, self.pushed = set[str](), set[str](), set[Path]()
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
        pass

    def grow(self, class_id: int | None = None) -> None:
        if class_id is None:
            class_id = int(self.rng.choice([c for c in self.tracks if self._folder(c).exists()]))
        track = self.tracks[class_id] = self.tracks.get(class_id, 0) + 1
        for frame, shot in enumerate(training_track(0, class_id, track)):
            pixels = photograph(
                generator_for(class_id, track, frame), close_up(shot, shot.border)[0]
            )
            write_image(self._folder(class_id) / f"{class_id:02}{track:03}_{frame:05}.png", pixels)

    def renew(self) -> None:
        self.grow(class_id := int(self.rng.choice(list(self.tracks))))
        oldest = min(self._folder(class_id).iterdir(), key=lambda path: path.stat().st_mtime)
        for path in self._folder(class_id).glob(f"{oldest.name[:5]}_*"):
            path.unlink()

    def add_a_class(self) -> None:
        class_id = 12 + len(self.tracks)
        for _ in range(_FIRST_TRACKS):
            self.grow(class_id)

    def relabel(self) -> None:
        first, second = self.rng.permutation(np.array(sorted(self.data.iterdir())))[:2]
        track = self.rng.choice(sorted({path.name[:5] for path in first.iterdir()}))
        for path in first.glob(f"{track}_*"):
            path.rename(second / path.name)

    def lose_a_class(self) -> None:
        self._folder(12).rename(self.data.with_name("lost"))

    def regain_the_class(self) -> None:
        self.data.with_name("lost").rename(self._folder(12))

    def unmount(self) -> None:
        self.data.rename(self.data.with_name("unmounted"))
        self.data.mkdir()

    def mount(self) -> None:
        self.data.with_name("unmounted").replace(self.data)

    def cut_off_the_remote(self) -> None:
        self.remote.rename(self.remote.with_name("unreachable"))
        self.remote.touch()

    def restore_the_remote(self) -> None:
        self.remote.unlink()
        self.remote.with_name("unreachable").rename(self.remote)

    def _folder(self, class_id: int) -> Path:
        return self.data / f"sign {class_id}"

    @contextmanager
    def server(self, **settings: str) -> Iterator[str]:
        """A real Prefect server for the runs, with its database in the workspace."""
        url = f"http://127.0.0.1:{(port := free_port())}/api"
        home = {"PREFECT_HOME": str(self.project.root / ".tsrflow/prefect")}
        self.settings |= home | {"PREFECT_API_URL": url, "no_proxy": "127.0.0.1"}
        start = f"import flows.ui, time; held = flows.ui.start_server({port}); time.sleep(86400)"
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
        """One night, and its checks. The status is -9 if the run was killed."""
        log, started = self.data.with_name("night.log"), time.monotonic()
        flow = self.project.start("python", "-m", "flows.retrain", log=log, **self.settings)
        try:
            flow.wait(kill_after)
        except subprocess.TimeoutExpired:
            flow.kill()
        status, seconds = flow.wait(), time.monotonic() - started
        wait_for(lambda: not Project(self.private).processes(), 60)
        self.log = log.read_text()
        self._check_sides()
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

    def _check_sides(self) -> None:
        for root in (self.private, self.project.root):
            for path in (*root.glob("models/*/seen.parquet"), *root.glob("production/*/v*/seen*")):
                self.trained.update(read_table(path)["crop_hash"])
            for path in root.glob("data/split/own/split.parquet"):
                self.tested.update(read_table(path).filter(side="test")["content_hash"])
        assert self.trained and self.tested and not self.trained & self.tested

    def _check_remote(self) -> None:
        files = self._storage().glob("files/md5/*/*")
        held = {path.relative_to(self._storage()) for path in files if path.suffix != ".tmp"}
        assert held >= self.pushed
        self.pushed = held

    def _check_production(self) -> str:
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
                for store in (self._storage(), self.project.root / ".dvc/cache"):
                    assert path == f"metrics/{MODEL}.json" or _holds(store, name), (store, path)
        return lineage["version"]


def _holds(store: Path, name: str) -> bool:
    if not (path := store / "files/md5" / name[:2] / name[2:]).is_file():
        return False
    inner = re.findall(r'"md5": "(\w+)"', path.read_text()) if name.endswith(".dir") else []
    return all(_holds(store, one) for one in inner)
