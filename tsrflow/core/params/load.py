"""Read params.yaml and settle the values that differ by profile."""

from pathlib import Path
from typing import Any, get_args

from ruamel.yaml import YAML, YAMLError

from tsrflow.core.errors import InputError, suggest, yaml_fault
from tsrflow.core.io.text import decode
from tsrflow.core.limits import NESTING
from tsrflow.core.params.base import validate
from tsrflow.core.params.schema import Params, Profile

PROFILES = get_args(Profile)


def load_params(path: Path) -> Params:
    """Read and check a params.yaml. Raises an `InputError` that names each wrong key."""
    try:
        return parse_params(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Run this in a tsrflow workspace.") from None


def parse_params(content: bytes) -> Params:
    """Check the content of a params.yaml, and settle each value for the profile that it names."""
    try:
        values = YAML(typ="safe", pure=True).load(decode(content).text)  # YAML 1.2, as DVC reads it
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"params.yaml {yaml_fault(error)}") from None
    if not isinstance(values, dict):
        raise InputError("params.yaml holds no parameters. Restore it from git.")
    profile = str(values.get("profile", "demo")).lower()
    if profile not in PROFILES:
        raise InputError(
            f"params.yaml: 'profile' is {profile!r}. {suggest(str(profile), PROFILES)}"
        )
    return validate(Params, {key: _settle(value, profile, key) for key, value in values.items()})


def _settle(value: Any, profile: str, where: str) -> Any:
    """Replace each mapping from profiles to values, at any depth, with this profile's value."""
    if not isinstance(value, dict):
        return value
    if where.count(".") > NESTING:
        raise InputError(f"params.yaml: '{where[:60]}' is nested without end. Correct it.")
    # One such key alone may be an ordinary one, as the section `demo` is.
    if sum(name in value for name in PROFILES) < 2:
        return {key: _settle(inner, profile, f"{where}.{key}") for key, inner in value.items()}
    for key in value:
        if key not in PROFILES:
            hint = suggest(str(key), PROFILES)
            raise InputError(f"params.yaml: unknown key '{where}.{key}'. {hint}")
    if profile not in value:
        raise InputError(f"params.yaml: '{where}' has no value for '{profile}'. Add one.")
    return _settle(value[profile], profile, where)
