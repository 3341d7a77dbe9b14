"""Opening a file with FFmpeg, and taking its packets."""

from collections.abc import Iterator
from pathlib import Path

import av
from av.container import InputContainer
from av.sidedata.sidedata import SideDataContainer
from av.stream import Disposition, Stream

from nnzoo.support.errors import NnzooError
from nnzoo.support.files import LIVE_INPUT

START_ANYWHERE = ("mpeg", "mpegts")  # a recording of these may begin with packets that cannot be decoded


def open_container(path: Path, **options: str) -> InputContainer:
    try:
        # With the prefix and the list, neither a name with a colon nor a playlist can reach the network.
        protocol, name = ("pipe", "0") if path == LIVE_INPUT else ("file", path.absolute())
        options |= {"protocol_whitelist": protocol}
        return av.open(f"{protocol}:{name}", options=options, metadata_errors="replace")
    except av.FFmpegError as error:
        is_access = isinstance(error, FileNotFoundError | PermissionError)
        cause = error.strerror if is_access else "not an image or a video that can be read, or a damaged one"
        raise NnzooError(f"{path}: {cause}. Give another file.") from error


def packets_of(container: InputContainer) -> Iterator[av.Packet]:
    """Those that hold data, of all its tracks."""
    for packet in container.demux():
        if packet.size:
            yield packet
        elif packet.pos is None and packet.pts is None:
            return  # PyAV's marks of the end follow, and it can fail on those of a track that started late


def side_data_of(frame: av.VideoFrame) -> dict[str, bytes]:
    """By kind. `frame.side_data` forms a cycle, which keeps the frame until Python searches for cycles."""
    return {kind.name: bytes(data) for kind, data in SideDataContainer(frame).items()}  # type: ignore[call-arg]


def depth_of(frame: av.VideoFrame) -> int:
    """The bits of a sample."""
    return max(each.bits for each in frame.format.components)


def is_cover(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def is_mp4(container: av.container.Container) -> bool:
    """Or QuickTime, or another of their family."""
    return bool({"mp4", "mov", "ipod"} & set(container.format.name.split(",")))


def is_matroska(container: av.container.Container) -> bool:
    """Or WebM."""
    return bool({"matroska", "webm"} & set(container.format.name.split(",")))


def codec_of(stream: Stream) -> str | None:
    """The name of its format, and not of the decoder that FFmpeg has for it. None if it has no decoder."""
    return stream.codec_context.codec.canonical_name if stream.codec_context else None
