"""Run DVC stages as Prefect tasks, side by side where the graph allows."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ParamSpec

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas import TaskRun
from prefect.futures import PrefectFuture, as_completed
from prefect.states import Completed, Failed, State
from prefect.task_runners import ThreadPoolTaskRunner

from flows import ROOT
from tsrflow.core.errors import InputError, counted
from tsrflow.core.params.schema import Profile
from tsrflow.datasets.raw.watching import has_changed
from tsrflow.operations import fingerprints
from tsrflow.operations.experiments.graph import with_upstream
from tsrflow.operations.experiments.overrides import parse_override
from tsrflow.operations.experiments.sandbox import Sandbox
from tsrflow.operations.experiments.session import Session, open_session

RETRY_DELAYS: list[float] = [2, 20, 120]
STOPPED = "Stopped"  # the name of a failed state whose cause the user must mend
P = ParamSpec("P")


@dataclass
class StageResult:
    ran: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    needs_mending: bool = False

    def reached(self, stage: str) -> bool:
        return stage in self.ran or stage in self.skipped

    def fail(self, step: str, state: State) -> None:
        self.failed[step] = state.message or "failed"
        self.needs_mending |= state.name == STOPPED

    def attempt(self, step: str, work: Task, *arguments: Any) -> State | None:
        """Run a task whose failure must not end the run. Its state, if it completed."""
        state = work(*arguments, return_state=True)
        if state.is_completed():
            return state
        self.fail(step, state)
        return None

    def state(self, data: Any = None) -> State:
        if self.failed:
            message = "\n".join(f"{step}: {why}" for step, why in self.failed.items())
            return Failed(name=STOPPED if self.needs_mending else "Failed", message=message)
        message = f"{counted(len(self.ran), 'stage')} ran, {len(self.skipped)} unchanged"
        return Completed(message=message, data=data)


def stops_on_bad_input(function: Callable[P, State]) -> Callable[P, State]:
    """End as failed with the message alone, and no traceback."""

    @functools.wraps(function)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> State:
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            return Failed(name=STOPPED, message=str(error))

    return wrapped


def log(line: str) -> None:
    get_run_logger().info("%s", line)


@contextmanager
def session_for(profile: Profile | None, overrides: Iterable[str] | None) -> Iterator[Session]:
    changes = dict(map(parse_override, overrides or ())) | ({"profile": profile} if profile else {})
    with open_session(ROOT, changes, log) as session:
        yield session


def may_pass(task: Task, task_run: TaskRun, state: State) -> bool:
    """Whether a retry could help."""
    return state.name != STOPPED


@task(
    task_run_name="{stage}",
    cache_policy=NO_CACHE,
    retry_delay_seconds=RETRY_DELAYS,
    retry_condition_fn=may_pass,
)
@stops_on_bad_input
def run_stage(sandbox: Sandbox, stage: str, may_have_changed: bool) -> State:
    force = has_changed(sandbox.workspace, sandbox.params, stage)
    if (force or may_have_changed) and sandbox.reproduce([stage], log, force):
        return Completed()
    return Completed(name="Skipped", message="unchanged")


def run_stages(session: Session, targets: Iterable[str]) -> StageResult:
    """Bring the targets up to date. A failure stops only the stages that need its outputs."""
    sandbox, limits = session.sandbox, session.sandbox.params.retrain
    waiting, outcome = with_upstream(session.graph, targets), StageResult()
    changed = sandbox.changed_stages(waiting)
    stage_task = run_stage.with_options(retries=limits.retries)
    futures: dict[str, PrefectFuture] = {}
    running: dict[PrefectFuture, str] = {}

    runner: ThreadPoolTaskRunner = ThreadPoolTaskRunner(max_workers=limits.parallel)
    with runner:
        try:
            while True:
                # Only ready stages are submitted, so that none holds a slot just to wait.
                for stage in [
                    s for s, needs in waiting.items() if all(map(outcome.reached, needs))
                ]:
                    needs = waiting.pop(stage)
                    stale = stage in changed or not (needs - {fingerprints.STAGE}).isdisjoint(
                        outcome.ran
                    )
                    arguments = {"sandbox": sandbox, "stage": stage, "may_have_changed": stale}
                    futures[stage] = runner.submit(
                        stage_task,
                        arguments,
                        [futures[n] for n in needs - {fingerprints.STAGE} or needs],
                    )
                    running[futures[stage]] = stage
                if not running:
                    break
                done = next(as_completed(list(running)))
                done.wait()
                stage, state = running.pop(done), done.state
                if state.is_completed():
                    (outcome.skipped if state.name == "Skipped" else outcome.ran).append(stage)
                    if stage == fingerprints.STAGE and stage in outcome.ran and waiting:
                        # Every stage needs it, and one question is faster than one for each.
                        changed = sandbox.changed_stages(waiting)
                else:
                    outcome.fail(stage, state)
        except BaseException:  # as on cancellation; the runner would wait for its threads
            sandbox.stop()
            raise
    return outcome
