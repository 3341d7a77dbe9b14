"""Many inputs to a tree of outputs: on all cores, and with one bad file not stopping the rest."""

import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nnzoo.cli.pipes import STANDARD, is_pipe
from nnzoo.support.errors import NnzooError, UsageError, describe
from nnzoo.support.files import check_output, exists, is_file, is_folder, visible_files
from nnzoo.support.threads import keep_to_this_thread, thread_count

log = logging.getLogger(__name__)

Entry = dict[str, Any]


class Results(list[Entry]):
    """An entry for each input: its `output`, with `skipped` if that was there already, or its `error`."""

    passed_over = 0  # files in the folders that are no inputs


@dataclass(frozen=True)
class Task:
    """What a command does with each file.

    Attributes:
        kind: what its inputs are called.
        takes: whether a file in a folder is an input.
        suffixes: those that an input's output may have. `work` gets the first.
        work: from an input and its output's path, if there is an output, to the figures of its entry.
        needs_all_cores: whether an input is done by itself, as a video is.
    """

    kind: str
    takes: Callable[[Path], bool]
    suffixes: Callable[[Path], Sequence[str]]
    work: Callable[[Path, Any], Entry]
    needs_all_cores: Callable[[Path], bool] = lambda _: False


def is_batch(options: Namespace) -> bool:
    """Whether there are several inputs, or the output is a folder."""
    is_to_folder = options.output is not None and (options.output_is_folder or is_folder(options.output))
    return len(options.inputs) > 1 or is_to_folder


def run_batch(options: Namespace, task: Task) -> Results:
    """Do `task` for each of `options.inputs`, and for each file under those that are folders."""
    from nnzoo.support.terminal import Progress

    names, others = _inputs(options.inputs, options.output, task)
    targets = _targets(names, options.output, task)
    sources = {_file_number(source): source for source in names}

    def attempt(source: Path) -> Entry:
        try:
            for target in targets[source]:
                same = sources.get(_file_number(target)) if exists(target) else None
                if options.skip_existing and is_file(target) and same is None:
                    return {"input": str(source), "output": str(target), "skipped": True}
                check_output(target, options.force, [same or source])
            target = targets[source][0] if options.output else None  # type: ignore[assignment]
            return (
                {"input": str(source)}
                | ({"output": str(target)} if target else {})
                | task.work(source, target)
            )
        except Exception as error:
            if options.debug:
                raise
            return failure(source, error)

    alone = {source for source in names if len(names) == 1 or task.needs_all_cores(source)}
    pool, entries = ThreadPoolExecutor(thread_count(), initializer=keep_to_this_thread), {}
    try:
        with Progress(options.command, len(names), shown=len(names) > 1) as progress:
            together = [source for source in names if source not in alone]
            for source, entry in zip(together, pool.map(attempt, together), strict=True):
                entries[source] = entry
                progress.advance()
            for source in filter(alone.__contains__, names):
                entries[source] = attempt(source)
                progress.advance()
    finally:
        pool.shutdown(cancel_futures=True)
    results = Results(entries[source] for source in names)
    results.passed_over = len(others)
    if others:
        log.warning("passed over %d file(s) that are not %s, such as %s", len(others), task.kind, others[0])
    return results


def failure(source: Path, error: Exception) -> Entry:
    """Report the error, and give the entry for it."""
    message = describe(error) if str(source) in str(error) else f"{source}: {describe(error)}"
    log.error("%s", message)
    return {"input": str(source), "error": message}


def show_batch(results: Results, details: Callable[[Entry], str] = lambda _: "") -> None:
    """A line for each input that was done, and a last one with the totals."""
    done = [entry for entry in results if "error" not in entry and "skipped" not in entry]
    for entry in done:
        print(f"{entry['input']}{' -> ' + entry['output'] if 'output' in entry else ''}{details(entry)}")
    line = f"{len(done):,} file(s) done"
    if written := [entry for entry in done if "output" in entry]:
        before, after = (
            sum(Path(entry[key]).stat().st_size for entry in written) for key in ("input", "output")
        )
        change = "saved" if after <= before else "added"
        line += f": {before:,} bytes became {after:,}, so {abs(before - after):,} bytes were {change}"
    counts = {
        "failed": sum("error" in entry for entry in results),
        "skipped as done": sum("skipped" in entry for entry in results),
        "passed over": results.passed_over,
    }
    print(line + "".join(f"; {count:,} {name}" for name, count in counts.items() if count))


def exit_status(result: object) -> int:
    """1 if any input of a batch failed."""
    return int(isinstance(result, list) and any("error" in entry for entry in result))


def warn_if_larger(source: Path, size: int) -> None:
    """For an output of `size` bytes that was meant to be smaller than its input."""
    if is_file(source) and size > (before := source.stat().st_size):
        log.warning(
            "%s: the output is larger than the input (%s bytes against %s)",
            source,
            f"{size:,}",
            f"{before:,}",
        )


def _inputs(given: list[Path], output: Path | None, task: Task) -> tuple[dict[Path, Path], list[Path]]:
    """Each input with its place in the tree, and the files that are passed over."""
    if output == STANDARD or any(map(is_pipe, given)):
        raise UsageError("a pipe carries one file. Give one input, and -o the name of a file or -.")
    if output is not None and exists(output) and not is_folder(output):
        raise UsageError(f"{output}: is a file, and several outputs need a folder. Choose another name.")
    names, others = dict[Path, Path](), list[Path]()
    for path in given:
        if not is_folder(path):
            names[path] = Path(path.name)
            continue
        files, prefix = visible_files(path), path.resolve().name if len(given) > 1 else ""
        if (
            output is not None and path.resolve() in output.resolve().parents
        ):  # earlier results are not inputs
            files = [file for file in files if output.resolve() not in file.resolve().parents]
        found = {file: prefix / file.relative_to(path) for file in files if task.takes(file)}
        names, others = names | found, others + [file for file in files if file not in found]
    if not names:
        raise NnzooError(f"{given[0]}: holds no {task.kind}. Give a folder that does.")
    return names, others


def _targets(names: dict[Path, Path], folder: Path | None, task: Task) -> dict[Path, list[Path]]:
    """a.jpg becomes a.png, unless a.webp would too: then both keep their suffixes."""
    if folder is None:
        return {source: [] for source in names}
    uses = Counter(str(name.with_suffix("")).casefold() for name in names.values())
    whole: set[str] = set()  # the names that keep their suffixes. a.jpg.webp does if a.jpg does
    stems: dict[Path, Path] = {}
    for source, name in sorted(names.items(), key=lambda pair: len(pair[1].name)):
        if keeps_suffix := uses[bare := str(name.with_suffix("")).casefold()] > 1 or bare in whole:
            whole.add(str(name).casefold())
        stem = folder / (name if keeps_suffix else name.with_suffix(""))
        if (other := stems.setdefault(stem, source)) != source:
            target = f"{stem}{task.suffixes(source)[0]}"
            raise UsageError(f"{other} and {source} would both become {target}. Give their folders instead.")
    return {
        source: [Path(f"{stem}{suffix}") for suffix in task.suffixes(source)]
        for stem, source in stems.items()
    }


def _file_number(path: Path) -> tuple[int, int] | None:
    """Equal for two names of one file."""
    return (path.stat().st_dev, path.stat().st_ino) if exists(path) else None
