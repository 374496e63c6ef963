"""How tasks and flows end, and what they log."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ParamSpec

from prefect import Task, get_run_logger
from prefect.client.schemas import TaskRun
from prefect.states import Completed, Failed, State

from tsrflow.core.errors import InputError, counted

STOPPED = "Stopped"  # the name of a failed state whose cause the user must fix
SKIPPED = "Skipped"  # the name of the completed state of a stage that has not changed
RETRY_DELAYS: list[float] = [2, 20, 120]  # in seconds
P = ParamSpec("P")


@dataclass
class Progress:
    """What a flow has done so far.

    Attributes:
        ran: The stages that ran.
        skipped: The stages that had not changed.
        completed: The final state of each stage or other step that succeeded.
        failed: The message of each stage or other step that failed.
        is_stopped: Whether a failure has a cause that the user must fix.
    """

    ran: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    completed: dict[str, State] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    is_stopped: bool = False

    def is_done(self, stage: str) -> bool:
        """Return whether a stage's outputs are up to date."""
        return stage in self.completed

    def states_of(self, steps: Iterable[str]) -> list[Any]:
        """Return what a task's `wait_for` needs to be drawn after those `steps` that succeeded."""
        return [self.completed[step] for step in steps if step in self.completed]

    def add_failure(self, step: str, state: State) -> None:
        """Record that a step ended in a failed state."""
        self.failed[step] = state.message or "failed"
        if state.name == STOPPED:
            self.is_stopped = True

    def attempt(self, step: str, work: Task, *arguments: Any, after: Iterable[str]) -> State | None:
        """Run a task whose failure must not end the flow. Return its state if it completed.

        The UI connects the task to the steps in `after`.
        """
        state = work(*arguments, wait_for=self.states_of(after), return_state=True)
        if state.is_completed():
            self.completed[step] = state
            return state
        self.add_failure(step, state)
        return None

    def final_state(self, result: Any = None, summary: Iterable[str] = ()) -> State:
        """Return the state in which the flow ends, which holds `result` if nothing failed.

        Its message ends with the sentences in `summary`.
        """
        if self.failed:
            causes = [f"{step}: {cause}" for step, cause in self.failed.items()]
            message = "\n".join([*causes, *summary])
            return Failed(name=STOPPED if self.is_stopped else "Failed", message=message)
        counts = f"{counted(len(self.ran), 'stage')} ran, {len(self.skipped)} unchanged."
        return Completed(message=" ".join([counts, *summary]), data=result)


def stops_on_bad_input(function: Callable[P, State]) -> Callable[P, State]:
    """Turn an `InputError` into the state Stopped, with the message and without a traceback."""

    @functools.wraps(function)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> State:
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            return Failed(name=STOPPED, message=str(error))

    return wrapped


def is_worth_retrying(task: Task, task_run: TaskRun, state: State) -> bool:
    """Prefect's retry condition: a task that stopped at bad input would only stop again."""
    return state.name != STOPPED


def log(line: str) -> None:
    """Write a line to the log of the current flow or task."""
    get_run_logger().info("%s", line)
