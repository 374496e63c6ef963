"""Two people share a workspace through git alone, with the real DVC."""

import pytest

from harness.project import stages_run
from tests.support.photos import Work, photos, write_photos
from tsrflow.cli.init import init_workspace
from tsrflow.core.io.digests import digest_folder
from tsrflow.operations.linking import link_package

pytestmark = pytest.mark.slow

SHARED = photos(range(30))
MINE = photos(range(30, 45))
THEIRS = photos(range(50, 65))


def test_a_clone_and_a_merge_keep_everyones_split_without_a_remote(tmp_path):
    def split_and_commit(project, files):
        write_photos(tmp_path / "photos", files)
        project.run("dvc", "repro", "split@own")
        project.git("add", "dvc.lock")  # as DVC tells the user to
        project.git("commit", "--message", "Split")
        assert project.git("status", "--porcelain") == ""
        return project.sides(files)

    write_photos(tmp_path / "photos", SHARED)
    init_workspace(tmp_path / "work", tmp_path / "photos")
    work = Work(tmp_path / "work")
    first = split_and_commit(work, SHARED)
    colleague = work.clone("colleague")
    link_package(colleague.root)  # the code under test, which may not be the installed one
    theirs = split_and_commit(colleague, SHARED + THEIRS)
    mine = split_and_commit(work, SHARED + MINE)
    assert theirs[:30] == mine[:30] == first

    work.run("git", "pull", "--no-rebase", "../colleague", status=1)
    assert work.git("diff", "--name-only", "--diff-filter=U").split() == ["dvc.lock"]
    work.git("checkout", "--ours", "dvc.lock")
    work.git("commit", "--all", "--message", "Merge")
    # The merge alone reruns the split. It changes nothing here, so nothing is trained again.
    before = digest_folder(work.root / "data/split")
    assert stages_run(work.run("dvc", "repro", "split@own")) == {"split@own"}
    assert digest_folder(work.root / "data/split") == before
    assert "split@own" not in work.stale()
    assert work.split(SHARED + MINE + THEIRS) == mine + theirs[30:]
