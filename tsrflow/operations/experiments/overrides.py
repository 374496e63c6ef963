"""Changes to params.yaml, written as `key.subkey=value`."""

import copy
import io
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from ruamel.yaml import YAML, YAMLError

from tsrflow.core.errors import InputError

_LINE_WIDTH = 200  # wide enough that no line of params.yaml is folded


def parse_override(override: str) -> tuple[str, Any]:
    """Split `key=value` into the dotted key and the value, which is read as YAML."""
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"The override '{override}' is not of the form key=value.")
    try:
        return key.strip(), YAML(typ="safe", pure=True).load(text)
    except YAMLError:
        raise InputError(f"The value of the override '{override}' is not valid YAML.") from None


def parse_grid(axes: Sequence[str]) -> list[dict[str, Any]]:
    """Return the overrides for every combination of axes of the form `key=first,second,...`."""
    choices: dict[str, list[Any]] = {}
    for axis in axes:
        key, equals, text = axis.partition("=")
        key, values = parse_override(f"{key}=[{text}]" if equals else axis)
        if not values:
            raise InputError(f"The grid axis '{axis}' has no values.")
        if key in choices:
            raise InputError(f"The grid has '{key}' twice. Give it once, as {key}=first,second.")
        choices[key] = values
    combinations = itertools.product(*choices.values())
    return [dict(zip(choices, values, strict=True)) for values in combinations]


def apply_overrides(content: bytes, overrides: Mapping[str, Any]) -> bytes:
    """Return the content of params.yaml with new values at dotted keys, and its comments kept.

    Unlike `dvc exp run --set-param`, this can also set a key that the file leaves to its default.
    """
    if not overrides:
        return content
    yaml = YAML()
    yaml.width = _LINE_WIDTH
    yaml.preserve_quotes = True
    document = yaml.load(content)
    for key, value in overrides.items():
        *parents, last = key.split(".")
        block = document
        for parent in parents:
            inner = block.get(parent, {})
            if not isinstance(inner, dict):
                raise InputError(f"params.yaml: '{parent}' is a value, so '{key}' cannot be set.")
            # A copy, or the change would reach all blocks that share it through a YAML anchor.
            block[parent] = copy.copy(inner)
            block = block[parent]
        block[last] = value
    changed = io.BytesIO()
    yaml.dump(document, changed)
    return changed.getvalue()
