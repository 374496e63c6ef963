"""Digests of code that change when its results can change, and otherwise do not.

A digest starts from entry points, such as a stage's `run`, and covers each top-level definition
that they can reach. It leaves out whatever computes nothing: comments, docstrings, annotations,
messages, the names of variables and functions, and the files that they stand in.

A module that assigns `CODE_VERSION` is plumbing, such as storage or progress bars. A digest holds
that number instead of the module's code, so raise it when a change there alters a result.
"""

import functools
from collections.abc import Iterable
from pathlib import Path

from tsrflow.core.code.index import CodeIndex

CODE_VERSION = 1

PACKAGE = Path(__file__).resolve().parents[2]


@functools.cache
def package_index() -> CodeIndex:
    """Return the index of tsrflow's own code, which reads each file at most once."""
    return CodeIndex(PACKAGE)


def digest_code(entry_points: Iterable[str]) -> str:
    """Return the digest of the code within tsrflow that the entry points can reach.

    Args:
        entry_points: Each is `module:name`, a whole `module`, or `package.*`.
    """
    return package_index().digest(entry_points)
