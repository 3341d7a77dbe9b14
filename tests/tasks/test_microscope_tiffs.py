"""TIFFs of microscopes, whose tags point to other places in the file."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

STACK = np.arange(3 * 6 * 8, dtype="<u2").reshape(3, 6, 8) * 7


def write_tiff(pages, tail):
    """Of (tag, type, count, value) for each page. STACK lies at 8, and `tail` at 1000."""
    data = (b"II*\0" + struct.pack("<I", 2000) + STACK.tobytes()).ljust(1000, b"\0") + tail.ljust(1000, b"\0")
    for number, extra in enumerate(pages):
        tags = {256: 8, 257: 6, 258: 16, 259: 1, 262: 1, 273: 8, 277: 1, 278: 6, 279: 96}
        entries = {tag: (tag, 4, 1, value) for tag, value in tags.items()} | {each[0]: each for each in extra}
        data += struct.pack("<H", len(entries))
        data += b"".join(struct.pack("<HHII", *each) for each in sorted(entries.values()))
        data += struct.pack("<I", len(data) + 4 if number + 1 < len(pages) else 0)
    Path("a.tif").write_bytes(data)


def write_stk(overlay=0):
    def text(value):
        return struct.pack("<I", len(value) + 1) + value + b"\0"

    parts = [
        struct.pack("<10I", 1, 96, 4, 1100, 7, 1200, 49, 1300, 32, overlay),
        struct.pack("<2I", 25, 4),
        text(b"FITC"),
        struct.pack("<IB4sIB2I", 22, 4, b"Gain", 0, 1, 3, 2),
        b"".join(struct.pack("<6I", 1, 2, 2455000, time, 2455000, time) for time in range(3)),
        b"\x25\0" + text(b"A1") + text(b"B2") + text(b"C3") + b"\x29\0" + struct.pack("<3I", 1, 0, 1),
    ]
    tags = [(33628, 4, 5, 1000), (33629, 5, 3, 1400), (33631, 4, 3, 1500)]
    write_tiff([tags], b"".join(each.ljust(100, b"\0") for each in parts))


def round_trip(cli):
    outcome = cli("compress", "a.tif", "-o", "a.nnz", "--lossless")
    assert outcome.status == cli("decompress", "a.nnz", "-o", "back.tif").status == 0, outcome.err
    assert cli("verify", "a.nnz", "--against", "a.tif").status == 0
    assert np.array_equal(tifffile.imread("back.tif"), tifffile.imread("a.tif"))
    return outcome.err


@pytest.mark.parametrize("overlay", [0, 1600])
def test_a_metamorph_stack_keeps_its_planes_and_its_settings(overlay, cli):
    write_stk(overlay)
    warnings = round_trip(cli)
    assert "overlays" in warnings if overlay else not warnings
    with tifffile.TiffFile("back.tif") as file:
        assert np.array_equal(file.asarray(), STACK)
        found = file.stk_metadata
    assert (found["MinScale"], found["XCalibration"], found["Name"]) == (96, 6.25, "FITC")
    assert found["PlaneProperty"] == [{"name": "Gain", "flags": 0, "value": 1.5}]
    assert (found["StageLabel"], list(found["TimeCreated"])) == (["A1", "B2", "C3"], [0, 1, 2])


def test_an_lsm_keeps_its_axes_and_its_voxels(cli):
    header = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    facts = {"MagicNumber": 67127628, "StructureSize": header.nbytes, "VoxelSizeZ": 0.5}
    sizes = {"DimensionX": 8, "DimensionY": 6, "DimensionZ": 3, "DimensionChannels": 1, "DimensionTime": 1}
    for name, value in (facts | sizes | {"OffsetTimeStamps": 1900}).items():
        header[name] = value
    thumbnail = [(254, 4, 1, 1), (257, 4, 1, 2), (279, 4, 1, 32)]
    pages = [each for plane in range(3) for each in ([(273, 4, 1, 8 + 96 * plane)], thumbnail)]
    pages[0].append((34412, 1, header.nbytes, 1000))
    write_tiff(pages, header.tobytes().ljust(900, b"\0") + struct.pack("<IId", 16, 1, 2.5))
    assert "Zeiss LSM settings" in round_trip(cli)
    with tifffile.TiffFile("back.tif") as file:
        assert (file.series[0].axes, file.lsm_metadata["VoxelSizeZ"]) == ("ZYX", 0.5)
        assert file.lsm_metadata["OffsetTimeStamps"] == 0


def test_an_ndpi_becomes_a_plain_tiff_with_its_other_tags(cli):
    write_tiff([[(271, 2, 10, 1000), (65420, 4, 1, 1), (65421, 4, 1, 40)]], b"Hamamatsu\0")
    with tifffile.TiffFile("a.tif") as file:
        assert file.is_ndpi
    round_trip(cli)
    with tifffile.TiffFile("back.tif") as file:
        assert (file.is_ndpi, file.pages.first.tags[65421].value) == (False, 40)
