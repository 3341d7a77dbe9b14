"""A first pass over a video file, which finds what must be known before its frames are coded."""

import io
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import av

from nnzoo.media.video import matroska_elements, mp4_boxes
from nnzoo.media.video.clock import Clock, Offsets
from nnzoo.media.video.containers import (
    START_ANYWHERE,
    codec_of,
    is_matroska,
    is_mp4,
    open_container,
    packets_of,
)
from nnzoo.media.video.endings import ENDS_EARLY
from nnzoo.media.video.structure import CUT_SHORT, DAMAGED, Structure

_CHANGE_SIZE = ("av1", "flv1", "h263", "h264", "hevc", "mpeg2video", "mpeg4", "vp8", "vp9", "vvc")
_STATE_A_DURATION = ("flv", "mxf", "rm")
_ADD_TRACKS_LATE = ("flv", "mpeg", "mpegts")
_JOINT_PACKETS = 2  # before a jump of the clock, on which the joint's flag may fall
_DURATION_SHARE = 0.98  # of a stated duration, that must be there
_DURATION_SLACK = 0.25  # seconds that may be missing besides
_LONGEST_Y4M_LINE = 80  # bytes before a frame, that FFmpeg reads
_WHOLE_FILE = {"probesize": str(2**62), "analyzeduration": str(2**62), "fflags": "nobuffer"}


@dataclass(frozen=True)
class Survey:
    """The default is that of a pipe, which cannot be read twice."""

    length: int | None = None  # in frames
    seconds: float | None = None
    largest: tuple[int, int] | None = None  # the height and the width of the largest key frame, if known
    structure: Structure = Structure()  # noqa: RUF009
    offsets: Offsets | None = None
    hidden_frames: int = 0  # that an edit list leaves out
    damaged_packets: Counter[int] = field(default_factory=Counter)  # by track
    late_tracks: int = 0  # that start too far into the file for FFmpeg to offer them


def survey(path: Path, track: int) -> Survey:
    """`track` is the index of the video. Only its key frames are decoded."""
    if not path.is_file():
        return Survey()
    with open_container(path) as container, path.open("rb") as file:
        video = container.streams[track]
        assert isinstance(video, av.VideoStream)
        size = path.stat().st_size
        if container.format.name == "yuv4mpegpipe":
            return _survey_of_y4m(file, size, video)
        structure = _structure(file, size, video)
        tally, clock = _Tally(video), Clock(video)
        try:
            for packet in clock.retimed(packets_of(container)):
                tally.add(packet, clock.run_count(packet.stream_index))
            is_readable = True
        except av.FFmpegError:
            is_readable = False
        if _is_cut_short(video, tally, file, size):
            structure = structure._replace(fault=structure.fault or CUT_SHORT)
        elif tally.damaged[track] or not is_readable:
            structure = structure._replace(fault=structure.fault or DAMAGED)
        offsets = clock.offsets()
        return Survey(
            length=tally.frames or None,
            seconds=clock.span(offsets) or None,
            largest=tally.largest(),
            structure=structure,
            offsets=offsets,
            hidden_frames=tally.hidden_frames,
            damaged_packets=tally.damaged,
            late_tracks=_late_tracks(path, container),
        )


def ends_before_its_duration(container: av.container.InputContainer, seconds: float) -> bool:
    return seconds < _DURATION_SHARE * (container.duration or 0) / av.time_base - _DURATION_SLACK


class _Tally:
    """What the packets add up to."""

    def __init__(self, video: av.VideoStream) -> None:
        self._video = video
        self._sizes = [(video.height, video.width)]
        self._may_change_size = codec_of(video) in _CHANGE_SIZE
        self.frames = 0
        self.hidden_frames = 0
        self._counts = Counter[int]()  # of each track's packets
        self._runs: dict[int, int] = {}
        self._flagged: dict[int, list[int]] = defaultdict(list)  # the numbers of each track's damaged packets
        self.last_frame_bytes = 1
        self.last_second = 0.0
        self.ends_damaged = False

    @property
    def damaged(self) -> Counter[int]:
        return Counter({track: len(numbers) for track, numbers in self._flagged.items()})

    def add(self, packet: av.Packet, run: int) -> None:
        """`run` rises when the clock of the packet's track jumps."""
        self._note_damage(packet, run)
        self.ends_damaged = packet.is_corrupt
        if (time := packet.dts if packet.pts is None else packet.pts) is not None and packet.time_base:
            self.last_second = max(
                self.last_second, float((time + (packet.duration or 0)) * packet.time_base)
            )
        if packet.stream is not self._video:
            return
        self.last_frame_bytes = packet.size
        self.frames += not packet.is_discard
        self.hidden_frames += packet.is_discard
        if self._may_change_size and packet.is_keyframe and not packet.is_corrupt:
            with suppress(av.FFmpegError):  # decoding all the frames will say what is wrong
                self._video.decode(packet)
                self._sizes.append((self._video.height, self._video.width))

    def _note_damage(self, packet: av.Packet, run: int) -> None:
        """Where two recordings are joined, the count of packets breaks, which FFmpeg takes for a loss."""
        track = packet.stream_index
        self._counts[track] += 1
        flagged = self._flagged[track]
        if packet.is_corrupt:
            flagged.append(self._counts[track])
        if self._runs.setdefault(track, run) != run:
            self._runs[track] = run
            while flagged and flagged[-1] >= self._counts[track] - _JOINT_PACKETS:
                flagged.pop()

    def largest(self) -> tuple[int, int] | None:
        """The first of those with most pixels. None if all have one size."""
        sizes = [size for size in self._sizes[1:] if min(size)]
        return max(sizes, key=lambda size: size[0] * size[1]) if len(set(sizes)) > 1 else None


def _survey_of_y4m(file: BinaryIO, size: int, video: av.VideoStream) -> Survey:
    """Its frames have one size, so only the line before each is read."""
    frame_bytes = sum(each.width * each.height * -(-each.bits // 8) for each in video.format.components)
    file.readline()
    length, fault = 0, None
    while not fault and (line := file.readline(_LONGEST_Y4M_LINE)):
        if file.seek(frame_bytes, io.SEEK_CUR) > size:
            fault = CUT_SHORT
        elif not (line.startswith(b"FRAME") and line.endswith(b"\n")):
            fault = DAMAGED
        else:
            length += 1
    seconds = float(length * (video.time_base or 0))
    return Survey(length or None, seconds or None, structure=Structure(fault))


def _structure(file: BinaryIO, size: int, video: av.VideoStream) -> Structure:
    if is_mp4(video.container):
        return mp4_boxes.read_structure(file, size, video.index, video.height, video.width)
    if is_matroska(video.container):
        return matroska_elements.read_structure(file, size)
    return Structure()


def _is_cut_short(video: av.VideoStream, tally: _Tally, file: BinaryIO, size: int) -> bool:
    """FFmpeg ends such a file as it ends a whole one, so what was read is held against what is stated."""
    container = video.container
    assert isinstance(container, av.container.InputContainer)
    name = container.format.name
    if name in ENDS_EARLY and ENDS_EARLY[name](file, size):
        return True
    if name in START_ANYWHERE:  # a recording of these may also stop anywhere in a track
        return False
    if tally.ends_damaged:
        return True
    if is_mp4(container):
        return any(
            entry.pos + entry.size > size for each in container.streams for entry in each.index_entries
        )
    if name == "dv":
        return size % tally.last_frame_bytes > 0
    if name == "ivf":  # its header counts frames or ticks, as its writer chose
        stated = video.frames or video.duration or 0
        return tally.frames < stated and tally.last_second < _DURATION_SHARE * stated * (video.time_base or 0)
    return name in _STATE_A_DURATION and ends_before_its_duration(container, tally.last_second)


def _late_tracks(path: Path, container: av.container.InputContainer) -> int:
    if container.format.name not in _ADD_TRACKS_LATE:
        return 0
    with open_container(path, scan_all_pmts="1", **_WHOLE_FILE) as searched:
        return max(0, len(searched.streams) - len(container.streams))
