"""Read the rows of a Parquet file, within the limits."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

import pyarrow as pa
import pyarrow.parquet as pq

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.tree import READ_ERRORS, Tree

_BATCH_ROWS = 16  # few, since each row holds an image
_MIN_BYTES_PER_ROW = 100  # runs of equal values compress to nothing, so rows count as well


@contextmanager
def open_parquet(tree: Tree, name: str) -> Iterator[tuple[pa.Schema, Iterator[dict[str, Any]]]]:
    """Open a Parquet file of the tree, and give its schema and an iterator of its rows."""
    with ExitStack() as stack:
        stream = stack.enter_context(tree.open(name, limits.PACKED_BYTES))
        with _reporting_damage(tree, name):
            if tree.is_zipped(name):  # a member's checksum is tested only if it is read through
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, copy)
                stream = copy
            file = pq.ParquetFile(stream)
            schema = file.schema_arrow
        yield schema, _rows(tree, name, file)


def class_names(schema: pa.Schema, *path: str) -> dict[int, str]:
    """Return the names of Hugging Face's ClassLabel at `path`: a column, and perhaps its field."""
    node = json.loads((schema.metadata or {}).get(b"huggingface", "{}"))
    for key in ("info", "features", *path, "names"):
        node = _child(node, key)
    return dict(enumerate(map(str, node))) if isinstance(node, list) else {}


def _child(node: Any, key: str) -> Any:
    """Hugging Face describes a sequence as a list of one item, or as {"feature": item}."""
    while True:
        if isinstance(node, list):
            node = next(iter(node), None)
        elif not isinstance(node, dict):
            return None
        elif key in node:
            return node[key]
        else:
            node = node.get("feature")


@contextmanager
def _reporting_damage(tree: Tree, name: str) -> Iterator[None]:
    try:
        yield
    except (*READ_ERRORS, pa.ArrowException, OverflowError) as error:
        tree.refuse_unreadable(name, error)


def _rows(tree: Tree, name: str, file: pq.ParquetFile) -> Iterator[dict[str, Any]]:
    with _reporting_damage(tree, name):
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        for group in groups:
            packed = sum(group.column(i).total_compressed_size for i in range(group.num_columns))
            unpacked = max(group.total_byte_size, _MIN_BYTES_PER_ROW * group.num_rows)
            if unpacked > limits.PACKED_BYTES or limits.expands_too_much(packed, unpacked):
                _refuse_expansion(tree, name)

        # The stated sizes may be false, or a dictionary may repeat one large value.
        stated_bytes = sum(group.total_byte_size for group in groups)
        read_bytes = 0
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            read_bytes += batch.nbytes
            if limits.expands_too_much(stated_bytes, read_bytes):
                _refuse_expansion(tree, name)
            yield from batch.to_pylist()


def _refuse_expansion(tree: Tree, name: str) -> NoReturn:
    raise InputError(f"{tree.locate(name)} expands past the limits. Write it in smaller parts.")
