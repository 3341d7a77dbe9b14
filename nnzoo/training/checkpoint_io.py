"""Checkpoints that are replaced whole or not at all, and are read without running code."""

import io
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins import CheckpointIO

from nnzoo.models.base import stored
from nnzoo.support.errors import UsageError
from nnzoo.support.files import write_bytes


class SafeCheckpointIO(CheckpointIO):
    """Writes a checkpoint whole or not at all, and reads one without running code."""

    def __init__(self) -> None:
        self._is_checked = False

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        data = io.BytesIO()  # straight to a full disk, torch.save hides the cause behind an error of its own
        torch.save(checkpoint, data)
        if not self._is_checked:  # at the first, and not when hours of training fail to load
            self._is_checked = True
            if objects := torch.serialization.get_unsafe_globals_in_checkpoint(io.BytesIO(data.getvalue())):
                raise UsageError(
                    f"the checkpoint would hold {', '.join(objects)}, and could not be loaded safely. "
                    "Keep the state of callbacks and optimizers to tensors and plain values."
                )
        write_bytes(Path(path), data.getvalue())

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        return stored.read_checkpoint(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
