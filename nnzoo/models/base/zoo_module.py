"""The LightningModule that all families extend: they say what a batch, a loss and a result are."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from nnzoo.data.batches import RecentImages, images_of
from nnzoo.data.pool import ImagePool
from nnzoo.layers.losses import Distortion, LossLike, check_stored_loss
from nnzoo.layers.precision import full_precision
from nnzoo.metrics.curves import Curve
from nnzoo.models.base import recipes, stored
from nnzoo.models.base.assessment import DEEP_PEER, MODEL, PEER, Assessment, codec_curve, peer_curve
from nnzoo.models.base.module_registry import ModuleRegistry
from nnzoo.models.base.networks import NETWORKS, Codec, Network
from nnzoo.models.base.probes import check_deployed_form
from nnzoo.models.base.validation import Validation
from nnzoo.optimisers.optimisation import Optimisation
from nnzoo.support.errors import UsageError

__all__ = ["MODULES", "Assessment", "Optimisation", "ZooModule"]


class ZooModule(LightningModule):
    """Trains one network, under `nnzoo train` or under any Trainer.

    A subclass gives `make_batch`, `loss` and `assess`. Under `nnzoo train`, batches and the learning rate are
    functions of the step, so a resumed run repeats no work. Under another Trainer, a batch is images
    [N, C, H, W], uint8 or from 0 to 1, alone or as (images, labels). A network of more than 8 bits gets the
    samples in their own type wherever these methods say uint8, and maps them with its `to_unit`.
    """

    scores: tuple[str, ...] = ("psnr", "ssim", "bpp", "loss")  # logged under val/
    sample_unit = "samples"
    makes_pictures = True  # and so can take any loss between pictures
    takes_clips = False  # its pool then holds clips, as `data.clips` describes them
    takes_jpeg_files = False  # its pool then holds each JPEG as its bytes, as `data.jpeg_files` describes
    takes_whole_pages = False  # with any bands and any integers, as `data.whole_pages` describes
    pretraining_settings: tuple[str, ...] = ()  # those of its arguments that `init=` does not inherit
    makes_batches_in_workers = False  # its own `make_batch` needs only the pool, and gives a tuple of tensors
    prepares_only_weights = False  # if so, the first process runs `prepare` for all of DDP's
    takes_floats = False  # whether a DataLoader's floats reach `batch_from` unrounded, and not as uint8

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.save_hyperparameters(ignore=["network", *list(inspect.signature(type(self)).parameters)[:1]])
        self.network = network
        self.optimisation = Optimisation()
        self.facts: dict[str, int] = {}  # about the training data, for metrics.json
        self.loss_parts: dict[str, Tensor] = {}  # the terms of the latest `loss`, each logged under train/
        self.curves: dict[str, Curve] = {}  # of a codec's latest validation
        self.pool: ImagePool | None = None  # under `nnzoo train`, whose batches come from `make_batch`
        self.logs_itself = True  # under `nnzoo train` a callback does it, at less cost a step
        self.shows_progress = False  # whether a `prepare` that takes long should draw a bar
        self.is_fitted = False
        self._distortion, self._loss_is_unused = Distortion(), False
        self._own_optimizer: torch.optim.Optimizer | None = None
        self._recent = RecentImages()
        self._needs_settling = self._has_compared_forms = False
        self._validation_round = Validation()

    # What a family provides.

    def load_samples(self, pool: ImagePool) -> None:
        """Make what `make_batch` draws from, if that is not the images. It runs first, on a resume too."""

    def prepare(self, pool: ImagePool) -> None:
        """Fit what is not learned by gradients. It runs once, before a fresh network's first step."""

    def fit_to(self, pool: ImagePool) -> None:
        """As `prepare`, on the images of a DataLoader's first batch."""
        self.load_samples(pool)
        self.prepare(pool)

    def make_batch(self, pool: ImagePool, step: int) -> Any:
        """The batch for `step`, on the CPU, drawn with `pool.generator(step)` and nothing else."""
        raise NotImplementedError

    @property
    def images_per_steps(self) -> tuple[int, int]:
        """For a set that is streamed: how many new images `make_batch` can use, and in how many steps."""
        return getattr(self, "batch_size", 16), 1

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> Any:
        """As `make_batch`, from a DataLoader's uint8 images [N, C, H, W]. By default it draws from them."""
        pool = ImagePool.of(list(images), int(rng.integers(2**32)))
        self.load_samples(pool)
        return self.make_batch(pool, self.global_step)

    def examples_of(self, batch: Any) -> Tensor:
        """A DataLoader's batch as `batch_from` takes it. `assess` takes one of its rows."""
        return images_of(batch, self.network.channels, self.network.sample_bits, self.takes_floats)

    def count_samples(self, batch: Any) -> int:
        """How many of `sample_unit` a batch holds, for the run's speed."""
        return len(batch if isinstance(batch, Tensor) else batch[0])

    def loss(self, batch: Any) -> Tensor:
        """The scalar to minimise. Compare pictures with `self.distortion(result, target)`."""
        raise NotImplementedError

    def settle(self, pool: ImagePool) -> None:
        """Refit what gradients do not train, such as code ranges, before each validation and checkpoint."""

    def assess(self, image: Tensor) -> Assessment:
        """Score the network on one uint8 image [C, H, W]."""
        raise NotImplementedError

    def validation_loss(self, image: Tensor, assessment: Assessment) -> float:
        """`val/loss` for one image: the chosen loss of its result, or else the one that `assess` gave."""
        if self._distortion.is_mse or assessment.result is None:
            return assessment.scores["loss"]
        return float(
            self._distortion(*(self.network.to_unit(each)[None] for each in (assessment.result, image)))
        )

    def validation_curve(self, image: Tensor) -> Curve:
        """A codec's points (bpp, PSNR) on a validation image, for `val/bd_rate`."""
        assert isinstance(self.network, Codec)
        return codec_curve(self.network, image)

    @property
    def validation_cost(self) -> float:
        """About how many training steps take as long as validating a megapixel. It spaces the validations."""
        return 0

    def set_rate_weight(self, weight: float) -> None:
        """Set λ, for a codec whose loss has a rate term."""
        raise UsageError(f"{self.network.label} has no rate in its loss. Leave out rate_weight.")

    def peer_curve_of(self, image: Tensor) -> Curve:
        """The points (bpp, PSNR) of JPEG, or of JPEG 2000 for other samples. They are measured once."""
        return self._validation_round.peer_curve(image, lambda: peer_curve(image, self.network))

    # What a user chooses.

    @property
    def distortion(self) -> Distortion:
        """The loss between pictures: mean squared error, unless `set_loss` chose another."""
        self._loss_is_unused = False
        return self._distortion

    @property
    def loss_config(self) -> dict[str, Any] | None:
        """The loss as a config would give it; None for a function that was passed in Python."""
        return None if self._distortion.config is None else dict(self._distortion.config)

    def set_loss(self, loss: LossLike) -> None:
        """`loss` is a name, a mapping with `name` or `_target_`, or a function of (result, target)."""
        if not self.makes_pictures:
            raise UsageError(f"{self.network.label} makes no picture to compare. Leave out loss.")
        self._distortion, self._loss_is_unused = Distortion(loss), True

    def keep_fitted(self) -> None:
        """Say that the network is trained already, so that its tables, ranges and codebooks are kept."""
        self.is_fitted = True

    def make_ready(self) -> None:
        """Run `settle`, if the network has trained since it last ran."""
        if self._needs_settling:
            self._needs_settling = False
            with full_precision(self.device):
                self.settle(self.pool or self._recent.pool())

    # Lightning's hooks.

    def forward(self, inputs: Tensor) -> Tensor:
        return self.network(inputs)

    def on_fit_start(self) -> None:
        if self.pool:
            self._fit_sample_range(lambda: self.pool.shard(0))  # type: ignore[union-attr]

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        count = None
        if self.pool is None:
            images = self.examples_of(batch)
            batch, count = self._batch_of_images(images), len(images)
        self._needs_settling = True
        loss = self.loss(batch)
        if self._loss_is_unused:
            raise UsageError(
                f"{type(self).__name__}.loss does not use the loss that was chosen. "
                "Call self.distortion(result, target) in it, or leave out loss."
            )
        if self.logs_itself and self._trainer is not None:
            self.log("train/loss", loss, prog_bar=True, batch_size=count or 1)
            self.log_dict({f"train/{k}": part for k, part in self.loss_parts.items()}, batch_size=count or 1)
        return loss

    def on_validation_start(self) -> None:
        self.make_ready()
        if self.is_fitted and not self._has_compared_forms:
            self._has_compared_forms = True
            check_deployed_form(self.network)

    def validation_step(self, image: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> dict[str, Any]:
        """Scores one image or a batch. Returns the first's `assessment`, unless nothing is fitted yet."""
        if self._trainer and self.trainer.sanity_checking and not self.is_fitted:
            return {}
        assessments = [self._assess_fully(each) for each in self.examples_of(image)]
        self._validation_round.add(dataloader_idx, assessments)
        return {"assessment": assessments[0]}

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def test_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> dict[str, Any]:
        return self.validation_step(batch, batch_idx, dataloader_idx)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """The network's output. One that makes no picture takes its features, and not images."""
        if self.makes_pictures:
            images = images_of(batch, self.network.channels, self.network.sample_bits, self.takes_floats)
            batch = self.network.to_unit(images).to(self.device)
        return self(batch)

    def on_train_end(self) -> None:
        self.make_ready()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trainer = self._trainer  # Lightning cannot clip the gradients of a fused optimizer in mixed precision
        may_fuse = not (trainer and trainer.gradient_clip_val and "mixed" in trainer.precision)
        self._own_optimizer = self.optimisation.create(
            list(self.parameters()), self.network.matrices(), may_fuse
        )
        self._optimizer_settings = {k: v for k, v in self._own_optimizer.defaults.items() if k != "lr"}
        return self._own_optimizer

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Follows the schedule, unless the user has brought a scheduler, or an optimizer and a Trainer."""
        is_own = optimizer is self._own_optimizer
        if self.trainer.lr_scheduler_configs or not (is_own or self.pool):
            return
        rate = self.optimisation.rate(self.global_step, self.trainer.estimated_stepping_batches)
        # A resumed run may have changed the settings that its checkpoint restored.
        settings = self._optimizer_settings if is_own else {"weight_decay": self.optimisation.weight_decay}
        for group in optimizer.param_groups:
            group.update(settings, lr=rate)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.make_ready()  # in place, so the tensors in `checkpoint` follow
        if NETWORKS.has(self.network):  # only its owner can rebuild any other
            checkpoint[stored.KEY] = stored.describe(self.network)
        checkpoint[recipes.KEY] = {"optimizer": self.optimisation.as_config(), "loss": self.loss_config}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.is_fitted = True

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **settings: Any,
    ) -> Self:
        """The module of any nnzoo checkpoint, with its optimizer's settings and its loss. It runs no code.

        `settings` replace the stored ones: the constructor's arguments, and `optimizer` and `loss`.
        """
        if hparams_file is not None or strict is False or weights_only is False:
            raise UsageError("an nnzoo checkpoint describes itself, and is read whole and as plain data")
        path = Path(checkpoint_path)
        checkpoint = stored.read_checkpoint(path)
        network = settings.pop("network", None) or stored.network_of(checkpoint, path)
        kind = MODULES.find_for(type(network), checkpoint.get("hyper_parameters", ()))
        if not issubclass(kind, cls) and not issubclass(cls, kind):
            raise UsageError(f"{path}: holds a {network.label}. Load it with {kind.__name__}.")
        recipe = recipes.recipe_of(checkpoint, network, path, has_new_loss="loss" in settings)
        module = (kind if issubclass(kind, cls) else cls).from_recipe(network, recipe, str(path), **settings)
        module.load_state_dict(checkpoint["state_dict"])
        module.keep_fitted()
        return module.to(map_location) if isinstance(map_location, str | torch.device) else module

    @classmethod
    def from_recipe(
        cls,
        network: Network,
        recipe: Mapping[str, Any],
        source: str,
        optimizer: Mapping[str, Any] | None = None,
        loss: LossLike | None = None,
        rate_weight: float | None = None,
        **settings: Any,
    ) -> Self:
        """With the `module`, `optimizer` and `loss` sections of a `recipe` from the file `source`.

        The other arguments take their place, key by key.
        """
        module = cls(network.train(), **recipes.module_settings(cls, recipe, settings))
        section = recipes.stored_optimizer(recipe, optimizer or {}, source)
        module.optimisation = Optimisation.from_config(section | dict(optimizer or {}))
        if loss is None and recipe.get("loss") not in (None, module.loss_config):
            check_stored_loss(loss := recipe["loss"], source)
        if loss is not None:
            module.set_loss(loss)
        if rate_weight is not None:
            module.set_rate_weight(rate_weight)
        return module

    def _fit_sample_range(self, images: Callable[[], Iterable[Tensor]]) -> None:
        if (scale := self.network.sample_range) and not scale.is_fitted:
            scale.fit(images())

    def _batch_of_images(self, images: Tensor) -> Any:
        self._fit_sample_range(lambda: images)
        self._recent.add(images)
        rng = np.random.default_rng([int(torch.randint(2**31, ())), self.global_rank])
        with full_precision(torch.device("cpu")), full_precision(self.device), torch.no_grad():
            if not self.is_fitted:
                self.fit_to(self._recent.pool())
                self.is_fitted = True
            batch = self.batch_from(images, rng)
        return self.transfer_batch_to_device(batch, self.device, 0)

    def _assess_fully(self, image: Tensor) -> Assessment:
        is_unused = self._loss_is_unused
        with full_precision(self.device), full_precision(image.device):  # score what a user will run
            found = self.assess(image)
            found = replace(found, scores=found.scores | {"loss": self.validation_loss(image, found)})
            if isinstance(self.network, Codec) and self.network.curve_qualities:
                peer = DEEP_PEER if self.network.keeps_samples else PEER
                found = replace(
                    found, curves={MODEL: self.validation_curve(image), peer: self.peer_curve_of(image)}
                )
        self._loss_is_unused = is_unused
        return found

    def _log_scores(self, stage: str) -> None:
        summaries = self._validation_round.finish(self.trainer.world_size)
        for index, summary in summaries.items():
            self.curves = summary.curves
            suffix = f"/dataloader_idx_{index}" if len(summaries) > 1 else ""
            scores = {f"{stage}/{name}{suffix}": score for name, score in summary.scores.items()}
            self.log_dict(scores, logger=self.logs_itself and None, sync_dist=True)


MODULES: ModuleRegistry[ZooModule] = ModuleRegistry("trainable architecture", "models/*/*module.py")
