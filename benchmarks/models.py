"""Moved to harness.models."""

from harness.models import PARAMS  # noqa: F401
