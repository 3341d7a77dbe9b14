"""From a video's Y, U and V to RGB, by the matrices of ITU-T H.273, whose numbers the tags are."""

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from nnzoo.support.arrays import Float32Array, UInt8Array, UInt16Array

BT709 = 1
UNSTATED = 2
BT601 = 5
YCGCO = 8
BT2020 = 9
BT2020_CONSTANT_LUMINANCE = 10
ACCURATE = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

_KNOWN = {*Colorspace, 0, UNSTATED, 6, YCGCO, BT2020_CONSTANT_LUMINANCE}  # 0 is RGB, and 6 is BT.601 again
_SHARES_OF_LUMA = {  # red's and blue's
    BT709: (0.2126, 0.0722),
    Colorspace.FCC: (0.3, 0.11),
    BT601: (0.299, 0.114),
    Colorspace.SMPTE240M: (0.212, 0.087),
    BT2020: (0.2627, 0.0593),
}


def usual_matrix(height: int, width: int) -> int:
    """What players take an untagged picture of this size to have."""
    return BT709 if width >= 1280 or height > 576 else BT601


def is_known(matrix: int) -> bool:
    """Whether `to_rgb` is exact for it. Any other is taken for BT.2020, which ICtCp and the like replace."""
    return matrix in _KNOWN


def linear_matrix(matrix: int, height: int, width: int) -> Colorspace:
    """The nearest that FFmpeg converts with."""
    if matrix in (0, UNSTATED):
        return Colorspace(usual_matrix(height, width))
    return Colorspace(BT601 if matrix == 6 else matrix if matrix in set(Colorspace) else BT2020)


def to_rgb(converter: VideoReformatter, frame: av.VideoFrame, height: int, width: int) -> UInt8Array:
    """[3, height, width] at full range, by the frame's own tags."""
    if frame.colorspace not in (YCGCO, BT2020_CONSTANT_LUMINANCE):  # FFmpeg refuses these
        converted = _converted(converter, frame, height, width, "rgb24").to_ndarray()
        return np.asarray(converted, np.uint8).transpose(2, 0, 1)
    planes = _converted(converter, frame, height, width, "yuv444p").to_ndarray().astype(np.float32)
    return np.rint(255 * _rgb_of(planes, 255, frame)).astype(np.uint8)


def deep_rgb(converter: VideoReformatter, frame: av.VideoFrame) -> UInt16Array:
    """As `to_rgb`, in 16 bits from a frame of 10. FFmpeg's own conversion leaves white short of the peak."""
    converted = _converted(converter, frame, frame.height, frame.width, "yuv444p10le")
    rows = [np.frombuffer(memoryview(each), "<u2").reshape(frame.height, -1) for each in converted.planes]
    planes = np.stack([each[:, : frame.width] for each in rows]) / np.float32(4)
    return np.rint(65535 * _rgb_of(planes, 1023 / 4, frame)).astype(np.uint16)


def _converted(
    converter: VideoReformatter, frame: av.VideoFrame, height: int, width: int, layout: str
) -> av.VideoFrame:
    """RGB is at full range, and YUV keeps the frame's."""
    matrix, stated = frame.colorspace, ColorRange(frame.color_range)
    if not frame.format.is_rgb:
        frame.colorspace = linear_matrix(matrix, frame.height, frame.width)
    try:
        return converter.reformat(
            frame,
            width,
            height,
            layout,
            interpolation=ACCURATE,
            src_color_range=stated,
            dst_color_range=stated if layout.startswith("yuv") else ColorRange.JPEG,
            threads=1,
        )
    finally:
        frame.colorspace = matrix


def _rgb_of(planes: Float32Array, peak: float, frame: av.VideoFrame) -> Float32Array:
    """From 0 to 1, by the tags of `frame`. `planes` [3, H, W] and their `peak` are in 8-bit grey levels."""
    matrix, is_full = frame.colorspace, frame.color_range == ColorRange.JPEG
    luma = planes[0] / peak if is_full else (planes[0] - 16) / 219
    u, v = (planes[1:] - 128) / (peak if is_full else 219 if matrix == YCGCO else 224)
    if matrix == YCGCO:
        rgb = [luma - u + v, luma + u, luma - u - v]
    elif matrix == BT2020_CONSTANT_LUMINANCE:
        rgb = _constant_luminance(luma, u, v)
    else:
        of_red, of_blue = _SHARES_OF_LUMA[linear_matrix(matrix, frame.height, frame.width)]
        red, blue = luma + 2 * (1 - of_red) * v, luma + 2 * (1 - of_blue) * u
        rgb = [red, (luma - of_red * red - of_blue * blue) / (1 - of_red - of_blue), blue]
    return np.clip(rgb, 0, 1)


def _constant_luminance(luma: Float32Array, cb: Float32Array, cr: Float32Array) -> list[Float32Array]:
    """Table 4 of BT.2020. Its luma is of linear light, so green is found there."""
    blue = luma + cb * np.where(cb > 0, 1.5816, 1.9404)
    red = luma + cr * np.where(cr > 0, 0.9936, 1.7184)
    y, r, b = (
        np.where(x < 0.081, x / 4.5, ((x.clip(0) + 0.099) / 1.099) ** (1 / 0.45)) for x in (luma, red, blue)
    )
    green = ((y - 0.2627 * r - 0.0593 * b) / 0.678).clip(0)
    return [red, np.where(green < 0.018, 4.5 * green, 1.099 * green**0.45 - 0.099), blue]
