"""Standard input and output, which `-` names, as temporary files: most formats need to seek."""

import logging
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import exists, is_file, is_folder

STANDARD = Path("-")


def is_pipe(path: Path) -> bool:
    """Whether `path` is standard input, or anything else that can be read only once."""
    return path == STANDARD or (exists(path) and not is_file(path) and not is_folder(path))


def refuse_terminal() -> None:
    """Before any work is done for standard output."""
    if sys.stdout.isatty():
        raise UsageError("-o - writes a binary file. Pipe it to a program, or give the name of a file.")


@contextmanager
def input_file(path: Path) -> Iterator[Path]:
    """`path`, or for a pipe a copy of all that it gives."""
    if not is_pipe(path):
        yield path
        return
    if path == STANDARD and sys.stdin.isatty():
        raise UsageError("- reads standard input, which is a terminal. Pipe a file into it.")
    with _temporary("input", "standard input" if path == STANDARD else str(path)) as copy:
        with copy.open("wb") as file:
            if path == STANDARD:
                shutil.copyfileobj(sys.stdin.buffer, file)
            else:
                with path.open("rb") as pipe:
                    shutil.copyfileobj(pipe, file)
        yield copy


@contextmanager
def output_file(path: Path, suffix: str) -> Iterator[Path]:
    """`path`, or for standard output a file with this suffix, which is sent once it is whole."""
    if path != STANDARD:
        yield path
        return
    refuse_terminal()
    with _temporary(f"output{suffix}", "standard output") as temporary:
        yield temporary
        with temporary.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()


@contextmanager
def _temporary(name: str, label: str) -> Iterator[Path]:
    """Errors and warnings call the file by its `label`."""

    def rename(record: logging.LogRecord) -> bool:
        record.msg, record.args = record.getMessage().replace(str(path), label), ()
        return True

    handlers = list(logging.getLogger("nnzoo").handlers)
    with tempfile.TemporaryDirectory(prefix="nnzoo-") as folder:
        path = Path(folder, name)
        for handler in handlers:
            handler.addFilter(rename)
        try:
            yield path
        except NnzooError as error:
            error.args = (str(error).replace(str(path), label),)
            raise
        finally:
            for handler in handlers:
                handler.removeFilter(rename)
