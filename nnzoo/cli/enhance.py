"""nnzoo enhance."""

import logging
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from nnzoo.cli.arguments import MODEL_HELP, add_output, add_size_limit
from nnzoo.support.errors import NnzooError, UsageError, check_range
from nnzoo.support.files import check_output, visible_files

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="images, or folders of them")
    add_output(
        parser, "OUTPUT", "a file for one image; for more, or for a folder, a folder to fill with PNGs"
    )
    parser.add_argument("--model", help=f"{MODEL_HELP} (default: deblocker)")
    parser.add_argument(
        "--strength",
        type=float,
        default=1,
        metavar="S",
        help="0 to 2: the share of the repair to apply (default: 1)",
    )
    add_size_limit(parser)


def run(options: Namespace) -> list[dict[str, str]]:
    """One entry for each input, with its `output` or its `error`."""
    from nnzoo.media.image_files import image_size, writer_for
    from nnzoo.support.terminal import Progress

    is_folder = options.output_is_folder or options.output.is_dir()
    if len(options.inputs) == 1 and not options.inputs[0].is_dir() and not is_folder:
        if "quality" in writer_for(options.output)[1]:
            log.warning("%s: this format is lossy, and can undo the repair; a .png keeps it", options.output)
        targets = {options.inputs[0]: options.output}
    else:
        targets = _targets_in_folder(options.inputs, options.output)
    if len(targets) == 1:  # a bad header is refused before the model is loaded
        (source,) = targets
        try:
            image_size(source)
        except NnzooError as error:
            return [_failure(source, error)]

    from nnzoo.tasks.enhancing import DEFAULT_ENHANCER, MAX_STRENGTH, enhance
    from nnzoo.tasks.models import open_enhancer

    check_range("--strength", options.strength, 0, MAX_STRENGTH)
    enhancer = open_enhancer(options.model or DEFAULT_ENHANCER)
    results, sources = [], {_file_number(source): source for source in targets}
    with Progress("enhance", len(targets), shown=len(targets) > 1) as progress:
        for source, target in targets.items():
            try:
                check_output(target, options.force, [sources.get(_file_number(target), source)])
                enhance(source, enhancer, options.strength).save(target)
                results.append({"input": str(source), "output": str(target)})
            except NnzooError as error:
                results.append(_failure(source, error))
            progress.advance()
    return results


def _failure(source: Path, error: NnzooError) -> dict[str, str]:
    log.error("%s", error)
    return {"input": str(source), "error": str(error)}


def _file_number(path: Path) -> tuple[int, int] | None:
    """Equal for two names of one file."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else None


def _targets_in_folder(inputs: list[Path], folder: Path) -> dict[Path, Path]:
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder}: is a file, and several images need a folder. Choose another name.")
    names: dict[Path, Path] = {}
    for given in inputs:
        if given.is_dir():
            prefix = given.resolve().name if len(inputs) > 1 else ""
            names |= {path: prefix / path.relative_to(given) for path in _images_in(given, folder)}
        else:
            names[given] = Path(given.name)
    # a.jpg becomes a.png, unless a.webp would too: then both keep their suffixes.
    uses = Counter(str(name.with_suffix("")).casefold() for name in names.values())
    targets: dict[Path, Path] = {}
    for source, name in names.items():
        stem = name.with_suffix("")
        target = folder / f"{name if uses[str(stem).casefold()] > 1 else stem}.png"
        if (other := targets.setdefault(target, source)) != source:
            raise UsageError(f"{other} and {source} would both become {target}. Give their folders instead.")
    return {source: target for target, source in targets.items()}


def _images_in(folder: Path, output: Path) -> list[Path]:
    from nnzoo.media.image_files import is_meant_as_image

    files = visible_files(folder)
    if folder.resolve() in output.resolve().parents:  # earlier results are not inputs
        files = [path for path in files if output.resolve() not in path.resolve().parents]
    images = list(filter(is_meant_as_image, files))
    if not images:
        raise NnzooError(f"{folder}: holds no images. Give a folder of JPEG or PNG files.")
    return images


def show(results: list[dict[str, str]]) -> None:
    for result in results:
        if "output" in result:
            print("{input} -> {output}".format(**result))


def exit_status(results: list[dict[str, str]]) -> int:
    return int(any("error" in result for result in results))
