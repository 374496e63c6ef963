"""The rows of a Parquet file, within the limits."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.tree import READ_FAULTS, Tree


@contextmanager
def open_parquet(tree: Tree, name: str) -> Iterator[tuple[pa.Schema, Iterator[dict[str, Any]]]]:
    with ExitStack() as stack:
        stream = stack.enter_context(tree.open(name, limits.PACKED_BYTES))
        with _damage(tree, name):
            if tree.is_zipped(name):  # only a member that is read through has its checksum tested
                shutil.copyfileobj(stream, stream := stack.enter_context(tempfile.TemporaryFile()))
            file = pq.ParquetFile(stream)
            schema = file.schema_arrow
        yield schema, _rows(tree, name, file)


def class_names(schema: pa.Schema, *path: str) -> dict[int, str]:
    """Of Hugging Face's ClassLabel in a column, or in a field of one, past any lists around it."""
    stored = json.loads((schema.metadata or {}).get(b"huggingface", "{}"))
    for key in ("info", "features", *path, "names"):
        while isinstance(stored, list) or (isinstance(stored, dict) and key not in stored):
            stored = next(iter(stored), None) if isinstance(stored, list) else stored.get("feature")
        stored = stored[key] if isinstance(stored, dict) else None
    return dict(enumerate(map(str, stored))) if isinstance(stored, list) else {}


@contextmanager
def _damage(tree: Tree, name: str) -> Iterator[None]:
    try:
        yield
    except (*READ_FAULTS, pa.ArrowException, OverflowError) as error:
        raise tree.unreadable(name, error) from None


def _rows(tree: Tree, name: str, file: pq.ParquetFile) -> Iterator[dict[str, Any]]:
    refusal = InputError(f"{tree.locate(name)} expands past the limits. Write it in smaller parts.")
    with _damage(tree, name):
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        for group in groups:
            packed = sum(group.column(i).total_compressed_size for i in range(group.num_columns))
            # Runs of equal values pack to nothing, so rows are counted as well as bytes.
            unpacked = max(group.total_byte_size, 100 * group.num_rows)
            if unpacked > limits.PACKED_BYTES or limits.expands_too_much(packed, unpacked):
                raise refusal
        total, stated = 0, sum(group.total_byte_size for group in groups)
        for batch in file.iter_batches(16, use_threads=False):
            if limits.expands_too_much(stated, total := total + batch.nbytes):
                raise refusal
            yield from batch.to_pylist()
