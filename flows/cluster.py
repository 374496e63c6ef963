"""The Dask cluster that a flow spreads its tasks over."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import cloudpickle
from prefect import get_client
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect_dask import DaskTaskRunner

from flows import ROOT
from tsrflow.core.workspace import Workspace

# Workers have tsrflow installed, but not this folder, so its functions are sent by value.
cloudpickle.register_pickle_by_value(sys.modules["flows"])


@contextmanager
def dask_runner(scheduler: str | None, workers: int) -> Iterator[DaskTaskRunner]:
    """Run tasks on the given scheduler, or else on `workers` processes that listen on loopback."""
    if scheduler:
        runner = DaskTaskRunner(address=scheduler)
    else:
        local_cluster = {
            "n_workers": workers,
            "threads_per_worker": 1,
            "local_directory": str(Workspace(ROOT).private("dask")),
            "host": "127.0.0.1",
            "dashboard_address": None,
        }
        runner = DaskTaskRunner(cluster_kwargs=local_cluster)
    # Workers are told the address even of a temporary server, or each would start its own.
    api_url = str(get_client(sync_client=True).api_url)
    with temporary_settings({PREFECT_API_URL: api_url}), runner:
        yield runner
