"""The step that makes a still picture into a frame of a coded clip."""

from fractions import Fraction
from typing import Any

import av
import numpy as np
from PIL import Image

from nnzoo.coders.damage.steps import DAMAGE_STEPS, Pair, Setting, Step
from nnzoo.support.errors import check_choice

_ENCODERS = {
    "x264": ("libx264", "h264", {}),
    "x265": ("libx265", "hevc", {"x265-params": "log-level=none:pools=none:frame-threads=1"}),
}
_PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow")
_TUNES = (None, "psnr", "ssim", "grain", "animation")
_LEAST_SIDE = 72  # x265 refuses a small frame
_RATE = 30  # frames a second
_ZOOM = 0.004  # the deviation of the camera's zoom from a frame to the next
_ZOOM_LIMITS = (0.5, 2)  # which only a long clip reaches


@DAMAGE_STEPS.register("video")
class VideoFrame(Step):
    """One frame of a clip in which a camera moves over the picture, as `encoder` codes that at `crf`.

    The frame may be of any type. The clean picture gets the 4:2:0 chroma of video too, which is no damage.

    Args:
        encoder: x264 or x265.
        preset, tune: the encoder's.
        frames: of the clip.
        speed: of the camera, in pixels a frame.
    """

    def __init__(
        self,
        crf: Any,
        encoder: Any = "x264",
        preset: Any = "faster",
        tune: Any = None,
        frames: Any = 5,
        speed: Any = (0.0, 3.0),
    ) -> None:
        self._crf = Setting("the crf of video", crf, (0, 51))
        self._frames = Setting("the frames of video", frames, (1, 250))
        self._speed = Setting("the speed of video", speed, (0, 64))
        self._encoder = _one_of("encoder", encoder, tuple(_ENCODERS))
        self._preset = _one_of("preset", preset, _PRESETS)
        self._tune = _one_of("tune", tune, _TUNES)

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        count = round(self._frames.draw(rng))
        # In a real clip few frames are key frames, so the first is shown only if it is alone.
        shown = int(rng.integers(min(1, count - 1), count))
        angle, zoom = rng.uniform(0, 2 * np.pi), rng.normal(0, _ZOOM)
        motion = self._speed.draw(rng) * np.array([np.cos(angle), np.sin(angle)])
        picture = _padded(pair.damaged)
        clip = [
            _as_frame(_moved(picture, motion * time, float(np.clip(1 + zoom * time, *_ZOOM_LIMITS))))
            for time in range(-shown, count - shown)
        ]
        decoded = self._coded(clip, rng)[shown]
        interpolation = str(rng.choice(["POINT", "BILINEAR"]))  # players enlarge the chroma in either way
        damaged, clean = (
            frame.to_image(interpolation=interpolation)
            .crop((0, 0, *pair.clean.size))
            .convert(pair.clean.mode)
            for frame in (decoded, _as_frame(_padded(pair.clean)))
        )
        return Pair(damaged, clean)

    def _coded(self, clip: list[av.VideoFrame], rng: np.random.Generator) -> list[av.VideoFrame]:
        encoder_name, decoder_name, options = _ENCODERS[self._encoder.draw(rng)]
        encoder = av.CodecContext.create(encoder_name, "w")
        decoder = av.CodecContext.create(decoder_name, "r")
        assert isinstance(encoder, av.VideoCodecContext) and isinstance(decoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = clip[0].width, clip[0].height, "yuv420p"
        encoder.framerate, encoder.time_base = Fraction(_RATE), Fraction(1, _RATE)
        encoder.thread_count = decoder.thread_count = 1  # the stream would depend on the machine
        drawn = {"crf": self._crf.draw(rng), "preset": self._preset.draw(rng), "tune": self._tune.draw(rng)}
        encoder.options = options | {name: str(each) for name, each in drawn.items() if each is not None}
        for number, frame in enumerate(clip):
            frame.pts = number
        packets = [packet for frame in [*clip, None] for packet in encoder.encode(frame)]
        return [frame for packet in [*packets, None] for frame in decoder.decode(packet)]


def _one_of(name: str, given: Any, choices: tuple[str | None, ...]) -> Setting:
    setting = Setting(f"the {name} of video", given)
    for value in setting.values:
        check_choice(name, str(value), list(map(str, choices)))
    return setting


def _padded(image: Image.Image) -> Image.Image:
    """In RGB, with even sides that an encoder takes."""
    pixels = np.asarray(image.convert("RGB"))
    more = [(0, max(_LEAST_SIDE - side, side % 2)) for side in pixels.shape[:2]]
    return Image.fromarray(np.pad(pixels, [*more, (0, 0)], "edge"))


def _moved(image: Image.Image, shift: np.ndarray, zoom: float) -> Image.Image:
    """As a camera sees it that has moved by `shift` pixels, and zoomed out about the centre."""
    if zoom == 1 and not shift.any():
        return image
    size = np.array(image.size)
    shift = shift - 2 * size * np.round(shift / (2 * size))  # the mirrored picture repeats
    corner = shift + size * (1 - zoom) / 2
    margin = int(np.abs([corner, corner + size * (zoom - 1)]).max()) + 1
    wider = Image.fromarray(np.pad(np.asarray(image), [(margin, margin)] * 2 + [(0, 0)], "symmetric"))
    left, top = corner + margin
    box = (left, top, left + zoom * image.width, top + zoom * image.height)
    return wider.resize(image.size, Image.Resampling.BICUBIC, box)


def _as_frame(image: Image.Image) -> av.VideoFrame:
    return av.VideoFrame.from_image(image).reformat(format="yuv420p")
