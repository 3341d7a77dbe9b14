"""Trains the restorer on pictures that are damaged afresh in each round."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from nnzoo.coders.damage import Damage
from nnzoo.data.pixels import centred_planes, from_pil, planes_to_rgb, reorient
from nnzoo.data.pool import ImagePool
from nnzoo.layers.precision import full_precision
from nnzoo.models.base.enhancer_module import EnhancerModule
from nnzoo.models.base.zoo_module import MODULES, Assessment
from nnzoo.models.tiny_restorer.examples import Batch, Example, batch_of
from nnzoo.models.tiny_restorer.judge_fitting import fit_judge, judge_loss
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.models.tiny_restorer.variations import varied
from nnzoo.runtime.tiny_restorer.constants import GRID
from nnzoo.runtime.tiny_restorer.judgement import Judgement
from nnzoo.support.errors import UsageError, check_range
from nnzoo.support.terminal import Progress

log = logging.getLogger(__name__)

_JUDGED_PER_CROP = 1.5  # pictures in a batch. The judge is cheap, and needs the clean ones too
_JUDGE_WEIGHT = 0.05
_FITTED_SIDE = 320  # the longest of the pictures that the judge is fitted to. More of them beat larger ones
_FITTED_CLEAN_SHARE = 0.3
_PICTURE_SHARE = 0.25  # of the error that a crop's is measured against; the rest is the crop's own
_SMALLEST_PART = 0.35  # of `picture_side`
_NOT_STORED = "given in Python"  # in a checkpoint, in the place of damage that is no plain data


@MODULES.register("tiny_restorer")
class TinyRestorerModule(EnhancerModule):
    """Damaging a picture takes longer than a step, so each damaged picture serves many steps of a round.

    Args:
        damage: a `coders.damage.Damage`, or its steps. By default, the network's own coder.
        batch_size, crop: the number and the side of the crops that a step repairs.
        pictures, picture_side: the number of pictures in a round, and the longest side of the part that is
            taken from each. The judge and the profiles see all of that part.
        round_steps: the steps of a round.
        clean_share: of the pictures, which are left undamaged so that the judge learns to leave them alone.
        varied_share: of the pictures, which first go through `variations.varied`. Pairs never do.
        judge_pictures: to which the judge is fitted before the first step, and after which it is kept as it
            is. With 0, or under another Trainer, it learns from each step's pictures instead.
    """

    network: TinyRestorer
    sample_unit = "crops"
    takes_pairs = True
    scores = ("gain", "psnr", "ssim", "loss")
    pretraining_settings = ("varied_share", "judge_pictures")
    prepares_only_weights = True

    def __init__(
        self,
        network: TinyRestorer,
        damage: Any = None,
        batch_size: int = 16,
        crop: int = 64,
        pictures: int = 320,
        picture_side: int = 448,
        round_steps: int = 800,
        clean_share: float = 0.13,
        varied_share: float = 0,
        judge_pictures: int = 0,
    ) -> None:
        super().__init__(network)
        for name, value, least in (
            ("batch_size", batch_size, 1),
            ("crop", crop, GRID),
            ("pictures", pictures, 1),
            ("picture_side", picture_side, GRID),
            ("round_steps", round_steps, 1),
            ("judge_pictures", judge_pictures, 0),
        ):
            check_range(f"module.{name}", value, least, 1 << 16, whole=True)
        check_range("module.clean_share", clean_share, 0, 1)
        check_range("module.varied_share", varied_share, 0, 1)
        if crop % GRID:
            log.warning("module.crop is rounded down to %d, a multiple of %d", crop - crop % GRID, GRID)
        self._set_damage(damage)
        self._is_on_pairs = False
        self.batch_size, self.crop = batch_size, crop - crop % GRID
        self.pictures, self.picture_side, self.round_steps = pictures, picture_side, round_steps
        self.clean_share, self.varied_share, self.judge_pictures = clean_share, varied_share, judge_pictures
        self._round: tuple[object, dict[int, Example]] = None, {}  # by the pool and the step that began it

    @property
    def images_per_steps(self) -> tuple[int, int]:
        return self.pictures, self.round_steps

    @property
    def validation_cost(self) -> float:
        return 7e5 / (self.batch_size * self.crop**2)

    def use_pairs(self) -> None:
        """The network keeps its coder, which is only for `compress`."""
        if not self._is_on_pairs:
            log.warning("the pairs take the place of the chain of damage, whose settings have no effect")
        self._is_on_pairs = True

    def keep_fitted(self) -> None:
        """`judge_pictures` asks for the judge to be fitted, even if it is trained already."""
        self.is_fitted = not self.judge_pictures

    def load_samples(self, pool: ImagePool) -> None:
        self._let_judge_learn(not self.judge_pictures)

    def prepare(self, pool: ImagePool) -> None:
        if not self.judge_pictures:
            return
        images, rng = pool.shard(0), pool.fitting_generator()
        side = min(self.picture_side, _FITTED_SIDE)
        parts = (
            self._part_of(images[index % len(images)], side, rng) for index in range(self.judge_pictures)
        )
        examples = (self._example_of(each, images, _FITTED_CLEAN_SHARE, rng) for each in parts)
        progress = Progress("pictures for the judge", self.judge_pictures, shown=self.shows_progress)
        self._let_judge_learn(True)
        fit_judge(self.network.judge, progress.counted(examples), rng, self.shows_progress)
        self._let_judge_learn(False)

    def fit_to(self, pool: ImagePool) -> None:
        """One batch is too little for the judge."""

    def make_batch(self, pool: ImagePool, step: int) -> Batch:
        # A new shard begins a round too, or a round that outlasts several would pass over their pictures.
        first, rng = max(step - step % self.round_steps, pool.shard_start(step)), pool.generator(step)
        if self._round[0] != (key := (pool, pool.rank, first)):
            self._round = key, {}
        examples, count = self._round[1], math.ceil(_JUDGED_PER_CROP * self.batch_size)
        chosen = np.resize(rng.permutation(self.pictures), count).tolist()
        for index in set(chosen) - examples.keys():
            images = pool.images(first)
            start, seed = pool.generator(first).integers(2**32, size=2).tolist()
            own = np.random.default_rng([seed, index])
            part = self._part_of(images[(start + index) % len(images)], self.picture_side, own)
            examples[index] = self._example_of(part, images, self.clean_share, own)
        return batch_of([examples[index] for index in chosen], self.batch_size, self.crop, rng)

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> Batch:
        examples = [self._example_of(image, list(images), self.clean_share, rng) for image in images]
        return batch_of(examples, len(examples), self.crop, rng)

    def count_samples(self, batch: Batch) -> int:
        return len(batch["clean"])

    def loss(self, batch: Batch) -> Tensor:
        judgement = self.network.judge(batch["blocks"].float(), batch["periods"])
        repair, judge = self._repair_loss(batch, judgement), judge_loss(batch, judgement)
        self.loss_parts = {"repair": repair.detach(), "judge": judge.detach()}
        return repair + _JUDGE_WEIGHT * judge

    def assess(self, image: Tensor) -> Assessment:
        if not self.is_pair(image):
            image = torch.cat(self.damage.repeatably(image))
        found = super().assess(image)
        if torch.equal(*image.chunk(2)):  # its PSNR has no bound, and would outweigh all the others
            return replace(found, scores={"loss": found.scores["loss"]})
        return found

    def validation_loss(self, image: Tensor, assessment: Assessment) -> float:
        assert assessment.original is not None
        return super().validation_loss(assessment.original, assessment)

    def _let_judge_learn(self, learns: bool) -> None:
        for weight in self.network.judge.fitted_parameters():
            weight.requires_grad_(learns)

    def _set_damage(self, steps: Any) -> None:
        if steps is None:
            self.damage = Damage({"name": "code", "coder": self.network.config["coder"]})
            return
        self.damage = Damage(_refuse_to_damage if isinstance(steps, str) and steps == _NOT_STORED else steps)
        stored = _NOT_STORED if self.damage.description is None else self.damage.description
        # A checkpoint holds no code. The loggers read Lightning's second copy of the arguments.
        for arguments in (self.hparams, vars(self)["_hparams_initial"]):
            arguments["damage"] = stored

    def _repair_loss(self, batch: Batch, judgement: Judgement) -> Tensor:
        """Each crop's loss as a share of the damage's own, so that every strength counts alike."""
        count = len(batch["clean"])
        damaged, clean = batch["damaged"].float(), batch["clean"].float()
        with full_precision(self.device):
            planes = centred_planes(damaged)
        judgement = Judgement(*(each[:count] for each in judgement))
        repaired = damaged + planes_to_rgb(
            self.network.changes_of(planes, batch["rows"], batch["columns"], judgement)
        )
        if self.distortion.is_mse:
            left = (repaired - clean).square().mean((1, 2, 3))
        else:
            left = 255**2 * self.distortion.as_squared_error(repaired / 255, clean / 255, damaged / 255)
        lost = (damaged - clean).square().mean((1, 2, 3))
        return (left / (lost.lerp(batch["error"][:count], _PICTURE_SHARE) + 1)).mean()

    def _part_of(self, image: Tensor, side: int, rng: np.random.Generator) -> Tensor:
        """Of any size up to `side`, since the judge must serve small pictures too."""
        sides = np.minimum(image.shape[1:], np.ceil(side * rng.uniform(_SMALLEST_PART, 1, 2))).astype(int)
        corner = rng.integers(image.shape[1:] - sides + 1)
        if self.is_pair(image):  # its coder's grid should stay at the corner, as it is in the user's files
            corner -= corner % GRID
        part = image[:, corner[0] : corner[0] + sides[0], corner[1] : corner[1] + sides[1]]
        return part if self.is_pair(image) else reorient(part, int(rng.integers(1, 9)))

    def _example_of(
        self, image: Tensor, others: Sequence[Tensor], clean_share: float, rng: np.random.Generator
    ) -> Example:
        is_clean = rng.random() < clean_share
        if self.is_pair(image):
            damaged, clean = image.chunk(2)
            return Example.of(clean if is_clean else damaged, clean, self.crop)
        if rng.random() < self.varied_share:
            image = varied(image, others, rng)
        if is_clean:
            return Example.of(image, image, self.crop)
        pair = self.damage.pair_of(image, rng)
        before_jpeg = from_pil(pair.before_jpeg) if pair.before_jpeg else 0.0
        return Example.of(from_pil(pair.damaged), from_pil(pair.clean), self.crop, before_jpeg)


def _refuse_to_damage(_: object) -> NoReturn:
    raise UsageError(
        "this model's damage was given in Python, and no file holds it. Give it again as damage=."
    )
