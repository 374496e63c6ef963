"""Build a listing from a labelling tool's files, in which classes come by name or by number."""

import math
import posixpath
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.io.files import counting_order
from tsrflow.core.labels import OWN_CATEGORY, Label, LabelSet
from tsrflow.datasets.annotations.split_names import Side, side_of, wrapper
from tsrflow.datasets.listing import Box, Entry, Listing
from tsrflow.datasets.raw.tree import Tree, folded

Class = str | int
_MAX_KEPT_NUMBER = 255  # larger numbers are codes of signs, not positions in a list
_OVERHANG = 0.25  # of a box's side; tools let a drag end outside the image
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")


class Collector:
    def __init__(
        self, tree: Tree, layout: str, kind: Literal["crops", "scenes"], files: Sequence[str] = ()
    ) -> None:
        """`files` stand for the images, where those lie within other files."""
        self.tree, self.listing = tree, Listing(layout, kind, (), overhang=_OVERHANG)
        self.findings = self.listing.findings
        self._wrapper = wrapper(files or tree.images)
        self._signs: list[tuple[Entry, Box | None, Class]] = []
        self._entries: dict[str, Entry] = {}
        self._left_out: set[str] = set()

    def image(
        self,
        source: str,
        side: Side | None = None,
        size: tuple[int, int] | None = None,
        track: str | None = None,
    ) -> Entry:
        """List an image. With no `side`, its folders give one."""
        if source not in self._entries:
            inner = source.removeprefix(self._wrapper)
            side = side or side_of(posixpath.dirname(inner))
            if side == "validation":
                self.findings.add("validation_merged", source)
            split: Literal["train", "test"] = "test" if side == "test" else "train"
            name, folder = posixpath.splitext(inner)[0], posixpath.dirname(inner)
            self._entries[source] = Entry(name, source, split, folder, track, stated_size=size)
        return self._entries[source]

    def leave_out(self, source: str, finding: str, detail: str = "") -> None:
        self._left_out.add(source)
        self.findings.add(finding, f"{source} ({detail})" if detail else source)

    def packed_files(self, files: list[str]) -> Iterator[tuple[str, Side]]:
        """Files that each hold many images, and their splits.

        Beside named splits, others are corrupted or preprocessed copies, not to be trained on.
        """
        outer = wrapper(files)
        sides = {name: side_of(name.removeprefix(outer)) for name in files}
        for name, side in sides.items():
            if side is None and any(sides.values()):
                self.findings.add("unread_files", name)
            else:
                yield name, side or "train"

    def sign(self, entry: Entry, corners: Sequence[float] | None, label: Class, place: str) -> None:
        """`place` names the file, and the row or object, for messages."""
        box = None
        if corners is not None:
            if not all(math.isfinite(value) and abs(value) < 1e9 for value in corners):
                raise InputError(f"{place} has a box whose corners are not numbers. Mend it.")
            x1, y1, x2, y2 = (math.floor(value + 0.5) for value in corners)
            box = x1, y1, x2, y2
        if isinstance(label, str) and not (label := clean_name(label)):
            raise InputError(f"{place} has a sign with no class. Mend it.")
        if isinstance(label, int) and label < 0:
            raise InputError(
                f"{place} has the class {label}, which means unlabelled. Label or remove it."
            )
        self._signs.append((entry, box, label))

    def finish(self, names: Mapping[int, str] | None = None, order: Sequence[str] = ()) -> Listing:
        """`names` are those of numbered classes; `order` is the data's own order of named ones."""
        listing = self.listing
        listing.labels, class_ids = number_classes(
            [label for *_, label in self._signs], names or {}, order
        )
        if len(listing.labels) > limits.CLASSES:
            raise InputError(
                f"{self.tree.path} has more than {limits.CLASSES:,} classes. Check its labels."
            )
        for position, source in enumerate(sorted(self._entries, key=counting_order)):
            self._entries[source].position = position
            listing.add(self._entries[source])
        for entry, box, label in self._signs:
            listing.add(entry, (box, class_ids[label]))
        if listing.kind == "scenes":
            empty = (source for source, entry in self._entries.items() if not entry.signs)
            self.findings.add("images_without_signs", *empty)
        known = self._entries.keys() | self._left_out
        unlisted = (name for name in self.tree.every_image if name not in known)
        self.findings.add("unlabelled_images", *unlisted)
        return listing


def clean_name(name: str) -> str:
    spaced = " ".join(name.encode(errors="replace").decode().split())
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", spaced).split()))


def number_classes(
    used: Sequence[Class], names: Mapping[int, str], order: Sequence[str]
) -> tuple[LabelSet, dict[Class, int]]:
    """The label set, and each used class's id in it. Small numbers stay the ids that they are."""
    distinct = list(dict.fromkeys(used))
    by_name = {folded(clean_name(name)): number for number, name in names.items()}

    def number_of(label: Class) -> int | None:
        if isinstance(label, int) or (label.isascii() and label.isdecimal() and len(label) < 10):
            return (
                int(label)
                if isinstance(label, int) or int(label) in names
                else by_name.get(label, int(label))
            )
        return by_name.get(folded(label))

    numbers = {label: number_of(label) for label in distinct}
    known = sorted({*names, *(number for number in numbers.values() if number is not None)})
    if not order and None not in numbers.values():
        if known and known[0] >= 0 and known[-1] <= _MAX_KEPT_NUMBER:
            known = list(range(known[-1] + 1))
        titles = [clean_name(names.get(number, "")) or str(number) for number in known]
        # Later steps tell classes apart by name.
        titles = [
            f"{t} ({n})" if titles.count(t) > 1 else t for t, n in zip(titles, known, strict=True)
        ]
        places = {number: place for place, number in enumerate(known)}
        return _labels(titles), {label: places[n] for label, n in numbers.items() if n is not None}

    def title(label: Class) -> str:
        number = numbers[label]
        return clean_name(names[number]) if number in names and number is not None else str(label)

    spelled: dict[str, str] = {}
    for name in [
        *map(clean_name, order),
        *sorted(map(title, distinct), key=lambda t: counting_order(folded(t))),
    ]:
        spelled.setdefault(folded(name), name)
    positions = {key: place for place, key in enumerate(spelled)}
    return _labels(list(spelled.values())), {
        label: positions[folded(title(label))] for label in distinct
    }


def _labels(titles: list[str]) -> LabelSet:
    return tuple(Label(title, category=OWN_CATEGORY) for title in titles)
