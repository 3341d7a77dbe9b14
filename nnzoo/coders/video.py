"""The standard video encoders that come with PyAV, set up as docs/measuring.md compares with them."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np

from nnzoo.media.video.planar import Colour, as_video_frame, planes_of, with_flat_chroma
from nnzoo.support.arrays import VideoPlane
from nnzoo.support.errors import NnzooError
from nnzoo.support.threads import keeping_priority

CRFS = (22, 27, 32, 37)

_LEAST_SIDE = 72  # SVT-AV1 needs 64, and at just 64 x265 gives another stream each time


class Coded(NamedTuple):
    size: int  # in bytes: the bare stream, less the message in which the encoder names itself
    frames: list[list[VideoPlane]]
    encode_seconds: float
    decode_seconds: float


@dataclass(frozen=True)
class VideoPeer:
    title: str
    encoder: str
    decoder: str
    preset: str
    key: str  # of FFmpeg's option that passes on the encoder's own
    settings: str
    low_delay: str
    crfs: tuple[int, ...] = CRFS

    def code(
        self, frames: Sequence[Sequence[VideoPlane]], rate: Fraction, crf: float, is_low_delay: bool
    ) -> Coded:
        """While it is coded, a frame has even sides of at least 72, and a grey one has flat chroma."""
        started = time.perf_counter()
        try:
            packets = self.encode(frames, rate, crf, is_low_delay)
            encoded = time.perf_counter()
            decoded = list(self.decode(packets, [plane.shape for plane in frames[0]]))
        except (av.FFmpegError, av.codec.codec.UnknownCodecError) as error:
            raise NnzooError(
                f"{self.title} cannot code this clip ({error}). Leave it out of the peers."
            ) from error
        seconds = encoded - started, time.perf_counter() - encoded
        return Coded(sum(map(len, packets)) - _signature_size(packets[0]), decoded, *seconds)

    @keeping_priority()
    def encode(
        self, frames: Iterable[Sequence[VideoPlane]], rate: Fraction, crf: float, is_low_delay: bool
    ) -> list[bytes]:
        os.environ.setdefault("SVT_LOG", "1")  # errors alone
        encoder, packets = av.CodecContext.create(self.encoder, "w"), []
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.framerate, encoder.time_base = rate, 1 / rate
        encoder.thread_type = "FRAME"  # PyAV's default cuts each frame into slices, which costs bits
        own = ":".join(filter(None, [self.settings, self.low_delay * is_low_delay]))
        tune = {} if self.encoder == "libsvtav1" else {"tune": "psnr"}
        encoder.options = {"preset": self.preset, "crf": str(crf), self.key: own} | tune
        for number, planes in enumerate(frames):
            picture = as_video_frame(_padded(planes), Colour())
            if not number:
                encoder.width, encoder.height = picture.width, picture.height
                encoder.pix_fmt = picture.format.name
            picture.pts = number
            packets += encoder.encode(picture)
        return [bytes(packet) for packet in (*packets, *encoder.encode(None))]

    def decode(
        self, packets: Iterable[bytes], shapes: Sequence[tuple[int, ...]]
    ) -> Iterator[list[VideoPlane]]:
        """`shapes` are those of the planes that were given to `encode`."""
        decoder = av.CodecContext.create(self.decoder, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_type = "AUTO"  # PyAV's default shares out only slices, and each frame is one
        for packet in [*map(av.Packet, packets), None]:
            for picture in decoder.decode(packet):
                yield [plane[:h, :w] for plane, (h, w) in zip(planes_of(picture), shapes, strict=False)]


def _x265(preset: str) -> VideoPeer:
    return VideoPeer(
        f"x265 {preset}",
        "libx265",
        "hevc",
        preset,
        "x265-params",
        "log-level=none:info=0",
        "bframes=0:cutree=0",
    )


PEERS = {
    "x264": VideoPeer(
        "x264 veryslow", "libx264", "h264", "veryslow", "x264-params", "", "bframes=0:mbtree=0"
    ),
    "x265": _x265("medium"),
    "x265-veryslow": _x265("veryslow"),
    "svt-av1": VideoPeer(
        "SVT-AV1 preset 4",
        "libsvtav1",
        "libdav1d",
        "4",
        "svtav1-params",
        "tune=1",
        "pred-struct=1",
        (30, 40, 50, 60),
    ),
}


def _padded(planes: Sequence[VideoPlane]) -> list[VideoPlane]:
    height, width = (max(_LEAST_SIDE, side + side % 2) for side in planes[0].shape)
    if planes[0].shape == (height, width):
        return with_flat_chroma(planes)
    return [
        np.pad(plane, ((0, (height >> shift) - len(plane)), (0, (width >> shift) - plane.shape[1])), "edge")
        for plane, shift in zip(with_flat_chroma(planes), (0, 1, 1), strict=True)
    ]


def _signature_size(packet: bytes) -> int:
    """Of the unit in which x264 lists its settings. It has no switch to leave that out."""
    at = packet.find(b"x264 - core")
    return 0 if at < 0 else packet.index(b"\0\0\1", at) - packet.rindex(b"\0\0\1", 0, at)
