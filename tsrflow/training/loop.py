"""The training loop of every network: jitted, seeded, sharded over all devices, and resumable."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np
import optax
from flax import nnx
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import TrainParams
from tsrflow.core.process.progress import format_duration, note, progress
from tsrflow.training.checkpoint import Checkpoint, Snapshot
from tsrflow.training.curves import LiveCurves
from tsrflow.training.optimizers import is_named_output, learning_rate_at, make_optimizer
from tsrflow.training.runtime import jit
from tsrflow.training.weights import STORED

Batch = dict[str, Any]  # arrays whose first axis is the examples
# What a step may change without a gradient, such as batch norm's running averages.
_STATISTICS = nnx.All(STORED, nnx.Not(nnx.Param))


class Task(Protocol):
    """What a network learns from, and how its progress is measured."""

    steps_per_epoch: int

    def batches(self, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield the `steps_per_epoch` batches of one epoch, all with the same shapes."""

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        """Return the scalar loss of one batch. This runs under `jax.jit`.

        Args:
            model: A copy of the network, made for this step. Its statistics are kept afterwards.
            batch: One of the batches that `batches` yields.
            key: A random key that depends only on the seed and the step's number.
        """

    def validate(self, model: Any) -> dict[str, float]:
        """Return `validation_score` (higher is better) and `validation_loss` (to break ties).

        A task that holds nothing out returns neither, and must be run with `keep: last`.
        """


@dataclass(frozen=True)
class TrainingResult:
    """Each epoch's loss and scores, the epoch whose weights were kept, and the time taken."""

    history: list[dict[str, float]]
    best_epoch: int
    seconds: float


class Trainer:
    """The jitted training step, and the state of the model and its optimiser.

    The state is a flat list of arrays, because walking NNX's trees in Python would take as long as
    a small network's step. `fit` describes the arguments.
    """

    def __init__(
        self,
        model: nnx.Module,
        task: Task,
        params: TrainParams,
        is_output: Callable[[str], bool] = is_named_output,
    ) -> None:
        graph = nnx.graphdef(model)
        weights = nnx.state(model, nnx.Param)
        statistics = nnx.state(model, _STATISTICS)
        rest = nnx.state(model, nnx.Not(STORED))  # random keys, which the task sets at each step
        first_state = make_optimizer(params, params.learning_rate, is_output).init(weights)
        leaves, self._tree = jax.tree.flatten((weights, statistics, first_state))
        self._params = params
        self._steps = params.epochs * task.steps_per_epoch
        self._leaves: list[jax.Array] = []
        mesh = _device_mesh(params.batch_size)
        self._replicated = NamedSharding(mesh, PartitionSpec())
        self.restore([np.array(leaf) for leaf in leaves])

        # The rate is an argument, and not a schedule within the program. So a cached program also
        # serves another rate, more epochs, or a data set that has grown.
        def train_step(
            leaves: list, batch: Batch, counter: jax.Array, rate: jax.Array
        ) -> tuple[list, jax.Array]:
            weights, statistics, optimizer_state = jax.tree.unflatten(self._tree, leaves)
            key = jax.random.fold_in(jax.random.key(counter[0]), counter[1])

            def loss_fn(weights: nnx.State) -> tuple[jax.Array, nnx.State]:
                network = nnx.merge(graph, weights, statistics, rest, copy=True)
                loss = task.loss(network, batch, key)
                return loss, nnx.state(network, _STATISTICS)

            (loss, statistics), grads = jax.value_and_grad(loss_fn, has_aux=True)(weights)
            optimizer = make_optimizer(params, rate, is_output)
            updates, optimizer_state = optimizer.update(grads, optimizer_state, weights)
            weights = optax.apply_updates(weights, updates)
            return jax.tree.leaves((weights, statistics, optimizer_state)), loss

        by_example = NamedSharding(mesh, PartitionSpec("batch"))
        self._step = jit(
            train_step,
            donate_argnums=0,
            in_shardings=(self._replicated, by_example, self._replicated, self._replicated),
            out_shardings=self._replicated,
        )

    def step(self, batch: Batch, number: int) -> jax.Array:
        """Start step `number` of the run, and return its loss without waiting for it."""
        counter = np.array([self._params.seed, number], np.uint32)
        rate = np.float32(learning_rate_at(self._params, number, self._steps))
        self._leaves, loss = self._step(self._leaves, batch, counter, rate)
        return loss

    def leaves(self) -> list[np.ndarray]:
        """Return a copy of the state."""
        return [np.array(leaf) for leaf in self._leaves]

    def restore(self, leaves: list[np.ndarray]) -> None:
        """Continue from a state that `leaves` returned."""
        # Copied, since the step overwrites its buffers and JAX may share NumPy's.
        self._leaves = jax.device_put([np.array(leaf) for leaf in leaves], self._replicated)

    def write_to(self, model: nnx.Module, leaves: list[np.ndarray]) -> None:
        """Set the model's weights and statistics from a state that `leaves` returned."""
        weights, statistics, _ = jax.tree.unflatten(self._tree, jax.device_put(leaves))
        nnx.update(model, weights, statistics)


def fit(
    name: str,
    model: nnx.Module,
    task: Task,
    params: TrainParams,
    checkpoint: Checkpoint,
    is_output: Callable[[str], bool] = is_named_output,
) -> TrainingResult:
    """Train `model` in place, and leave it with the weights of the epoch that `params.keep` names.

    Args:
        name: The model's name, for progress messages.
        model: The network.
        task: Its batches, loss and validation.
        params: The model's `train` block.
        checkpoint: Where each epoch is saved. If it holds a matching snapshot, the run resumes.
            DVCLive logs to a folder beside it, with the suffix `.dvclive`.
        is_output: Tells from a weight's stored name whether it belongs to the output layer, which
            the Muon optimiser leaves to Adam.
    """
    trainer = Trainer(model, task, params, is_output)
    snapshot = checkpoint.load() or Snapshot(current=trainer.leaves(), best=[])
    if snapshot.history:
        note(f"{name}: resuming after epoch {len(snapshot.history)}")
        trainer.restore(snapshot.current)
        trainer.write_to(model, snapshot.current)  # a task may use the model to pick its batches
    curves = LiveCurves(checkpoint.path.with_suffix(".dvclive"), snapshot.history)

    epochs = range(len(snapshot.history) + 1, params.epochs + 1)
    with progress(f"{name}: training steps", len(epochs) * task.steps_per_epoch) as advance:
        for epoch in epochs:
            started = time.perf_counter()
            loss = _run_epoch(name, trainer, task, params, epoch, advance)
            snapshot.current = trainer.leaves()
            trainer.write_to(model, snapshot.current)
            scores = task.validate(model)
            validated = ""
            if scores:
                _require_finite(name, scores["validation_loss"], epoch)
                validated = f"validation {scores['validation_score']:.4f}, "
            snapshot.history.append({"epoch": epoch, "loss": loss, **scores})
            if _kept_epoch(snapshot.history, params) == epoch:
                snapshot.best = snapshot.current
            snapshot.seconds += time.perf_counter() - started
            checkpoint.save(snapshot)
            curves.log(snapshot.history[-1])
            note(
                f"{name}: epoch {epoch}/{params.epochs}, loss {loss:.4f}, {validated}"
                f"{format_duration(snapshot.seconds)}{advance.time_left()}"
            )
    trainer.write_to(model, snapshot.best)
    return TrainingResult(snapshot.history, _kept_epoch(snapshot.history, params), snapshot.seconds)


def _run_epoch(
    name: str,
    trainer: Trainer,
    task: Task,
    params: TrainParams,
    epoch: int,
    advance: Callable[[int], None],
) -> float:
    """Run one epoch, and return its mean loss. `advance` counts its steps."""
    batches = task.batches(np.random.default_rng([params.seed, epoch]))
    first_step = (epoch - 1) * task.steps_per_epoch
    total = 0.0
    pending_loss: Any = 0.0
    for number, batch in enumerate(batches, first_step):
        # Each loss is read one step late, so that the next batch is made while this step runs.
        previous_loss = pending_loss
        pending_loss = trainer.step(batch, number)
        total += _require_finite(name, float(previous_loss), epoch)
        advance(1)
    total += _require_finite(name, float(pending_loss), epoch)
    return total / task.steps_per_epoch


def _require_finite(name: str, loss: float, epoch: int) -> float:
    if not math.isfinite(loss):
        raise InputError(
            f"{name}: the loss became {loss} in epoch {epoch}, so training stopped and no model "
            "was written. Lower this model's train.learning_rate in params.yaml."
        )
    return loss


def _kept_epoch(history: list[dict[str, float]], params: TrainParams) -> int:
    if params.keep == "last":
        return len(history)
    best = max(history, key=lambda row: (row["validation_score"], -row["validation_loss"]))
    return int(best["epoch"])


def _device_mesh(batch_size: int) -> Mesh:
    """Use as many devices as divide the batch evenly."""
    devices = jax.devices()
    count = max(n for n in range(1, len(devices) + 1) if batch_size % n == 0)
    if count < len(devices):
        note(f"Using {count} of {len(devices)} devices: the batch size must divide among them.")
    return Mesh(np.array(devices[:count]), ("batch",))
