"""Decode and search the next photos of a run in other threads, and hand them over in order."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.inference.inputs.arguments import Input
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.inputs.opening import Photo, open_source
from tsrflow.inference.results import Detection


class SearchedPhoto(NamedTuple):
    """A photo, and the signs that were found in it."""

    photo: Photo
    signs: list[Detection]


def is_photo_file(source: Input) -> bool:
    """Return whether an input is a photo in an ordinary file, which is safe to open early.

    To open a video, a URL or a pipe early could consume it, or let it time out.
    """
    place = source.place
    if not isinstance(place, Path) or place.suffix.lower() not in IMAGE_SUFFIXES:
        return False
    # Unlike `Path.is_file`, this does not raise an error for a path that may not be read.
    return os.path.isfile(place)  # noqa: PTH113


class PhotoQueue:
    """Those inputs that are photos in ordinary files, in their order.

    Args:
        inputs: All inputs of the run.
        control: The run's control.
        search: Finds the signs in a photo. It is called in other threads.
        searches: How many photos may be searched at once. One more is decoded meanwhile, and no
            others are held ahead of the one that was taken last.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        control: Control,
        search: Callable[[Input, Photo], list[Detection]],
        searches: int = 1,
    ) -> None:
        photos = list(filter(is_photo_file, inputs))
        self._names = {source.name for source in photos}
        self._waiting = iter(photos)
        self._control = control
        self._search = search
        self._may_search = threading.Semaphore(searches)
        self._ahead = searches + 1
        self._pool = ThreadPoolExecutor(self._ahead)
        self._started: deque[Future[SearchedPhoto]] = deque()

    def __contains__(self, source: Input) -> bool:
        return source.name in self._names

    def take(self) -> SearchedPhoto:
        """Return the next photo with its signs.

        Raises:
            InputError: If that photo cannot be read. The next call goes on with the one after it.
        """
        for source in itertools.islice(self._waiting, self._ahead + 1 - len(self._started)):
            self._started.append(self._pool.submit(self._decode_and_search, source))
        return self._started.popleft().result()

    def close(self) -> None:
        """End the threads."""
        self._pool.shutdown(cancel_futures=True)

    def _decode_and_search(self, source: Input) -> SearchedPhoto:
        assert isinstance(source.place, Path)
        photo = open_source(source.place, self._control)
        assert isinstance(photo, Photo)
        with self._may_search:
            return SearchedPhoto(photo, self._search(source, photo))
