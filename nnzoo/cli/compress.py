"""nnzoo compress."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import suppress
from pathlib import Path

from nnzoo.cli.arguments import MODEL_HELP, add_files, add_reading, is_piped
from nnzoo.cli.batches import Entry, Results, Task, is_batch, run_batch, show_batch
from nnzoo.cli.batches import exit_status as exit_status
from nnzoo.cli.compress_files import Compressor, is_image_or_video
from nnzoo.cli.pipes import STANDARD, input_file
from nnzoo.support.console import print_line
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import check_output, guarded, is_file
from nnzoo.support.targets import DEFAULT_PRESET, PRESETS, TUNES
from nnzoo.video.schemes import (
    DEFAULT_SCHEME,
    DEFAULT_THRESHOLDS,
    FIRST_FRAMES,
    POLICIES,
    REFERENCES,
    SCHEMES,
)


def add_arguments(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "images, videos or folders",
        "OUTPUT",
        "an .nnz file, for which a folder of frames is one video; a folder, for one file an input; or -",
    )
    parser.add_argument(
        "--model",
        help=f"{MODEL_HELP}; or raw (default: the tiny codec that suits the input, or the scheme's)",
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
    parser.add_argument(
        "--tune",
        choices=TUNES,
        help="what the codec spends its bits on (default: visual, or psnr beside --psnr)",
    )
    parser.add_argument(
        "--preset",
        choices=PRESETS,
        help=f"for images and for video: a slower one makes a smaller file (default: {DEFAULT_PRESET})",
    )
    parser.add_argument(
        "--lossless",
        action=BooleanOptionalAction,
        help="keep a JPEG's very bytes, and every sample of any other image or .npy array "
        "(default: where that is smaller, if no model is named)",
    )
    parser.add_argument(
        "--max-error", type=int, metavar="N", help="as --lossless, but a sample may be off by up to N"
    )
    parser.add_argument("--grey", action="store_true", help="code the luma alone")
    parser.add_argument(
        "--no-post-filter",
        dest="post_filter",
        action="store_const",
        const=False,
        help="for the tiny codecs, tiny-video and the post-filters: decode faster, at less quality",
    )
    add_reading(parser)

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

    add = parser.add_argument_group("video").add_argument
    add("--bitrate", type=float, metavar="KBPS", help="the kilobits a second to aim at, without the audio")
    add("--low-delay", action="store_true", default=None, help="write each frame before reading the next")
    add("--key-interval", type=float, metavar="SECONDS", help="the most between key frames (default: 10)")
    add("--fps", type=float, help="the frame rate of a folder (default: 30)")

    add = parser.add_argument_group(
        "the papers' video coder", "Any of these chooses it. A scheme sets the flags below it."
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


def run(options: Namespace) -> Entry | Results:
    compressor, source = Compressor(options), options.inputs[0]
    if is_batch(options):
        return _run_batch(options, compressor)
    if not is_piped(options):
        check_output(options.output, options.force, [] if source == STANDARD else [source])
    # At low delay a pipe is coded as it comes. Otherwise it is read whole first, so any format will do.
    with (
        input_file(source, options.output, is_live=options.low_delay) as readable,
        guarded(options.output, options.force, readable),
    ):
        return {"output": str(options.output)} | compressor.compress(readable, options.output)


def _run_batch(options: Namespace, compressor: Compressor) -> Results:
    if options.map:
        raise UsageError("--map draws one image. Give one, and -o the name of a file.")
    compressor.check()

    def is_video(path: Path) -> bool:
        with suppress(NnzooError):  # compressing it will say what is wrong
            return not compressor.is_image(path)
        return False

    def work(source: Path, target: Path) -> Entry:
        return compressor.compress(source, target, is_alone=False)

    def declines(path: Path) -> str | None:
        if compressor.is_exact and is_file(path) and is_image_or_video(path) and is_video(path):
            return "is a video, and none is coded exactly. Keep it, or compress it with loss in another run."
        return None

    task = Task("images or videos", compressor.takes, lambda _: [".nnz"], work, is_video, declines=declines)
    return run_batch(options, task)


def _in_brief(entry: Entry) -> str:
    if "max_error" in entry:
        rate = "" if entry["bpp"] is None else f" {entry['bpp']:.3f} bpp,"
        kept = f"each sample within {entry['max_error']}" if entry["max_error"] else "exact"
        return f": {entry['bytes']:,} bytes,{rate} {kept}, with {entry['model']}"
    if "saving" not in entry:
        return ": {bytes:,} bytes, {bpp:.3f} bpp with {model}".format(**entry)
    change = f"{abs(entry['saving']):.1%} {'smaller' if entry['saving'] >= 0 else 'larger'}"
    way = "stored by" if entry["note"] else "with"
    return f": {entry['bytes']:,} bytes, the very JPEG and {change}, {way} {entry['model']}"


def show(result: Entry | Results) -> None:
    if isinstance(result, Results):
        show_batch(result, _in_brief)
        return
    if "saving" in result or "max_error" in result:
        print_line(result["output"] + _in_brief(result))
        return
    peak = " (peak {peak:g})" if "peak" in result else ""
    print_line(
        ("{output}: {bytes:,} bytes, {bpp:.3f} bpp, {psnr:.2f} dB" + peak + " with {model}").format(**result)
    )
    if result.get("bitrate") is not None:
        line = "{frames:,} frames at {bitrate:,.1f} kbit/s, the worst at {worst_psnr:.2f} dB"
        if result["audio_bytes"]:
            line += "; {audio_bytes:,} bytes of audio and other tracks"
        print(line.format(**result))
    elif "frames" in result:
        line = "{frames:,} frames at {ratio:.1f}:1, the worst at {worst_psnr:.2f} dB"
        if result["retrainings"]:
            line += "; new weights {retrainings} time(s)"
        print(line.format(**result))
