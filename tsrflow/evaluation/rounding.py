"""Round metrics before they are stored, so that tables stay short and noise shows no change."""

from typing import Any


def rounded(value: Any, digits: int) -> Any:
    """Return `value` with every float rounded, also within nested dictionaries and lists."""
    if isinstance(value, dict):
        return {key: rounded(inner, digits) for key, inner in value.items()}
    if isinstance(value, list):
        return [rounded(inner, digits) for inner in value]
    if isinstance(value, float):
        return round(value, digits)
    return value
