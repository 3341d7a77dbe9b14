"""nnzoo enhance."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from nnzoo.cli.arguments import (
    MODEL_HELP,
    add_files,
    add_format,
    add_reading,
    image_suffix,
    is_input,
    is_piped,
    read_input,
)
from nnzoo.cli.batches import Entry, Results, Task, failure, is_batch, run_batch, show_batch
from nnzoo.cli.batches import exit_status as exit_status
from nnzoo.cli.enhance_inputs import is_clip_among_many, is_clip_by_itself, is_video
from nnzoo.cli.pipes import STANDARD, input_file, is_pipe, output_file
from nnzoo.media.video.suffixes import CLIP_SUFFIXES
from nnzoo.support.console import print_line
from nnzoo.support.errors import NnzooError, UsageError, check_range
from nnzoo.support.files import check_output, guarded, is_folder

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add_files(
        parser,
        "images, videos or folders",
        "OUTPUT",
        "an image or a video, in the format that its suffix names; a folder, for one video's frames or for "
        "several outputs; or -, for PNG or Y4M",
    )
    parser.add_argument(
        "--model",
        help=f"{MODEL_HELP} (default: deblocker for an image whose damage a JPEG grid explains, and "
        "tiny-restorer for any other and for a video)",
    )
    parser.add_argument(
        "--strength",
        type=float,
        default=1,
        metavar="S",
        help="0 to 2: the share of the repair to apply (default: 1)",
    )
    parser.add_argument("--fps", type=float, help="of a folder of frames that becomes a video (default: 30)")
    add_format(parser)
    add_reading(parser)


def run(options: Namespace) -> list[Entry]:
    """One entry for each input, with its `output` or its `error`."""
    source = options.inputs[0]
    if _is_many(options):
        return _run_batch(options)
    try:
        with input_file(source, options.output) as readable:
            if is_folder(readable) or is_clip_by_itself(readable, options):
                found = _one_clip(options, readable)
            elif is_batch(options):
                raise UsageError("a pipe carries one file. Give one input, and -o the name of a file or -.")
            else:
                found = _one_image(options, readable)
    except UsageError:
        raise
    except NnzooError as error:
        return [failure(source, error) if source != STANDARD else failure(Path("standard input"), error)]
    return [{"input": str(source), "output": str(options.output)} | found]


def _is_many(options: Namespace) -> bool:
    """Whether each input gets a file in a folder. One video gets its frames there, as with decompress."""
    source = options.inputs[0]
    if len(options.inputs) > 1:
        return True
    if is_folder(source):
        return is_batch(options) or not (is_piped(options) or options.output.suffix.lower() in CLIP_SUFFIXES)
    return is_batch(options) and not is_pipe(source) and not is_video(source)


def _run_batch(options: Namespace) -> Results:
    suffix, model = _image_suffix(options, True), _open_model(options)

    def is_clip(path: Path) -> bool:
        return is_clip_among_many(path, suffix)

    def work(source: Path, target: Path) -> Entry:
        return (_clip if is_clip(source) else _image)(options, model, source, target)

    task = Task(
        "images or videos",
        lambda path: is_input(path) or is_video(path),
        lambda path: [".mkv" if is_video(path) else suffix],
        work,
        needs_all_cores=is_clip,
        is_named_apart=is_video,
    )
    return run_batch(options, task)


def _one_image(options: Namespace, source: Path) -> Entry:
    from nnzoo.bitstream.container import holds_jpeg, read_header
    from nnzoo.media.images.files import image_size

    with output_file(options.output, _image_suffix(options, False)) as target:
        # A bad header is refused before the model is loaded.
        (read_header if holds_jpeg(source) else image_size)(source)
        check_output(target, options.force, [source])
        with guarded(target, options.force, source):
            return _image(options, _open_model(options), source, target)


def _one_clip(options: Namespace, source: Path) -> Entry:
    from nnzoo.cli.compress_files import warn_of_what_is_no_frame

    if options.format:
        raise UsageError(f"{source}: is a video, and --format is for images.")
    if options.skip_existing:
        raise UsageError(f"{source}: becomes one folder of frames, and --skip-existing is for many outputs.")
    if is_folder(source):
        warn_of_what_is_no_frame(source)
    output = f"{options.output}/" if options.output_is_folder else options.output
    return _clip(options, _open_model(options), source, output, show_progress=True)


def _image_suffix(options: Namespace, is_many: bool) -> str:
    from nnzoo.media.images.files import writer_for

    if options.fps is not None:
        raise UsageError("--fps is for a folder of frames that becomes one video, as in frames/ -o clip.mkv")
    suffix = image_suffix(options, is_many)
    if suffix.lower() != ".npy" and "quality" in writer_for(Path(f"output{suffix}"))[1]:
        log.warning("%s: this format is lossy, and can undo the repair; a .png keeps it", options.output)
    return suffix


def _open_model(options: Namespace) -> Any:
    """That of --model. Without one, each input gets its own."""
    from nnzoo.tasks.enhancing import MAX_STRENGTH
    from nnzoo.tasks.models import open_enhancer

    check_range("--strength", options.strength, 0, MAX_STRENGTH)
    return open_enhancer(options.model) if options.model else None


def _image(options: Namespace, model: Any, source: Path, target: Path) -> Entry:
    from nnzoo.tasks.enhancing import enhance_and_explain

    given = read_input(source, options)
    picture, chosen, reason = enhance_and_explain(given, model, options.strength)
    picture.save(target)
    choice = {"model": chosen, "reason": reason} if chosen else {"model": options.model}
    return choice | {"changed": bool((picture.array != given.array).any())}


def _clip(
    options: Namespace, model: Any, source: Path, output: Path | str, show_progress: bool = False
) -> Entry:
    from nnzoo.tasks.enhancer_choice import RESTORER
    from nnzoo.tasks.enhancing_video import enhance_video

    flags = {name: getattr(options, name) for name in ("fps", "force", "salvage", "strip")}
    counts = enhance_video(source, output, model, options.strength, show_progress=show_progress, **flags)
    return {"model": options.model or RESTORER} | counts._asdict()


def _in_brief(entry: Entry) -> str:
    if "frames" in entry:
        return ": {repaired:,} frame(s) repaired and {unchanged:,} unchanged, with {model}".format(**entry)
    if not entry["changed"]:  # a warning has said why
        return ": unchanged"
    return ": with {model}, because {reason}".format(**entry) if "reason" in entry else ""


def show(results: list[Entry]) -> None:
    if isinstance(results, Results):
        show_batch(results, _in_brief)
    elif "output" in results[0]:
        print_line("{input} -> {output}".format(**results[0]) + _in_brief(results[0]))
