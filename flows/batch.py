"""Run a model over a large folder on Dask, into one table: `python -m flows.batch`."""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import cloudpickle
import pyarrow as pa
import pyarrow.parquet as pq
import typer
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.states import Completed, Failed, State

from flows import ROOT
from flows.cluster import dask_runner
from flows.command import SchedulerOption, result_of, run_command
from flows.states import STOPPED, log, stops_on_bad_input
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.core.io.ownership import Author, Manifest
from tsrflow.core.io.storage import FORMAT, PARQUET_KEY, csv_rows, is_own_csv
from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.inputs.arguments import find_inputs, is_pattern
from tsrflow.inference.loading.folders import find_model
from tsrflow.inference.outputs.names import as_text
from tsrflow.inference.recognizer import Recognizer

# Workers cannot import this module, whatever its name is here, so its task is sent by value.
cloudpickle.register_pickle_by_value(sys.modules[__name__])

_CORNERS = ("x1", "y1", "x2", "y2")
SCHEMA = pa.schema(
    [
        ("image", pa.string()),
        *((corner, pa.float32()) for corner in _CORNERS),
        ("class_id", pa.int32()),
        ("name", pa.string()),
        ("category", pa.string()),
        ("score", pa.float32()),
        ("error", pa.string()),
        ("code", pa.string()),
    ],
    {PARQUET_KEY: str(FORMAT)},
)
_CSV_COLUMNS = [*SCHEMA.names, "format"]
# An output with one of these endings would get a format that its name does not say.
_OTHER_TABLES = (".tsv", ".txt", ".json", ".jsonl", ".geojson", ".xls", ".xlsx", ".gz", ".feather")
_MAX_CHUNK = 256  # images per task: enough that loading the model costs little
_MAX_WAITING = 64  # tasks at a time, which bounds the memory for results that are not written yet


@task(name="chunk", cache_policy=NO_CACHE, retries=2)
def run_chunk(paths: list[str], model: str, classify: bool, min_score: float | None) -> list[dict]:
    """Return one row per sign. An image with no sign, or that cannot be read, has one row too."""
    recognizer = Recognizer(model, threads=1)
    rows = []
    for path in paths:
        found: list[dict[str, Any]]
        try:
            if classify:
                found = [recognizer.classify(path).to_dict()]
            else:
                signs = recognizer.detect(path, min_score=min_score)
                found = [one.to_dict() | dict(zip(_CORNERS, one.box, strict=True)) for one in signs]
        except InputError as error:
            found = [{"error": as_text(str(error))}]
        rows += [{"image": as_text(path), **row} for row in found or [{}]]
    return rows


@contextmanager
def table_writer(path: Path, overwrite: bool = False) -> Iterator[Callable[[list[dict]], object]]:
    """Yield `write(rows)` for a CSV or Parquet file, which appears once it is complete."""
    atomic_file = Manifest(path.parent, _recognise_table, overwrite=overwrite).atomic_file
    if path.suffix.lower() == ".csv":
        with csv_rows(path, _CSV_COLUMNS, atomic_file) as add:
            yield lambda rows: [add([*map(row.get, SCHEMA.names), FORMAT]) for row in rows]
    else:
        with atomic_file(path) as scratch, pq.ParquetWriter(scratch, SCHEMA) as writer:
            yield lambda rows: writer.write_table(pa.Table.from_pylist(rows, SCHEMA))


def require_writable(path: Path, overwrite: bool) -> None:
    """Refuse a name of another format, and a file that tsrflow did not write or that was edited."""
    if path.suffix.lower() in _OTHER_TABLES:
        raise InputError(f"{path} is named as neither Parquet nor CSV. End it in .parquet or .csv.")
    manifest = Manifest(path.parent, _recognise_table, overwrite=overwrite)
    manifest.require_replaceable(path, advice="Give another name, or give --overwrite.")


def _recognise_table(path: Path) -> Author:
    """Recognise the table of an earlier release, which no manifest lists."""
    is_table = is_own_csv(path, _CSV_COLUMNS)
    with suppress(pa.ArrowException), path.open("rb") as file:
        schema = pq.read_schema(file)
        is_marked = PARQUET_KEY.encode() in (schema.metadata or {})
        # The first release wrote no `code` column.
        is_table = is_marked and schema.names in (SCHEMA.names, SCHEMA.names[:-1])
    return Author.UNVERIFIED if is_table else Author.USER


@flow(name="batch")
@stops_on_bad_input
def batch(
    folder: str,
    out: str,
    model: str | None = None,
    classify: bool = False,
    min_score: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> State:
    """Find the signs in every image below a folder, and write a row for each.

    Args:
        folder: A folder or a glob pattern. Workers must see it, and the model, at the same paths.
        out: The file to write: CSV if it ends in .csv, and otherwise Parquet.
        model: A model's name or folder. Leave it empty for the default shipped system.
        classify: Whether the images are crops, each of which is classified.
        min_score: The lowest score to keep. Leave it empty for the system's own threshold.
        workers: The size of a cluster on this machine. Leave it empty for one worker per core.
        scheduler: A Dask scheduler's address. Leave it empty for a cluster on this machine.
        overwrite: Whether to replace `out` even if tsrflow did not write it, or it was edited.
    """
    require_writable(Path(out), overwrite)
    if not Path(folder).is_dir() and not is_pattern(Path(folder)):
        raise InputError(f"{folder} is not a folder. Give the one that holds the images.")
    paths = [
        str(Path(str(one.place)).absolute()) for one in find_inputs([Path(folder)], IMAGE_SUFFIXES)
    ]
    model = str(find_model(model, ROOT).absolute())
    workers = workers or usable_cores()
    recognizer = Recognizer(model)  # so that a bad model fails once, and not in every task
    if not classify:
        recognizer.threshold(min_score)
    size = min(_MAX_CHUNK, math.ceil(len(paths) / workers))
    chunks = deque(paths[start : start + size] for start in range(0, len(paths), size))
    waiting: deque[PrefectFuture] = deque()
    errors: list[str] = []
    settings = {"model": model, "classify": classify, "min_score": min_score}
    with (
        table_writer(Path(out), overwrite) as write,
        dask_runner(scheduler, min(workers, len(chunks))) as runner,
    ):
        while chunks or waiting:
            while chunks and len(waiting) < _MAX_WAITING:
                waiting.append(runner.submit(run_chunk, {"paths": chunks.popleft(), **settings}))
            rows = waiting.popleft().result()
            errors += [row["error"] for row in rows if "error" in row]
            write(rows)
    done = f"Wrote {out}: {counted(len(paths) - len(errors), 'image')}"
    log(done)
    if errors:
        return Failed(name=STOPPED, message=f"{done}. Not read: {name_some(errors)}")
    return Completed(message=done)


def main(
    folder: Path,
    out: Annotated[Path, typer.Option(help="The .parquet or .csv file to write.")],
    model: Annotated[
        str | None,
        typer.Option(help="A model's name or folder. The default is the shipped system."),
    ] = None,
    classify: Annotated[
        bool, typer.Option("--classify", help="Classify each image as the crop of one sign.")
    ] = False,
    min_score: Annotated[
        float | None,
        typer.Option(help="The lowest score to keep. The default is the system's own."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="The number of workers. The default is one per core.")
    ] = None,
    scheduler: SchedulerOption = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace the file even if it is yours, or you edited it."),
    ] = False,
) -> None:
    """Find the signs in every image below FOLDER, now."""
    state = batch(
        folder=str(folder),
        out=str(out),
        model=model,
        classify=classify,
        min_score=min_score,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        return_state=True,
    )
    result_of(state)


if __name__ == "__main__":
    run_command(main)
