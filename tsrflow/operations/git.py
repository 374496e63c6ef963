"""Use a git repository without moving the user's branch, index or files."""

import io
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.errors import InputError, RunError

# For an account that git has no name for, such as a service's.
_FALLBACK_IDENTITY = ("-c", "user.name=tsrflow", "-c", "user.email=tsrflow@localhost")


@dataclass(frozen=True)
class Repository:
    """The git repository whose top folder is `root`."""

    root: Path

    def git(self, *arguments: str, index: Path | None = None) -> str:
        """Run git and return its output. `index` is a file to use in place of the user's index."""
        return os.fsdecode(self._run(*arguments, index=index)).strip()

    def start(self, message: str) -> None:
        """Make a new repository, with all that the folder holds as its first commit."""
        self.git("init", "--quiet", "--initial-branch", "main")
        self.git("add", "--all")
        self.git(*self._identity(), "commit", "--quiet", "--message", message)

    def head(self) -> str:
        """Return the current commit."""
        try:
            if not self.git("rev-parse", "--show-prefix"):
                return self.git("rev-parse", "--verify", "HEAD")
        except RunError:
            pass
        raise InputError(
            f"{self.root} is not the top of a git repository with a commit, which an experiment "
            "needs as its baseline. Run `git init`, and commit the workspace."
        )

    def read(self, revision: str, path: str) -> bytes:
        """Return the content of a file in a commit or tree."""
        return self._run("show", f"{revision}:{path}")

    def paths(self, revision: str) -> list[str]:
        """Return the paths of all files in a commit or tree."""
        listing = self._run("ls-tree", "-r", "-z", "--name-only", revision)
        return os.fsdecode(listing).split("\0")[:-1]

    def texts(self, revisions: Sequence[str], is_wanted: Callable[[str], bool]) -> Iterator[str]:
        """Yield each distinct content that the wanted paths have in some revisions.

        Args:
            revisions: Arguments for `git rev-list`. Their whole history is searched, unless
                `--no-walk` is among them.
            is_wanted: Says of a path whether to read it.
        """
        # There can be more revisions than a command line holds, so they go to standard input.
        options = [one for one in revisions if one.startswith("--")]
        names = "".join(f"{one}\n" for one in revisions if not one.startswith("--"))
        listing = self._run("rev-list", "--objects", *options, "--stdin", stdin=os.fsencode(names))
        wanted = []
        for line in listing.splitlines():
            object_id, _, path = line.partition(b" ")
            if is_wanted(os.fsdecode(path)):
                wanted.append(object_id + b"\n")
        contents = io.BytesIO(self._run("cat-file", "--batch", stdin=b"".join(wanted)))
        for header in iter(contents.readline, b""):
            size = int(header.split()[2])
            yield contents.read(size + 1).decode(errors="replace")  # a line break ends each one

    def snapshot(self, untracked: Iterable[str] = ()) -> str:
        """Return a tree of the tracked files as they are now, with uncommitted edits.

        Args:
            untracked: Files and folders to add even if git does not track them yet. Those that
                are absent or are links are skipped.
        """
        with _temporary_index() as index:
            shutil.copy2(self.root / self.git("rev-parse", "--git-path", "index"), index)
            self.git("add", "--update", index=index)
            for name in untracked:
                path = self.root / name
                if path.exists() and not path.is_symlink():
                    self.git("add", "--", name, index=index)
            return self.git("write-tree", index=index)

    def changed_tree(self, tree: str, changes: Mapping[str, Path | None]) -> str:
        """Return a copy of `tree` in which each path holds the given file, or is absent if None."""
        with _temporary_index() as index:
            self.git("read-tree", tree, index=index)
            for path, source in changes.items():
                if source is None:
                    self.git("update-index", "--force-remove", path, index=index)
                else:
                    blob = self.git("hash-object", "-w", str(source))
                    entry = f"100644,{blob},{path}"
                    self.git("update-index", "--add", "--cacheinfo", entry, index=index)
            return self.git("write-tree", index=index)

    def extract(self, tree: str, folder: Path, is_wanted: Callable[[str], bool]) -> None:
        """Write the files of `tree` whose paths are wanted into `folder`, over any it holds."""
        wanted = "".join(f"{path}\0" for path in self.paths(tree) if is_wanted(path))
        with _temporary_index() as index:
            self.git("read-tree", tree, index=index)
            options = "--force", "-z", "--stdin", f"--prefix={folder.absolute()}/"
            self._run("checkout-index", *options, index=index, stdin=os.fsencode(wanted))

    def commit_tree(self, tree: str, parent: str, message: str) -> str:
        """Return a new commit of `tree`, which is on no branch."""
        return self.git(*self._identity(), "commit-tree", tree, "-p", parent, "-m", message)

    def _identity(self) -> tuple[str, ...]:
        """Return the options that git needs in order to commit."""
        try:
            self.git("var", "GIT_COMMITTER_IDENT")
        except RunError:
            return _FALLBACK_IDENTITY
        return ()

    def _run(self, *arguments: str, index: Path | None = None, stdin: bytes = b"") -> bytes:
        environment = dict(os.environ)
        if index:
            environment["GIT_INDEX_FILE"] = str(index)
        result = subprocess.run(
            ["git", *arguments], cwd=self.root, env=environment, input=stdin, capture_output=True
        )
        if result.returncode:
            cause = result.stderr.decode(errors="replace").strip()
            raise RunError(f"`git {arguments[0]}` failed in {self.root}: {cause}")
        return result.stdout


@contextmanager
def _temporary_index() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "index"
