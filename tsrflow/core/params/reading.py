"""The choices that a data set's files may leave open, and that the user can settle."""

import shlex
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.base import Block, validate


def _require_encoding(name: str) -> str:
    if name != "auto":
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is no text encoding. Give one such as cp1250.") from None
    return name


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_columns(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


class ReadOptions(Block):
    """How to read a data set. Each is a key of `--read`, and of a data set in params.yaml.

    Attributes:
        layout: The reader to use.
        exclude: Files and folders to leave out, as paths within the data set or as patterns.
        columns: What each column of a table of labels holds, from left to right.
        bbox_format: What a box's four numbers are.
        class_folder: Which of several levels of folders gives the class.
        splits: "ignore" drops the data set's own test split, so that all its images are split anew.
        encoding: The encoding of text files that are not in Unicode.
    """

    layout: Annotated[str, AfterValidator(lambda name: name.lower())] = "auto"
    exclude: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)
    columns: Annotated[list[str], BeforeValidator(_as_columns)] = Field(default_factory=list)
    bbox_format: Literal["auto", "xywh", "xyxy", "cxcywh", "yxyx"] = "auto"
    class_folder: Literal["auto", "inner", "outer"] = "auto"
    splits: Literal["auto", "ignore"] = "auto"
    encoding: Annotated[str, AfterValidator(_require_encoding)] = "auto"


def setting(key: str, value: str) -> str:
    """Return the flag that sets an option, as a message shows it."""
    return f"`--read {shlex.quote(f'{key}={value}')}` (or `{key}` in params.yaml)"


def parse_read_options(settings: Iterable[str] | None) -> ReadOptions:
    """Parse the values of `--read`, such as "layout=coco" or "columns=file,class"."""
    values: dict[str, Any] = {}
    for text in settings or ():
        key, _, value = (part.strip() for part in text.partition("="))
        key = key.lower().replace("-", "_")
        if key not in ReadOptions.model_fields:
            raise InputError(f"--read has no key '{key}'. {suggest(key, ReadOptions.model_fields)}")
        if not value:
            raise InputError(f"--read {key} has no value. Write it as {key}=VALUE.")
        if key == "exclude":
            values.setdefault(key, []).append(value)
        else:
            values[key] = value
    try:
        return validate(ReadOptions, values)
    except InputError as error:
        raise InputError(str(error).replace("params.yaml:", "--read")) from None
