"""The base of every parameter block, and messages for values that do not fit."""

from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from tsrflow.core.errors import InputError, suggest


class Block(BaseModel):
    """A block of parameters that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _accept_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and kind is not bool:  # or it would pass for 1 or 0
            raise ValueError(f"{str(value).lower()} is no value for this key. Correct it.")
        if isinstance(value, list) and get_origin(kind) is list:
            return [_lowercase_choice(one, get_args(kind)[0]) for one in value]
        return _lowercase_choice(value, kind)


def _lowercase_choice(value: Any, kind: Any) -> Any:
    """One of a fixed set of words may come in any letter case."""
    return value.lower() if isinstance(value, str) and get_origin(kind) is Literal else value


BlockT = TypeVar("BlockT", bound=Block)


def validate(block: type[BlockT], values: object, where: str = "") -> BlockT:
    """Build a block of parameters, or raise an `InputError` that names each wrong key.

    Args:
        block: The class to build.
        values: Its keys and values, as params.yaml has them.
        where: The block's own key, such as `classifiers.mine.options`, for messages.
    """
    try:
        return block.model_validate(values)
    except ValidationError as failure:
        errors = failure.errors()
    # A mistyped key is reported as both unknown and missing. Only the first is of use.
    mistyped = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    lines = [
        _explain(block, error, where)
        for error in errors
        if not (error["type"] == "missing" and error["loc"][:-1] in mistyped)
    ]
    raise InputError("\n".join(f"params.yaml: {line}" for line in lines))


def _explain(block: type[Block], error: Any, where: str) -> str:
    key = ".".join(str(part) for part in (where, *error["loc"]) if part != "")
    if error["type"] == "extra_forbidden":
        known = getattr(_block_at(block, error["loc"][:-1]), "model_fields", ())
        return f"unknown key '{key}'. {suggest(str(error['loc'][-1]), known)}"
    if error["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
    return f"'{key}' is {error['input']!r}. {error['msg']}."


def _block_at(block: Any, path: tuple[str, ...]) -> type[Block]:
    """Return the class of the nested block at `path`, whose keys a suggestion is chosen from."""
    for key in path:
        if get_origin(block) is dict:
            block = get_args(block)[1]
        elif get_args(block):  # a union, whose member pydantic names
            block = next(kind for kind in get_args(block) if getattr(kind, "__name__", "") == key)
        else:
            block = block.model_fields[key].annotation
    return block
