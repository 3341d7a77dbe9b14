"""What the judge learns from, and fitting it before the layers that repair.

A round's few hundred pictures are enough for those layers, which see new crops of them. The judge has one
label a picture, and would learn a round by heart. So it is first fitted to thousands, and then kept as it is.
"""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.models.tiny_restorer.examples import Batch, Example, judged_batch_of
from nnzoo.models.tiny_restorer.judge import Judge
from nnzoo.optimisers.optimisation import Optimisation
from nnzoo.runtime.tiny_restorer.constants import LEAST_ERROR
from nnzoo.runtime.tiny_restorer.judgement import Judgement
from nnzoo.support.terminal import Progress

_DAMAGED_ABOVE = 1  # the mean squared error, which is 48 dB
_OPTIMISATION = Optimisation("muon", lr=0.01, weight_decay=0.02, schedule="linear")
_PICTURES_A_STEP = 48
_BLOCKS_A_STEP = 128  # of each
_PASSES = 12
_ENOUGH_STEPS = 600  # to learn anything. Up to there, a few pictures get a step each


def judge_loss(batch: Batch, judgement: Judgement) -> Tensor:
    size = F.smooth_l1_loss(judgement.log_error, (batch["luma_error"] + LEAST_ERROR).log(), beta=0.3)
    presence = F.binary_cross_entropy_with_logits(
        judgement.damaged, (batch["error"] > _DAMAGED_ABOVE).float()
    )
    shares = batch["last_jpeg"]
    cause = F.binary_cross_entropy_with_logits(
        judgement.last_jpeg, shares.nan_to_num(), shares.isfinite().float()
    )
    return size + presence + cause


@torch.enable_grad()
def fit_judge(
    judge: Judge, examples: Iterable[Example], rng: np.random.Generator, show_progress: bool
) -> None:
    """It keeps only some blocks of each example, about 50 kB."""
    kept = [judged_batch_of([example], rng) for example in examples]
    steps = max(_PASSES * len(kept) // _PICTURES_A_STEP, min(len(kept), _ENOUGH_STEPS))
    optimizer = _OPTIMISATION.create(judge.fitted_parameters(), judge.matrices())
    for step in Progress("fitting the judge", steps, shown=show_progress).counted(range(steps)):
        rows = [kept[index] for index in rng.integers(len(kept), size=_PICTURES_A_STEP)]
        batch = {name: torch.cat([row[name] for row in rows]).to(judge.filters.device) for name in rows[0]}
        blocks = batch["blocks"][:, rng.permutation(batch["blocks"].shape[1])[:_BLOCKS_A_STEP]]
        loss = judge_loss(batch, judge(blocks.float(), batch["periods"]))
        judge.zero_grad()
        loss.backward()
        for group in optimizer.param_groups:
            group["lr"] = _OPTIMISATION.rate(step, steps)
        optimizer.step()
    judge.zero_grad()
