"""The UIC tags of a MetaMorph STK file. They are longer than their counts say, and one points to others."""

import struct
from collections.abc import Callable
from typing import NamedTuple

SETTINGS, PLANES, PLANE_SETTINGS = 33628, 33629, 33631  # UIC1, UIC2 and UIC4
TYPED_TAGS = ((SETTINGS, 4), (PLANES, 5), (PLANE_SETTINGS, 4))  # as LONG or RATIONAL

Take = Callable[[int, int], bytes]  # from an offset in the file, so many bytes

_PLANE_BYTES = 24
_LEAST_OFFSET = 8
# By the number of a setting. Any other is four bytes, which UIC1 holds in place of an offset.
_BYTES = (
    dict.fromkeys((4, 5, 16, 17, 21, 22, 23, 24, 38, 39, 46, 52, 53, 57, 58, 62, 63), 8)
    | dict.fromkeys((42, 43, 44, 45), 4)
    | {50: 768}
)
_BYTES_FOR_A_PLANE = {28: 16, 29: 16, 40: 8, 41: 4}
_TEXTS, _TEXT_FOR_A_PLANE, _PROPERTY, _PLANE_PROPERTY = (6, 7, 25), 37, 36, 49
_INDIRECT = {*_BYTES, *_BYTES_FOR_A_PLANE, *_TEXTS, _TEXT_FOR_A_PLANE, _PROPERTY, _PLANE_PROPERTY}
_UNDOCUMENTED = (30, 31, 32, 33, 34, 35, 48)  # offsets of overlays and the like, whose sizes are not known


class Gathered(NamedTuple):
    """A tag's value with all that it points to. At each of the `pointers` is an offset into `data`."""

    data: bytes
    stated_count: int
    pointers: tuple[int, ...] = ()
    is_whole: bool = True


def gather(take: Take, tag: int, offset: int, count: int, planes: int) -> Gathered:
    """Of one of TYPED_TAGS. Raises ValueError if it lies outside the file."""
    if tag == PLANES:
        return Gathered(take(offset, _PLANE_BYTES * count), count)
    if tag == PLANE_SETTINGS:
        data = bytearray()
        while setting := _number(take, offset + len(data), 2):
            data += take(offset + len(data), 2 + _size(take, setting, offset + len(data) + 2, count))
        return Gathered(bytes(data + bytes(2)), count)
    pairs = struct.iter_unpack("<II", take(offset, 8 * count))
    kept = [pair for pair in pairs if pair[0] not in _UNDOCUMENTED or pair[1] < _LEAST_OFFSET]
    table, values, pointers = bytearray(), bytearray(), []
    for setting, value in kept:
        if setting in _INDIRECT and value >= _LEAST_OFFSET:
            pointers.append(len(table) + 4)
            table += struct.pack("<II", setting, 8 * len(kept) + len(values))
            values += take(value, _size(take, setting, value, planes))
        else:
            table += struct.pack("<II", setting, value)
    return Gathered(bytes(table + values), len(kept), tuple(pointers), len(kept) == count)


def _size(take: Take, setting: int, start: int, planes: int) -> int:
    end = start
    if setting in (*_TEXTS, _TEXT_FOR_A_PLANE):
        for _ in range(planes if setting == _TEXT_FOR_A_PLANE else 1):
            end += 4 + _number(take, end, 4)
    elif setting in (_PROPERTY, _PLANE_PROPERTY):  # a name, flags, a type, and a fraction or a text
        end += 4 if setting == _PLANE_PROPERTY else 0
        end += 1 + _number(take, end, 1) + 4
        end += 9 if _number(take, end, 1) == 1 else 2 + _number(take, end + 1, 1)
    elif setting in _BYTES_FOR_A_PLANE:
        end += _BYTES_FOR_A_PLANE[setting] * planes
    else:
        end += _BYTES.get(setting, 4)
    return end - start


def _number(take: Take, offset: int, size: int) -> int:
    return int.from_bytes(take(offset, size), "little")
