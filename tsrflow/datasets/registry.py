"""The protocol that every reader implements, and how readers are found at run time.

Each module in `tsrflow.datasets.readers` defines one subclass of `Reader`. The module's name is the
name of the layout. docs/adding-a-reader.md has a complete example.
"""

import importlib
import inspect
import pkgutil
from abc import ABC, abstractmethod
from enum import IntEnum
from weakref import WeakKeyDictionary

from tsrflow.core.errors import InputError
from tsrflow.datasets import readers
from tsrflow.datasets.annotations.formats import Candidate, unsupported_format
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree


class Precedence(IntEnum):
    """Which reader wins when several recognise a data set. Lower values are asked first."""

    # A format whose files cannot be mistaken for another's. It wins outright.
    SPECIFIC = 0
    # A known data set with fixed file names. It wins outright, and the other files that it comes
    # with are not checked for annotations.
    PUBLISHED = 1
    # An exchange format, such as COCO. Two of them in one data set must agree.
    EXPORT = 2
    # A labelling tool's own format. It yields to an export beside it, unless it has more signs.
    TOOL = 3
    # A container that may hold anything, such as Parquet. It is used if no format above is there.
    GENERIC = 4
    # Plain tables and folders, which nearly every data set could pass for.
    LAST_RESORT = 5


class Reader(ABC):
    """Recognises one layout of annotation files, and turns it into a `Listing`.

    A subclass sets `title`, implements `read`, and says which files are its own: with `matches`
    for JSON and XML, or with `files` for anything else. The other members have working defaults.

    Readers are asked about every data set, so all methods but `read` should be quick and should
    accept files of any other format without raising an error.

    Attributes:
        title: The format's name in messages, such as "Pascal VOC".
        precedence: Decides between readers that recognise the same data set.
        order: Decides between readers of equal precedence: the lowest first, and then by name.
        options: Which of `columns`, `bbox_format` and `class_folder` in `tree.options` it obeys.
    """

    title: str
    precedence: Precedence = Precedence.SPECIFIC
    order: int = 0
    options: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The layout's name in params.yaml, which is the name of the reader's file."""
        return type(self).__module__.rpartition(".")[2]

    @abstractmethod
    def read(self, tree: Tree) -> Listing:
        """List the data set's images and signs, usually by means of a `Collector`.

        Args:
            tree: The data set's files.

        Raises:
            InputError: If an annotation file is damaged or ambiguous.
        """

    def matches(self, file: Candidate) -> bool:
        """Say whether a JSON or XML file is in this format. The first reader to match owns it."""
        return False

    def matches_loosely(self, file: Candidate) -> bool:
        """Claim a JSON or XML file of no known format, so that `read` can report its damage."""
        return False

    def files(self, tree: Tree) -> list[str]:
        """Return the names of the annotation files. By default, they are those that `matches`.

        Other files that look like annotations are reported to the user as unread.
        """
        return [name for name, owner in file_formats(tree).items() if owner == self.name]

    def recognises(self, tree: Tree) -> bool:
        """Say whether the data set has this layout. By default, it has if `files` finds any."""
        return bool(self.files(tree))

    def accepts(self, tree: Tree) -> bool:
        """Say whether the data set can be read when the user has named this layout."""
        return self.recognises(tree) or bool(self.files(tree))

    def defers_to(self, tree: Tree) -> str | None:
        """Name another layout that detection should choose, although this one is recognised."""
        return None


def reader_names() -> list[str]:
    """Return the names of the readers' files, without importing them."""
    names = (module.name for module in pkgutil.iter_modules(readers.__path__))
    return sorted(name for name in names if not name.startswith("_"))


def load_readers() -> dict[str, Reader]:
    """Return every reader by its name, in the order in which they are asked."""
    loaded = [_load_reader(name) for name in reader_names()]
    loaded.sort(key=lambda reader: (reader.precedence, reader.order, reader.name))
    return {reader.name: reader for reader in loaded}


def _load_reader(name: str) -> Reader:
    module = importlib.import_module(f"{readers.__name__}.{name}")
    classes = [
        value
        for value in vars(module).values()
        if inspect.isclass(value)
        and issubclass(value, Reader)
        and value.__module__ == module.__name__
    ]
    if len(classes) != 1 or inspect.isabstract(classes[0]) or not hasattr(classes[0], "title"):
        raise InputError(
            f"{module.__file__} must define exactly one subclass of Reader, with a `title` and a "
            "`read` method. Fix it, or start its name with an underscore if it is not a reader."
        )
    return classes[0]()


# Several readers ask about each tree, and the answer takes reading all its JSON and XML files.
_formats_by_tree: WeakKeyDictionary[Tree, dict[str, str | None]] = WeakKeyDictionary()


def file_formats(tree: Tree) -> dict[str, str | None]:
    """Tell the format of every JSON and XML file.

    Returns:
        For each file, the name of the reader that owns it, or the title of a format that no reader
        supports, or None if the format is unknown.
    """
    if tree not in _formats_by_tree:
        asked = list(load_readers().values())
        _formats_by_tree[tree] = {
            name: _format_of(Candidate(tree, name), asked)
            for name in [*tree.ending(".json"), *tree.ending(".xml")]
        }
    return _formats_by_tree[tree]


def _format_of(file: Candidate, asked: list[Reader]) -> str | None:
    for reader in asked:
        if reader.matches(file):
            return reader.name
    if title := unsupported_format(file):
        return title
    for reader in asked:
        if reader.matches_loosely(file):
            return reader.name
    return None
