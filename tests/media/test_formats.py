"""Never part of a picture in place of the whole."""

import io
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

import nnzoo
from nnzoo.data.pixels import to_pil
from nnzoo.data.sets import find_images
from nnzoo.media.images import read_image
from nnzoo.metrics.quality import psnr

_DNG_VERSION, _SUBFILE_TYPE = 50706, 254


def tiff_bytes(tags):
    Image.new("RGB", (8, 8)).save(file := io.BytesIO(), "TIFF", tiffinfo=tags)
    return file.getvalue()


def test_a_tiled_heic_is_read_whole_and_upright(cli, colour):
    exif = Image.Exif()
    exif.update({0x0112: 6, 0x010F: "A phone"})
    pillow_heif.from_pillow(to_pil(colour)).save("a.heic", quality=90, tile_size=64, exif=exif.tobytes())
    assert b"grid" in Path("a.heic").read_bytes()
    assert cli("compress", "a.heic", "-o", "a.nnz").status == 0
    back = nnzoo.decompress("a.nnz")
    assert psnr(colour.rot90(-1, (1, 2)), back.pixels) > 30
    exif.load(back.exif)
    assert (exif[0x010F], exif.get(0x0112, 1)) == ("A phone", 1)
    assert [file.name for file in find_images(".")] == ["a.heic"]
    assert "HEIF" not in Image.OPEN

    Path("cut.heic").write_bytes(Path("a.heic").read_bytes()[:300])
    assert cli("compress", "cut.heic", "-o", "b.nnz").failed(1, "cut.heic", "damaged")


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("renamed.tif", tiff_bytes({_DNG_VERSION: b"\1\4\0\0"}), ["camera raw", "Develop"]),
        ("a.NEF", tiff_bytes({}), ["camera raw"]),
        ("a.cr3", b"\0\0\0\x18ftypcrx " + bytes(50), ["camera raw"]),
        ("a.raf", b"FUJIFILMCCD-RAW 0201" + bytes(50), ["camera raw"]),
        ("a.jxl", b"\xff\x0a" + bytes(50), ["JPEG XL", "pillow-jxl-plugin"]),
        ("a.pdf", b"%PDF-1.7\n", ["PDF", "pdftoppm"]),
        ("a.svg", b'<?xml version="1.0"?>\n<!-- a logo -->\n<svg width="9" height="9"/>', ["SVG", "Render"]),
        ("a.exr", b"v/1\1" + bytes(50), ["OpenEXR"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_that_cannot_be_read_is_refused_by_name(name, data, words, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_jxl", None)
    Path(name).write_bytes(data)
    for command in (["compress", "-o", "a.nnz"], ["enhance", "-o", "a.png"], ["predict", "--bpp", 1]):
        assert cli(command[0], name, *command[1:]).failed(1, name, *words)


def test_a_still_that_only_ffmpeg_reads_is_not_taken_for_a_video(cli, colour):
    encoder = av.CodecContext.create("pam", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 155, 141, "rgb24"
    Path("a.pam").write_bytes(bytes(encoder.encode(av.VideoFrame.from_image(to_pil(colour)))[0]))
    assert cli("compress", "a.pam", "-o", "a.nnz").failed(1, "still image")


def test_a_file_of_several_pages_says_which_was_taken(colour, caplog):
    page, preview = to_pil(colour), to_pil(colour[:, :20, :20])
    page.save("pages.tif", save_all=True, append_images=[preview] * 2)
    assert read_image("pages.tif").array.shape == colour.shape
    assert "3 pages, and only page 1" in caplog.text
    page.encoderinfo = {"tiffinfo": {_SUBFILE_TYPE: 0}}
    preview.save("preview_first.tif", save_all=True, append_images=[page], tiffinfo={_SUBFILE_TYPE: 1})
    assert read_image("preview_first.tif").array.shape == colour.shape


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str)
def test_a_jpeg_that_lacks_only_its_end_marker_is_whole_and_a_shorter_one_is_not(options, colour):
    to_pil(colour).save("whole.jpg", **options)
    data = Path("whole.jpg").read_bytes()
    Path("a.jpg").write_bytes(data[:-2])
    assert np.array_equal(read_image("a.jpg").array, read_image("whole.jpg").array)
    # A cut between two scans, or two restart intervals, leaves the decoder wanting nothing.
    last_marker = max(data.rfind(bytes([0xFF, kind])) for kind in (0xDA, 0xC4, *range(0xD0, 0xD8)))
    for length in {len(data) - 30, len(data) // 2, last_marker, data.rfind(b"\xff\xc4")}:
        Path("a.jpg").write_bytes(data[:length])
        with pytest.raises(nnzoo.NnzooError, match="damaged"):
            read_image("a.jpg")


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_salvage_gives_what_is_there(name, cli, colour):
    to_pil(colour).save(name)
    whole = read_image(name).array
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size * 3 // 4])
    assert cli("enhance", name, "-o", "b.png").failed(1, "damaged")
    assert "part of the picture is missing" in cli("enhance", name, "-o", "b.png", "--salvage").err
    assert psnr(whole[:, :64], read_image("b.png").array[:, :64]) > 35


@pytest.mark.parametrize(
    ("kind", "white"),
    [(np.int32, 255), (np.int32, 65535), (np.int32, 2**30), (np.float32, 1), (np.float32, 4e5)],
)
def test_wide_samples_are_scaled_by_the_white_that_they_imply(kind, white):
    Image.fromarray((np.array([[0, 0.2, 1]]) * white).astype(kind)).save("a.tif")
    assert read_image("a.tif").array.tolist() == [[[0, 51, 255]]]


def test_threads_get_the_same_results_and_the_host_s_settings_stay(photo, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)  # the host's limit is not ours
    to_pil(read_image(photo).pixels).save("a.tif")
    filters, seen = list(warnings.filters), set()

    def work(path):
        data = nnzoo.compress(path)
        seen.add((Image.MAX_IMAGE_PIXELS, warnings.filters == filters))
        return data, nnzoo.decompress(data).array.tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(work, [photo, "a.tif"] * 6)) == {work(photo)}
    assert seen == {(100, True)}


_RAMP = np.arange(256, dtype=np.uint8).reshape(16, 16)
_DEEP = _RAMP.astype(np.uint16) * 257


@pytest.mark.parametrize(
    ("samples", "layout"),
    [
        (np.stack([_DEEP] * 3), {"photometric": "rgb", "planarconfig": "separate"}),
        (np.stack([_DEEP] * 3), {"photometric": "rgb", "planarconfig": "separate", "byteorder": ">"}),
        (65535 - _DEEP, {"photometric": "miniswhite"}),
        (np.where(_RAMP == 255, 1.04, _RAMP / 255).astype(np.float32), {}),
        (_DEEP.astype(np.uint32) * 65537, {}),
        (_RAMP.astype(np.int16) * 8 - 1000, {}),
    ],
    ids=["planes", "big-endian planes", "white is zero", "past white", "unsigned", "signed"],
)
def test_a_deep_tiff_of_any_layout_shows_its_picture(samples, layout):
    tifffile.imwrite("a.tif", samples, **layout)
    assert (read_image("a.tif").array == _RAMP).all()


def test_a_png_that_is_cut_short_names_the_remedy(cli, photo):
    Path("cut.png").write_bytes(Path(photo).read_bytes()[:-500])
    assert cli("enhance", "cut.png", "-o", "a.png").failed(1, "--salvage")
