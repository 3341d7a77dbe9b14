"""What each part of tiny-video buys: they are switched off one after another, with no retraining.

python tools/ablate_tiny_video.py [SET]    17 frames from each clip, halved and cut to 192×256
"""

import itertools
import math
import statistics
import sys
from contextlib import ExitStack
from unittest.mock import patch

import torch

import nnzoo
from nnzoo.data.clips import ClipReader, subsampled
from nnzoo.evaluation.clips import against, coder_of_model, coders_named, curve_of
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.runtime.tiny_video import planning, presets

FRAMES, HEIGHT, WIDTH = 17, 192, 256


def clips_of(name: str) -> list[PlanarClip]:
    reader, clips = ClipReader(FRAMES, shrink=2), []
    for _, excerpt in reader.read(reader.find(name, None), 3):
        top, left = (
            max(0, side - most) // 2 for side, most in zip(excerpt.shape[2:], (HEIGHT, WIDTH), strict=True)
        )
        planes = subsampled(excerpt[..., top : top + HEIGHT, left : left + WIDTH])
        clips.append(PlanarClip(list(map(PlanarFrame, planes, itertools.count()))))
    return clips


def main(name: str = "clips-val") -> None:
    clips, network, options = clips_of(name), nnzoo.load("tiny-video"), dict[str, bool]()
    anchors = [curve_of(coders_named(["x264"], False)["x264"], clip) for clip in clips]

    def row(title: str) -> None:
        coder = coder_of_model(network, None, options)
        found = [
            against(anchor, curve_of(coder, clip, [anchor]))
            for clip, anchor in zip(clips, anchors, strict=True)
        ]
        means = (statistics.fmean(each[key] for each in found) for key in ("bd_rate_psnr", "bd_rate_psnr_y"))
        print("| {} | {:+.1f}% | {:+.1f}% |".format(title, *means), flush=True)

    with ExitStack() as changes, torch.no_grad():
        row("all of it")
        changes.enter_context(patch.object(planning, "CHROMA_OFFSET", 0))
        row("and no finer step for chroma")
        changes.enter_context(patch.object(planning, "_DENOISED_ABOVE", math.inf))
        row("and no denoising of anchors")
        plain = presets.BY_NAME["medium"]._replace(wiener_strides=(0, 0, 0, 0))
        changes.enter_context(patch.dict(presets.BY_NAME, medium=plain))
        row("and no Wiener filter")
        options["post_filter"] = False
        row("and no loop filter")
        network.context = nnzoo.lightning_module("tiny_video", pretrained=False).network.context  # type: ignore[assignment]
        row("and no context model, only adaptive biases")
        changes.enter_context(patch.object(planning.GroupPlanner, "_importances", lambda *_: {}))
        changes.enter_context(patch.dict(planning._ROLE_QPS, dict.fromkeys(planning._ROLE_QPS, 0)))
        row("and no more bits for what is referred to")


if __name__ == "__main__":
    main(*sys.argv[1:])
