"""JSON and XML files, within the limits."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.tree import Tree

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")
_CHUNK = 2**22
_FAULTS = (LookupError, TypeError, ValueError, ArithmeticError, AttributeError)


def read_json(tree: Tree, name: str) -> Any:
    text = tree.text(name)
    if _is_too_deep(text):
        raise InputError(
            f"{tree.locate(name)} is nested past the limit of {limits.NESTING}. Check it."
        )
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(
            f"{tree.locate(name)} is cut off or not JSON ({error}). Export it again."
        ) from None


def read_xml(tree: Tree, name: str, limit: int = limits.ANNOTATION_BYTES) -> Element:
    """The root. Tags are in lower case, and without their namespace."""
    text = _DECLARATION.sub("", tree.text(name, limit))
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > limits.NESTING:
                raise ParseError(f"it is nested past the limit of {limits.NESTING}")
            element.tag = element.tag.rpartition("}")[2].lower()
    except DefusedXmlException:
        raise InputError(
            f"{tree.locate(name)} declares XML entities, which are not read. Remove them."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(
            f"{tree.locate(name)} is cut off or not valid XML ({error}). Mend it."
        ) from None
    return element


@contextmanager
def expecting(form: str, place: str) -> Iterator[None]:
    """Around code that takes a file's structure on trust: name the place where it differs."""
    try:
        yield
    except _FAULTS as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{place} is not as {form} has it: {cause}. Mend it.") from None


def as_text(value: Any) -> str:
    if not isinstance(value, str | int | float):
        kind = "nothing" if value is None else f"a {type(value).__name__}"
        raise ValueError(f"it has {kind} where a name or number belongs")
    return str(value).encode(errors="replace").decode()


def as_size(width: Any, height: Any) -> tuple[int, int] | None:
    size = int(float(width or 0)), int(float(height or 0))
    return size if all(size) else None


def is_true(value: Any) -> bool:
    return str(value).strip().lower() in ("1", "1.0", "true")


def _is_too_deep(text: str) -> bool:
    depth, bare = 0, _STRING.sub("", text)
    for start in range(0, len(bare), _CHUNK):
        codes = np.frombuffer(bare[start : start + _CHUNK].encode(errors="replace"), np.uint8) | 32
        depths = depth + np.cumsum(
            (codes == ord("{")).astype(np.int8) - (codes == ord("}")), dtype=np.int32
        )
        if depths.max() > limits.NESTING:  # with that bit set, a square bracket is a curly one
            return True
        depth = depths[-1]
    return False
