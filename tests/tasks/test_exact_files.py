"""TIFF, PNG and .npy files through `--lossless` and `--max-error`, as tifffile and Pillow read them."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import ExifTags, Image, ImageCms
from PIL.PngImagePlugin import PngInfo

import nnzoo
import nnzoo.pillow
from nnzoo.media.images import read_image
from nnzoo.media.images.deep_png import deep_png_bytes, read_deep_png

# Those of where the samples lie, and of how they are compressed.
CODING_TAGS = {259, 273, 278, 279, 317, 324, 325, 330}
GEO_TAGS = [
    (33550, "d", 3, (30.0, 30.0, 0.0)),
    (33922, "d", 6, (0, 0, 0, 500000.125, 4.1e6, 0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    (42112, "s", 0, '<GDALMetadata><Item name="SCALE">0.1</Item></GDALMetadata>'),
    (42113, "s", 0, "101"),
]


def ramp(*shape, dtype="u2", top=200):
    return (
        (np.indices(shape).sum(0) * 7 + np.random.default_rng(0).integers(9, size=shape))
        .__mod__(top)
        .astype(dtype)
    )


def write_pyramid(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        options = {"tile": (16, 16), "compression": "zlib", "predictor": True}
        file.write(ramp(2, 40, 36), subifds=1, metadata={"axes": "CYX"}, **options)
        file.write(ramp(2, 20, 18), subfiletype=1, **options)
        file.write(ramp(5, 6, 3, dtype="u1"), metadata={"Name": "label"})


def write_page_by_page(path):
    with tifffile.TiffWriter(path) as file:
        for page, width in enumerate((9, 7, 9)):
            file.write(ramp(8, width) + page, description=f"page {page}")


def written(array, **options):
    return lambda path: tifffile.imwrite(path, array, **options)


TIFFS = {
    "imagej": written(
        ramp(2, 3, 2, 9, 8),
        imagej=True,
        byteorder=">",
        resolution=(2.5, 2.5),
        metadata={"axes": "TZCYX", "unit": "um", "Labels": list("abcdefghijkl"), "Ranges": (0, 9, 1, 8)},
    ),
    "one directory": written(ramp(4, 9, 8), imagej=True, truncate=True),
    "ome": written(
        ramp(2, 2, 9, 8, dtype="i2") - 99, ome=True, metadata={"axes": "ZCYX", "PhysicalSizeX": 0.3}
    ),
    "geo": written(ramp(9, 8, 5), photometric="minisblack", planarconfig="contig", extratags=GEO_TAGS),
    "planar": written(ramp(3, 9, 8, dtype="u1"), photometric="rgb", planarconfig="separate", bigtiff=True),
    "alpha": written(ramp(9, 8, 4), photometric="rgb", extrasamples=["unassalpha"]),
    "palette": written(ramp(9, 8, dtype="u1"), colormap=ramp(3, 256, top=60000)),
    "bilevel": written(ramp(2, 9, 11) > 60, photometric="miniswhite"),
    "turned": written(ramp(9, 8, dtype="i1", top=99), extratags=[(274, "H", 1, 6)]),
    "pyramid": write_pyramid,
    "page by page": write_page_by_page,
}


def contents(path):
    with tifffile.TiffFile(path) as file:
        levels = [level for series in file.series for level in series.levels]
        pages = [page.aspage() for level in levels for page in level]
        tags = [
            [(tag.code, str(tag.value)) for tag in page.tags if tag.code not in CODING_TAGS] for page in pages
        ]
        return (
            [(each.kind, each.axes, each.shape, each.dtype) for each in levels],
            tags,
            [each.asarray() for each in levels],
        )


def round_trip(cli, name, *flags):
    back = Path(name).with_stem("back")
    entry = cli("compress", name, "-o", "a.nnz", "--force", "--json", *(flags or ["--lossless"])).json
    outcome = cli("decompress", "a.nnz", "-o", back, "--force")
    assert (outcome.status, outcome.err) == (0, "")
    return back, entry


@pytest.mark.parametrize("max_error", [0, 2])
@pytest.mark.parametrize("kind", TIFFS)
def test_a_tiff_comes_back_with_every_series_and_every_tag(kind, max_error, cli):
    TIFFS[kind]("a.tif")
    back, _ = round_trip(cli, "a.tif", "--max-error", max_error)
    (*facts, arrays), (*found, results) = contents("a.tif"), contents(back)
    assert found == facts
    worst = max(np.abs(one.astype(int) - other).max() for one, other in zip(arrays, results, strict=True))
    assert worst == (0 if kind in ("palette", "bilevel") else max_error)
    (entry,) = cli("verify", "a.nnz", "--against", "a.tif", "--json").json
    assert (entry["match"] == "bounded", entry.get("max_error", 0), entry["lost"]) == (worst > 0, worst, [])


def test_a_bound_moves_no_alpha_and_no_marker_of_missing_data(cli):
    TIFFS["alpha"]("a.tif")
    assert np.array_equal(
        tifffile.imread(round_trip(cli, "a.tif", "--max-error", 3)[0])[..., 3], ramp(9, 8, 4)[..., 3]
    )
    values = np.arange(90, 120, dtype=np.uint16).reshape(5, 6)
    for marker in (100, 101):  # one of them is no multiple of the step
        tifffile.imwrite("a.tif", values, extratags=[(42113, "s", 0, str(marker))])
        back = tifffile.imread(round_trip(cli, "a.tif", "--max-error", 2)[0])
        assert np.array_equal(back == marker, values == marker)
        assert np.abs(back.astype(int) - values).max() == 2


def test_packed_samples_stay_within_their_bits(cli):
    pytest.importorskip("imagecodecs")
    values = np.arange(4060, 4096, dtype=np.uint16).reshape(4, 9)
    tifffile.imwrite("a.tif", values, bitspersample=12)
    for max_error in (0, 8):  # 4097 is a multiple of the step
        back = tifffile.imread(round_trip(cli, "a.tif", "--max-error", max_error)[0])
        assert np.abs(back.astype(int) - values).max() == max_error


@pytest.mark.parametrize(
    ("mode", "coding"), [("RGB", "jpeg"), ("CMYK", "tiff_lzw"), ("1", "group4"), ("P", None)]
)
def test_a_tiff_of_pillow_gives_the_picture_that_it_reads(mode, coding, cli):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 8
    if coding is None:
        exif[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    Image.fromarray(ramp(16, 24, 3, dtype="u1")).convert(mode).save(
        "a.tif", compression=coding, exif=exif.tobytes()
    )
    original, back = read_image("a.tif"), read_image(round_trip(cli, "a.tif")[0])
    assert np.array_equal(back.array, original.array)
    assert np.array_equal(nnzoo.decompress("a.nnz").array, original.array)
    with Image.open("back.tif") as image, Image.open("a.nnz") as plugin:
        assert image.getexif().get_ifd(ExifTags.IFD.GPSInfo) == ({} if coding else {1: "N"})
        assert (plugin.size, plugin.mode) == ((16, 24), "L" if mode == "1" else "RGB")


def test_strip_keeps_the_shape_and_drops_the_place(cli):
    for kind in ("geo", "imagej", "one directory"):
        TIFFS[kind]("a.tif")
        back, _ = round_trip(cli, "a.tif", "--lossless", "--strip")
        assert np.array_equal(tifffile.imread(back), tifffile.imread("a.tif"))
        assert not {33922, 50839} & {code for code, _ in contents(back)[1][0]}
        assert cli("verify", "a.nnz", "--against", "a.tif", "--json").json[0]["lost"] == ["tags"]


def test_a_picture_saves_its_tags_until_it_is_changed(caplog):
    TIFFS["geo"]("a.tif")
    picture = nnzoo.decompress(stream := nnzoo.compress("a.tif", lossless=True))
    assert np.array_equal(picture.samples, nnzoo.decompress_array(stream))
    picture.save("b.tif")
    assert contents("b.tif")[:2] == contents("a.tif")[:2]
    picture.array[0, 0, 0] = 999
    picture.save("c.tif")
    assert tifffile.imread("c.tif")[0, 0, 0] == 999


@pytest.mark.parametrize("kind", ["palette", "alpha"])
def test_a_decoded_picture_is_coded_again_as_its_file_would_be(kind):
    TIFFS[kind]("a.tif")
    picture = nnzoo.decompress(nnzoo.compress("a.tif", lossless=True))
    one, other = (nnzoo.compress(each, "tiny-lossless", max_error=3) for each in (picture, "a.tif"))
    assert np.array_equal(nnzoo.decompress_array(one), nnzoo.decompress_array(other))


def test_another_format_names_the_tags_that_it_lacks(cli):
    TIFFS["geo"]("a.tif")
    round_trip(cli, "a.tif")
    assert "georeferencing" in cli("decompress", "a.nnz", "-o", "b.npy").err
    assert np.array_equal(np.load("b.npy"), tifffile.imread("a.tif"))
    assert cli("decompress", "a.nnz", "-o", "b.png").status == 2
    tifffile.imwrite("a.tif", ramp(9, 8), datetime=True, description="A slice")
    round_trip(cli, "a.tif")
    assert "no description and no metadata" in cli("decompress", "a.nnz", "-o", "b.png").err


def grey_png(path, rows, depth):
    def chunk(name, data):
        return len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)

    header = struct.pack(">2I5B", len(rows[0]) * 8 // depth, len(rows), depth, 0, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    Path(path).write_bytes(
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
    )


def turned_png(path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(ramp(9, 8, 3, dtype="u1")).save(path, exif=exif)


def annotated_png(path):
    chunks = PngInfo()
    chunks.add(b"prVt", b"a private chunk")
    chunks.add_text("Title", "A slice")
    Image.fromarray(ramp(9, 8) * 300).save(path, pnginfo=chunks, dpi=(600, 600))


PNGS = {
    "1 bit": lambda path: grey_png(path, [b"\xa5\x0f", b"\x01\xff"], 1),
    "2 bits": lambda path: grey_png(path, [b"\x1b\xe4", b"\x01\xff"], 2),
    "4 bits": lambda path: grey_png(path, [b"\x1b\xe4", b"\x01\xff"], 4),
    "palette": lambda path: Image.fromarray(ramp(9, 7, 4, dtype="u1")).quantize(13).save(path),
    "colour key": lambda path: Image.fromarray(ramp(9, 8, dtype="u1")).save(path, transparency=21),
    "hidden colour": lambda path: Image.fromarray(ramp(9, 8, 4, dtype="u1") // 50 * 50).save(path),
    "grey and alpha": lambda path: Image.fromarray(ramp(9, 8, 2, dtype="u1")).save(path),
    "turned": turned_png,
    "16 bits": annotated_png,
}


@pytest.mark.parametrize("model", ["tiny-lossless", "lossless"])
@pytest.mark.parametrize("kind", PNGS)
def test_a_png_comes_back_in_its_own_form(kind, model, cli):
    PNGS[kind]("a.png")
    if (kind, model) == ("16 bits", "lossless"):
        assert cli("compress", "a.png", "-o", "a.nnz", "--model", model).failed(1, "libwebp")
        return
    back, entry = round_trip(cli, "a.png", "--model", model)
    assert (entry["model"], back.read_bytes()[:29]) == (model, Path("a.png").read_bytes()[:29])
    assert (b"prVt" in back.read_bytes()) == (kind == "16 bits")
    with Image.open("a.png") as original, Image.open(back) as result, Image.open("a.nnz") as plugin:
        assert np.array_equal(result, original)
        assert np.array_equal(nnzoo.decompress_array("a.nnz"), original)
        assert (result.info, result.getpalette()) == (original.info, original.getpalette())
        shown = original if kind == "16 bits" else read_image("a.png").to_pil()
        assert (plugin.size, plugin.mode) == (shown.size, shown.mode)
        assert np.array_equal(plugin, shown)
    assert cli("verify", "a.nnz", "--against", "a.png", "--json").json[0]["match"] in ("bytes", "samples")


@pytest.mark.parametrize("kind", ["2 bits", "palette", "colour key"])
def test_a_bound_leaves_labels_alone(kind, cli):
    PNGS[kind]("a.png")
    back, entry = round_trip(cli, "a.png", "--max-error", 3, "--model", "tiny-lossless")
    assert entry["max_error"] == 0
    assert np.array_equal(Image.open(back), Image.open("a.png"))


def test_deep_colour_comes_back_from_png_and_heic(cli):
    planes = ramp(4, 16, 16) * 64 + 1
    Path("a.png").write_bytes(deep_png_bytes(planes))
    assert np.array_equal(read_deep_png(round_trip(cli, "a.png")[0]), planes)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    pillow_heif.encode(
        "RGB;16", (16, 16), planes[:3].transpose(1, 2, 0).tobytes(), "a.heic", icc_profile=profile
    )
    assert "cannot keep" not in cli("compress", "a.heic", "-o", "b.nnz", "--lossless").err
    assert cli("decompress", "b.nnz", "-o", "b.png").err == ""
    wanted = np.asarray(pillow_heif.open_heif("a.heic", convert_hdr_to_8bit=False))
    assert np.array_equal(read_deep_png(Path("b.png")).transpose(1, 2, 0), wanted)
    assert (wanted % 256).any()
    assert read_image("b.png").icc_profile == profile


def test_a_deep_picture_whose_format_is_written_in_eight_bits_comes_back_as_png(cli):
    Image.fromarray(ramp(9, 8) * 300).save("a.pgm")
    assert cli("compress", "a.pgm", "-o", "out/", "--lossless").status == 0
    assert "becomes a .png" in cli("decompress", "out", "-o", "back/", "--format", "original").err
    assert np.array_equal(Image.open("back/a.png"), ramp(9, 8) * 300)


def test_pillow_saves_and_opens_deep_grey():
    Image.fromarray(ramp(9, 8) * 300).save("a.nnz", max_error=0, dpi=(300, 300))
    with Image.open("a.nnz") as image:
        assert (image.mode, image.size, image.info["dpi"]) == ("I;16", (8, 9), (300, 300))
        assert np.array_equal(image, ramp(9, 8) * 300)


def test_frozen_streams_give_their_files_again(cli, root):
    """libwebp coded their samples, so they need no weights."""
    folder = root / "tests/frozen/v1/structures"
    assert cli("decompress", folder, "-o", "back/", "--format", "original").status == 0
    with tifffile.TiffFile("back/map.tif") as file:
        assert file.asarray().tolist() == [[0, 1, 2], [3, 4, 101]]
        assert file.geotiff_metadata["ModelTiepoint"][3:5] == [500000.125, 4.1e6]
    with Image.open("back/palette.png") as image:
        assert (np.asarray(image).tolist(), image.getpalette()) == ([[0, 1, 1]], [9, 8, 7, 6, 5, 4])


def test_grey_codes_the_luma_and_verify_says_so(cli):
    TIFFS["planar"]("a.tif")
    assert cli("compress", "a.tif", "-o", "a.nnz", "--grey", "--model", "tiny-lossless").status == 0
    assert np.array_equal(nnzoo.decompress_array("a.nnz"), Image.open("a.tif").convert("L"))
    (entry,) = cli("verify", "a.nnz", "--against", "a.tif", "--json").json
    assert (entry["match"], entry["lost"][0]) == ("lossy", "colour")


def test_a_folder_comes_back_and_its_videos_are_passed_over(cli, root):
    Path("in").mkdir()
    arrays = {
        "stack": ramp(2, 9, 8, dtype=">i2"),
        "signal": ramp(30),
        "none": ramp(0, 3),
        "rgb": ramp(9, 8, 3, dtype="u1"),
    }
    for name, array in arrays.items():
        np.save(f"in/{name}.npy", array)
    TIFFS["geo"]("in/map.tif")
    Image.fromarray(arrays["rgb"]).save("in/live.jpg")
    Path("in/live.mov").write_bytes((root / "tests/cases/dated.mov").read_bytes())
    outcome = cli("compress", "in", "-o", "out/", "--model", "tiny-lossless")
    assert (outcome.status, "6 file(s) done" in outcome.out, "1 passed over" in outcome.out) == (
        0,
        True,
        True,
    )
    assert "live.mov: is a video" in outcome.err
    assert cli("decompress", "out", "-o", "back/", "--format", "original").status == 0
    for name in ("live.jpg", *(f"{name}.npy" for name in arrays)):
        assert Path("back", name).read_bytes() == Path("in", name).read_bytes()
    assert (
        "6 skipped" in cli("decompress", "out", "-o", "back/", "--format", "original", "--skip-existing").out
    )
    assert cli("decompress", "out", "-o", "usual/").status == 0
    names = {"stack.npy", "signal.npy", "none.npy", "rgb.png", "map.tif", "live.jpg.png"}
    assert {path.name for path in Path("usual").iterdir()} == names
    outcome = cli("verify", "out", "--against", "in")
    assert outcome.failed(1, "live.mov: has no stream")
    assert "6 stream(s) passed" in outcome.out


def test_verify_fails_past_the_bound_and_for_other_tags(cli):
    values = np.full((4, 5), 50, np.uint16)
    tifffile.imwrite("a.tif", values, extratags=GEO_TAGS)
    round_trip(cli, "a.tif", "--max-error", 2)
    assert "a bound of 2" in cli("verify", "a.nnz").out
    values[3, 4] = nnzoo.decompress_array("a.nnz")[3, 4] + 3
    tifffile.imwrite("b.tif", values, extratags=GEO_TAGS)
    assert cli("verify", "a.nnz", "--against", "b.tif").failed(1, "off by 3")
    tifffile.imwrite("b.tif", tifffile.imread("a.tif"), extratags=GEO_TAGS[1:])
    assert cli("verify", "a.nnz", "--against", "b.tif").failed(1, "tags differ")
    tifffile.imwrite("b.tif", values.T)
    assert cli("verify", "a.nnz", "--against", "b.tif").failed(1, "[4, 5]", "[5, 4]")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--lossless --max-error 1", "only one"),
        ("--max-error 1 --quality 50", "--quality"),
        ("--max-error 1 --no-lossless", "--no-lossless"),
        ("--max-error 1 --model tiny-codec", "no model"),
        ("--max-error 1 --model tiny-jpeg", "--max-error"),
        ("--model tiny-lossless --bpp 1", "--bpp"),
        ("--max-error -1", "from 0"),
    ],
)
def test_flags_that_disagree_are_refused(flags, words, cli):
    np.save("a.npy", ramp(4, 4))
    assert cli("compress", "a.npy", "-o", "a.nnz", *flags.split()).failed(2, words)


def test_floats_and_damage_are_refused_and_leave_no_file(cli):
    np.save("a.npy", ramp(4, 4, dtype="f4"))
    tifffile.imwrite("a.tif", ramp(4, 4, dtype="i4"))
    tifffile.imwrite(whole := io.BytesIO(), ramp(5, 9, 8))
    Path("cut.tif").write_bytes(whole.getvalue()[:-300])
    for name, words in (("a.npy", "round them"), ("a.tif", "convert them"), ("cut.tif", "damaged")):
        assert cli("compress", name, "-o", "a.nnz", "--lossless").failed(1, name, words)
    assert not Path("a.nnz").exists()


def test_a_folders_arrays_that_cannot_be_exact_are_passed_over(cli):
    Path("set").mkdir()
    for name, dtype in {"counts": "u2", "floats": "f4", "wide": "i8"}.items():
        np.save(f"set/{name}.npy", ramp(9, 8, dtype=dtype))
    for command in ("compress set -o out/ --lossless", "verify out --against set"):
        outcome = cli(*command.split())
        assert (outcome.status, "2 passed over" in outcome.out) == (0, True), outcome.err
    assert [path.name for path in Path("out").iterdir()] == ["counts.nnz"]


def test_verify_compares_a_large_array_from_the_disk(cli, monkeypatch):
    monkeypatch.setattr("nnzoo.tasks.verifying_samples._MOST_COPIED_BYTES", 9)
    monkeypatch.setattr("nnzoo.tasks.verifying_samples._SAMPLES_AT_ONCE", 50)
    np.save("a.npy", array := np.asfortranarray(ramp(3, 19, 18, dtype=">i2")))
    round_trip(cli, "a.npy")
    assert cli("verify", "a.nnz", "--against", "a.npy", "--json").json[0]["match"] == "samples"
    array[-1, -1, -1] += 1
    np.save("a.npy", array)
    assert "samples differ" in cli("verify", "a.nnz", "--against", "a.npy").err
