"""Parse JSON, XML and YAML files within the limits, and check the values in them."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.composer import MaxDepthExceededError

from tsrflow.core import limits
from tsrflow.core.errors import InputError, yaml_fault
from tsrflow.datasets.raw.tree import Tree

_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")
_CHUNK_LENGTH = 2**22  # characters; it bounds the memory that counting brackets takes
_YAML_BYTES = 2**19  # the YAML parser is slow
_STRUCTURE_ERRORS = (LookupError, TypeError, ValueError, ArithmeticError, AttributeError)


def read_json(tree: Tree, name: str) -> Any:
    """Parse a JSON file of the tree. Raises an InputError that names the file if it is invalid."""
    text = tree.text(name)
    if _is_nested_too_deeply(text):
        _refuse_nesting(tree, name)
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(
            f"{tree.locate(name)} is cut off or not JSON ({error}). Export it again."
        ) from None


def read_xml(tree: Tree, name: str, limit: int = limits.ANNOTATION_BYTES) -> Element:
    """Parse an XML file of at most `limit` bytes.

    Returns:
        The root element. All tags are in lower case, and without their namespace.
    """
    text = _XML_DECLARATION.sub("", tree.text(name, limit))  # it is decoded already
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > limits.NESTING:
                _refuse_nesting(tree, name)
            element.tag = element.tag.rpartition("}")[2].lower()
    except DefusedXmlException:
        raise InputError(
            f"{tree.locate(name)} declares XML entities, which are not read. Remove them."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(
            f"{tree.locate(name)} is cut off or not valid XML ({error}). Fix or export it again."
        ) from None
    return element  # the root is the last to end


def read_yaml(tree: Tree, name: str) -> dict[Any, Any]:
    """Parse a YAML file, or return an empty dictionary if it holds no mapping.

    Every scalar is text, so that a class named `no` or `30` keeps its name.
    """
    text = tree.text(name, _YAML_BYTES)
    parser = YAML(typ="base", pure=True)
    parser.max_depth = limits.NESTING
    try:
        content = parser.load(text)
    except MaxDepthExceededError:
        _refuse_nesting(tree, name)
    except (YAMLError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"{tree.locate(name)} {yaml_fault(error)}") from None
    return content if isinstance(content, dict) else {}


@contextmanager
def expecting(title: str, place: str) -> Iterator[None]:
    """Turn a missing key or a wrong type into an InputError that says where it is.

    Put it around code that takes a file's structure on trust. That code may also raise a
    ValueError whose text completes the message, such as "its bbox is not four numbers".

    Args:
        title: The name of the format.
        place: The file, and the record within it.
    """
    try:
        yield
    except _STRUCTURE_ERRORS as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(
            f"{place} does not follow the {title} format: {cause}. Correct the file."
        ) from None


def as_text(value: Any) -> str:
    """Return a name or a number as text that can be stored. Raises a ValueError for all else."""
    if not isinstance(value, str | int | float):
        kind = "nothing" if value is None else f"a {type(value).__name__}"
        raise ValueError(f"it has {kind} where a name or number belongs")
    return str(value).encode(errors="replace").decode()


def as_size(width: Any, height: Any) -> tuple[int, int] | None:
    """Return (width, height) as integers, or None if either is absent or 0."""
    size = int(float(width or 0)), int(float(height or 0))
    return size if all(size) else None


def is_true(value: Any) -> bool:
    """Read a flag that may be a boolean, a number or text."""
    return str(value).strip().lower() in ("1", "1.0", "true")


def _refuse_nesting(tree: Tree, name: str) -> NoReturn:
    raise InputError(f"{tree.locate(name)} is nested past the limit of {limits.NESTING}. Check it.")


def _is_nested_too_deeply(text: str) -> bool:
    """Count the brackets outside strings. NumPy does it, since a file may have 256 MB."""
    brackets = _JSON_STRING.sub("", text)
    depth = 0
    for start in range(0, len(brackets), _CHUNK_LENGTH):
        chunk = brackets[start : start + _CHUNK_LENGTH].encode(errors="replace")
        codes = np.frombuffer(chunk, np.uint8)
        opens = (codes == ord("{")) | (codes == ord("["))
        closes = (codes == ord("}")) | (codes == ord("]"))
        depths = depth + np.cumsum(opens.astype(np.int8) - closes, dtype=np.int32)
        if depths.max() > limits.NESTING:
            return True
        depth = depths[-1]
    return False
