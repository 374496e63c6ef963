"""The commands that compare models, and look after production, disk use and records."""

from enum import StrEnum
from typing import Annotated

import typer

from tsrflow.cli.commands.options import AsJson


class ComparedSplit(StrEnum):
    """The splits on which models can be compared."""

    validation = "validation"
    test = "test"


def compare(
    a: Annotated[
        str,
        typer.Argument(
            help="The baseline: a git revision, an experiment, `workspace`, `production`, or a "
            "model's folder."
        ),
    ],
    b: Annotated[str, typer.Argument(help="What to judge against it, given in the same way.")],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Compare only this classifier or system. The default is all that both have.",
        ),
    ] = None,
    split: Annotated[
        ComparedSplit,
        typer.Option(help="The split to score. Choose by validation, and keep test for the end."),
    ] = ComparedSplit.validation,
    as_json: AsJson = False,
) -> None:
    """Say whether B is better than A, on the same signs and with today's labels.

    It trains nothing, and leaves out the signs that either model was trained on.
    """
    from tsrflow.cli.compare import compare_sources

    compare_sources(a, b, model, split.value, as_json)


def production(as_json: AsJson = False) -> None:
    """List the models that are in production, and the run that each one came from."""
    from tsrflow.cli.production import print_production

    print_production(as_json)


def rollback(
    name: Annotated[str, typer.Argument(help="The name of a model that is in production.")],
) -> None:
    """Put the previous version of a model back in production."""
    from tsrflow.cli.production import roll_back

    roll_back(name)


def clean(
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what would be removed, but remove nothing.")
    ] = False,
) -> None:
    """Remove the experiments, model versions and cached files of old nightly runs.

    The parameter retrain.keep_nights in params.yaml sets how many nights are kept.
    """
    from tsrflow.cli.clean import clean_workspace

    clean_workspace(dry_run)


def record(
    names: Annotated[
        list[str] | None,
        typer.Argument(help="The models to record. The default is every model that is built."),
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Record nothing, but list the records whose code or parameters have changed.",
        ),
    ] = False,
    pages: Annotated[
        bool,
        typer.Option(
            "--pages", help="Record nothing, but rewrite the results pages from the records."
        ),
    ] = False,
    seeds: Annotated[
        bool,
        typer.Option(
            "--seeds", help="Only add the scores of sweeps with other seeds to the records."
        ),
    ] = False,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite",
            help="Replace records and pages even if they are yours, or you edited them.",
        ),
    ] = False,
) -> None:
    """Record scores on real data in metrics/reference/, and rewrite docs/results.md from them."""
    from tsrflow.cli.record import add_seeds, check_records, record_results

    if [bool(names), check, pages, seeds].count(True) > 1:
        raise typer.BadParameter("Give only one of model names, --check, --pages and --seeds.")
    if check:
        check_records()
    elif seeds:
        add_seeds(overwrite)
    else:
        record_results(names or [], pages, overwrite)
