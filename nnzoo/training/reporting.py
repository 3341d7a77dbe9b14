"""What a run shows while it trains: a progress bar, and TensorBoard's scalars, pictures and HPARAMS."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor
from torchvision.utils import make_grid

from nnzoo.media.pixels import to_bytes
from nnzoo.models.module import ZooModule
from nnzoo.terminal import Progress
from nnzoo.training.board import Board
from nnzoo.training.launch import Config

_PICTURES = 3
_ERROR_GAIN = 4
_HPARAMS = ("experiment", "data", "seed", "model", "module", "optimizer", "trainer")


class Reporter(Callback):
    """Every model logs train/loss, its scores under val/, work/lr and work/samples_per_second.

    The HPARAMS table opens with the first five scalars by name, which is why the last two are under work/.
    """

    def __init__(self, config: Config, module: ZooModule, show_progress: bool = True) -> None:
        self._config, self._module, self._show_progress = config, module, show_progress
        self._open = ExitStack()
        self._losses: list[Tensor] = []
        self._validated = ""
        self.samples = 0
        self.seconds = 0.0

    def state_dict(self) -> dict[str, Any]:
        return {"samples": self.samples, "seconds": self.seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.samples, self.seconds = state_dict["samples"], state_dict["seconds"]

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        step, shown = trainer.global_step, self._show_progress and trainer.is_global_zero
        self._clock = time.perf_counter()
        self._progress = self._open.enter_context(
            Progress(self._config["experiment"], trainer.max_steps, step, shown)
        )
        self._board = Board(Path(self._config["run_dir"]), step) if trainer.is_global_zero else None
        if self._board:
            self._board.add_settings(dict(_flatten({key: self._config.get(key, {}) for key in _HPARAMS})))

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, batch: Any, __: int) -> None:
        self._losses.append(outputs["loss"])
        self.samples += self._module.count_samples(batch) * trainer.world_size
        step = trainer.global_step
        if step % self._config["trainer"]["log_every_n_steps"] and step < trainer.max_steps:
            return
        self._tick()
        loss = float(trainer.strategy.reduce(torch.stack(self._losses).mean()))
        self._progress.advance(len(self._losses), f"loss {loss:.4g}{self._validated}")
        self._losses.clear()
        rate = trainer.optimizers[0].param_groups[0]["lr"]
        speed = self.samples / self.seconds
        self._scalars({"train/loss": loss, "work/lr": rate, "work/samples_per_second": speed}, step)

    def on_validation_batch_end(
        self, trainer: Trainer, _: Any, outputs: Any, image: Tensor, index: int, dataloader_idx: int = 0
    ) -> None:
        result = outputs["assessment"].result
        if result is not None and index < _PICTURES:
            self._picture(
                f"original_result_error/{index}", comparison(image.cpu(), result), trainer.global_step
            )

    def on_validation_end(self, trainer: Trainer, _: LightningModule) -> None:
        scores = {name: float(score) for name, score in trainer.callback_metrics.items()}
        self._scalars(scores, trainer.global_step)
        headline = f"val/{self._module.scores[0]}"
        self._validated = f"  {headline} {scores[headline]:.3f}"
        self._progress.advance(0)
        patterns = self._module.network.basis_functions()
        if patterns is not None:
            self._picture("basis_functions", pattern_grid(patterns.cpu()), trainer.global_step)
        self._tick()

    def on_train_end(self, *_: Any) -> None:
        self._open.close()

    def on_exception(self, *_: Any) -> None:
        self._open.close()

    def _tick(self) -> None:
        before, self._clock = self._clock, time.perf_counter()
        self.seconds += self._clock - before

    def _picture(self, name: str, pixels: Tensor, step: int) -> None:
        if self._board:
            self._board.add_picture(name, pixels, step)

    def _scalars(self, values: Mapping[str, float], step: int) -> None:
        if self._board:
            self._board.add_scalars(values, step)


def comparison(original: Tensor, result: Tensor) -> Tensor:
    """original | result | error, the error magnified about mid-grey."""
    error = (128 + _ERROR_GAIN * (result.int() - original.int())).clamp(0, 255).to(torch.uint8)
    return make_grid([original, result, error], padding=4, pad_value=255)[: len(original)]


def pattern_grid(patterns: Tensor) -> Tensor:
    """[n, h, w] side by side and enlarged, each scaled to its own peak, with zero as mid-grey."""
    patterns = patterns[:64].float()
    scaled = 0.5 + 0.5 * patterns / patterns.abs().amax((1, 2), keepdim=True).clamp(min=1e-12)
    zoom = max(1, 64 // patterns.shape[-1])
    enlarged = scaled.repeat_interleave(zoom, 1).repeat_interleave(zoom, 2)
    return to_bytes(make_grid(enlarged[:, None], pad_value=1)[:1])


def _flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value if isinstance(value, int | float) else str(value)
