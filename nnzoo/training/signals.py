"""Signals become requests, which all the processes of a run act on together, between two steps."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import torch
from lightning import Trainer

from nnzoo.support.errors import Interrupted


class Request(IntEnum):
    """Each saves a checkpoint. Of several, the highest counts."""

    NONE = 0
    SAVE = 1  # and go on: SIGTERM under submitit, whose own signal follows if the job is to be queued again
    INTERRUPT = 2
    TERMINATE = 3
    REQUEUE = 4


class Signals:
    """The first Ctrl-C or SIGTERM waits for the step to end. A second Ctrl-C does not."""

    def __init__(self) -> None:
        self.request = Request.NONE
        self._requeue: tuple[int, Callable[..., Any]] | None = None
        self._stops_at_once = False

    @contextmanager
    def catching(self, trainer: Trainer) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before: dict[int, Any] = {number: signal.getsignal(number) for number in signal.valid_signals()}
        requests = {signal.SIGINT.value: Request.INTERRUPT, signal.SIGTERM.value: Request.TERMINATE}
        for number, handler in before.items():
            if getattr(handler, "__name__", "") == "checkpoint_and_try_requeue":  # submitit's
                self._requeue = number, handler
                requests[signal.SIGTERM] = Request.SAVE

        def note(number: int, _: object) -> None:
            if self.request == Request.INTERRUPT and number == signal.SIGINT:
                raise KeyboardInterrupt
            self.request = max(self.request, requests[number])
            if self._stops_at_once and self.request > Request.SAVE:
                raise KeyboardInterrupt  # which no code takes for the error of a bad file

        def install() -> None:
            for number in requests:
                signal.signal(number, note)

        # Lightning's handler of SIGTERM leaves without saving, and under DDP starts a collective by itself.
        # It has no switch, so ours goes back in its place.
        connector = trainer._signal_connector
        register = connector.register_signal_handlers

        def register_with_ours() -> None:
            register()
            if self._requeue:  # only from here on: making the samples could outlast the job's time
                requests[self._requeue[0]] = Request.REQUEUE
            install()

        connector.register_signal_handlers = register_with_ours  # type: ignore[method-assign]
        install()
        try:
            yield
        finally:
            for number in requests:
                signal.signal(number, before[number])

    @contextmanager
    def stopping_at_once(self, message: str) -> Iterator[None]:
        """For the work before the first step, which may take minutes and has nothing to save."""
        self._stops_at_once = True
        try:
            yield
        except KeyboardInterrupt:
            self.act(self.request, message)
            raise
        finally:
            self._stops_at_once = False

    def agree(self, trainer: Trainer) -> Request:
        """The highest request that any process has had. Every process must call it."""
        if trainer.world_size == 1:
            return self.request
        own = torch.tensor(int(self.request), device=trainer.strategy.root_device)
        agreed = Request(int(trainer.strategy.reduce(own, reduce_op="max")))
        self.request = max(self.request, agreed)
        return agreed

    def act(self, request: Request, message: str) -> None:
        """Once the run is saved: stop with `message`, or let submitit queue the job again, or go on."""
        if request <= Request.SAVE:
            self.request = Request.NONE if self.request == request else self.request
            return
        if request == Request.REQUEUE and self._requeue:
            number, handler = self._requeue
            handler(number, None)
        raise Interrupted(message, signal.SIGINT if request == Request.INTERRUPT else signal.SIGTERM)
