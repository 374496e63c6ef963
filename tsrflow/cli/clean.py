"""`tsrflow clean`: remove what old nightly runs have left."""

from contextlib import ExitStack
from pathlib import Path

from tsrflow.core.io.locks import locked
from tsrflow.core.params.load import load_params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.operations.dvc_adapter.config import read_storage
from tsrflow.operations.git import Repository
from tsrflow.operations.retention import find_surplus, remove_surplus


def clean_workspace(dry_run: bool) -> None:
    """List what `retrain.keep_nights` no longer keeps, and remove it unless this is a dry run."""
    home = Workspace(Path.cwd())
    nights = load_params(home.root / "params.yaml").retrain.keep_nights
    Repository(home.root).head()  # refuses a folder that is not a git repository
    with ExitStack() as locks:
        # Wait for running flows, which may be storing what no lock file names yet.
        sandbox_locks = sorted(home.private("workspaces").glob("*.lock"))
        for path in (*sandbox_locks, home.private("production.lock")):
            locks.enter_context(locked(path, note))
        surplus = find_surplus(home, read_storage(home.root).cache_folder, nights)
        for experiment in surplus.experiments:
            print(experiment.name)
        for version in surplus.versions:
            print(version.relative_to(home.root))
        for version in surplus.edited_versions:
            note(f"Kept {version.relative_to(home.root)}, which you have changed or added to.")
        summary = str(surplus)  # while the files can still be measured
        if not dry_run:
            remove_surplus(home, surplus)
    print(f"{'Would remove' if dry_run else 'Removed'} {summary}.")
    if nights is None:
        note("Every nightly experiment is kept. Set retrain.keep_nights in params.yaml for fewer.")
