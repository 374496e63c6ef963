"""Moved to `tsrflow.inference.classes.mapping`."""

from tsrflow.inference.classes.mapping import same_classes, sign_codes, spelling

__all__ = ["same_classes", "sign_codes", "spelling"]
