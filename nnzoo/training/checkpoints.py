"""Saving the best and the last checkpoint, and stopping on a signal or on divergence."""

import math
from typing import Any

from lightning import Callback, LightningModule, Trainer

from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.support.errors import NnzooError
from nnzoo.training.reporting import is_recorded, log_best, validation_scores
from nnzoo.training.run_dir import RunDir
from nnzoo.training.signals import Request, Signals

_STEPS_BETWEEN_CHECKS = 20  # reading the loss stalls a GPU


class Checkpoints(Callback):
    """Saves after each validation and on a signal. It never saves weights that have diverged."""

    def __init__(self, run: RunDir, module: ZooModule, signals: Signals, validation: str) -> None:
        """`validation` identifies the validation images: losses on different ones do not compare."""
        self._validation = self._best_on = validation
        self._run, self._module, self._signals = run, module, signals
        self._step = 0
        self.best: dict[str, float] = {}

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "best_on": self._best_on}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best, self._best_on = state_dict["best"], state_dict["best_on"]

    def on_train_start(self, trainer: Trainer, _: LightningModule) -> None:
        self._step = trainer.global_step
        is_apart = trainer.strategy.broadcast(self._step) != self._step
        if trainer.strategy.reduce_boolean_decision(is_apart, all=False):
            raise NnzooError(f"{self._run.path}: the nodes have different checkpoints. Share this directory.")

    def on_train_batch_end(self, trainer: Trainer, _: LightningModule, outputs: Any, *__: Any) -> None:
        if trainer.global_step == self._step:  # gradients are still accumulating
            return
        self._step = trainer.global_step
        if self._step % _STEPS_BETWEEN_CHECKS == 0 and not outputs["loss"].isfinite():
            raise self._diverged(trainer)
        if self._step >= trainer.max_steps:
            trainer.should_stop = True  # this makes Lightning validate once more
        elif self._step * trainer.accumulate_grad_batches % trainer.val_check_batch == 0:  # type: ignore[operator]
            return  # a stop waits for this validation, which a resumed run would leave out
        elif request := self._signals.agree(trainer):
            self._check_weights(trainer)
            trainer.save_checkpoint(self._run.last, weights_only=False)
            self._act(request, trainer)

    def on_validation_start(self, trainer: Trainer, _: LightningModule) -> None:
        self._check_weights(trainer)

    def on_validation_end(self, trainer: Trainer, _: LightningModule) -> None:
        if not is_recorded(trainer):
            return
        scores = validation_scores(trainer)
        if not math.isfinite(scores["val/loss"]):
            raise self._diverged(trainer)
        if self._best_on != self._validation or scores["val/loss"] <= self.best.get("val/loss", math.inf):
            self._best_on = self._validation
            self.best = scores | {"best_step": trainer.global_step}
            log_best(trainer, scores)
            trainer.save_checkpoint(self._run.best, weights_only=False)
        if trainer.sanity_checking:  # a run that has no last checkpoint starts again from its `init`
            return
        trainer.save_checkpoint(self._run.last, weights_only=False)
        if not trainer.should_stop:
            self._act(self._signals.agree(trainer), trainer)

    def _act(self, request: Request, trainer: Trainer) -> None:
        message = f"stopped and saved at step {trainer.global_step}. Continue with resume={self._run.path}"
        self._signals.act(request, message)

    def _check_weights(self, trainer: Trainer) -> None:
        self._module.make_ready()
        if not all(tensor.isfinite().all() for tensor in self._module.state_dict().values()):
            raise self._diverged(trainer)

    def _diverged(self, trainer: Trainer) -> NnzooError:
        kept = " The last checkpoint is from before that." if self._run.last.exists() else ""
        return NnzooError(
            f"{self._run.path}: the loss is no longer finite at step {trainer.global_step}.{kept}\n"
            f"Lower optimizer.lr (it is {self._module.optimisation.lr:g})."
        )
