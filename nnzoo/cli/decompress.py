"""nnzoo decompress."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from nnzoo.cli.arguments import STREAM_MODEL_HELP, add_output, add_size_limit
from nnzoo.support.errors import UsageError
from nnzoo.support.files import check_output


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="FILE.nnz", help="a file from `nnzoo compress`")
    add_output(
        parser,
        "OUTPUT",
        "an image or a video, in the format that its suffix names; a folder for frames; or - for Y4M",
    )
    parser.add_argument("--model", help=STREAM_MODEL_HELP)
    parser.add_argument("--salvage", action="store_true", help="write the intact frames of a damaged video")
    parser.add_argument(
        "--start", type=float, metavar="SECONDS", help="begin a tiny-video stream at this time"
    )
    add_size_limit(parser)


def run(options: Namespace) -> dict[str, Any]:
    from nnzoo.bitstream.container import Kind, read_header

    header = read_header(options.input)
    result = {
        "output": str(options.output),
        "width": header.width,
        "height": header.height,
        "channels": header.channels,
    }
    if header.kind == Kind.VIDEO:
        from nnzoo.tasks.video import decompress_video

        flags = {
            "salvage": options.salvage,
            "force": options.force,
            "show_progress": True,
            "start": options.start,
        }
        output = f"{options.output}/" if options.output_is_folder else options.output
        return result | {"frames": decompress_video(options.input, output, options.model, **flags)}

    from nnzoo.tasks.compressing import decompress

    if options.start is not None:
        raise UsageError(f"{options.input}: holds an image, and --start is for video.")
    check_output(options.output, options.force, [options.input])
    decompress(options.input, options.model).save(options.output)
    return result


def show(result: dict[str, Any]) -> None:
    kind = "grey" if result["channels"] == 1 else "colour"
    frames = f", {result['frames']:,} frames" if "frames" in result else ""
    print(f"{result['output']}: {result['width']}×{result['height']}, {kind}{frames}")
