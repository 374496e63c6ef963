"""`tsrflow clean`."""

from contextlib import ExitStack
from pathlib import Path

from tsrflow.core.io.locks import locked
from tsrflow.core.params.load import load_params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.experiments.sandbox import dvc_settings
from tsrflow.operations.retention import find_surplus, remove


def clean_workspace(dry_run: bool) -> None:
    home = Workspace(Path.cwd())
    nights = load_params(home.root / "params.yaml").retrain.keep_nights
    Repository(home.root).head()
    with ExitStack() as held:
        runs = sorted(home.private("workspaces").glob("*.lock"))
        for path in (*runs, home.private("production.lock")):
            held.enter_context(locked(path, note))
        surplus = find_surplus(home, Path(dvc_settings(home.root)["cache"]["dir"]), nights)
        for ref in surplus.experiments:
            print(ref.rpartition("/")[2])
        for version in surplus.versions:
            print(version.relative_to(home.root))
        summary = str(surplus)
        if not dry_run:
            remove(home, surplus)
    print(f"{'Would remove' if dry_run else 'Removed'} {summary}.")
    if nights is None:
        note("Every nightly experiment is kept. Set retrain.keep_nights in params.yaml for fewer.")
