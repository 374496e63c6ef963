"""Decode the next photos of a run in a second thread, while the current one is searched."""

import os
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import NamedTuple

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.inference.inputs.arguments import Input
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.inputs.opening import Photo, open_source
from tsrflow.inference.inputs.read_ahead import read_ahead


class _Failure(NamedTuple):
    """A bad photo's error. A bare one would end `read_ahead`, and lose the photos after it."""

    error: InputError


class PhotoQueue:
    """Those inputs that are photos in ordinary files, in their order.

    Two at most are held ahead of the one that was taken last. Videos, URLs and pipes are left out,
    since to open one early could consume it, or let it time out.
    """

    def __init__(self, inputs: Sequence[Input], control: Control) -> None:
        self._paths = {
            name: place
            for place, name in inputs
            if isinstance(place, Path) and _is_photo_file(place)
        }
        self._control = control
        self._decoded = read_ahead(self._decode(), control)

    def __contains__(self, source: Input) -> bool:
        return source.name in self._paths

    def take(self) -> Photo | None:
        """Return the next photo, or None if the run has been stopped.

        Raises:
            InputError: If that photo cannot be read. The next call goes on with the one after it.
        """
        photo = next(self._decoded, None)
        if isinstance(photo, _Failure):
            raise photo.error
        return photo

    def close(self) -> None:
        """End the thread."""
        self._decoded.close()

    def _decode(self) -> Generator[Photo | _Failure, None, None]:
        for path in self._paths.values():
            try:
                photo = open_source(path, self._control)
            except InputError as error:
                yield _Failure(error)
            else:
                assert isinstance(photo, Photo)
                yield photo


def _is_photo_file(path: Path) -> bool:
    # Unlike `Path.is_file`, this does not raise an error for a path that may not be read.
    return path.suffix.lower() in IMAGE_SUFFIXES and os.path.isfile(path)  # noqa: PTH113
