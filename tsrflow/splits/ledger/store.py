"""Where a data set's ledger is kept, and how each of its files reaches every copy.

| folder | why |
|---|---|
| `ledger/NAME/` | Git carries it to other clones. |
| `.tsrflow/history/NAME/` | It outlasts the checkout of an older commit. The flows share it. |

A flow or a temporary experiment writes to its own `ledger/NAME/` and to the user's. A synthetic
data set can be generated again and may have a real one's name. So its ledger is kept apart, and
travels in the `split` stage's output instead of in git.
"""

import os
import shutil
import subprocess
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.errors import counted
from tsrflow.core.io.locks import locked
from tsrflow.core.io.storage import write_text
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.splits.ledger.entries import Ledger
from tsrflow.splits.ledger.text import file_name, from_texts, ledger_files, read_text, to_text

_IN_OUTPUT = "ledger"


@dataclass(frozen=True)
class LedgerStore:
    """The copies of one data set's ledger."""

    workspace: Workspace
    name: str
    synthetic: bool

    def locked(self) -> AbstractContextManager[int]:
        """Keep other runs out. The user's runs and the flows may not update a ledger at once."""
        return locked(self.workspace.history(f"{self.name}.lock"), note, if_possible=True)

    def read(self) -> Ledger:
        """Return all that any copy holds."""
        return from_texts(self._texts().values())

    def remember(self, additions: Ledger) -> None:
        """Add a file to the private copy, unless there is nothing to add."""
        if not additions.is_empty():
            text = to_text(additions)
            write_text(self._private_folder() / file_name(text), text)

    def share(self) -> None:
        """Give every copy the files that it lacks, and stage the user's new ones in git."""
        folders = [self._private_folder()]
        if not self.synthetic:
            folders += self._travelling_folders()
        for name, text in self._texts().items():
            for folder in folders:
                if not (folder / name).exists():
                    write_text(folder / name, text)
        if not self.synthetic:
            _stage_in_git(self.workspace, self.name)

    def write_to_output(self, output: Path) -> None:
        """Put a synthetic data set's ledger into the `split` stage's new output."""
        if self.synthetic:
            shutil.copytree(self._private_folder(), output / _IN_OUTPUT)

    def _private_folder(self) -> Path:
        return self.workspace.history(f"{self.name}.synthetic" if self.synthetic else self.name)

    def _travelling_folders(self) -> list[Path]:
        if self.synthetic:
            return [self.workspace.data("split", self.name) / _IN_OUTPUT]
        return [self.workspace.home().ledger(self.name), self.workspace.ledger(self.name)]

    def _texts(self) -> dict[str, str]:
        folders = dict.fromkeys([self._private_folder(), *self._travelling_folders()])
        return {path.name: read_text(path) for folder in folders for path in ledger_files(folder)}


def _stage_in_git(workspace: Workspace, name: str) -> None:
    """Add the ledger's new files to git's index, so that the next commit has them.

    Neither `git commit -a` nor the `git add` line that DVC prints would take them.
    """
    home = workspace.home()
    if not (home.root / ".git").exists() or not shutil.which("git"):
        return
    folder = home.ledger(name).relative_to(home.root)
    ours = {(folder / path.name).as_posix() for path in ledger_files(home.ledger(name))}
    listing = _git(home, "ls-files", "--others", "--", str(folder))
    untracked = sorted(ours.intersection(listing.stdout.splitlines()))
    if not untracked:
        return
    result = _git(home, "add", "--", *untracked)
    if result.returncode:
        cause = result.stderr.strip().partition("\n")[0].rstrip(":.")
        note(
            f"Warning: the ledger in {folder} could not be added to git ({cause}). A clone without "
            f"it may train on your test images. Run `git add --force {folder}`, and commit."
        )
    elif home == workspace and "DVC_EXP_NAME" in os.environ:
        # DVC resets git's index when an experiment in the workspace ends.
        note(f"{name}: the ledger has grown. After this experiment, run `git add {folder}`.")
    else:
        note(f"{name}: staged {counted(len(untracked), 'new file')} in {folder} for your commit.")


def _git(home: Workspace, *arguments: str) -> subprocess.CompletedProcess[str]:
    command = ["git", *arguments]
    return subprocess.run(command, cwd=home.root, capture_output=True, text=True, errors="replace")
