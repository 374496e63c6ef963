"""Notify the user through each of Prefect's notification blocks whose name starts with tsrflow."""

import logging
from typing import Any

from prefect import get_client
from prefect.blocks.core import Block
from prefect.client.schemas import FlowRun
from prefect.events import emit_event
from prefect.states import State
from prefect.utilities.asyncutils import run_coro_as_sync

from flows import ROOT
from tsrflow.operations.production.promotion import Verdict

_PREFIX = "tsrflow"


async def _block_names() -> list[str]:
    async with get_client() as client:
        documents = await client.read_block_documents(include_secrets=False)
    names = []
    for document in documents:
        can_notify = document.block_schema and "notify" in document.block_schema.capabilities
        if can_notify and document.block_type and (document.name or "").startswith(_PREFIX):
            names.append(f"{document.block_type.slug}/{document.name}")
    return names


def _notify(subject: str, body: str) -> None:
    import prefect.blocks.notifications  # noqa: F401 (importing it registers the blocks' classes)

    names: Any = run_coro_as_sync(_block_names())
    for name in names:
        try:
            block: Any = Block.load(name, _sync=True)  # type: ignore[call-arg]
            block.notify(body, subject=f"{ROOT.name}: {subject}", _sync=True)
        except Exception as error:  # a webhook that is down must not undo the night's work
            logging.getLogger("prefect").warning("%s could not notify: %s", name, error)


def notify_of_end(flow: object, flow_run: FlowRun, state: State) -> None:
    """Prefect's hook for a run that has failed, crashed or been cancelled."""
    subject = f"the run {flow_run.name} ended as {state.name}"
    _notify(subject, f"In {ROOT}, {subject}.\n{state.message or ''}")


def notify_of_promotion(verdict: Verdict, experiment: str) -> None:
    """Notify the user of a promotion, and emit the event `tsrflow.model.promoted`."""
    subject = f"{verdict.model} is promoted"
    resource = {"prefect.resource.id": f"tsrflow.model.{verdict.model}"}
    emit_event("tsrflow.model.promoted", resource, payload={"reason": verdict.reason})
    _notify(subject, f"In {ROOT}, {subject} from {experiment}: {verdict.reason}.")
