"""Keeps `make quick` quick: a test that starts a process or trains must carry the mark that says so."""

import multiprocessing.process
import os
import subprocess

import pytest
from torch.optim.optimizer import register_optimizer_step_pre_hook

_LIBRARIES_OWN = ("uname", "fc-list")  # what the standard library and matplotlib may run, once
_done = set()


def _open_noted(process, args, *more, start=subprocess.Popen.__init__, **options):
    if args[0] not in _LIBRARIES_OWN:
        _done.add("starts_process")
    start(process, args, *more, **options)


def _start_noted(process, start=multiprocessing.process.BaseProcess.start):
    _done.add("starts_process")
    start(process)


multiprocessing.process.BaseProcess.start = _start_noted
subprocess.Popen.__init__ = _open_noted  # an audit hook would slow every call of `id`, and so every copy
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: _done.add("starts_process"))
register_optimizer_step_pre_hook(lambda *_: _done.add("trains"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "train" in item.fixturenames:
            item.add_marker("trains")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    _done.clear()
    return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    result = yield
    if _done and not any(map(item.get_closest_marker, ("trains", "starts_process"))):
        pytest.fail(f"this test needs @pytest.mark.{min(_done)}", pytrace=False)
    return result
