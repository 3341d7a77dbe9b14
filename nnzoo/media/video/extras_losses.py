"""What an output does not hold of a stream's sound, subtitles, cover art, chapters and tags."""

import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from nnzoo.media.video.containers import is_cover, open_container
from nnzoo.media.video.extras import Extras, Tags
from nnzoo.support.errors import NnzooError

log = logging.getLogger(__name__)

TEN_BITS = "its 10 bits a sample"
HDR_METADATA = "its HDR metadata"

_UNMISSED_TAGS = ("handler_name",)  # the name of the program part that wrote a track


class OutputLosses:
    """Collects them, and names them in one warning."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._remarks: list[str] = []
        self._names: list[str] = []

    def add(self, remark: str) -> None:
        self._remarks.append(remark)

    def cannot_hold(self, *names: str) -> None:
        self._names += names

    def warn(self) -> None:
        remarks = list(dict.fromkeys(self._remarks))
        if self._names:
            remedy = "" if self._path.suffix.lower() == ".mkv" else "; an .mkv can"
            remarks.append(
                f"cannot hold {', '.join(dict.fromkeys(self._names))}, which the input keeps{remedy}"
            )
        if remarks:
            log.warning("%s: %s", self._path, "; ".join(remarks))


def all_of(extras: Extras, kinds_of_tracks: Iterable[str]) -> Iterator[str]:
    """For an output of frames alone."""
    yield from ("this audio" if kind == "audio" else "its subtitles" for kind in kinds_of_tracks)
    yield from _missing(extras, bool(extras.chapters), bool(extras.attachments), set())


def missing_from(written: Path, extras: Extras, had_chapters: bool) -> Iterator[str]:
    """By reading the file, because FFmpeg leaves out without a word what a format has no place for."""
    try:
        with open_container(written) as container:
            streams = list(container.streams)
            attached = sum(each.type == "attachment" or is_cover(each) for each in streams)
            tags: list[Tags] = [container.metadata, *(each.metadata for each in streams)]
            values = {_plain(part) for each in tags for value in each.values() for part in value.split(";")}
            has_chapters = bool(container.chapters())
    except NnzooError:  # a format that FFmpeg can write and not recognise
        attached, values, has_chapters = 0, set(), False
    yield from _missing(extras, had_chapters and not has_chapters, attached < len(extras.attachments), values)


def _missing(
    extras: Extras, lacks_chapters: bool, lacks_attachments: bool, values: set[str]
) -> Iterator[str]:
    """Tags are found by their `values`, since each format has its own names for them."""
    if lacks_chapters:
        yield "its chapters"
    if lacks_attachments:
        yield "its cover art or attachments"
    names = {
        key.lower()
        for tags in (extras.tags, extras.video_tags, *(track.tags for track in extras.tracks))
        for key, value in tags.items()
        if key.lower() not in _UNMISSED_TAGS and not set(map(_plain, value.split(";"))) <= values
    }
    if names:
        yield f"its tags ({', '.join(sorted(names))})"


def _plain(value: str) -> str:
    """A date without its fractions of a second, which formats write differently."""
    return re.sub(r"^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?Z?$", r"\1 \2", value.strip())
