"""A run's TensorBoard events as a Lightning logger, so that `self.log` and other callbacks reach them."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import rank_zero_experiment
from lightning.pytorch.utilities import rank_zero_only
from torch.utils.tensorboard import SummaryWriter

from nnzoo.evaluation.board import Board


class _LazyWriter:
    """Lightning asks each logger for its `experiment`, and a SummaryWriter would start a thread at once."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.opened: SummaryWriter | None = None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self.opened = self.opened or SummaryWriter(self._folder)
        return getattr(self.opened, name)


class BoardLogger(Logger):
    """Set `steps_done` before the first event of a resumed run."""

    name = version = ""  # the run's directory has no folders for these

    def __init__(self, folder: str) -> None:
        super().__init__()
        self._folder, self._writer = folder, _LazyWriter(folder)
        self.steps_done = 0

    @property
    def save_dir(self) -> str:
        return self._folder

    @cached_property
    def board(self) -> Board:
        return Board(Path(self._folder), self.steps_done)

    @property
    @rank_zero_experiment
    def experiment(self) -> Any:
        """A SummaryWriter for a user's own pictures and histograms, as with Lightning's TensorBoardLogger."""
        return self._writer

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.board.add_scalars({k: float(v) for k, v in metrics.items() if k != "epoch"}, step or 0)

    @rank_zero_only
    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        self.board.add_settings(dict(params))

    def finalize(self, status: str) -> None:
        if self._writer.opened:
            self._writer.opened.close()
