"""nnzoo verify."""

import dataclasses
import logging
from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from nnzoo.cli.arguments import add_size_limit
from nnzoo.cli.batches import Entry, Results, failure, on_all_cores
from nnzoo.cli.batches import exit_status as exit_status
from nnzoo.cli.compress_files import is_image_or_video
from nnzoo.cli.decompress import holds_video
from nnzoo.cli.pipes import check_standard_input, input_file, is_pipe, refuse_output_into
from nnzoo.cli.trees import Inputs, find_inputs, output_stems
from nnzoo.support.console import print_line
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import exists, is_folder
from nnzoo.support.threads import thread_count

log = logging.getLogger(__name__)

_MOST_NAMED = 20  # of the files that are passed over
_SUMMARY = {
    "bytes": "with the same bytes",
    "samples": "with the same samples",
    "visible samples": "with the same visible samples",
    "bounded": "within their bound",
    "lossy": "lossy",
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", type=Path, nargs="+", metavar="INPUT", help=".nnz files, or folders; - is standard input")
    add(
        "--against",
        type=Path,
        nargs="+",
        action="extend",
        metavar="ORIGINALS",
        help="the files or folders that `compress` was given. Each must have a stream that was made from it",
    )
    add("--model", help="the run or file that wrote those streams that are not a pretrained model's")
    add("--salvage", action="store_true", help="compare with what can be read of a damaged original")
    add_size_limit(parser)


def run(options: Namespace) -> Results:
    """An entry for each stream, and one with an `error` for each original that has none."""
    from nnzoo.bitstream.container import is_stream
    from nnzoo.tasks.models import handle_of

    _check_paths(options)
    model = None if options.model is None else handle_of(options.model)
    takes_arrays = bool(model and model.codes_pixels and model.image_codec.keeps_samples)
    streams = find_inputs(options.inputs, is_stream, with_hidden=True)
    originals, pairs = _originals(options, streams, takes_arrays)
    if not (streams.names or streams.failures or originals.names):
        raise NnzooError(f"{options.inputs[0]}: holds no .nnz files. Give a folder that does.")
    refuse_output_into([*streams.names, *originals.names])

    def attempt(stream: Path) -> Entry:
        named: Entry = {"input": str(stream)}
        if options.against:
            named["original"] = pairs.get(stream) and str(pairs[stream])
        try:
            return named | _verify(stream, pairs.get(stream), model, options.salvage)
        except Exception as error:
            if options.debug:
                raise
            return named | failure(stream, error)

    videos = {path for path in streams.names if not is_pipe(path) and holds_video(path)}
    alone = videos if len(videos) < thread_count() else set()  # more of them fill the cores a clip each
    results = Results(on_all_cores("verify", attempt, streams.names, alone.__contains__))
    paired = set(pairs.values())
    for original in originals.names:
        if original not in paired:
            error = NnzooError(f"{original}: has no stream. Compress it, or keep it.")
            results.append(failure(original, error) | {"original": str(original)})
    for path, message in (streams.failures | originals.failures).items():
        results.append(failure(path, NnzooError(message)))
    results.passed_over = _warn_of_the_rest(streams, originals)
    return results


def _may_have_arrays_beside(stream: Path) -> bool:
    """Whether a run that takes .npy files wrote it."""
    from nnzoo.bitstream.container import holds_samples
    from nnzoo.tasks.restoring import restoration_of

    with suppress(NnzooError):
        return not is_pipe(stream) and (holds_samples(stream) or restoration_of(stream).format == ".npy")
    return False


def _check_paths(options: Namespace) -> None:
    given = [*options.inputs, *(options.against or ())]
    if any(map(is_pipe, given[1:])) or (is_pipe(given[0]) and len(options.inputs) > 1):
        raise UsageError("a pipe carries one stream, and no original. Give it as the only input.")
    check_standard_input(options.inputs)
    for path in options.against or ():
        if not exists(path):
            raise NnzooError(f"{path}: no such file or folder. Give --against the originals.")


def _originals(options: Namespace, streams: Inputs, takes_arrays: bool) -> tuple[Inputs, dict[Path, Path]]:
    """Those that `compress --hidden` would take, and the original of each stream that has one."""
    from nnzoo.media.images.sample_files import holds_integers, is_npy

    if not options.against:
        return Inputs(), {}
    takes_integers = any(map(_may_have_arrays_beside, streams.names))

    def takes(path: Path) -> bool:
        if is_npy(path):
            return takes_arrays or (takes_integers and holds_integers(path))
        return is_image_or_video(path)

    stream, first = options.inputs[0], options.against[0]
    is_one_each = len(options.inputs) == len(options.against) == 1 and not is_folder(stream)
    as_given = Inputs({first: Path(first.name)}), {stream: first}
    if is_one_each and not is_folder(first):
        return as_given
    originals = find_inputs(options.against, takes, with_hidden=True)
    if not originals.names and not originals.failures:
        raise NnzooError(f"{first}: holds no images or videos. Give --against the originals.")
    pairs = _pairs(streams, originals)
    is_of_frames = is_one_each and not pairs and not is_pipe(stream) and holds_video(stream)
    return as_given if is_of_frames else (originals, pairs)


def _pairs(streams: Inputs, originals: Inputs) -> dict[Path, Path]:
    """By the names that `compress` gives. a.jpg.nnz is still a.jpg's after its namesake was deleted."""
    free = {name: stream for stream, name in streams.names.items()}
    pairs: dict[Path, Path] = {}
    for stems in (output_stems(originals.names), originals.names):
        paired = set(pairs.values())
        for original, stem in stems.items():
            if original not in paired and (stream := free.pop(Path(f"{stem}.nnz"), None)):
                pairs[stream] = original
    return pairs


def _verify(stream: Path, original: Path | None, model: Any, salvage: bool) -> Entry:
    from nnzoo.bitstream.container import holds_samples, read_header

    with input_file(stream) as readable:
        if holds_video(readable):
            from nnzoo.tasks.verifying_video import verify_video

            verdict = verify_video(readable, original, model, salvage)
        elif holds_samples(readable):
            from nnzoo.tasks.verifying import model_for
            from nnzoo.tasks.verifying_samples import verify_samples

            verdict = verify_samples(
                readable, original, model_for(read_header(readable).fingerprint, model), salvage
            )
        else:
            from nnzoo.tasks.verifying import verify_image

            verdict = verify_image(readable, original, model, salvage)
    return {name: value for name, value in dataclasses.asdict(verdict).items() if value is not None}


def _warn_of_the_rest(streams: Inputs, originals: Inputs) -> int:
    """Names what no stream holds, since it would go with its folder. Returns how much was passed over."""
    unkept = [path for path in originals.others if path not in streams.names]
    for path in unkept[:_MOST_NAMED]:
        log.warning("%s: is no image or video, so no stream holds it", path)
    if len(unkept) > _MOST_NAMED:
        log.warning("%d more file(s) among the originals are no image or video", len(unkept) - _MOST_NAMED)
    known = {*originals.names, *unkept}
    rest = dataclasses.replace(streams, others=[path for path in streams.others if path not in known])
    rest.warn_of_the_rest(".nnz files")
    return len(unkept) + rest.passed_over


def show(results: Results) -> None:
    passed = [entry for entry in results if "error" not in entry]
    for entry in passed:
        print_line(f"{entry['input']}: {_described(entry)}")
    matches = Counter(entry.get("match") for entry in passed)
    kinds = [f"{matches[match]:,} {words}" for match, words in _SUMMARY.items() if matches[match]]
    missing = sum(entry["input"] == entry.get("original") for entry in results if "error" in entry)
    counts = {
        "without a part of the original": sum(bool(entry["lost"] or entry["warnings"]) for entry in passed),
        "with no original to compare": sum(entry.get("original", "") is None for entry in passed),
        "failed": len(results) - len(passed) - missing,
        "original(s) with no stream": missing,
        "passed over": results.passed_over,
    }
    line = f"{len(passed):,} stream(s) passed{': ' if kinds else ''}{', '.join(kinds)}"
    print(line + "".join(f"; {count:,} {name}" for name, count in counts.items() if count))


def _described(entry: Entry) -> str:
    frames = f", {entry['frames']:,} frames" if "frames" in entry else ""
    if "match" not in entry:
        bound = f", with a bound of {entry['max_error']}" if "max_error" in entry else ""
        return f"decodes{frames}{bound}{', and has no original' if 'original' in entry else ''}"
    if entry["match"] == "lossy":
        worst = f", the worst at {entry['worst_psnr']:.2f} dB" if frames else ""
        line = f"{entry['psnr']:.2f} dB against {entry['original']}{frames}{worst}"
    elif entry["match"] == "bounded":
        line = f"each sample within {entry['max_error']} of {entry['original']}, at {entry['psnr']:.2f} dB"
    else:
        line = f"the same {entry['match']} as {entry['original']}"
    line += f"; without its {', '.join(entry['lost'])}" if entry["lost"] else ""
    return line + (f". The original: {'; '.join(entry['warnings'])}" if entry["warnings"] else "")
