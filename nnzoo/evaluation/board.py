"""TensorBoard's event file, written synchronously: a full disk would kill `SummaryWriter`'s thread."""

import io
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL import Image
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch import Tensor
from torch.utils.tensorboard.summary import hparams

from nnzoo.data.pixels import to_pil
from nnzoo.support.files import writing


class Board:
    """A TensorBoard event file in `folder`. `steps_done` is the step from which a run resumes."""

    def __init__(self, folder: Path, steps_done: int = 0, suffix: str = "") -> None:
        self._path = folder / f"events.out.tfevents.{time.time():.6f}{suffix}"
        self._append(file_version="brain.Event:2")
        if steps_done:  # hides what a killed run logged after its last checkpoint
            self._append(step=steps_done + 1, session_log=SessionLog(status=SessionLog.START))

    def add_settings(self, settings: dict[str, Any]) -> None:
        """With no columns declared, TensorBoard puts first the settings in which the runs differ."""
        self._append(summary=hparams(settings, {})[1])

    def add_scalars(self, values: Mapping[str, float], step: int) -> None:
        entries = [Summary.Value(tag=name, simple_value=value) for name, value in values.items()]
        self._append(step=step, summary=Summary(value=entries))

    def add_picture(self, name: str, pixels: Tensor, step: int) -> None:
        file = io.BytesIO()
        to_pil(pixels).save(file, "PNG", compress_level=1)  # the default is slower than validation
        self.add_png(name, file.getvalue(), step)

    def add_png(self, name: str, data: bytes, step: int) -> None:
        with Image.open(io.BytesIO(data)) as opened:
            size = {"colorspace": len(opened.getbands()), "height": opened.height, "width": opened.width}
        image = Summary.Image(**size, encoded_image_string=data)
        self._append(step=step, summary=Summary(value=[Summary.Value(tag=name, image=image)]))

    def _append(self, **fields: Any) -> None:
        with writing(self._path), self._path.open("ab") as file:
            RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
