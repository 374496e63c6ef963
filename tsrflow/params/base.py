"""The base of every parameter block, and messages for values that do not fit."""

from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from tsrflow.errors import InputError, suggest


class Block(BaseModel):
    """A block of parameters that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


BlockT = TypeVar("BlockT", bound=Block)


def validate(block: type[BlockT], values: object, where: str = "") -> BlockT:
    """Build `block`, or name each key under `where` that is wrong."""
    try:
        return block.model_validate(values)
    except ValidationError as failure:
        errors = failure.errors()
    # A mistyped key is both unknown and missing: say the useful half.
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
        known = _block_at(block, error["loc"][:-1]).model_fields
        return f"unknown key '{key}'. {suggest(str(error['loc'][-1]), known)}"
    if error["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
    return f"'{key}' is {error['input']!r}. {error['msg']}."


def _block_at(block: Any, path: tuple[str, ...]) -> type[Block]:
    for key in path:
        is_mapping = get_origin(block) is dict
        block = get_args(block)[1] if is_mapping else block.model_fields[key].annotation
    return block
