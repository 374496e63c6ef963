"""After a retraining, remove what `retrain.keep_nights` no longer keeps."""

import zlib
from pathlib import Path

from prefect import get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import (
    FlowFilter,
    FlowFilterName,
    FlowRunFilter,
    FlowRunFilterState,
    FlowRunFilterStateType,
    FlowRunFilterTags,
)
from prefect.client.schemas.objects import StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runtime import flow_run

from flows import ROOT
from flows.stages import log
from tsrflow.core.io.locks import locked
from tsrflow.operations.experiments.session import Session
from tsrflow.operations.retention import find_surplus, remove

# Other workspaces may use the same server. A run is made with its tag: it can be killed at once.
TAG = f"tsrflow-{zlib.crc32(bytes(ROOT)):08x}"


@task(task_run_name="clean", cache_policy=NO_CACHE)
def clean(session: Session, nights: int) -> None:
    with locked(session.home.private("production.lock"), log):
        if surplus := find_surplus(session.home, Path(session.settings["cache"]["dir"]), nights):
            log(f"Removing {surplus}.")
            remove(session.home, surplus)
    has_begun = FlowRunFilterState(type=FlowRunFilterStateType(not_any_=[StateType.SCHEDULED]))
    with get_client(sync_client=True) as client:
        older = client.read_flow_runs(
            flow_filter=FlowFilter(name=FlowFilterName(any_=["retrain"])),
            flow_run_filter=FlowRunFilter(tags=FlowRunFilterTags(all_=[TAG]), state=has_begun),
            sort=FlowRunSort.START_TIME_DESC,
            offset=nights,
        )
        for run in older:  # in any state, as a killed run stays Running
            if str(run.id) != flow_run.id:
                client.delete_flow_run(run.id)
