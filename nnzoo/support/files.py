"""Outputs that appear whole or not at all."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from nnzoo.support.errors import NnzooError

PathLike = str | os.PathLike[str]

_PARTIAL = ".partial-"


def exists(path: PathLike) -> bool:
    """For text that may be no path at all: `Path.exists` raises on a name that is too long."""
    return os.path.exists(path)  # noqa: PTH110


def is_file(path: PathLike) -> bool:
    """As `exists`, for a regular file."""
    return os.path.isfile(path)  # noqa: PTH113


def is_folder(path: PathLike) -> bool:
    """As `exists`, for a folder."""
    return os.path.isdir(path)  # noqa: PTH112


def check_output(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, an output that would destroy something or cannot be written."""
    if not exists(path):
        nearest = next(parent for parent in path.absolute().parents if exists(parent))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            cause = "is read-only" if nearest.is_dir() else "is not a folder"
            raise NnzooError(f"{path}: cannot be written ({nearest} {cause}). Choose another place.")
        return
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise NnzooError(f"{path}: the output is the input. Choose another name.")
    if path.is_dir():
        raise NnzooError(f"{path}: is a folder. Give the name of a file.")
    if not path.is_file():
        raise NnzooError(f"{path}: is not a regular file. Choose another name.")
    if not force:
        raise NnzooError(f"{path}: already exists. Pass --force to replace it.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` in the error of a full disk, and the like."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise NnzooError(f"{path}: cannot be written ({cause}). Choose another place.") from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and move what was written there to `path` on success."""
    path = path.resolve()  # write through a symbolic link
    temporary = path.with_name(f"{_PARTIAL}{secrets.token_hex(4)}{path.suffix}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            if temporary.is_file():
                with temporary.open("rb+") as written:
                    os.fsync(written.fileno())
            temporary.replace(path)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary)
        elif temporary.exists():
            temporary.unlink()


@contextmanager
def in_place(path: Path) -> Iterator[Path]:
    """Yield `path` to write afresh. An error removes what was written, and puts an earlier file back."""
    path = path.resolve()  # write through a symbolic link
    earlier = path.with_name(f"{_PARTIAL}{secrets.token_hex(4)}{path.suffix}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            path.replace(earlier)
        try:
            yield path
        except Exception:
            path.unlink(missing_ok=True)
            if earlier.exists():
                earlier.replace(path)
            raise
        finally:
            earlier.unlink(missing_ok=True)


def remove_partial_files(folder: Path) -> None:
    """What `atomic` left in a folder of our own when its process was killed."""
    for path in folder.glob(f"{_PARTIAL}*"):
        path.unlink()


def write_bytes(path: Path, data: bytes) -> None:
    """Write the file whole or not at all."""
    with atomic(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    """As `write_bytes`, in UTF-8."""
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, value: object) -> None:
    """As `write_text`. NaN and infinity are a ValueError."""
    write_text(path, json.dumps(value, indent=2, allow_nan=False) + "\n")


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key under which `frame2` precedes `frame10`."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d*)", str(path))]


def visible_files(folder: Path) -> list[Path]:
    """The files under `folder` at any depth, without hidden ones. Links are followed, each folder once."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if Path(parent).resolve() in visited:
            folders.clear()
            continue
        visited.add(Path(parent).resolve())
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted((path for path in found if path.is_file()), key=natural_order)
