"""The section of a comparison that holds video codecs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from torch import Tensor

from nnzoo.comparison.crops import Crop, View
from nnzoo.comparison.entries import Entry
from nnzoo.comparison.section import Advance, Choices, Section, ranked
from nnzoo.data.clip_sets import ClipFile
from nnzoo.evaluation.clips import (
    VideoCoder,
    coder_of_model,
    coders_named,
    curve_of,
    held_in_memory,
    point_of,
)
from nnzoo.evaluation.pictures import busiest_window
from nnzoo.evaluation.results import CodecResults, average_curves
from nnzoo.evaluation.video_standings import video_paper, video_standings
from nnzoo.media.video.planar import PlanarClip, PlanarFrame, to_pixels
from nnzoo.support.arrays import VideoPlane

FRAMES, SIZE = 17, (288, 352)  # of each clip that is compared on, at most

_ANCHOR, _OTHER_PEER = "x264", "x265"
_CROP_CRF, _CROPPED_CLIPS = 32, 4


def compare_video(
    entries: Sequence[Entry], files: Sequence[ClipFile], choices: Choices, advance: Advance
) -> Section:
    is_grey, anchor = not choices.in_colour, str(choices.anchor or _ANCHOR)
    clips = {file.name: held_in_memory(file, FRAMES, is_grey, SIZE) for file in files}
    options = {"preset": choices.preset} if choices.preset else {}
    own = {entry.name: coder_of_model(entry.network, None, options) for entry in entries}
    names = [*(choices.peers or (_ANCHOR, _OTHER_PEER)), choices.anchor or _ANCHOR]
    peers = coders_named([name for name in names if str(name) not in own], is_low_delay=False)
    coders, codecs = own | peers, dict[str, CodecResults]()
    for name in dict.fromkeys([anchor, *coders]):  # the anchor is first, since the models cover its range
        coder, by_clip = coders[name], {}
        coder.code(held_in_memory(files[0], 3, is_grey, (64, 64)), None)  # so that no time includes compiling
        for title, clip in clips.items():
            by_clip[title] = curve_of(coder, clip, [codecs[anchor].by_image[title]] if codecs else [])
            if name in own:
                advance()
        mean = average_curves(points[: len(coder.settings)] for points in by_clip.values())
        codecs[name] = CodecResults(mean, by_clip, coder.origin)
    codecs = {name: codecs[name] for name in coders}
    ranks, shown = video_standings(codecs, anchor), list(clips)[:: -(-len(clips) // _CROPPED_CLIPS)]
    extent = f"up to {FRAMES} CIF frames of each clip"
    if choices.preset:
        extent += f", at the preset {choices.preset}"
    section = Section(
        f"Video codecs, by BD-rate in percent against {anchor}, on {extent}",
        {name: {key: value for key, value in ranks[name].items() if key != "rank"} for name in own},
        curves={name: each.curve for name, each in codecs.items()},
        peers=list(peers),
        crops=[_crop(name, clips[name], entries, peers, options) for name in shown],
        anchor=anchor,
        standings=ranks,
        origins={name: each.origin for name, each in codecs.items()},
        paper=video_paper(codecs, list(own), anchor, f"{choices.scope}, {extent}"),
    )
    return ranked(section, entries)


def _crop(
    name: str,
    clip: PlanarClip,
    entries: Sequence[Entry],
    peers: Mapping[str, VideoCoder],
    options: dict[str, str],
) -> Crop:
    """A frame that no other refers to. The models aim at the rate of the first standard encoder."""
    originals = [each.planes for each in clip.frames]
    shown = max(0, len(originals) // 2 - 1 | 1) if len(originals) > 1 else 0

    def pixels(planes: Sequence[VideoPlane]) -> Tensor:
        return next(iter(to_pixels(replace(clip, frames=[PlanarFrame(planes)])).frames)).pixels

    standard = {name: peer for name, peer in peers.items() if peer.origin.kind == "coder"}
    standard = standard or coders_named([_ANCHOR], is_low_delay=False)
    coded = {label: peer.code(clip, _CROP_CRF) for label, peer in standard.items()}
    bpp = point_of(clip, next(iter(coded.values())))["bpp"]
    coded |= {
        entry.name: coder_of_model(entry.network, None, options | {"bpp": bpp}).code(clip, None)
        for entry in entries
    }
    original, views = pixels(originals[shown]), {}
    window = busiest_window(original)
    for label, each in coded.items():
        point = point_of(clip, each)
        views[label] = replace(
            View.of(original, pixels(each.frames[shown]), None, window), bpp=point["bpp"], psnr=point["psnr"]
        )
    return Crop(name, View.of(original, original, None, window), views)
