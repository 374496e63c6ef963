"""The former names of what `declarations` offers."""

from tsrflow.operations.declarations import addresses, declared_stages

KINDS = declared_stages()

__all__ = ["KINDS", "addresses"]
