"""`tsrflow compare`."""

import json
import sys
import tempfile
from pathlib import Path

from tsrflow.cli.output import say
from tsrflow.core.errors import InputError, name_some
from tsrflow.core.io.storage import write_text
from tsrflow.core.params.load import load_params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.operations.comparison.runs import compare_model, shared_models
from tsrflow.operations.comparison.sources import ModelFolder, find_source
from tsrflow.operations.comparison.splits import warn_if_outdated
from tsrflow.report import comparison as wording
from tsrflow.training.process import configure_libraries

_PAGE = "comparison.html"


def compare_sources(a: str, b: str, model: str | None, split: str, as_json: bool) -> None:
    """Print how each model of B does against that of A, and write the page of their signs.

    A model that cannot be compared gets an error, and the others are still compared.
    """
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    configure_libraries(workspace)  # so that JAX finds the programs that the pipeline compiled
    compared: list[wording.ComparedModel] = []
    with tempfile.TemporaryDirectory() as scratch:
        first, second = (find_source(text, workspace, params, Path(scratch)) for text in (a, b))
        names = shared_models(first, second, model)
        unpaired = sorted(first.kinds.keys() ^ second.kinds.keys())
        has_folder = isinstance(first, ModelFolder) or isinstance(second, ModelFolder)
        if unpaired and not model and not has_folder:
            note(f"Only one of {a} and {b} has {name_some(unpaired)}.")
        for name in names:
            try:
                result = compare_model(workspace, params, name, first, second, split)
            except InputError as error:
                note(f"Error: {error}")
                continue
            if as_json:
                print(json.dumps(wording.as_json(result)), flush=True)
            else:
                if not compared:
                    say(f"A is {a}, and B is {b}.")
                _print_summary(result)
            compared.append(result)

    for dataset in dict.fromkeys(result.dataset_name for result in compared):
        warn_if_outdated(workspace, params, dataset)
    if compared:
        page = workspace.private(_PAGE)
        write_text(page, wording.render_comparison(a, b, compared))
        note(f"Open {page} to see the signs that were fixed and broken.")
    if len(compared) < len(names):
        sys.exit(2)


def _print_summary(result: wording.ComparedModel) -> None:
    say()
    say(f"{result.name}: {wording.verdict_in_words(result.comparison)}")
    for heading, lines in wording.summary(result).items():
        for number, line in enumerate(lines):
            say(f"  {'' if number else heading:<13}{line}")
