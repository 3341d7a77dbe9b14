"""HDR's static metadata: the mastering display of SMPTE ST 2086, and the light levels of CTA-861.3."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

CHROMATICITY_UNIT = 50_000  # to 1
LUMINANCE_UNIT = 10_000  # to a cd/m²

_DISPLAY = "MASTERING_DISPLAY_METADATA"
_LEVELS = "CONTENT_LIGHT_LEVEL"
SIDE_DATA = (_DISPLAY, _LEVELS)


class HdrMetadata(NamedTuple):
    """In the units of HEVC's SEI. A value that is not stated is 0."""

    max_content_light: int = 0  # MaxCLL, in cd/m²
    max_average_light: int = 0  # MaxFALL, likewise
    red_x: int = 0  # of the display, in CHROMATICITY_UNIT
    red_y: int = 0
    green_x: int = 0
    green_y: int = 0
    blue_x: int = 0
    blue_y: int = 0
    white_x: int = 0
    white_y: int = 0
    max_luminance: int = 0  # of the display, in LUMINANCE_UNIT
    min_luminance: int = 0

    def __bool__(self) -> bool:
        return any(self)

    @property
    def levels(self) -> tuple[int, ...]:
        return self[:2]

    @property
    def chromaticities(self) -> tuple[int, ...]:
        return self[2:10]

    @property
    def luminances(self) -> tuple[int, ...]:
        return self[10:]

    @property
    def has_display(self) -> bool:
        """Or a part of it: a phone may state its colours, and no luminance."""
        return any(self.chromaticities) or any(self.luminances)


NO_HDR = HdrMetadata()
LARGEST = HdrMetadata(*[2**16 - 1] * 10, *[2**31 - 1] * 2)


def hdr_metadata_of(side_data: Mapping[str, bytes], otherwise: HdrMetadata = NO_HDR) -> HdrMetadata:
    """From a frame's side data, to which FFmpeg adds the track's. What that lacks is as in `otherwise`."""
    levels, chromaticities, luminances = otherwise.levels, otherwise.chromaticities, otherwise.luminances
    if _LEVELS in side_data:  # AVContentLightMetadata
        levels = struct.unpack_from("2I", side_data[_LEVELS])
    if _DISPLAY in side_data:  # AVMasteringDisplayMetadata: ten fractions, and two flags
        *terms, has_primaries, has_luminance = struct.unpack_from("22i", side_data[_DISPLAY])
        values = [over / under if under else 0 for over, under in zip(terms[::2], terms[1::2], strict=True)]
        if has_primaries:
            chromaticities = tuple(round(each * CHROMATICITY_UNIT) for each in values[:8])
        if has_luminance:
            luminances = round(values[9] * LUMINANCE_UNIT), round(values[8] * LUMINANCE_UNIT)
    stated = zip((*levels, *chromaticities, *luminances), LARGEST, strict=True)
    return HdrMetadata(*(min(max(value, 0), most) for value, most in stated))
