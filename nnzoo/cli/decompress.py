"""nnzoo decompress."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from nnzoo.cli.arguments import (
    STREAM_MODEL_HELP,
    add_files,
    add_format,
    add_size_limit,
    add_strip,
    image_suffix,
    is_piped,
)
from nnzoo.cli.batches import Entry, Results, Task, is_batch, run_batch, show_batch
from nnzoo.cli.batches import exit_status as exit_status
from nnzoo.cli.pipes import input_file, is_pipe, output_file
from nnzoo.cli.skipping import is_done
from nnzoo.support.console import print_line
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import check_output, guarded, is_folder, write_bytes
from nnzoo.support.notices import warn_once

log = logging.getLogger(__name__)

_ORIGINAL = "original"  # a value of --format


def add_arguments(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "files from `nnzoo compress`, or folders of them",
        "OUTPUT",
        "an image or a video, in the format that its suffix names; a folder, for one video's frames or for "
        "several outputs; or -, for PNG, TIFF, .npy or Y4M",
    )
    parser.add_argument("--model", help=STREAM_MODEL_HELP)
    parser.add_argument(
        "--salvage",
        action="store_true",
        help="write the intact frames of a damaged video, or what can be read of a damaged JPEG",
    )
    parser.add_argument(
        "--start", type=float, metavar="SECONDS", help="begin a tiny-video stream at this time"
    )
    add_format(parser, f"; or {_ORIGINAL}, for each file's own format and name, a video's too")
    add_strip(parser)
    add_size_limit(parser)


def run(options: Namespace) -> Entry | Results:
    source = options.inputs[0]
    is_alone = len(options.inputs) == 1 and not is_folder(source)
    is_for_frames = is_alone and not is_pipe(source) and holds_video(source) and not _wants_original(options)
    if not is_alone or (is_batch(options) and not is_pipe(source) and not is_for_frames):
        return _run_batch(options)
    with input_file(source, options.output) as readable:
        if holds_video(readable):
            if options.format:
                purpose = "needs a folder as the output" if _wants_original(options) else "is for images"
                raise UsageError(f"{readable}: holds a video, and --format {purpose}.")
            output = f"{options.output}/" if options.output_is_folder else options.output
            return {"output": str(options.output)} | _video(
                options, options.model, readable, output, show_progress=True
            )
        _size(readable)  # a bad header is the first thing to report
        if is_batch(options):
            raise UsageError(
                f"{readable}: has no name for a file in {options.output}. Give -o a file's name."
            )
        with output_file(options.output, _suffix_of_one(options, readable)) as target:
            check_output(target, options.force, [readable])
            with guarded(target, options.force, readable):
                return {"output": str(options.output)} | _image(options, options.model, readable, target)


def _run_batch(options: Namespace) -> Results:
    from nnzoo.bitstream.container import holds_jpeg, is_stream
    from nnzoo.tasks.jpeg_streams import decompress_jpeg
    from nnzoo.tasks.models import handle_of
    from nnzoo.tasks.restoring import restoration_of, usual_suffix

    suffix = "" if _wants_original(options) else image_suffix(options, True)
    model = None if options.model is None else handle_of(options.model)
    if model and model.codes_pixels:
        _ = model.image_codec  # a wrong model is one error, and not one for each file

    def work(source: Path, target: Path) -> Entry:
        if not holds_video(source):
            return _image(options, model, source, target)
        if _wants_original(options):
            _original_format(source)
        return _video(options, model, source, target)

    def name(source: Path, place: Path) -> Path:
        return restoration_of(source).name_for(place)

    def is_written(source: Path, target: Path) -> bool:
        try:
            return is_done(target, holds_video(source))
        except NnzooError:  # a JPEG that went in damaged comes out so
            if holds_jpeg(source) and decompress_jpeg(source, model) == target.read_bytes():
                return True
            raise

    def suffixes(path: Path) -> list[str]:
        if holds_video(path):
            return [".mkv"]
        return [suffix if options.format else usual_suffix(path)]

    naming = name if _wants_original(options) else None
    return run_batch(options, Task(".nnz files", is_stream, suffixes, work, holds_video, naming, is_written))


def _wants_original(options: Namespace) -> bool:
    return (options.format or "").lower() == _ORIGINAL


def _suffix_of_one(options: Namespace, source: Path) -> str:
    """As `image_suffix`. A JPEG's very bytes may go under any suffix that JPEGs have."""
    from nnzoo.bitstream.container import holds_jpeg
    from nnzoo.tasks.originals import format_named_by
    from nnzoo.tasks.restoring import restoration_of, usual_suffix

    given = options.output.suffix
    if _wants_original(options):
        own = restoration_of(source)
        if (
            not is_piped(options)
            and given != own.own
            and format_named_by(given) not in (None, format_named_by(own.format))
        ):
            raise UsageError(
                f"{options.output}: its suffix names another format than the original's {own.format}."
            )
        return own.format
    if holds_jpeg(source) and not options.format and format_named_by(given) == "JPEG":
        return given
    return usual_suffix(source) if is_piped(options) and not options.format else image_suffix(options, False)


def _original_format(source: Path) -> str:
    """As a suffix. It warns of all by which the output will differ from its original in name or format."""
    from nnzoo.tasks.restoring import restoration_of

    own = restoration_of(source)
    if own.remark:
        log.warning("%s: %s", source, own.remark)
    if not own.is_recorded:
        message = (
            "%s: does not record its original's format, so it becomes a %s. So does any other such stream, "
            "as one from an earlier release"
        )
        warn_once(log, f"no record {own.format}", message, source, own.format)
    if own.is_coded_again:
        message = (
            "%s: is coded afresh as %s, with some loss, as is any stream that lacks its original's bytes"
        )
        warn_once(log, f"coded again {own.format}", message, source, own.format)
    return own.format


def holds_video(path: Path) -> bool:
    """False for a file that cannot be read: decoding it will say why."""
    from nnzoo.bitstream.container import Kind, read_header

    try:
        return read_header(path).kind == Kind.VIDEO
    except NnzooError:
        return False


def _size(source: Path) -> Entry:
    from nnzoo.bitstream.container import read_header

    header = read_header(source)
    return {"width": header.width, "height": header.height, "channels": header.channels}


def _video(
    options: Namespace, model: Any, source: Path, output: Path | str, show_progress: bool = False
) -> Entry:
    from nnzoo.tasks.video import decompress_video

    flags = {
        "salvage": options.salvage,
        "force": options.force,
        "start": options.start,
        "strip": options.strip,
    }
    return _size(source) | {
        "frames": decompress_video(source, output, model, show_progress=show_progress, **flags)
    }


def _image(options: Namespace, model: Any, source: Path, target: Path) -> Entry:
    size = _size(source)
    if options.start is not None:
        raise UsageError(f"{source}: holds an image, and --start is for video.")

    from nnzoo.bitstream.container import holds_jpeg, holds_samples
    from nnzoo.media.images import warn_of_losses
    from nnzoo.media.images.jpeg_bytes import JPEG_SUFFIXES
    from nnzoo.tasks.compressing import decompress
    from nnzoo.tasks.jpeg_streams import decompress_jpeg, jpeg_picture

    suffix = _original_format(source) if _wants_original(options) else target.suffix
    if holds_samples(source):
        return size | _samples(options, model, source, target, suffix)
    if holds_jpeg(source) and suffix.lower() in JPEG_SUFFIXES:
        if not options.strip:
            write_bytes(target, data := decompress_jpeg(source, model))
            return size | {"bytes": len(data), "match": "bytes"}
        message = "--strip changes a JPEG such as that in %s, so it is coded afresh, with some loss"
        warn_once(log, "stripped jpeg", message, source)
        suffix = ".jpg"
    picture = (
        jpeg_picture(source, model, options.salvage) if holds_jpeg(source) else decompress(source, model)
    )
    if options.strip:
        warn_of_losses(picture := picture.stripped())
    picture.save(target, None if suffix == target.suffix else suffix)
    return size


def _samples(options: Namespace, model: Any, source: Path, target: Path, suffix: str) -> Entry:
    from nnzoo.bitstream.container import open_stream
    from nnzoo.media.images.stored_pictures import save_stored
    from nnzoo.tasks.sample_streams import read_sample_stream

    with open_stream(source) as reader:
        image, max_error = read_sample_stream(reader, model)
    save_stored(
        image.stripped() if options.strip else image, target, target.with_name(f"{target.stem}{suffix}")
    )
    samples = image.arrays[0].samples
    array = {} if image.is_plain else {"shape": list(samples.shape), "dtype": samples.dtype.name}
    return array | {"max_error": max_error}


def show(result: Entry | Results) -> None:
    if isinstance(result, Results):
        show_batch(result, lambda entry: ": the very JPEG" if "match" in entry else "")
        return
    if "match" in result:
        print_line("{output}: the very JPEG, {bytes:,} bytes".format(**result))
        return
    kind = {1: "grey", 3: "colour"}.get(result["channels"], f"{result['channels']} bands")
    frames = f", {result['frames']:,} frames" if "frames" in result else ""
    line = f"{result['width']}×{result['height']}, {kind}{frames}"
    line = "{dtype} {shape}".format(**result) if "shape" in result else line
    bound = f", each sample within {result['max_error']}" if result.get("max_error") else ""
    print_line(f"{result['output']}: {line}{bound}")
