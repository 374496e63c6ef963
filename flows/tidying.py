"""After a retraining, remove what `retrain.keep_nights` no longer keeps."""

import zlib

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
from flows.states import log
from tsrflow.core.io.locks import locked
from tsrflow.operations.experiments.session import Session
from tsrflow.operations.retention import find_surplus, remove_surplus

# Marks this workspace's flow runs, as other workspaces may use the same server. A run gets the tag
# when it is created, so even a run that is killed at once has it.
WORKSPACE_TAG = f"tsrflow-{zlib.crc32(bytes(ROOT)):08x}"


@task(task_run_name="clean", cache_policy=NO_CACHE)
def clean(session: Session, nights: int) -> None:
    """Keep the newest `nights` nightly experiments and flow runs, and what production needs."""
    with locked(session.home.private("production.lock"), log):
        surplus = find_surplus(session.home, session.storage.cache_folder, nights)
        if surplus:
            log(f"Removing {surplus}.")
            remove_surplus(session.home, surplus)
    _delete_old_flow_runs(nights)


def _delete_old_flow_runs(nights: int) -> None:
    has_begun = FlowRunFilterState(type=FlowRunFilterStateType(not_any_=[StateType.SCHEDULED]))
    with get_client(sync_client=True) as client:
        older = client.read_flow_runs(
            flow_filter=FlowFilter(name=FlowFilterName(any_=["retrain"])),
            flow_run_filter=FlowRunFilter(
                tags=FlowRunFilterTags(all_=[WORKSPACE_TAG]), state=has_begun
            ),
            sort=FlowRunSort.START_TIME_DESC,
            offset=nights,
        )
        for run in older:  # in any state, because a killed run stays Running
            if str(run.id) != flow_run.id:
                client.delete_flow_run(run.id)
