"""Damage .nnz streams, repair their checksums, and see that each decodes or is refused with a clear error.

python tools/fuzz.py [RUNS] [SEED]
"""

import io
import itertools
import logging
import random
import resource
import sys
import tempfile
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any
from unittest.mock import patch

import av
import numpy as np
import tifffile
import torch
from PIL import ExifTags, Image

import nnzoo
from nnzoo.bitstream.container import EXACT_SAMPLES, STRUCTURE, ChunkWriter, Header, Kind, open_stream
from nnzoo.bitstream.fields import varints
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import Picture, read_image
from nnzoo.media.images.stored_pictures import corner_of, save_stored
from nnzoo.media.video.clips import Clip, Frame, Timing
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.runtime.tiny_video import substreams
from nnzoo.tasks.restoring import restoration_of
from nnzoo.tasks.sample_streams import describe_sample_stream, read_sample_stream
from nnzoo.tasks.verifying_video import verify_video
from nnzoo.video.files import encode_clip
from nnzoo.video.traffic import traffic_of

_TAGS = [bytes([tag]) for tag in b"PJnAixmpdgwctVWFMRHTCSIKGNDBOZYXz"]
_CASES = Path(__file__).parents[1] / "tests/cases"
_SAMPLES = Path(__file__).parents[1] / "tests/frozen/v1/samples"  # a codec of deep samples, and its stream
_CASE_NAMES = ("camcorder_pcm", "dated", "top_field_first", "trimmed")
_NUMBERS = (0, 1, 2, 3, 15, 16, 17, 255, 800, 801, 4094, 16000, 2**31 - 1, 2**40, 2**62)


def sound_streams() -> list[bytes]:
    """Small ones, of every codec, entropy code and kind of chunk."""
    colour = read_image(builtin_path("astronaut")).pixels[:, 100:140, 200:260]
    exif = Image.Exif()
    exif.update({ExifTags.Base.Make: "A camera", ExifTags.Base.XResolution: 72})
    tagged = Picture(colour[:, :, :50], colour[:1, :, :50], b"profile", exif.tobytes()).replace(
        xmp=b"<x/>",
        iptc=b"\x1c\2\x78\0\1a",
        dpi=(300, 300),
        gamma=1.0,
        chromaticity=(0.3,) * 8,
        cicp=(9, 16),
        text={"Comment": "a"},
    )
    pictures = tagged, colour[:1]
    models = (
        "tiny-codec-3",
        "tiny-codec-2",
        "tiny-codec",
        "hyperprior",
        "dynamic-coder",
        "vfem-quadtree",
        "nnvm-jpeg-q7",
        "nnvm-vq",
        "nnvm-predictive",
    )
    streams = [nnzoo.compress(picture, model) for model in models for picture in pictures]
    streams.append(nnzoo.compress(tagged, "tiny-codec-3", tune="psnr"))
    streams += [nnzoo.compress(picture, lossless=True) for picture in pictures]
    streams += _jpeg_streams(tagged) + sample_streams()
    for entropy in ("range", "fixed"):
        for model in ("autoencoder-8", "random-net-16", "random-net-bank", "raw"):
            streams += [nnzoo.compress(pictures[len(streams) % 2], model, entropy=entropy)]
        for scheme in ("direct", "motion", "bank", "motion-retrain"):
            file, planes = io.BytesIO(), 1 + 2 * (len(streams) % 2)
            clip = Clip.of([colour[:planes, :24, shift : shift + 40] for shift in range(0, 18, 3)])
            options: dict[str, Any] = {"epochs": 2} if "retrain" in scheme else {}
            options["first_frame"] = "raw" if scheme == "bank" else "coded"
            encode_clip(
                replace(clip, timing=Timing(loop=3), primaries=9, transfer=18) if planes == 3 else clip,
                file,
                scheme,
                entropy=entropy,
                **options,
            )
            streams.append(file.getvalue())
    streams.append(_SAMPLES.with_suffix(".nnz").read_bytes())
    return streams + _tiny_video_streams(colour)


def _jpeg_streams(picture: Picture) -> list[bytes]:
    """Baseline with restarts, progressive, and one that is cut short. Each records its suffix."""
    image, streams = picture.to_pil().convert("RGB"), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.JPEG")
        for options in ({"restart_marker_blocks": 2, **picture.metadata}, {"progressive": True}):
            image.save(path, "JPEG", **options)
            streams.append(nnzoo.compress(path, lossless=True))
        path.write_bytes(path.read_bytes()[:-200])
        return [*streams, nnzoo.compress(path, lossless=True)]


def sample_streams() -> list[bytes]:
    """Of arrays, and of TIFF and PNG files with their tags. `fuzz_samples` tries the payload further."""
    values = np.random.default_rng(0).integers(200, size=(2, 20, 18, 4), dtype=np.uint16)
    arrays = values.astype(">i2"), values[0, :, :, 0] > 99, np.resize(values, 2100), values[:0]
    streams = [nnzoo.compress_array(array, 1) for array in arrays]
    palette = Image.fromarray(values[0].astype(np.uint8)).quantize(9)
    with tempfile.TemporaryDirectory() as folder:
        tiff, png = Path(folder, "a.tif"), Path(folder, "a.png")
        with tifffile.TiffWriter(tiff, byteorder=">") as file:
            no_data = (42113, "s", 0, "7", True)
            file.write(values[0], subifds=1, tile=(16, 16), compression="zlib", extratags=[no_data])
            file.write(values[0, ::2, ::2], subfiletype=1)
            file.write(values[:, :5, :5, 0] > 99, photometric="miniswhite")
        streams.append(nnzoo.compress(tiff, max_error=2))
        for path, model in itertools.product((tiff, png), ("tiny-lossless", "lossless")):
            palette.save(path, dpi=(300, 300))
            streams.append(nnzoo.compress(path, model))
        Image.fromarray(values[0, :, :, 0]).save(png)
        return [*streams, nnzoo.compress(png, lossless=True)]


def _tiny_video_streams(colour: torch.Tensor) -> list[bytes]:
    """With groups, single frames, uneven times, several key frames, a last duration, fields and extras."""
    frames = [
        Frame(colour[:, :24, 3 * index : 3 * index + 37], tick, 5)
        for index, tick in enumerate((0, 1, 2, 4, 5, 6, 7))
    ]
    with tempfile.TemporaryDirectory() as folder:
        film, streams = Path(folder, "a.mkv"), []
        _write_film(film)
        cases: list[tuple[Any, dict[str, Any]]] = [
            (Clip(frames, Timing(loop=0)), {}),
            (Clip(frames), {"low_delay": True, "key_interval": 0.1, "quality": 70}),
            (Clip(frames), {"grey": True, "key_interval": 0.1}),
            (film, {}),
            *((path, {}) for path in sorted(_CASES.iterdir()) if path.stem in _CASE_NAMES),
        ]
        for source, settings in cases:
            nnzoo.compress_video(
                source, path := Path(folder, "a.nnz"), model="tiny-video", force=True, **settings
            )
            streams.append(path.read_bytes())
    # One of each revision. The last changes the taps of its Wiener filter often.
    frozen = (
        _CASES.parent / f"frozen/v1/tiny-video/{name}.nnz" for name in ("groups", "revision-1", "revision-2")
    )
    return [*streams, turning_clip_stream(colour), *(path.read_bytes() for path in frozen)]


def turning_clip_stream(colour: torch.Tensor) -> bytes:
    """Of 10 bits, with slopes, and with the substreams that only a large frame would get."""
    planes = [
        Image.fromarray(4 * each.float().numpy()).resize((96, 128), Image.Resampling.BILINEAR)
        for each in colour
    ]
    frames = [
        PlanarFrame(
            [
                np.asarray(plane.rotate(2 * tick, Image.Resampling.BILINEAR))[::step, ::step].astype(
                    np.uint16
                )
                for plane, step in zip(planes, (1, 2, 2), strict=True)
            ],
            tick,
        )
        for tick in range(5)
    ]
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.multiple(substreams, _LEAST_ROOTS=0, _COEFFICIENTS_EACH=100),
    ):
        nnzoo.compress_video(PlanarClip(frames), path := Path(folder, "a.nnz"), model="tiny-video")
        return path.read_bytes()


def _write_film(path: Path) -> None:
    """With sound, subtitles, a cover, a chapter and a tag."""
    Image.new("L", (1, 1)).save(cover := io.BytesIO(), "PNG")
    text = av.Packet(b"A line")
    picture = av.VideoFrame.from_ndarray(np.zeros((16, 16), np.uint8), "gray")
    sound = av.AudioFrame.from_ndarray(np.zeros((1, 64), np.int16), "s16", "mono")
    sound.sample_rate, sound.pts, picture.pts = 8000, 0, 0
    with av.open(path, "w") as container:
        video, audio = (
            container.add_stream("ffv1", 30),
            container.add_stream("pcm_s16le", 8000, layout="mono"),
        )
        video.width = video.height = 16
        text.stream = container.add_mux_stream("subrip")
        text.pts, text.duration, text.time_base = 0, 1, Fraction(1, 30)
        container.add_attachment("cover.png", "image/png", cover.getvalue())
        container.set_chapters(
            [{"id": 1, "start": 0, "end": 1, "time_base": Fraction(1), "metadata": {"title": "One"}}]
        )
        container.metadata["title"] = "A film"
        container.mux([text, *video.encode(picture), *audio.encode(sound), *video.encode(), *audio.encode()])


def damaged(stream: bytes, rng: random.Random) -> bytes:
    with open_stream(stream) as reader:
        header, chunks = reader.header, list(reader.chunks(_TAGS))
    for _ in range(rng.choice((1, 1, 2, 4))):
        place, kind = rng.randrange(len(chunks)), rng.random()
        tag, payload = chunks[place]
        if kind < 0.15:
            header = _damaged_header(header, rng)
        elif kind < 0.2:
            chunks.insert(
                rng.randrange(len(chunks)), chunks.pop(place) if rng.random() < 0.5 else chunks[place]
            )
        elif kind < 0.25:
            chunks[place] = rng.choice(_TAGS), payload
        elif tag in (STRUCTURE, EXACT_SAMPLES) and kind < 0.9:
            chunks[place] = tag, _damaged_within_deflate(payload, rng)
        else:
            chunks[place] = tag, _damaged_payload(payload, rng)
    file = io.BytesIO()
    writer = ChunkWriter(file, header)
    for chunk in chunks:
        writer.write(*chunk)
    writer.finish()
    return file.getvalue()


def _damaged_header(header: Header, rng: random.Random) -> Header:
    one, other = rng.choice(_NUMBERS), rng.choice(_NUMBERS)
    return rng.choice(
        [
            replace(header, kind=Kind(1 - header.kind)),
            replace(header, channels=rng.choice((1, 3, one))),
            replace(header, height=one),
            replace(header, width=one),
            replace(header, height=one, width=other),
            replace(header, height=16000, width=16000),
        ]
    )


def _damaged_payload(payload: bytes, rng: random.Random) -> bytes:
    """Most often near the start, where the fields are."""
    start = int(len(payload) * rng.random() ** 3)
    before, rest = payload[:start], payload[start:]
    return before + rng.choice(
        [
            b"",
            rng.randbytes(1) + rest[1:],
            rng.randbytes(len(rest)),
            bytes([rng.choice((0, 127, 255))]) * len(rest),
            varints(rng.choice(_NUMBERS)) + rest[1:],
            rest[4:],
            rest + rng.randbytes(4),
        ]
    )


def _damaged_within_deflate(payload: bytes, rng: random.Random) -> bytes:
    """A few bytes anywhere, so that most of a file's tags still parse."""
    with suppress(zlib.error):
        data = bytearray(zlib.decompress(payload))
        for place in rng.choices(range(len(data)), k=rng.choice((1, 1, 3))):
            data[place] = rng.choice((0, 1, 2, 3, 4, 8, 16, 255, rng.randrange(256)))
        return zlib.compress(data)
    return payload


def outcomes(runs: int, seed: int, folder: Path, streams: list[bytes] | None = None) -> Iterator[str]:
    """Any error but nnzoo's own is raised, and its stream is left in `folder`."""
    streams, rng, path = streams or sound_streams(), random.Random(seed), folder / "damaged.nnz"
    own = nnzoo.load(_SAMPLES.with_suffix(".safetensors"))
    for run in range(runs):
        path.write_bytes(damaged(streams[run % len(streams)], rng))
        try:
            with open_stream(path) as reader:
                is_video = reader.header.kind == Kind.VIDEO
                holds_samples = reader.holds_samples
                model = own if reader.header.fingerprint == own.fingerprint() else None
            assert restoration_of(path).name_for(path).parent == folder
            if is_video and rng.random() < 0.15:  # it reads the stream's tracks before it sees a difference
                verify_video(path, _CASES / "camcorder_pcm.mts")
            elif is_video:
                output = folder / rng.choice(
                    ("out.y4m", "out.mkv", "out.mp4", "out.webm", "out.gif", "out.webp", "frames")
                )
                nnzoo.decompress_video(
                    path, output, force=True, salvage=rng.random() < 0.3, strip=rng.random() < 0.3
                )
                traffic_of(path).loss(64000, 100)
            else:
                output = folder / rng.choice(
                    ("out.png", "out.tif", "out.jpg", "out.webp", "out.avif", "out.npy")
                )
                if holds_samples and rng.random() < 0.5:
                    _save_as_the_command_does(path, output, strip=rng.random() < 0.3)
                else:
                    nnzoo.decompress(path, model).save(output)
            yield "decoded"
        except nnzoo.NnzooError:
            yield "refused"


def _save_as_the_command_does(stream: Path, output: Path, strip: bool) -> None:
    """After what the Pillow plugin does as it opens a stream."""
    with open_stream(stream) as reader:
        corner_of(describe_sample_stream(reader))
    with open_stream(stream) as reader:
        image = read_sample_stream(reader, None).image
    save_stored(image.stripped() if strip else image, output, output)


def main(runs: int = 20000, seed: int = 0) -> None:
    logging.disable(logging.WARNING)
    torch.set_num_threads(1)
    folder, times = Path(tempfile.mkdtemp(prefix="fuzz-")), defaultdict[str, list[float]](list)
    print(f"working in {folder}")
    clocked = ((outcome, time.process_time()) for outcome in outcomes(runs + 1, seed, folder))
    for (_, before), (outcome, after) in itertools.pairwise(clocked):  # the first also makes the streams
        times[outcome].append(after - before)
    for outcome, each in times.items():
        print(f"{outcome}: {len(each):,}, the slowest in {max(each):.2f} s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 976.6)
    print(f"peak memory: {peak:,.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
