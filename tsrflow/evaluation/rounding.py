"""Scores as they are stored: rounded, so that tables stay short and noise shows no change."""

from typing import Any


def rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: rounded(inner, digits) for key, inner in value.items()}
    if isinstance(value, list):
        return [rounded(inner, digits) for inner in value]
    return round(value, digits) if isinstance(value, float) else value
