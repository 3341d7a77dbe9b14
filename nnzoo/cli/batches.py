"""Many inputs to a tree of outputs: on all cores, and with one bad file not stopping the rest."""

import logging
from argparse import Namespace
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nnzoo.cli.pipes import STANDARD, is_pipe, refuse_output_into
from nnzoo.cli.skipping import is_done
from nnzoo.cli.trees import Inputs, find_inputs, output_stems
from nnzoo.support.console import print_line, printable
from nnzoo.support.errors import NnzooError, UsageError, describe
from nnzoo.support.files import check_output, exists, guarded, is_file, is_folder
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
        name: from an input and its place in the tree to its output's, if `suffixes` do not settle that.
        is_done: from an input and an output that is there, whether `--skip-existing` leaves them alone.
        declines: why an input is passed over, if it is. It still counts for the names of the outputs.
        is_named_apart: whether an input is of a second kind, whose outputs have other suffixes than the
            first's. So a.mov beside a.jpg changes the name of neither's output.
    """

    kind: str
    takes: Callable[[Path], bool]
    suffixes: Callable[[Path], Sequence[str]]
    work: Callable[[Path, Any], Entry]
    needs_all_cores: Callable[[Path], bool] = lambda _: False
    name: Callable[[Path, Path], Path] | None = None
    is_done: Callable[[Path, Path], bool] = lambda _, output: is_done(output)
    declines: Callable[[Path], str | None] = lambda _: None
    is_named_apart: Callable[[Path], bool] = lambda _: False


def is_batch(options: Namespace) -> bool:
    """Whether there are several inputs, or the output is a folder."""
    is_to_folder = options.output is not None and (options.output_is_folder or is_folder(options.output))
    return len(options.inputs) > 1 or is_to_folder


def run_batch(options: Namespace, task: Task) -> Results:
    """Do `task` for each of `options.inputs`, and for each file under those that are folders."""
    inputs = _inputs(options, task)
    targets = _targets(inputs.names, options.output, task)
    sources = {_file_number(source): source for source in inputs.names}
    writers = {target: source for source in reversed(targets) for target in targets[source]}

    def attempt(source: Path) -> Entry:
        try:
            with ExitStack() as guards:
                for target in targets[source]:
                    if writers[target] != source:
                        raise NnzooError(
                            f"{source}: would become {target}, as {writers[target]} does. Rename it."
                        )
                    same = sources.get(_file_number(target)) if exists(target) else None
                    is_there = options.skip_existing and is_file(target) and same is None
                    if is_there and task.is_done(source, target):
                        return {"input": str(source), "output": str(target), "skipped": True}
                    if is_there:
                        log.warning("%s: is not whole, and is written again", target)
                    force = options.force or is_there
                    check_output(target, force, [same or source])
                    folders = inputs.mirrored_folders(source, target)
                    guards.enter_context(guarded(target, force, source, folders))
                output = targets[source][0] if options.output else None
                named = {"input": str(source)} | ({"output": str(output)} if output else {})
                return named | task.work(source, output)
        except Exception as error:
            if options.debug:
                raise
            return failure(source, error)

    results = Results(failure(path, NnzooError(message)) for path, message in inputs.failures.items())
    declined = {path: reason for path in inputs.names if (reason := task.declines(path))}
    taken = [path for path in inputs.names if path not in declined]
    if declined and not taken:
        raise UsageError("{}: {}".format(*next(iter(declined.items()))))
    results[:0] = on_all_cores(options.command, attempt, taken, task.needs_all_cores)
    results.passed_over = inputs.passed_over + len(declined)
    for path, reason in declined.items():
        log.warning("%s: %s", path, reason)
    inputs.warn_of_the_rest(task.kind)
    return results


def on_all_cores(
    title: str, work: Callable[[Path], Entry], paths: Collection[Path], is_alone: Callable[[Path], bool]
) -> list[Entry]:
    """The `work` for each path, in order. They share the cores, but one that `is_alone` has them all."""
    from nnzoo.support.terminal import Progress

    alone = {path for path in paths if len(paths) == 1 or is_alone(path)}
    together = [path for path in paths if path not in alone]
    # The largest starts last and with all threads, so that no core is idle while it ends.
    if thread_count() > 1 and together:
        together.remove(
            largest := max(together, key=lambda path: path.stat().st_size if is_file(path) else 0)
        )
        together.append(largest)

    def share(path: Path) -> Entry:
        keep_to_this_thread(path != together[-1])
        return work(path)

    pool, entries = ThreadPoolExecutor(thread_count()), {}
    try:
        with Progress(title, len(paths), shown=len(paths) > 1) as progress:
            for path, entry in zip(together, pool.map(share, together), strict=True):
                entries[path] = entry
                progress.advance()
            for path in filter(alone.__contains__, paths):
                entries[path] = work(path)
                progress.advance()
    finally:
        pool.shutdown(cancel_futures=True)
    return [entries[path] for path in paths]


def failure(source: Path, error: Exception) -> Entry:
    """Report the error, and give the entry for it."""
    name = "standard input" if source == STANDARD else str(source)
    message = describe(error) if name in str(error) else f"{name}: {describe(error)}"
    log.error("%s", message.replace(str(source), printable(source)))
    return {"input": str(source), "error": message}


def show_batch(results: Results, details: Callable[[Entry], str] = lambda _: "") -> None:
    """A line for each input that was done, and a last one with the totals."""
    done = [entry for entry in results if "error" not in entry and "skipped" not in entry]
    for entry in done:
        print_line(f"{entry['input']}{' -> ' + entry['output'] if 'output' in entry else ''}{details(entry)}")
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


def _inputs(options: Namespace, task: Task) -> Inputs:
    given, output = options.inputs, options.output
    if output == STANDARD or any(map(is_pipe, given)):
        raise UsageError("a pipe carries one file. Give one input, and -o the name of a file or -.")
    if output is not None and exists(output) and not is_folder(output):
        raise UsageError(f"{output}: is a file, and several outputs need a folder. Choose another name.")
    inputs = find_inputs(given, task.takes, options.hidden, output)  # earlier results are not inputs
    if not inputs.names and not inputs.failures:
        remedy = "Give a folder that does" + (", or pass --hidden" if inputs.hidden else "")
        raise NnzooError(f"{given[0]}: holds no {task.kind}. {remedy}.")
    refuse_output_into(inputs.names)
    return inputs


def _targets(names: dict[Path, Path], folder: Path | None, task: Task) -> dict[Path, list[Path]]:
    """The names that each input's output may have."""
    if folder is None:
        return {source: [] for source in names}
    if task.name:
        return {source: [folder / task.name(source, name)] for source, name in names.items()}
    apart = {source: name for source, name in names.items() if task.is_named_apart(source)}
    stems = output_stems({source: name for source, name in names.items() if source not in apart})
    return {
        source: [folder / f"{stem}{suffix}" for suffix in task.suffixes(source)]
        for source, stem in (stems | output_stems(apart)).items()
    }


def _file_number(path: Path) -> tuple[int, int] | None:
    """Equal for two names of one file."""
    return (path.stat().st_dev, path.stat().st_ino) if exists(path) else None
