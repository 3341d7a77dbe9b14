"""Progress on standard error and tables on standard output. Users' text is never read as markup."""

import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from types import TracebackType
from typing import TypeVar

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nnzoo.support.console import printable
from nnzoo.support.stopping import on_stop

T = TypeVar("T")

_SHOW_CURSOR = b"\x1b[?25h\n"  # which a bar hides
_QUIET_SECONDS = 10  # between lines of progress, where there is no terminal to draw a bar on


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], footer: int = 0) -> None:
    """Columns of numbers are aligned to the right. The last `footer` rows are set apart."""
    rows = list(rows)
    table = Table(title=Text(printable(title)), title_justify="left", box=box.SIMPLE_HEAD)
    for index, name in enumerate(header):
        is_numeric = index > 0 and all(row[index][:1] in "+-0123456789" for row in rows)
        table.add_column(Text(name), justify="right" if is_numeric else "left", overflow="fold")
    for index, row in enumerate(rows):
        table.add_row(*(Text(printable(cell)) for cell in row), end_section=index == len(rows) - footer - 1)
    Console(width=None if sys.stdout.isatty() else 200).print(table)


class Progress:
    """A bar on a terminal, and an occasional line elsewhere."""

    def __init__(self, title: str, total: int | None, done: int = 0, shown: bool = True) -> None:
        self._title, self._total, self._done, self._shown = title, total, done, shown
        self._status = ""
        self._stack = ExitStack()
        self._last_line = time.monotonic()
        self._drawn = shown and sys.stderr.isatty()
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            progress.TextColumn("{task.fields[status]}", markup=False),
            console=Console(stderr=True),
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(title, total=total, completed=done, status="")

    def __enter__(self) -> "Progress":
        if self._drawn:
            self._stack.enter_context(on_stop(lambda: os.write(2, _SHOW_CURSOR)))
            self._stack.enter_context(self._bar)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._stack.close()

    def advance(self, steps: int = 1, status: str | None = None) -> None:
        self._done += steps
        self._status = self._status if status is None else status
        if self._drawn:
            self._bar.update(self._task, completed=self._done, status=self._status)
        elif self._shown and time.monotonic() - self._last_line > _QUIET_SECONDS:
            self._last_line = time.monotonic()
            print(f"{self._title} {self._done}/{self._total or '?'} {self._status}", file=sys.stderr)

    def counted(self, items: Iterable[T]) -> Iterator[T]:
        """The items, with the bar shown while they are taken."""
        with self:
            for item in items:
                yield item
                self.advance()


class FrameProgress(Progress):
    """It also shows the frames a second, counted from the first, so that compiling is left out."""

    def __init__(self, title: str, total: int | None, shown: bool) -> None:
        super().__init__(title, total, shown=shown)
        self._started: float | None = None

    def advance(self, steps: int = 1, status: str | None = None) -> None:
        if self._started is None:
            self._started = time.perf_counter()
        else:
            status = f"{self._done / (time.perf_counter() - self._started):.1f} frames/s"
        super().advance(steps, status)
