"""nnzoo compress."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from nnzoo.cli.arguments import MODEL_HELP, add_output, add_size_limit, is_piped
from nnzoo.support.errors import UsageError, check_choice
from nnzoo.support.files import check_output, write_bytes
from nnzoo.support.targets import check_target
from nnzoo.video.schemes import (
    DEFAULT_SCHEME,
    DEFAULT_THRESHOLDS,
    FIRST_FRAMES,
    POLICIES,
    REFERENCES,
    SCHEMES,
    SETTINGS,
)

_CODEC_OPTIONS = ("quality", "bpp", "psnr", "code_bits", "mean_bits", "entropy", "post_filter")
_VIDEO_MODEL = "tiny-video"
_MOTION_JPEG = (".mjpeg", ".mjpg")  # which Pillow would take for one JPEG
_VIDEO_OPTIONS = (
    "fps",
    "bitrate",
    "low_delay",
    "key_interval",
    *(setting for setting in SETTINGS if setting != "model"),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="an image, a video, or a folder of frames")
    add_output(parser, "FILE.nnz", "the file to write")
    parser.add_argument(
        "--model", help=f"{MODEL_HELP}; or raw (default: tiny-codec or tiny-video, or the scheme's)"
    )
    parser.add_argument(
        "--quality", type=float, metavar="Q", help="0 to 100 (default: 50; for a block codec, 100)"
    )
    parser.add_argument("--bpp", type=float, metavar="X", help="the bits per pixel to aim at")
    parser.add_argument(
        "--psnr",
        type=float,
        metavar="DB",
        help="the PSNR to reach; for a bank, in each block. For tiny-video, a rate beside it is a cap",
    )
    parser.add_argument("--grey", action="store_true", help="code the luma alone")
    parser.add_argument(
        "--no-post-filter",
        dest="post_filter",
        action="store_const",
        const=False,
        help="for tiny-codec and tiny-video: decode faster, at less quality",
    )
    add_size_limit(parser)

    add = parser.add_argument_group(
        "block codecs", "With these, the default model is autoencoder-8."
    ).add_argument
    add("--code-bits", type=int, metavar="N", help="bits of each code, 1 to 12 (default: 8)")
    add("--mean-bits", type=int, metavar="N", help="bits of a block's mean (default: 8)")
    add("--entropy", choices=("range", "fixed"), help="range coding (default) or fixed length")
    add(
        "--map",
        type=Path,
        metavar="FILE.png",
        help="for a bank or dynamic-coder: draw what codes each block of an image",
    )

    add = parser.add_argument_group("video", "For tiny-video, -o - is standard output.").add_argument
    add("--bitrate", type=float, metavar="KBPS", help="the kilobits a second to aim at, without the audio")
    add("--low-delay", action="store_true", default=None, help="write each frame before reading the next")
    add("--key-interval", type=float, metavar="SECONDS", help="the most between key frames (default: 10)")
    add("--fps", type=float, help="the frame rate of a folder (default: 30)")

    add = parser.add_argument_group(
        "the papers' video coder", "Any of these chooses it. A scheme is a preset of the flags below it."
    ).add_argument
    add("--scheme", choices=SCHEMES, help=f"default: {DEFAULT_SCHEME}")
    add("--motion", choices=DEFAULT_THRESHOLDS, help="the motion detector")
    add("--threshold", type=float, metavar="D", help="in grey levels (default: 16 for distance, 1 for mean)")
    add(
        "--reference",
        choices=REFERENCES,
        help="compare with the block as last sent (default), one frame ago, or as decoded",
    )
    add("--first-frame", choices=FIRST_FRAMES, help="coded (default), or sent as its pixels")
    add("--retrain", choices=POLICIES, help="when to train new weights and send them")
    add("--period", type=int, metavar="N", help="frames between periodic trainings (default: 4)")
    add("--retrain-below", type=float, metavar="DB", help="the PSNR that sets off adaptive training")
    add("--delay", type=int, metavar="N", help="frames until new weights arrive (default: 0)")
    add("--epochs", type=int, metavar="N", help="of each training (default: 100)")
    add("--weight-bits", type=int, metavar="N", help="of each weight that is sent (default: 8)")
    add("--online", action="store_true", default=None, help="let the encoder learn, with the decoder fixed")


def run(options: Namespace) -> dict[str, Any]:
    if not is_piped(options):
        check_output(options.output, options.force, [options.input])

    from nnzoo.media.image_files import image_size, is_animated, is_meant_as_image

    for_video = _given(options, _VIDEO_OPTIONS)
    is_image = (
        options.input.is_file()
        and options.input.suffix.lower() not in _MOTION_JPEG
        and is_meant_as_image(options.input)
    )
    if is_image and not (
        (options.scheme or for_video or options.model == _VIDEO_MODEL) and is_animated(options.input)
    ):
        _refuse_pipe(options)
        if options.model == _VIDEO_MODEL:
            raise UsageError(f"{options.input}: is an image, and {_VIDEO_MODEL} is for video.")
        check_target(options.quality, options.bpp, options.psnr)
        for name in for_video:
            raise UsageError(f"{options.input}: is an image, and --{name.replace('_', '-')} is for video.")
        image_size(options.input)  # a bad header is refused before the model is loaded
        return {"output": str(options.output)} | _compress_image(options)
    if options.map:
        raise UsageError(f"{options.input}: is not an image, and --map is for images.")
    return {"output": str(options.output)} | _compress_video(options, for_video)


def _refuse_pipe(options: Namespace) -> None:
    if is_piped(options):
        raise UsageError("only tiny-video writes to standard output. Give -o the name of a file.")


def _given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _compress_video(options: Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    from nnzoo.tasks.video import compress_video, uses_papers

    settings |= _given(options, (*_CODEC_OPTIONS, "model"))
    scheme = options.scheme or DEFAULT_SCHEME if uses_papers(options.scheme, settings) else None
    if scheme:
        _refuse_pipe(options)
    settings.setdefault("model", SCHEMES[scheme].model if scheme else _VIDEO_MODEL)
    flags = {"grey": options.grey, "force": options.force, "show_progress": True}
    summary = compress_video(options.input, options.output, scheme, **settings, **flags)
    return {"model": settings["model"], "scheme": scheme} | summary.as_dict()


def _compress_image(options: Namespace) -> dict[str, Any]:
    from nnzoo.media.images import read_image
    from nnzoo.metrics.quality import psnr
    from nnzoo.tasks.compressing import compress, decompress, default_codec
    from nnzoo.tasks.models import open_codec

    settings = _given(options, _CODEC_OPTIONS)
    model = options.model or (SCHEMES[options.scheme].model if options.scheme else default_codec(settings))
    codec, bank = open_codec(model), _bank_to_map(options, model) if options.map else None
    picture = read_image(options.input)
    picture = picture.in_grey() if options.grey else picture
    data = compress(picture, codec, **settings)
    decoded = decompress(data, codec)
    if bank is not None:
        from nnzoo.tasks.choice_map import draw_stream_choices

        draw_stream_choices(options.map, data, bank)
    write_bytes(options.output, data)
    bpp = 8 * len(data) / picture.array[0].size
    return {"model": model, "bytes": len(data), "bpp": bpp, "psnr": psnr(picture.array, decoded.array)}


def _bank_to_map(options: Namespace, model: str) -> Any:
    from nnzoo.zoo.loading import load

    check_choice("suffix of --map", options.map.suffix.lower(), (".png", ".svg", ".pdf"))
    check_output(options.map, options.force, [options.input])
    if not hasattr(bank := load(model), "choice_map") or options.map.resolve() == options.output.resolve():
        raise UsageError("--map needs --model dynamic-coder or a bank, and a file of its own.")
    return bank


def show(result: dict[str, Any]) -> None:
    print("{output}: {bytes:,} bytes, {bpp:.3f} bpp, {psnr:.2f} dB with {model}".format(**result))
    if result.get("bitrate") is not None:
        line = "{frames:,} frames at {bitrate:,.1f} kbit/s, the worst at {worst_psnr:.2f} dB"
        print((line + "; {audio_bytes:,} bytes of audio" * bool(result["audio_bytes"])).format(**result))
    elif "frames" in result:
        line = "{frames:,} frames at {ratio:.1f}:1, the worst at {worst_psnr:.2f} dB"
        print((line + "; new weights {retrainings} time(s)" * bool(result["retrainings"])).format(**result))
