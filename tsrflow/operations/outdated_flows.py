"""Stop a workspace's copy of flows/ that belongs to another release, with one clear message.

`tsrflow init` copies flows/ into a workspace, and the copy imports tsrflow's internal modules, so
an upgrade of the package can break it. A copy from an earlier release cannot check this itself.
But every copy imports `tsrflow` before any of its modules, so the check is made there. It needs no
version number, and so no upkeep from one release to the next.
"""

import json
import sys
from pathlib import Path
from types import TracebackType
from typing import NoReturn


def check_flows(folder: Path) -> None:
    """Exit if `folder`, the imported package `flows`, is an outdated copy of tsrflow's flows.

    A file that the user has edited may well work, so it is stopped only if its imports fail.
    """
    workspace = folder.parent
    if not (folder / "retrain.py").is_file() or not (workspace / "dvc.yaml").is_file():
        return  # another project's package of the same name
    from tsrflow.core.io.ownership import digest_content
    from tsrflow.operations.template import template_files

    released = {name: digest_content(path) for name, path in template_files().items()}
    present = {f"flows/{path.name}": digest_content(path) for path in folder.glob("*.py")}
    differing = {name: digest for name, digest in present.items() if digest != released.get(name)}
    if not differing:
        return
    written = _written_by_init(workspace)
    if any(written.get(name) == digest for name, digest in differing.items()):
        _exit_outdated(workspace, "flows/ is from another release of tsrflow.")
    _explain_import_errors(workspace)


def _explain_import_errors(workspace: Path) -> None:
    previous_hook = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        module = (error.name or "") if isinstance(error, ImportError) else ""
        if module.partition(".")[0] in ("tsrflow", "flows"):
            _exit_outdated(
                workspace,
                f"flows/ does not fit this release of tsrflow: an import from {module} failed.",
            )
        previous_hook(kind, error, trace)

    sys.excepthook = hook


def _exit_outdated(workspace: Path, cause: str) -> NoReturn:
    print(
        f"Error: {cause} Run `tsrflow init .` in {workspace} to update it. A file that you have "
        "edited is kept, and its new version is written beside it.",
        file=sys.stderr,
    )
    sys.exit(2)


def _written_by_init(workspace: Path) -> dict[str, str]:
    """Return the digest that each file had when `tsrflow init` wrote it."""
    try:
        return json.loads((workspace / "workspace.json").read_bytes())["files"]
    except (OSError, ValueError, KeyError):  # a clone of the repository has no such record
        return {}
