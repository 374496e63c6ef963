"""Copy the outputs of any run out of DVC's cache, without a checkout.

`dvc get --rev` would serve, but it takes seconds for each path, and cannot leave out the gigabytes
of pixels that lie beside a data set's tables.
"""

import json
import shutil
from collections.abc import Callable
from pathlib import Path

from tsrflow.operations.dvc_adapter.cache import cached_files
from tsrflow.operations.dvc_adapter.lockfile import Lock


def restore_folder(
    cache: Path, lock: Lock, output: str, target: Path, is_wanted: Callable[[str], bool]
) -> bool:
    """Copy some files of a stage's output folder, unless one of them is not in the cache.

    Args:
        cache: The folder of DVC's cache.
        lock: The stages of the run.
        output: The output's path, as in dvc.yaml.
        target: The folder to write.
        is_wanted: Says of a path within the output whether to copy it.

    Returns:
        Whether the run has that output, and the cache has the wanted files.
    """
    outputs = (item for stage in lock.values() for item in stage.get("outs", ()))
    listings = cached_files(cache, [item["md5"] for item in outputs if item["path"] == output])
    if not listings:
        return False
    sources = {
        file["relpath"]: cached_files(cache, [file["md5"]])
        for file in json.loads(listings[0].read_bytes())
        if is_wanted(file["relpath"])
    }
    if not all(sources.values()):
        return False
    for name, (source,) in sources.items():
        path = target / name
        if path.resolve().is_relative_to(target.resolve()):
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, path)
    return True
