"""The LightningModule that all families extend: they say what a batch, a loss and a result are."""

import math
import statistics
from dataclasses import dataclass
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from nnzoo.data.pool import ImagePool
from nnzoo.errors import check_choice, check_range
from nnzoo.metrics.quality import mse, psnr, ssim
from nnzoo.models.base import Network
from nnzoo.models.muon import Muon
from nnzoo.precision import full_precision
from nnzoo.registry import Registry

_OPTIMIZERS: dict[str, Any] = {"adam": torch.optim.AdamW, "sgd": torch.optim.SGD}
_SCHEDULES = {
    "cosine": lambda done: (1 + math.cos(math.pi * done)) / 2,
    "linear": lambda done: 1 - done,
    "constant": lambda done: 1,
}


@dataclass(frozen=True)
class Optimisation:
    name: str = "adam"
    lr: float = 1e-3
    weight_decay: float = 0.0
    warmup: float = 0.02  # the share of the run over which the rate rises from zero
    schedule: str = "cosine"

    def __post_init__(self) -> None:
        check_choice("optimizer", self.name, (*_OPTIMIZERS, "muon"))
        check_choice("schedule", self.schedule, _SCHEDULES)
        check_range("optimizer.lr", self.lr, 0, math.inf)
        check_range("optimizer.weight_decay", self.weight_decay, 0, math.inf)
        check_range("optimizer.warmup", self.warmup, 0, 1)

    def rate(self, step: int, steps: int) -> float:
        rise = min(1, (step + 1) / max(1, self.warmup * steps))
        return self.lr * rise * _SCHEDULES[self.schedule](step / steps)


@dataclass(frozen=True)
class Assessment:
    """The scores of one validation image, with `loss` among them, and the picture that they describe."""

    scores: dict[str, float]
    result: Tensor | None = None

    @classmethod
    def of_picture(cls, original: Tensor, result: Tensor, **more: float) -> "Assessment":
        scores = {"loss": mse(original, result) / 255**2, "psnr": psnr(original, result), **more}
        similarity = ssim(original, result)
        return cls(scores if similarity is None else scores | {"ssim": similarity}, result)


class ZooModule(LightningModule):
    """Batches and the learning rate are functions of the step, so a resumed run repeats no work."""

    scores: tuple[str, ...] = ("psnr", "ssim", "bpp", "loss")  # logged under val/; the first is the headline
    sample_unit = "samples"

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network
        self.optimisation = Optimisation()
        self.facts: dict[str, int] = {}  # about the training data, for metrics.json
        self._assessed: list[dict[str, float]] = []

    def load_samples(self, pool: ImagePool) -> None:
        """Make what `make_batch` draws from, if that is not the images. It runs first, on a resume too."""

    def prepare(self, pool: ImagePool) -> None:
        """Fit what is not learned by gradients. It runs once, before the first step, not on a resume."""

    def make_batch(self, pool: ImagePool, step: int) -> Any:
        """The batch for `step`, on the CPU, drawn with `pool.generator(step)` and nothing else."""
        raise NotImplementedError

    def count_samples(self, batch: Any) -> int:
        return len(batch if isinstance(batch, Tensor) else batch[0])

    def loss(self, batch: Any) -> Tensor:
        raise NotImplementedError

    def settle(self, pool: ImagePool) -> None:
        """Make the network ready for use. It runs before each validation and checkpoint."""

    def assess(self, image: Tensor) -> Assessment:
        """Score the network on one uint8 image [C, H, W]."""
        raise NotImplementedError

    def forward(self, inputs: Tensor) -> Tensor:
        return self.network(inputs)

    def training_step(self, batch: Any) -> Tensor:
        return self.loss(batch)

    def validation_step(self, image: Tensor) -> dict[str, Assessment]:
        with full_precision(self.device):  # score what a user will run
            assessment = self.assess(image.cpu())
        self._assessed.append(assessment.scores)
        return {"assessment": assessment}

    def on_validation_epoch_end(self) -> None:
        """Each score's mean over the images that have it, in whichever process they were."""
        rows, self._assessed = self._assessed, []
        if self.trainer.world_size > 1:
            shares: list[Any] = [None] * self.trainer.world_size
            torch.distributed.all_gather_object(shares, rows)
            rows = [row for share in shares for row in share]
        for name in dict.fromkeys(name for row in rows for name in row):
            self.log(f"val/{name}", statistics.fmean(row[name] for row in rows if name in row), logger=False)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.optimisation
        if settings.name == "muon":
            matrices = self.network.matrices()
            others = [weight for weight in self.parameters() if id(weight) not in set(map(id, matrices))]
            return Muon(matrices, others, settings.lr, settings.weight_decay)
        return _OPTIMIZERS[settings.name](
            self.parameters(), lr=settings.lr, weight_decay=settings.weight_decay, fused=True
        )

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for group in optimizer.param_groups:
            group["lr"] = self.optimisation.rate(self.global_step, self.trainer.max_steps)
            group["weight_decay"] = self.optimisation.weight_decay  # a resumed run may have changed it


MODULES: Registry[ZooModule] = Registry("trainable architecture", "models/*/module.py")
