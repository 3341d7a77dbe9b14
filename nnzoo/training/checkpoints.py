"""Saving the best and the last checkpoint, and stopping well."""

import io
import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins import CheckpointIO

from nnzoo.data.pool import ImagePool
from nnzoo.errors import Interrupted, NnzooError
from nnzoo.files import write_bytes
from nnzoo.models.module import ZooModule
from nnzoo.training.run_dir import RunDir
from nnzoo.zoo import stored

_STEPS_BETWEEN_CHECKS = 20  # reading the loss stalls a GPU


class SafeCheckpointIO(CheckpointIO):
    """A checkpoint is replaced whole or not at all, and is read without running code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        data = io.BytesIO()  # straight to a full disk, torch.save hides the cause behind an error of its own
        torch.save(checkpoint, data)
        write_bytes(Path(path), data.getvalue())

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        return stored.read_checkpoint(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Checkpoints(Callback):
    """Saves after each validation and on a signal. It never saves weights that have diverged."""

    def __init__(self, run: RunDir, module: ZooModule, pool: ImagePool, validation: str) -> None:
        """`validation` identifies the validation images: losses on different ones do not compare."""
        self._validation = self._best_on = validation
        self._run, self._module, self._pool = run, module, pool
        self._signal = 0
        self.best: dict[str, float] = {}

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "best_on": self._best_on}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best, self._best_on = state_dict["best"], state_dict["best_on"]

    def on_save_checkpoint(self, trainer: Trainer, _: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint[stored.KEY] = stored.describe(self._module.network)

    def on_train_batch_end(self, trainer: Trainer, _: LightningModule, outputs: Any, *__: Any) -> None:
        if trainer.global_step % _STEPS_BETWEEN_CHECKS == 0 and not outputs["loss"].isfinite():
            raise self._diverged(trainer)
        if trainer.global_step >= trainer.max_steps:
            trainer.should_stop = True  # this makes Lightning validate once more
        elif trainer.strategy.reduce_boolean_decision(bool(self._signal), all=False):
            self._settle(trainer)
            trainer.save_checkpoint(self._run.last, weights_only=False)
            message = (
                f"stopped and saved at step {trainer.global_step}. Continue with resume={self._run.path}"
            )
            raise Interrupted(message, self._signal or signal.SIGINT)

    def on_validation_start(self, trainer: Trainer, _: LightningModule) -> None:
        self._settle(trainer)

    def on_validation_end(self, trainer: Trainer, _: LightningModule) -> None:
        scores = {name: float(score) for name, score in trainer.callback_metrics.items()}
        if not math.isfinite(scores["val/loss"]):
            raise self._diverged(trainer)
        if self._best_on != self._validation or scores["val/loss"] <= self.best.get("val/loss", math.inf):
            self._best_on = self._validation
            self.best = scores | {"best_step": trainer.global_step}
            trainer.save_checkpoint(self._run.best, weights_only=False)
        trainer.save_checkpoint(self._run.last, weights_only=False)

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """The first Ctrl-C or SIGTERM waits for the step to end. A second Ctrl-C does not."""

        def note(number: int, _: object) -> None:
            if self._signal and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        on_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _settle(self, trainer: Trainer) -> None:
        self._module.settle(self._pool)
        if not all(tensor.isfinite().all() for tensor in self._module.state_dict().values()):
            raise self._diverged(trainer)

    def _diverged(self, trainer: Trainer) -> NnzooError:
        kept = " The last checkpoint is from before that." if self._run.last.exists() else ""
        return NnzooError(
            f"{self._run.path}: the loss is no longer finite at step {trainer.global_step}.{kept}\n"
            f"Lower optimizer.lr (it is {self._module.optimisation.lr:g})."
        )
