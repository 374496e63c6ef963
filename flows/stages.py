"""Run DVC stages as Prefect tasks, side by side where the graph allows it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, as_completed
from prefect.states import Completed, State
from prefect.task_runners import ThreadPoolTaskRunner

from flows import ROOT
from flows.states import RETRY_DELAYS, SKIPPED, Progress, is_worth_retrying, log, stops_on_bad_input
from flows.watching import StageBar, StageLog
from tsrflow.core.params.schema import Profile
from tsrflow.datasets.raw.watching import has_changed
from tsrflow.operations.declarations import addresses
from tsrflow.operations.experiments.graph import Graph, direct_dependencies, with_upstream
from tsrflow.operations.experiments.overrides import parse_override
from tsrflow.operations.experiments.sandbox import Sandbox
from tsrflow.operations.experiments.session import Session, open_session

# Every other stage needs these two. They take moments, so they share one task and one DVC process.
_LINK = "link"
_FINGERPRINT = "fingerprint"


@contextmanager
def session_for(profile: Profile | None, overrides: Iterable[str] | None) -> Iterator[Session]:
    """Open a session on this workspace, with a flow's parameters."""
    changes = dict(map(parse_override, overrides or ()))
    if profile:
        changes["profile"] = profile
    with open_session(ROOT, changes, log) as session:
        yield session


@task(
    task_run_name="{stage}",
    cache_policy=NO_CACHE,
    retry_delay_seconds=RETRY_DELAYS,
    retry_condition_fn=is_worth_retrying,
)
@stops_on_bad_input
def run_stage(sandbox: Sandbox, stage: str, may_have_changed: bool) -> State:
    """Run one stage if it has changed. Unless it may have, DVC is not even started."""
    # DVC does not see a change behind a link to a folder, and the user's data is linked in.
    has_new_raw_files = has_changed(sandbox.workspace, sandbox.params, stage)
    if has_new_raw_files or may_have_changed:
        stages = [_LINK, stage] if stage == _FINGERPRINT else [stage]
        reported = sandbox.reproduce(stages, StageLog(), force=has_new_raw_files)
        # A stage that the user has added does not report, so it is taken to have run.
        is_users_stage = stage != _FINGERPRINT and stage not in addresses(sandbox.params)
        if stage in reported or is_users_stage:
            return Completed()
    return Completed(name=SKIPPED, message="unchanged")


def run_stages(session: Session, targets: Iterable[str]) -> Progress:
    """Bring the targets up to date. A failure stops only the stages that need its outputs."""
    graph: Graph = {_FINGERPRINT: set()}
    for stage, upstream in with_upstream(session.graph, targets).items():
        if stage not in (_LINK, _FINGERPRINT):
            # Even a stage that the user has added waits for the fingerprints.
            graph[stage] = (upstream - {_LINK}) | {_FINGERPRINT}
    parallel = session.sandbox.params.retrain.parallel
    runner: ThreadPoolTaskRunner = ThreadPoolTaskRunner(max_workers=parallel)
    with runner:
        try:
            return _Scheduler(session.sandbox, graph, runner).run()
        except BaseException:  # such as a cancellation; the runner would wait for its threads
            session.sandbox.dvc.stop()
            raise


class _Scheduler:
    """Submits each stage once its upstream is done, so that none holds a thread just to wait."""

    def __init__(self, sandbox: Sandbox, graph: Graph, runner: ThreadPoolTaskRunner) -> None:
        self._sandbox = sandbox
        self._runner = runner
        self._task = run_stage.with_options(retries=sandbox.params.retrain.retries)
        self._waiting = dict(graph)
        self._direct = direct_dependencies(graph)  # the edges that the UI draws
        self._running: dict[PrefectFuture, str] = {}
        # DVC can tell which other stages have changed only once the fingerprints are current.
        self._changed = {_FINGERPRINT}
        self._progress = Progress()
        self._bar = StageBar(len(graph))

    def run(self) -> Progress:
        self._submit_ready_stages()
        while self._running:
            future = next(as_completed(list(self._running)))
            future.wait()
            self._record(self._running.pop(future), future.state)
            self._submit_ready_stages()
            ended = len(self._progress.completed) + len(self._progress.failed)
            self._bar.update(ended, self._running.values())
        return self._progress

    def _submit_ready_stages(self) -> None:
        for stage, upstream in list(self._waiting.items()):
            if not all(map(self._progress.is_done, upstream)):
                continue
            del self._waiting[stage]
            # The fingerprints are left out, as `_changed` tells whose have changed.
            producers = upstream - {_FINGERPRINT}
            has_new_inputs = not producers.isdisjoint(self._progress.ran)
            arguments = {
                "sandbox": self._sandbox,
                "stage": stage,
                "may_have_changed": stage in self._changed or has_new_inputs,
            }
            parents = self._progress.states_of(self._direct[stage])
            self._running[self._runner.submit(self._task, arguments, parents)] = stage

    def _record(self, stage: str, state: State) -> None:
        if not state.is_completed():
            self._progress.add_failure(stage, state)
            return
        self._progress.completed[stage] = state
        if state.name == SKIPPED:
            self._progress.skipped.append(stage)
        else:
            self._progress.ran.append(stage)
        if stage == _FINGERPRINT and self._waiting:
            # One question about all stages is much faster than starting DVC for each.
            self._changed = self._sandbox.dvc.changed_stages()
