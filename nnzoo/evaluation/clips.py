"""Scoring video coders on one clip, through real streams, as docs/measuring.md defines it."""

import itertools
import logging
import statistics
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nnzoo.bitstream.container import open_stream
from nnzoo.coders.video import PEERS, Coded
from nnzoo.data.clip_sets import ClipFile
from nnzoo.evaluation.results import Origin, Scores, timed
from nnzoo.evaluation.versions import version_of_package, version_of_video_encoder
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.planar import PlanarClip, deepened, to_planes
from nnzoo.metrics.curves import ALL_RATES, Curve, bd_psnr, bd_rate
from nnzoo.metrics.video import frame_psnr, plane_psnrs
from nnzoo.runtime.tiny_video.stream import holds_tiny_video
from nnzoo.support.arrays import bits_of
from nnzoo.support.errors import NnzooError, UsageError, unknown
from nnzoo.support.terminal import Progress
from nnzoo.tasks.models import ModelLike, open_video_codec
from nnzoo.tasks.video import compress_video, decode_clip
from nnzoo.video.decoder import VideoDecoder
from nnzoo.video.schemes import SCHEMES
from nnzoo.zoo.catalogue import names_a_model
from nnzoo.zoo.loading import load

log = logging.getLogger(__name__)

DEFAULT_PEERS = ("x264", "x265", "svt-av1")
TARGETS = ("quality", "bpp", "psnr", "bitrate", "code_bits")

_QUALITIES, _QUALITY_STEP = (26, 38, 50, 62), 12
_BANK_PSNRS = (24, 27, 30, 33)


@dataclass(frozen=True)
class VideoCoder:
    """`code(clip, setting)` codes at one of `settings`, or with None as it was set up.

    A coder with a `step` can go on past its settings, in such steps from 0 to 100.
    """

    code: Callable[[PlanarClip, float | None], Coded]
    settings: Sequence[float]
    step: float = 0
    origin: Origin = Origin("model")  # noqa: RUF009


def coder_of_model(model: ModelLike | None, scheme: str | None, options: Mapping[str, Any]) -> VideoCoder:
    """`tiny-video` or one like it; or, with a `scheme`, the papers' coder, which gets the planes as RGB."""
    settings: Sequence[float]
    if scheme is None:
        model = open_video_codec(model)  # type: ignore[arg-type]
        key, settings = "quality", _QUALITIES
    else:
        model = SCHEMES[scheme].model if model is None and scheme in SCHEMES else model
        model = load(model) if isinstance(model, str | Path) else model
        is_bank = "psnr" in getattr(model, "options", ())
        key, settings = (
            ("psnr", _BANK_PSNRS) if is_bank else ("quality", getattr(model, "curve_qualities", ()))
        )
    fixed = {name: value for name, value in options.items() if name not in TARGETS}

    def code(clip: PlanarClip, setting: float | None) -> Coded:
        given = {"model": model, **(options if setting is None else fixed | {key: setting})}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "clip.nnz"
            summary, encode_ms = timed(lambda: compress_video(clip, path, scheme, **given))
            frames, decode_ms = timed(lambda: _decoded(path, model, clip))
        return Coded(summary.bytes, frames, encode_ms / 1000, decode_ms / 1000)

    fingerprint: Any = getattr(
        model, "fingerprint", b""
    )  # a method of a network, and a deployed model's value
    weights = (fingerprint() if callable(fingerprint) else fingerprint).hex()
    origin = Origin("model", f"{version_of_package('nnzoo')}, weights {weights}")
    return VideoCoder(code, settings, _QUALITY_STEP * (scheme is None), origin)


def coders_named(names: Iterable[object], is_low_delay: bool) -> dict[str, VideoCoder]:
    """Each name is a standard encoder's, a scheme's, or a MODEL."""
    if isinstance(names, str):
        raise UsageError(f"peers is a list, as in 'peers=[{names}]'")
    coders = {}
    for given in names:
        name = str(given)
        if isinstance(given, Mapping) or name.lower().endswith((".json", ".yaml", ".yml")):
            raise UsageError("a curve or a program is a peer for images, not for video. Leave it out.")
        if name in PEERS:
            coders[name] = _standard(name, is_low_delay)
        elif name in SCHEMES:
            coders[name] = coder_of_model(None, name, {})
        elif names_a_model(name):
            coders[name] = coder_of_model(name, None, {"low_delay": is_low_delay})
        else:
            raise unknown("peer for video", name, [*PEERS, *SCHEMES, "tiny-video"])
    return coders


def held_in_memory(
    file: ClipFile, most_frames: int, is_grey: bool = False, size: tuple[int, int] | None = None
) -> PlanarClip:
    """The clip's first frames; with a `size`, no more than that about their centre."""
    with file.open(is_grey, most_bits=10) as clip:
        frames = [
            each._replace(planes=_centre(each.planes, size or each.planes[0].shape))
            for each in itertools.islice(clip.frames, most_frames)
        ]
    return replace(clip, frames=frames, length=len(frames))


def clips_to_score(
    files: Sequence[ClipFile], most_frames: int, is_grey: bool, progress: Progress
) -> Iterator[tuple[str, PlanarClip]]:
    """Each that can be read, under a title of its own. The bar advances once it has been scored."""
    titles = set[str]()
    for file in files:
        try:
            clip = held_in_memory(file, most_frames, is_grey)
        except NnzooError as error:
            log.warning("skipped %s", error)
            continue
        if file.length > most_frames:
            message = "%s: only its first %d frames are scored. Raise frames= for more"
            log.warning(message, file.name, most_frames)
        title = file.name if file.name not in titles else str(file.path)
        titles.add(title)
        yield title, clip
        progress.advance()


def point_of(clip: PlanarClip, coded: Coded) -> Scores:
    """The rate, the PSNRs and the speeds of one coding."""
    originals = [each.planes for each in clip.frames]
    if len(coded.frames) != len(originals):
        raise NnzooError(f"a coder returned {len(coded.frames)} of {len(originals)} frames")
    psnrs, count = list(map(frame_psnr, originals, coded.frames)), len(originals)
    return {
        "psnr": statistics.fmean(psnrs),
        "psnr_y": statistics.fmean(
            plane_psnrs(one[:1], other[:1])[0] for one, other in zip(originals, coded.frames, strict=True)
        ),
        "worst_psnr": min(psnrs),
        "bpp": 8 * coded.size / (count * originals[0][0].size),
        "bytes": coded.size,
        "encode_fps": count / coded.encode_seconds,
        "decode_fps": count / coded.decode_seconds,
    }


def curve_of(coder: VideoCoder, clip: PlanarClip, others: Iterable[list[Scores]] = ()) -> list[Scores]:
    """A point for each setting, and then for as many more as cover the PSNRs of the `others`."""

    def point(setting: float) -> Scores:
        return {"setting": setting} | point_of(clip, coder.code(clip, setting))

    points, wanted = list(map(point, coder.settings)), [each["psnr"] for curve in others for each in curve]
    for sign, last in ((-1, points[0]), (1, points[-1])) if coder.step and wanted else ():
        while sign * last["psnr"] < max(sign * each for each in wanted) and 0 < last["setting"] < 100:
            points.append(last := point(min(max(last["setting"] + sign * coder.step, 0), 100)))
    return points


def against(peer: list[Scores], own: list[Scores]) -> Scores:
    """The BD-rates in the frames' PSNR and in luma's alone, and the mean gain in dB at equal rate."""
    return {
        "bd_rate_psnr": bd_rate(in_pairs(peer), in_pairs(own), ALL_RATES),
        "bd_rate_psnr_y": bd_rate(in_pairs(peer, "psnr_y"), in_pairs(own, "psnr_y"), ALL_RATES),
        "gain": bd_psnr(in_pairs(peer), in_pairs(own)),
    }


def in_pairs(points: list[Scores], metric: str = "psnr") -> Curve:
    return sorted((each["bpp"], each[metric]) for each in points)


def _standard(name: str, is_low_delay: bool) -> VideoCoder:
    peer = PEERS[name]

    def code(clip: PlanarClip, crf: float | None) -> Coded:
        return peer.code(
            [each.planes for each in clip.frames], clip.timing.rate, crf or peer.crfs[1], is_low_delay
        )

    return VideoCoder(code, peer.crfs, origin=Origin("coder", version_of_video_encoder(peer.encoder)))


def _decoded(path: Path, model: Any, source: PlanarClip) -> list[Any]:
    with open_stream(path) as reader:
        if holds_tiny_video(reader):
            clip = decode_clip(reader, model).clip
        else:
            clip = to_planes(Clip(VideoDecoder(reader, model).frames()), colour=source.colour)
            if bits_of(next(iter(source.frames)).planes[0]) == 10:
                return [deepened(each.planes, source.colour) for each in clip.frames]
        return [each.planes for each in clip.frames]


def _centre(planes: Sequence[np.ndarray], size: Sequence[int]) -> list[np.ndarray]:
    top, left = (max(0, side - most) // 4 * 2 for side, most in zip(planes[0].shape, size, strict=True))
    return [
        plane[
            top >> shift : (top + size[0] + shift) >> shift, left >> shift : (left + size[1] + shift) >> shift
        ].copy()
        for plane, shift in zip(planes, (0, 1, 1), strict=False)
    ]
