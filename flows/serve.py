"""Register the deployments and run them when asked or due: `python -m flows.serve`."""

import os
import re
from typing import Any

from prefect import serve
from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from pydantic import ValidationError

from flows import ROOT
from flows.batch import batch
from flows.command import run_command
from flows.reports import serve_reports
from flows.retrain import retrain
from flows.steps import ingest, prepare, train
from flows.sweep import sweep
from flows.tidying import WORKSPACE_TAG
from tsrflow.core.errors import InputError
from tsrflow.core.params.load import load_params

_DEPLOYMENT = re.sub(r"[%&<>]", "-", ROOT.name)  # Prefect refuses these characters in a name


def read_schedules() -> list[CronSchedule]:
    """Return the schedule of the nightly run from params.yaml, unless it has none."""
    settings = load_params(ROOT / "params.yaml").retrain
    if not settings.cron:
        return []
    try:
        return [CronSchedule(cron=settings.cron, timezone=settings.timezone)]
    except ValidationError as failure:
        key = failure.errors()[0]["loc"][0]
        example = "0 2 * * *" if key == "cron" else "Europe/Berlin"
        value = getattr(settings, str(key))
        raise InputError(
            f"params.yaml: 'retrain.{key}' is '{value}'. Write it as '{example}'."
        ) from None


def main() -> None:
    """Serve the flows of this workspace to the Prefect server at PREFECT_API_URL."""
    schedules = read_schedules()
    if not get_current_settings().api.url:
        raise InputError(
            "PREFECT_API_URL is not set. Set it, or start a server with `python -m flows.ui`."
        )
    os.chdir(ROOT)
    serve_reports()
    deployments: list[Any] = [
        flow.to_deployment(
            _DEPLOYMENT,
            schedules=schedules if flow is retrain else [],
            tags=[WORKSPACE_TAG],
        )
        for flow in (retrain, ingest, prepare, train, sweep, batch)
    ]
    # The schedule stays on between restarts, so that a missed run starts late rather than never.
    serve(*deployments, pause_on_shutdown=False)


if __name__ == "__main__":
    run_command(main)
