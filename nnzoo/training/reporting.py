"""What a run shows while it trains: a progress bar, scalars for every logger, and TensorBoard's pictures."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from matplotlib import colormaps
from torch import Tensor
from torchvision.utils import make_grid

from nnzoo.data.pixels import to_bytes
from nnzoo.evaluation.board import Board
from nnzoo.evaluation.ranking import flatten, headline_of
from nnzoo.media.images.depth import first_bands, in_units_of, shown, shown_scale
from nnzoo.metrics.curves import import_libraries
from nnzoo.models.base import Codec
from nnzoo.models.base.assessment import peer_of
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.support.arrays import as_array, as_tensor
from nnzoo.support.plots import curves_image
from nnzoo.support.terminal import Progress
from nnzoo.training.board_logger import BoardLogger
from nnzoo.training.config_files import Config
from nnzoo.training.processes import is_follower

_PICTURES = 3
_ERROR_GAIN = 4
_BRIGHTEST_BPP = 6  # in a map of bits
_HPARAMS = (
    "experiment",
    "init",
    "data",
    "seed",
    "model",
    "module",
    "loss",
    "rate_weight",
    "optimizer",
    "trainer",
)


class Reporter(Callback):
    """Logs train/loss and its parts, the scores under val/, work/lr and work/samples_per_second."""

    def __init__(self, config: Config, module: ZooModule, show_progress: bool = True) -> None:
        self._config, self._module = config, module
        self._show_progress = show_progress and config["trainer"].get("enable_progress_bar") is not False
        module.logs_itself = False
        module.shows_progress = self._show_progress and not is_follower()
        self._open = ExitStack()
        self._progress: Progress | None = None
        self._board: Board | None = None
        self._losses: list[dict[str, Tensor]] = []
        self._validated = ""
        self.samples = 0
        self.seconds = self.validation_seconds = 0.0
        if isinstance(module.network, Codec) or module.takes_clips:
            import_libraries()  # they take seconds, which are no part of the run's time

    def state_dict(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "seconds": self.seconds,
            "validation_seconds": self.validation_seconds,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.samples, self.seconds = state_dict["samples"], state_dict["seconds"]
        self.validation_seconds = state_dict.get("validation_seconds", 0.0)

    def on_sanity_check_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.on_train_start(trainer, module)

    def on_train_start(self, trainer: Trainer, _: LightningModule) -> None:
        if self._progress:
            return
        self._clock, self._step = time.perf_counter(), trainer.global_step
        self._logged_step = self._step
        is_shown = self._show_progress and trainer.is_global_zero and not trainer.progress_bar_callback
        self._progress = self._open.enter_context(
            Progress(self._config["experiment"], trainer.max_steps, self._step, is_shown)
        )
        settings = dict(flatten({key: self._config.get(key) for key in _HPARAMS}))
        for logger in trainer.loggers:
            if isinstance(logger, BoardLogger) and trainer.is_global_zero:
                logger.steps_done = self._step
                self._board = logger.board
            logger.log_hyperparams(settings)

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, batch: Any, __: int) -> None:
        self._losses.append({"loss": outputs["loss"], **self._module.loss_parts})
        self.samples += self._module.count_samples(batch) * trainer.world_size
        step, is_new = trainer.global_step, trainer.global_step != self._step
        self._step = step
        if not is_new or (step % self._config["trainer"]["log_every_n_steps"] and step < trainer.max_steps):
            return
        self._add_elapsed()
        means = torch.stack(
            [torch.stack([row[k] for row in self._losses]).float().mean() for k in self._losses[0]]
        )
        names = [f"train/{name}" for name in self._losses[0]]
        losses = dict(zip(names, trainer.strategy.reduce(means).detach(), strict=True))
        self._losses.clear()
        trainer.callback_metrics.update(losses)  # for a callback that monitors one
        if self._progress:
            self._progress.advance(
                step - self._logged_step, f"loss {losses['train/loss']:.4g}{self._validated}"
            )
        self._logged_step = step
        rate, speed = trainer.optimizers[0].param_groups[0]["lr"], self.samples / self.seconds
        _log(trainer, losses | {"work/lr": rate, "work/samples_per_second": speed})

    def on_validation_start(self, *_: Any) -> None:
        self._add_elapsed()

    def on_validation_batch_end(
        self, trainer: Trainer, _: Any, outputs: Any, image: Tensor, index: int, dataloader_idx: int = 0
    ) -> None:
        result, original = outputs["assessment"].result, outputs["assessment"].original
        if not self._board or not is_recorded(trainer) or index >= _PICTURES:
            return
        if (bits := outputs["assessment"].bit_map) is not None:
            self._board.add_picture(
                f"picture_bits/{index}", beside_its_bits(original, bits), trainer.global_step
            )
        if result is not None:
            picture = comparison(image.cpu() if original is None else original, result)
            self._board.add_picture(f"original_result_error/{index}", picture, trainer.global_step)

    def on_validation_end(self, trainer: Trainer, _: LightningModule) -> None:
        if is_recorded(trainer):
            scores = validation_scores(trainer)
            _log(trainer, scores)
            headline = "val/" + headline_of(
                {name.removeprefix("val/"): score for name, score in scores.items()}
            )
            self._validated = f"  {headline} {scores[headline]:.3f}"
            if self._board:
                self._draw(self._board, scores, trainer.global_step)
            for logger in trainer.loggers:
                logger.save()  # with the checkpoint, so that a killed run loses no more of its log
        self.validation_seconds += self._add_elapsed()

    def on_train_end(self, *_: Any) -> None:
        self._open.close()

    def on_exception(self, *_: Any) -> None:
        self._open.close()

    def _draw(self, board: Board, scores: Mapping[str, float], step: int) -> None:
        patterns = self._module.network.basis_functions()
        if patterns is not None:
            board.add_picture("basis_functions", pattern_grid(patterns.cpu()), step)
        if self._module.curves:
            curves = {name: tuple(zip(*points, strict=True)) for name, points in self._module.curves.items()}
            title = f"BD-rate against {peer_of(self._module.curves)}: {scores['val/bd_rate']:+.1f}%"
            board.add_png("rate_distortion", curves_image(title, curves, size=(5, 3.4)), step)  # type: ignore[arg-type]

    def _add_elapsed(self) -> float:
        before, self._clock = self._clock, time.perf_counter()
        self.seconds += self._clock - before
        return self._clock - before


def is_recorded(trainer: Trainer) -> bool:
    """Whether this validation counts. A sanity check does if it takes every image: it is then step 0."""
    return not trainer.sanity_checking or trainer.num_sanity_val_steps == float("inf")


def validation_scores(trainer: Trainer) -> dict[str, float]:
    """The latest scores under val/."""
    return {name: float(score) for name, score in trainer.callback_metrics.items() if name.startswith("val/")}


def log_best(trainer: Trainer, scores: Mapping[str, float]) -> None:
    """The scores of best.ckpt. They are named to sort first, because HParams shows the first five."""
    best = {name.replace("val/", "best/"): score for name, score in scores.items()}
    _log(
        trainer,
        {name: score for name, score in best.items() if name not in ("best/estimated_bpp", "best/peak")},
    )


def _log(trainer: Trainer, values: Mapping[str, Any]) -> None:
    for logger in trainer.loggers:
        logger.log_metrics({name: float(value) for name, value in values.items()}, trainer.global_step)


def comparison(original: Tensor, result: Tensor) -> Tensor:
    """original | result | error, the error magnified about mid-grey. Deep samples show as `depth.shown`."""
    samples = as_array(original)
    decoded, scale = in_units_of(samples, as_array(result)), shown_scale(samples)
    levels = first_bands(decoded.astype(np.float32) - samples) * (255 / (scale.white - scale.black))
    error = np.rint(128 + _ERROR_GAIN * levels).clip(0, 255).astype(np.uint8)
    pictures = [shown(samples, samples), shown(samples, decoded), error]
    return make_grid(list(map(as_tensor, pictures)), padding=4, pad_value=255)[: len(error)]


def beside_its_bits(picture: Tensor, bits: Tensor) -> Tensor:
    """picture | bits. The colour follows their square root, on a scale that is the same at every step."""
    colours = colormaps["magma"](np.sqrt(as_array(bits).clip(0) / _BRIGHTEST_BPP), bytes=True)
    heat = as_tensor(np.ascontiguousarray(colours[..., :3].transpose(2, 0, 1)))
    return make_grid([picture.expand(3, -1, -1), heat], padding=4, pad_value=255)


def pattern_grid(patterns: Tensor) -> Tensor:
    """[n, h, w] side by side and enlarged, each scaled to its own peak, with zero as mid-grey."""
    patterns = patterns[:64].float()
    scaled = 0.5 + 0.5 * patterns / patterns.abs().amax((1, 2), keepdim=True).clamp(min=1e-12)
    zoom = max(1, 64 // patterns.shape[-1])
    enlarged = scaled.repeat_interleave(zoom, 1).repeat_interleave(zoom, 2)
    return to_bytes(make_grid(enlarged[:, None], pad_value=1)[:1])
