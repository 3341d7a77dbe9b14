"""What a frame's code begins with. It takes a few bits, because a frame may take only a few bytes."""

from typing import NamedTuple

from nnzoo.bitstream.binary_coder import BIAS, Coder, code_bit, code_golomb, code_plain, code_unary
from nnzoo.runtime.tiny_video.contexts import (
    ANCHOR,
    HAS_OFFSETS,
    KEY,
    LAST_LEVEL,
    LEAF,
    LEVEL_CHANGES,
    LEVEL_MAGNITUDE,
    NEXT_ROLE,
)
from nnzoo.runtime.tiny_video.planes import LEVELS
from nnzoo.support.arrays import Int32Array
from nnzoo.support.jit import kernel


class FrameHeader(NamedTuple):
    role: int
    level: int
    chroma_offset: int = 0  # in levels, from -16 to 15. A key frame sets it for its shot
    has_offsets: bool = False  # whether root blocks have levels of their own


def code_header(
    coder: Coder, header: FrameHeader, latest: FrameHeader | None, contexts: Int32Array
) -> FrameHeader:
    """Leaves the coder with the contexts of the frame's role. `latest` is the newest reference's, if any."""
    if latest is None:
        role, level = KEY, code_plain(coder, 7, header.level)
        chroma_offset = code_plain(coder, 5, header.chroma_offset + 16) - 16
        contexts[:, LAST_LEVEL, BIAS] = level
    else:
        coder.contexts, chroma_offset = contexts[latest.role], latest.chroma_offset
        role, level = _code_role(coder, header.role), header.level
    coder.contexts = contexts[role]
    level, has_offsets = _code_level(coder, level, int(header.has_offsets))
    return FrameHeader(role, level, chroma_offset, bool(has_offsets))


@kernel
def _code_role(coder: Coder, role: int) -> int:
    return ANCHOR + code_unary(coder, NEXT_ROLE, LEAF - ANCHOR, role - ANCHOR)


@kernel
def _code_level(coder: Coder, level: int, has_offsets: int) -> tuple[int, int]:
    last = coder.contexts[LAST_LEVEL, BIAS]
    if code_bit(coder, LEVEL_CHANGES, 0, level != last):
        change = 1 + code_golomb(coder, LEVEL_MAGNITUDE, 5, abs(level - last) - 1)
        last = min(max(last + (-change if code_plain(coder, 1, level < last) else change), 0), LEVELS - 1)
    coder.contexts[LAST_LEVEL, BIAS] = last
    return last, code_bit(coder, HAS_OFFSETS, 0, has_offsets)
