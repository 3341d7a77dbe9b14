"""What a video holds and its stream does not keep. Anything that is not known to be kept is named."""

import logging
from collections.abc import Collection, Iterable, Iterator

import av
from av.stream import Disposition, Stream

from nnzoo.media.video import hdr
from nnzoo.media.video.colour import is_known
from nnzoo.media.video.containers import codec_of, depth_of, is_cover, is_mp4, side_data_of
from nnzoo.media.video.survey import Survey

log = logging.getLogger(__name__)

# Side data that is applied to the frames, or that only describes how they were coded.
# PyAV has no name for 29, the number of a frame's view.
_SPENT = {"AFD", "DISPLAYMATRIX", "FILM_GRAIN_PARAMS", "GOP_TIMECODE", "PANSCAN", "UNKNOWN_29"}
_DOLBY_VISION = "its Dolby Vision metadata is dropped"
_SIDE_DATA = {
    "A53_CC": "its closed captions are dropped",
    "AMBIENT_VIEWING_ENVIRONMENT": "its HDR metadata on the ambient light is dropped",
    "DOVI_METADATA": _DOLBY_VISION,
    "DOVI_RPU_BUFFER": _DOLBY_VISION,
    "DYNAMIC_HDR_PLUS": "its HDR10+ metadata is dropped",
    "DYNAMIC_HDR_VIVID": "its HDR Vivid metadata is dropped",
    "ICC_PROFILE": "its ICC profile is dropped",
    "S12M_TIMECODE": "the timecodes of its frames are dropped",
    "SPHERICAL": "its 360° (spherical) tag is dropped",
    "STEREO3D": "its 3D (stereo) tag is dropped",
}


class Losses:
    """Collects the losses of one file, and names those that are new in one warning."""

    def __init__(self, name: object, is_quiet: bool = False) -> None:
        self._name = name
        self._is_quiet = is_quiet
        self._is_named: dict[str, bool] = {}

    def add(self, *losses: str) -> None:
        for loss in losses:
            self._is_named.setdefault(loss, False)

    def warn(self) -> None:
        new = [loss for loss, is_named in self._is_named.items() if not is_named]
        if new and not self._is_quiet:
            log.warning("%s: %s", self._name, "; ".join(new))
        self._is_named = dict.fromkeys(self._is_named, True)


def track_name(stream: Stream) -> str:
    """As in "track 2 (aac, jpn)", by FFmpeg's numbers."""
    details = [codec_of(stream) or getattr(stream, "name", None) or "of an unknown codec"]
    details += [stream.language] if stream.language not in (None, "und") else []
    return f"track {stream.index} ({', '.join(map(str, details))})"


def of_depth(frame: av.VideoFrame, coded_bits: int) -> Iterator[str]:
    if (bits := depth_of(frame)) > coded_bits:
        yield f"has {bits} bits a sample, and is coded with {coded_bits}"


def of_format(video: av.VideoStream, first: av.VideoFrame) -> Iterator[str]:
    """What both coders lose of the video's own samples."""
    if any(key.lower() == "alpha_mode" and value == "1" for key, value in video.metadata.items()):
        yield "its transparency is dropped, which shows the colours under it"
    if first.rotation % 90:
        yield f"it is to be shown turned by {first.rotation}°, and is turned by whole quarters only"
    if not is_known(first.colorspace):
        yield f"its colour matrix ({first.colorspace}) is taken for BT.2020's in RGB"
    if video.disposition & Disposition.multilayer:
        yield "its second view or layer is dropped"


def of_frame(frame: av.VideoFrame, first: av.VideoFrame) -> Iterator[str]:
    """A stream has one set of tags, those of the `first` frame."""
    if frame.is_corrupt:
        yield "has damaged frames, which are coded as the decoder patched them"
    if (frame.color_primaries, frame.color_trc) != (first.color_primaries, first.color_trc):
        yield "its colour tags change, and those of its first frame are kept"
    if frame.interlaced_frame and not first.interlaced_frame:
        yield "some of its frames are interlaced, and all are marked as progressive"
    if frame.rotation != first.rotation:
        yield "its rotation changes, and all its frames are turned as the first"
    side_data, kept = side_data_of(frame), hdr.hdr_metadata_of(side_data_of(first))
    if hdr.hdr_metadata_of(side_data, kept) != kept:
        yield "its HDR metadata changes, and that of its first frame is kept"
    for kind, data in side_data.items():
        if kind == "SEI_UNREGISTERED":  # as a rule, an encoder's name
            if b"MDPM" in data:
                yield "the camcorder's date and settings in its frames are dropped"
        elif kind == "STEREO3D" and not any(data[:4]):
            continue  # it says that the video is flat
        elif kind not in _SPENT and kind not in hdr.SIDE_DATA:
            yield _SIDE_DATA.get(kind, f"its side data of the kind {kind} is dropped")


def of_survey(survey: Survey) -> Iterator[str]:
    yield from (f"{each} is dropped" for each in survey.structure.unread)
    if survey.hidden_frames:
        yield f"the {survey.hidden_frames:,} frame(s) that its edit list hides are dropped"
    if survey.late_tracks:
        yield f"{survey.late_tracks} track(s) that start far into it are dropped"


def of_tracks(container: av.container.InputContainer, kept: Collection[int]) -> Iterator[str]:
    """One for each kind of track, of those whose indexes are not `kept`."""
    dropped: dict[str, list[Stream]] = {}
    for stream in container.streams:
        if stream.index not in kept and not _is_read_as_tags(stream):
            dropped.setdefault("cover" if is_cover(stream) else stream.type, []).append(stream)
    for kind, streams in dropped.items():
        is_all = len(streams) == sum(each.type == kind for each in container.streams)
        yield f"{_dropped(kind, is_all)}: {_listed(streams)}"


def _dropped(kind: str, is_all: bool) -> str:
    words = {
        "attachment": "its attachments are dropped",
        "audio": "its audio is dropped",
        "cover": "its cover art is dropped",
        "subtitle": "its subtitles are dropped",
        "video": "its further video is dropped",
    }
    some = "" if is_all or kind in ("cover", "video") else "some of "
    return some + words.get(kind, "its tracks of data are dropped")


def _listed(streams: Iterable[Stream]) -> str:
    return ", ".join(map(track_name, streams))


def _is_read_as_tags(stream: Stream) -> bool:
    """An MP4 has a track for its timecode, and one for its chapters."""
    if stream.type != "data" or not is_mp4(stream.container):
        return False
    is_for_chapters = stream.name == "bin_data" and stream.frames == len(stream.container.chapters()) > 0
    return "timecode" in stream.metadata or is_for_chapters
