"""Decide how `tsrflow detect` spends its cores: on one picture at a time, or on several."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tsrflow.inference.inputs.arguments import Input
from tsrflow.inference.inputs.opening import VIDEO_SUFFIXES
from tsrflow.inference.inputs.photo_queue import is_photo_file
from tsrflow.inference.loading.folders import runs_in_onnx
from tsrflow.inference.loading.runtime import Runtime, half_the_cores


class ThreadPlan(NamedTuple):
    """The threads of each network (None for the default), and the photos to search at once."""

    per_network: int | None
    searches: int


def plan_threads(
    inputs: Sequence[Input], model: Path, threads: int | None, has_out: bool
) -> ThreadPlan:
    """Plan a run.

    Args:
        inputs: Its photos, videos and streams.
        model: The system's folder.
        threads: The value of `--threads`.
        has_out: Whether the results are drawn into files.
    """
    cores = Runtime(threads).thread_count
    # Much of a search runs on one core whatever the networks get, so a photo per core is faster.
    if len(inputs) >= cores and all(map(is_photo_file, inputs)) and runs_in_onnx(model):
        return ThreadPlan(per_network=1, searches=cores)
    if not threads and has_out and any(map(_is_video, inputs)):
        return ThreadPlan(per_network=half_the_cores(), searches=1)
    return ThreadPlan(per_network=threads, searches=1)


def _is_video(source: Input) -> bool:
    is_camera = isinstance(source.place, int)
    return is_camera or source.name.suffix.lower() in VIDEO_SUFFIXES
